"""One colour and one marker for each filter, in the figures and in the MLflow UI."""

# Okabe and Ito's colours. Dashes and markers tell the curves apart in grey.
BLUE, ORANGE, GREEN = "#0072B2", "#E69F00", "#009E73"
RED, PURPLE, SKY = "#D55E00", "#CC79A7", "#56B4E9"
OTHER = "#444444"

COLOURS = {
    "free": "#777777",
    "kf": "#000000",
    "ekf": "#000000",
    "enkf": RED,
    "etkf": "#882255",
    "letkf": "#AA3377",
    "enoi": GREEN,
    "chf": ORANGE,
    "pef": BLUE,
    "apef": PURPLE,
    "pef_online": SKY,
    "pef_riccati": "#332288",
    "pef_markov": "#999933",
    "pef_local": "#117733",
    "hybrid": "#661100",
}
MARKERS = dict(zip(COLOURS, "x++sDd^vo<>Ph*X", strict=True))
