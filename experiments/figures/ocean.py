"""The ocean's figures: Figures 3 to 8 of Hoang and Baraille (2013), and 2 to 4 of (2014)."""

from collections.abc import Sequence

import numpy as np

from roaf.experiments.figures.canvas import DASHES, Canvas, figure, line, plain_log_ticks
from roaf.experiments.figures.maps import draw_maps
from roaf.experiments.figures.selection import Missing, Runs, Series

# Each label's filter, its variant in the figures, and its further keys.
RUNS = {
    "No assimilation": ("free", 0, ""),
    "CHF": ("chf", 0, ""),
    "CHF, 400 km": ("chf", 1, "filter.structure.length=400"),
    "EnOI": ("enoi", 0, ""),
    "EnOI, published gain": ("enoi", 1, "filter.structure.vertical=enoi_2014"),
    "PEF": ("pef", 0, ""),
    "PEF, L = 5": ("pef", 1, "L=5"),
    "PEF, 400 km": ("pef", 2, "filter.structure.length=400"),
    "PEF, published gain": ("pef", 3, "filter.structure.vertical=pef_2014"),
    "APEF": ("apef", 0, ""),
    "APEF, damped, length tuned": ("apef", 1, "filter.step=0.01 filter.structure.tune_length=true"),
    "PEF, α = 0.3": ("pef_online", 0, ""),
    "PEF-RIC, L = 10": ("pef_riccati", 0, ""),
}
INNOVATION = "SSH innovation variance (cm²)"
ADAPTIVE = "PEF", "APEF", "APEF, damped, length tuned"
BASELINES = "EnOI", "EnOI, published gain", "CHF", "PEF"


def ocean(runs: Runs, label: str) -> Series:
    name, _, keys = RUNS[label]
    return runs.series(f"experiment=ocean size={runs.size} filter={name} {keys}".strip(), 3)


def title(runs: Runs, year: int, number: int, what: str) -> str:
    return (
        f"Hoang and Baraille ({year}), Figure {number}: {what}\nSurrogate ocean, {runs.size} size"
    )


def in_time(
    runs: Runs, canvas: Canvas, heading: str, labels: Sequence[str],
    metric: str = "innovation_variance", y: str = INNOVATION, factor: float = 1e4,
) -> None:  # fmt: skip
    axes = canvas.axes(heading, "Time (days)", y)
    for label in labels:
        series = ocean(runs, label)
        values = factor * series.curves(metric)
        days = 10 * np.arange(1, values.shape[1] + 1)
        canvas.band(axes, label, series, values, days, **line(*RUNS[label][:2]))
    canvas.legend(axes, 4)
    if metric == "innovation_variance":
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis)


@figure("fig03_ocean_sampling")
def sampling(runs: Runs, canvas: Canvas) -> None:
    heading = title(runs, 2013, 3, "the gain of layer 3 while sampling")
    axes = canvas.axes(heading, "Sampling iteration", "k(3) (m of thickness per m of SSH)")
    for label, shown in ("PEF", "L = 1"), ("PEF, L = 5", "L = 5"):
        series = ocean(runs, label)
        canvas.band(axes, shown, series, series.curves("sampling_gain_3"), **line(*RUNS[label][:2]))
    canvas.legend(axes)


@figure("fig04_ocean_chf_pef")
def chf_and_pef(runs: Runs, canvas: Canvas) -> None:
    in_time(runs, canvas, title(runs, 2013, 4, "CHF and PEF"), ("CHF", "PEF"))


@figure("fig05_ocean_adaptive_gain")
def adaptive_gain(runs: Runs, canvas: Canvas) -> None:
    heading = title(runs, 2013, 5, "the gain of layer 1 under adaptation")
    in_time(runs, canvas, heading, ADAPTIVE, "gain_1", "k(1) (m of thickness per m of SSH)", 1)


@figure("fig06_ocean_adaptive_cost")
def adaptive_cost(runs: Runs, canvas: Canvas) -> None:
    heading = title(runs, 2013, 6, "the sample cost under adaptation")
    in_time(runs, canvas, heading, ADAPTIVE, y="Sample cost per observation, ‖ζ‖² / p (cm²)")


@figure("fig07_ocean_online")
def online(runs: Runs, canvas: Canvas) -> None:
    heading = title(runs, 2013, 7, "α = 0 (PEF) and α = 0.3")
    in_time(runs, canvas, heading, ("PEF", "PEF, α = 0.3"))


@figure("fig08_ocean_riccati")
def riccati(runs: Runs, canvas: Canvas) -> None:
    in_time(runs, canvas, title(runs, 2013, 8, "the Riccati step"), ("PEF", "PEF-RIC, L = 10"))


@figure("fig10_ocean_vertical_gain")
def vertical_gain(runs: Runs, canvas: Canvas) -> None:
    heading = title(runs, 2014, 2, "PEF's vertical gain while sampling")
    axes = canvas.axes(heading, "Sampling iteration", "Gain (m of thickness per m of SSH)")
    series = ocean(runs, "PEF")
    for layer in range(len(DASHES)):
        curves = series.curves(f"sampling_gain_{layer + 1}")
        canvas.band(axes, f"k({layer + 1})", series, curves, **line("pef", layer))
    canvas.legend(axes, 4)


@figure("fig11_ocean_ssh")
def ssh(runs: Runs, canvas: Canvas) -> None:
    in_time(runs, canvas, title(runs, 2014, 3, "EnOI, CHF and PEF"), BASELINES)


@figure("fig12_ocean_velocity")
def velocity(runs: Runs, canvas: Canvas) -> None:
    heading, y = (
        title(runs, 2014, 4, "surface velocity"),
        "RMS error of the forecast velocity (cm/s)",
    )
    in_time(runs, canvas, heading, BASELINES, "velocity_forecast", y, 100)


@figure("ocean_maps")
def maps(runs: Runs, canvas: Canvas) -> None:
    if not (found := ocean(runs, "PEF").runs):
        raise Missing
    run = found[0]
    canvas.figure.set_size_inches(11.5, 4.4)
    canvas.figure.suptitle(
        f"SSH at the last cycle: surrogate ocean, {runs.size} size, seed {run.params['seed']}"
    )
    panels = canvas.figure.subplots(1, 3, sharey=True, subplot_kw={"aspect": "equal"})
    draw_maps(
        canvas.figure,
        panels,
        run.fields,
        ("Truth, with the observed points", "PEF's estimate", "Error"),
        "m",
    )
