"""The figure that explains the ocean's results: a gain's error against its deep share."""

from typing import Any, NamedTuple

import numpy as np

from roaf.experiments.figures.canvas import Canvas, plain_log_ticks
from roaf.experiments.figures.catalogue import figure
from roaf.experiments.figures.papers import ocean_runs as ocean
from roaf.experiments.figures.papers.ocean import begin
from roaf.experiments.figures.papers.ocean_claims import FIXED, LEARNERS, LEARNING
from roaf.experiments.figures.papers.ocean_runs import BLENDS, PEF, PEF_PRINTED, Found
from roaf.experiments.figures.selection import Arm, NoRuns, Runs, paired
from roaf.experiments.figures.statistics import Interval

FAMILY = [PEF_PRINTED, *BLENDS, ocean.ENOI_PRINTED]  # the blends, with their two ends
NAMES = {PEF_PRINTED: "PEF, printed 2013", ocean.PEF_2014: "PEF, printed 2014"}


class Point(NamedTuple):
    share: float  # the mean over the scored cycles, and the median over the seeds
    error: Interval  # the error variance over PEF's
    seeds: int
    diverged: int


def _points(found: Found) -> dict[Arm, Point]:
    points = {}
    for arm, series in found.items():
        ratios = paired(series, found[PEF], ocean.innovation_variance).values()
        if finite := [value for value in ratios if np.isfinite(value)]:
            shares = [ocean.scored_mean(run, ocean.deep_share(run)) for run in series.runs]
            share = float(np.median(shares))
            points[arm] = Point(share, Interval.of(finite), len(finite), len(ratios) - len(finite))
    return points


@figure("ocean_deep_share", [*FIXED, *LEARNING])
def error_against_deep_share(runs: Runs, canvas: Canvas) -> None:
    found = begin(runs, canvas, [*FIXED, *LEARNING])
    points = _points(found) if PEF in found else {}
    fixed = {arm: points[arm] for arm in FIXED if arm in points}
    if len(fixed) < 3:
        raise NoRuns
    for arm, (share, error, *counts) in points.items():
        canvas.rows.append((arm.label, share, error.mean, error.low, error.high, *counts))
    best = min(fixed.values(), key=lambda point: point.error.mean)
    canvas.headline(f"The error of a fixed gain is least near a deep share of {best.share:.2f}")
    canvas.figure.set_size_inches(10, 6.4)
    axes = canvas.figure.add_subplot(yscale="log")
    axes.set_xlabel("Deep share of the gain: its pressure increment, bottom layer over surface")
    axes.set_ylabel("SSH innovation variance over PEF's")
    _fixed_gains(axes, fixed)
    _learning_filters(axes, points)
    axes.margins(x=0.06, y=0.08)
    axes.grid(alpha=0.25)
    plain_log_ticks(axes.yaxis)
    meaning = "Bars are 95% intervals. An arrow leads from a filter's start to its second year."
    canvas.figure.legend(loc="outside lower center", ncols=3, title=meaning, title_fontsize=9)


def _fixed_gains(axes: Any, points: dict[Arm, Point]) -> None:
    family = [(points[arm].share, points[arm].error.mean) for arm in FAMILY if arm in points]
    if len(family) > 2:
        axes.plot(*np.transpose(family), ".-", color="0.55", label="Blends of two printed gains")
    for arm, (share, error, seeds, _) in points.items():
        colour = "0.55" if arm in BLENDS else arm.look["color"]
        if seeds > 1:
            axes.vlines(share, error.low, error.high, color=colour, linewidth=1.2)
        if arm not in BLENDS:
            axes.plot(share, error.mean, arm.look["marker"], color=colour, markersize=8, zorder=4)
            side = -1 if share > 0.7 else 1
            axes.annotate(
                NAMES.get(arm, arm.label),
                (share, error.mean),
                (8 * side, 6),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
            )


def _learning_filters(axes: Any, points: dict[Arm, Point]) -> None:
    for learner in LEARNERS:
        look = learner.sampled.look
        style = {"color": look["color"], "linestyle": look["linestyle"], "linewidth": 1.6}
        journeys = [(PEF_PRINTED, learner.printed), (PEF, learner.sampled)]
        known = [journey for journey in journeys if points.keys() >= set(journey)]
        for journey in known:
            tail, head = ((points[arm].share, points[arm].error.mean) for arm in journey)
            axes.annotate("", head, tail, arrowprops=style | {"arrowstyle": "-|>", "shrinkB": 0})
            axes.update_datalim([head])
        if known:
            axes.plot([], [], label=learner.name, **style)
