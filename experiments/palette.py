"""One colour and one marker for each filter, in the figures and in the MLflow UI."""

import colorsys

# Okabe and Ito's colours. Dashes and markers tell the curves apart in grey.
BLUE, ORANGE, GREEN = "#0072B2", "#E69F00", "#009E73"
RED, PURPLE, SKY = "#D55E00", "#CC79A7", "#56B4E9"
OTHER = "#444444"

LOOKS = {
    "free": ("#777777", "x"),
    "kf": ("#000000", "+"),
    "ekf": ("#000000", "+"),
    "enkf": (RED, "s"),
    "enkf_2013": ("#44AA99", "p"),
    "etkf": ("#882255", "D"),
    "letkf": ("#AA3377", "d"),
    "ienks": ("#CC6677", "H"),
    "var4d": ("#6699CC", "8"),
    "particle": ("#997700", "."),
    "enoi": (GREEN, "^"),
    "chf": (ORANGE, "v"),
    "pef": (BLUE, "o"),
    "apef": (PURPLE, "<"),
    "pef_online": (SKY, ">"),
    "pef_riccati": ("#332288", "P"),
    "pef_markov": ("#999933", "h"),
    "pef_homogeneous": ("#004488", "8"),
    "pef_local": ("#117733", "*"),
    "hybrid": ("#661100", "X"),
}
COLOURS = {filter: colour for filter, (colour, _) in LOOKS.items()}
MARKERS = {filter: marker for filter, (_, marker) in LOOKS.items()}

DISTINCT = BLUE, ORANGE, GREEN, RED, PURPLE, SKY, "#000000", "#999933", "#332288", "#882255"


def setting_colour(index: int, count: int) -> str:
    """For one of `count` settings of a single filter. Many run through the hues, blue to red."""
    if count <= len(DISTINCT):
        return DISTINCT[index]
    channels = colorsys.hsv_to_rgb(0.75 * (1 - index / (count - 1)), 0.9, 0.8)
    return "#" + "".join(f"{round(255 * channel):02X}" for channel in channels)
