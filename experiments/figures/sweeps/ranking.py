"""Settings that no number orders: a row for each, with the best at the top."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from roaf.estimator.core.checks import Array
from roaf.experiments.figures.canvas import plain_log_ticks
from roaf.experiments.figures.statistics import median_within_spread
from roaf.experiments.figures.sweeps import page
from roaf.experiments.figures.sweeps.cells import Cell, Summary, named

MOST_ROWS = 60
MOST_CURVES = 12  # more could not be told apart


def draw_ranking(
    cells: Sequence[Cell],
    summary: Summary,
    caption: str,
    running: Callable[[Cell], Array] | None = None,
) -> Figure:
    """`running` gives a cell's score after each cycle, as (seeds, cycles), for a second panel."""
    ranked = sorted(cells, key=lambda cell: np.nan_to_num(summary(cell).middle, nan=np.inf))
    ranked = ranked[:MOST_ROWS]
    looks = page.looks([cell.values.get("filter", "") for cell in ranked])
    labels = [
        page.wrapped((named(cell.values) or "rms") + f" ({cell.trouble})" * bool(cell.trouble), 3.5)
        for cell in ranked
    ]
    curves = [running(cell) for cell in ranked[:MOST_CURVES] if cell.scores] if running else []
    has_curves = any(values.size for values in curves)
    height = max(
        3.4 if has_curves else 1,
        len(ranked) * (0.3 + 0.17 * max(label.count("\n") for label in labels)),
    )
    figure, (scores, *others) = page.panels(1 + has_curves, 5.5, height + 0.4)
    page.note_omitted(figure, len(ranked), len(cells), "settings, those with the lowest scores")
    for row, (cell, look) in enumerate(zip(ranked, looks, strict=True)):
        middle, low, high = summary(cell)
        scores.plot(cell.scores, [row] * len(cell.scores), "|", color=look["color"], alpha=0.6)
        scores.plot([low, high], [row, row], **look | {"marker": ""})
        scores.plot(middle, row, **look | {"markersize": 8})
    scores.set_yticks(range(len(ranked)), labels)
    scores.set(xlabel=page.SCORE, ylim=(len(ranked) - 0.5, -0.5))
    scores.grid(alpha=0.25)
    scores.locator_params(axis="x", nbins=6)
    every = [score for cell in ranked for score in cell.scores]
    if wide := page.is_wide(every):
        scores.set_xscale("log")
        if max(every) < 100 * min(every):
            plain_log_ticks(scores.xaxis)
    for axes in others:
        for values, look in zip(curves, looks, strict=False):
            _draw_running(axes, values, look)
        axes.set(xlabel="Cycle", ylabel="rms so far", yscale="log" if wide else "linear")
        axes.grid(alpha=0.25)
    caption += ". Each tick is one seed" * any(len(cell.scores) > 1 for cell in ranked)
    figure.supxlabel(page.wrapped(caption, figure.get_figwidth() + 1), fontsize=9)
    return figure


def _draw_running(axes: Any, values: Array, look: dict[str, Any]) -> None:
    if len(cycles := np.flatnonzero(np.isfinite(values).any(axis=0))):
        low, middle, high = median_within_spread(values[:, cycles])
        axes.plot(cycles + 1, middle, **look | {"markevery": 0.12, "markersize": 4.5})
        axes.fill_between(cycles + 1, low, high, color=look["color"], alpha=0.13, linewidth=0)
