"""The ocean's figures: Figures 3 to 8 of Hoang and Baraille (2013), and 2 to 4 of (2014)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.experiments.figures.canvas import DASHES, Canvas, figure, line, plain_log_ticks
from roaf.experiments.figures.maps import draw_maps
from roaf.experiments.figures.ocean_runs import (
    CURVES,
    PAPER_APEF,
    Score,
    compared,
    deep_share,
    describe,
    innovation_variance,
    paired,
    ssh_variance,
    velocity_variance,
)
from roaf.experiments.figures.selection import Missing, Runs, Series
from roaf.experiments.figures.statistics import Interval, moving_mean

WINDOW = 9  # cycles in a moving mean
THICKNESS = "m of thickness per m of SSH"
INNOVATION = "SSH innovation variance (cm²)"
SSH_SCORES = {"Observed points": innovation_variance, "Whole basin": ssh_variance}
ADAPTIVE = "PEF", "APEF", "PEF, 3 cm", "APEF, 3 cm", PAPER_APEF, "APEF, damped, length tuned"
BASELINES = "CHF", "PEF", "EnOI", "EnOI, published gain"

Found = dict[str, Series]


def begin(runs: Runs, canvas: Canvas, heading: str, labels: Sequence[str]) -> Found:
    """Find the runs, and title the figure with the ocean that they ran on."""
    found = {label: series for label, series in compared(runs, labels).items() if series}
    if not found:
        raise Missing
    canvas.figure.suptitle(f"{heading}\nSurrogate ocean, {describe(list(found.values()))}")
    return found


def paper(year: int, number: int, what: str) -> str:
    return f"Hoang and Baraille ({year}), Figure {number}: {what}"


def in_time(canvas: Canvas, axes: Any, found: Found, curves: Callable[[Series], Array]) -> None:
    for label, series in found.items():
        values = curves(series)
        days = float(series.first.params["experiment.interval"]) * np.arange(1, values.shape[1] + 1)
        canvas.band(axes, label, series, values, days, **CURVES[label].look)
    axes.set_xlabel("Time (days)")
    axes.grid(alpha=0.25)


def paired_ratios(axes: Any, found: Found, reference: str, score: Score) -> None:
    """A row for each rival: its score over the reference's by seed, and their mean's interval."""
    rivals = [label for label in found if label != reference and reference in found]
    for row, label in enumerate(rivals):
        ratios = np.array(list(paired(found[label], found[reference], score).values()))
        if not len(ratios := ratios[np.isfinite(ratios)]):
            continue
        look, interval = CURVES[label].look, Interval.of(ratios)
        colour = look["color"]
        axes.plot(ratios, np.full(len(ratios), row + 0.22), ".", color=colour, alpha=0.45)
        if len(ratios) > 1:
            axes.hlines(row, interval.low, interval.high, color=colour, linewidth=2)
        axes.plot(interval.mean, row, look["marker"], color=colour)
        margin = axes.get_yaxis_transform()
        axes.text(1.02, row, f"{interval.mean:.2f}", transform=margin, va="center")
    axes.axvline(1, color=CURVES[reference].look["color"], linewidth=1)
    axes.set_yticks(range(len(rivals)), rivals)
    axes.set(xscale="log", ylim=(len(rivals) - 0.4, -0.6))


def contest(
    runs: Runs, canvas: Canvas, heading: str, labels: Sequence[str], velocity: bool = False
) -> None:
    """The filters' errors in time, and each one's over that of the first."""
    found = begin(runs, canvas, heading, labels)
    scores = {"Whole basin": velocity_variance} if velocity else SSH_SCORES
    canvas.figure.set_size_inches(11, 5.2)
    mosaic: Any = [["time", name] for name in scores]
    panels = canvas.figure.subplot_mosaic(mosaic, width_ratios=(1.5, 1))
    left = panels.pop("time")
    *upper, bottom = panels.values()

    def curves(series: Series) -> Array:
        if velocity:
            return 100 * moving_mean(series.curves("velocity_forecast") ** 2, WINDOW) ** 0.5
        return 1e4 * moving_mean(series.curves("innovation_variance"), WINDOW)

    in_time(canvas, left, found, curves)
    y = "RMS error of the forecast velocity (cm/s)" if velocity else INNOVATION
    left.set(title=f"Moving mean of {WINDOW} cycles", ylabel=y, yscale="log")
    plain_log_ticks(left.yaxis)
    for right in upper:
        right.sharex(bottom)
    for name, right in panels.items():
        paired_ratios(right, found, labels[0], scores[name])
        right.set_title(f"{name}, second half of the run")
    plain_log_ticks(bottom.xaxis)
    meaning = "Each seed, and the mean with its 95% interval"
    bottom.set_xlabel(f"Error variance / {labels[0]}'s\n{meaning}")
    canvas.legend(left, 5)


@figure("fig03_ocean_sampling")
def sampling(runs: Runs, canvas: Canvas) -> None:
    heading = paper(2013, 3, "the gain of layer 3 while sampling")
    found = begin(runs, canvas, heading, ("PEF", "PEF, L = 5", "PEF, L = 5, long"))
    axes = canvas.figure.add_subplot(xlabel="Sampling iteration", ylabel=f"k(3) ({THICKNESS})")
    axes.grid(alpha=0.25)
    for label, series in found.items():
        shown = f"L = {series.first.params['L']}"
        canvas.band(axes, shown, series, series.curves("sampling_gain_3"), **CURVES[label].look)
    canvas.legend(axes)


@figure("fig04_ocean_chf_pef")
def chf_and_pef(runs: Runs, canvas: Canvas) -> None:
    contest(runs, canvas, paper(2013, 4, "CHF and PEF"), ("CHF", "PEF"))


@figure("fig05_ocean_adaptive_gain")
def adaptive_gain(runs: Runs, canvas: Canvas) -> None:
    found = begin(runs, canvas, paper(2013, 5, "the gain under adaptation"), ADAPTIVE)
    canvas.figure.set_size_inches(10, 4.8)
    left, right = canvas.figure.subplots(1, 2)
    in_time(canvas, left, found, lambda series: series.curves("gain_1"))
    left.set(title="The gain of layer 1", ylabel=f"k(1) ({THICKNESS})")
    canvas.legend(left, 5)
    first = len(canvas.rows)
    in_time(canvas, right, found, lambda series: series.stacked(deep_share))
    canvas.rows[first:] = [(f"{name}: deep share", *rest) for name, *rest in canvas.rows[first:]]
    right.set(title="The deep share", ylabel="Pressure increment, bottom layer / surface")


@figure("fig06_ocean_adaptive_cost")
def adaptive_cost(runs: Runs, canvas: Canvas) -> None:
    contest(runs, canvas, paper(2013, 6, "the sample cost under adaptation"), ADAPTIVE)


@figure("fig07_ocean_online")
def online(runs: Runs, canvas: Canvas) -> None:
    contest(runs, canvas, paper(2013, 7, "α = 0 (PEF) and α = 0.3"), ("PEF", "PEF, α = 0.3"))


@figure("fig08_ocean_riccati")
def riccati(runs: Runs, canvas: Canvas) -> None:
    contest(runs, canvas, paper(2013, 8, "the Riccati step"), ("PEF", "PEF-RIC, L = 10"))


@figure("fig10_ocean_vertical_gain")
def vertical_gain(runs: Runs, canvas: Canvas) -> None:
    heading = paper(2014, 2, "PEF's vertical gain while sampling")
    series = begin(runs, canvas, heading, ("PEF",))["PEF"]
    axes = canvas.figure.add_subplot(xlabel="Sampling iteration", ylabel=f"Gain ({THICKNESS})")
    axes.grid(alpha=0.25)
    for layer in range(len(DASHES)):
        curves = series.curves(f"sampling_gain_{layer + 1}")
        canvas.band(axes, f"k({layer + 1})", series, curves, **line("pef", layer))
    canvas.legend(axes, 4)


@figure("fig11_ocean_ssh")
def ssh(runs: Runs, canvas: Canvas) -> None:
    contest(runs, canvas, paper(2014, 3, "EnOI, CHF and PEF"), BASELINES)


@figure("fig12_ocean_velocity")
def velocity(runs: Runs, canvas: Canvas) -> None:
    contest(runs, canvas, paper(2014, 4, "surface velocity"), BASELINES, velocity=True)


@figure("ocean_maps")
def maps(runs: Runs, canvas: Canvas) -> None:
    if not (found := begin(runs, canvas, "SSH at the last cycle", ("PEF",))["PEF"].runs):
        raise Missing
    canvas.figure.set_size_inches(10, 6.2)
    canvas.figure.set_layout_engine("compressed")
    panels = canvas.figure.subplots(1, 3, sharey=True, subplot_kw={"aspect": "equal"})
    seed = found[0].params["seed"]
    titles = f"Truth (seed {seed}) and observed points", "PEF's estimate", "Estimate minus truth"
    draw_maps(canvas.figure, panels, found[0].fields, titles, "SSH (m)", bars="bottom")
