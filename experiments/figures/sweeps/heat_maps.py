"""The score over two swept keys, with a panel for each filter and each value of the others."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from roaf.experiments.figures.canvas import plain_log_ticks
from roaf.experiments.figures.sweeps import page
from roaf.experiments.figures.sweeps.cells import Cell, Summary, grouped, named, values_of
from roaf.experiments.palette import RED

CELL = 0.95, 0.55  # its width and height, in inches
MOST_WRITTEN = 12  # values along a side; a larger map has colours and marks, but no numbers
COLOUR_SPAN = 3  # times a panel's best score; beyond it, colours would hide the differences
COLOUR_MAP = colormaps["viridis_r"]


@dataclass
class Panel:
    """The keys `x` and `y` are empty where the filter has too few of the swept ones."""

    title: str
    cells: list[Cell]
    x: str
    y: str
    columns: list[str]
    rows: list[str]


def draw_heat_maps(
    cells: Sequence[Cell],
    keys: Sequence[str],
    summary: Summary,
    caption: str,
    framed: Collection[Cell] = (),
) -> Figure:
    """Each filter's axes are the first two of the `keys` that it has."""
    maps = _panels(cells, keys)
    count = len(maps)
    if count > page.MOST_PANELS:
        shown = sorted(maps, key=lambda panel: _best(panel, summary))[: page.MOST_PANELS]
        maps = [panel for panel in maps if panel in shown]
    columns = min(MOST_WRITTEN, max(len(panel.columns) for panel in maps))
    rows = min(MOST_WRITTEN, max(len(panel.rows) for panel in maps))
    width = max(3, 0.8 + CELL[0] * columns)
    titles = [page.wrapped(panel.title, width - 0.4) for panel in maps]
    height = 0.9 + CELL[1] * rows + 0.18 * max(title.count("\n") for title in titles)
    figure, panels = page.panels(len(maps), width, max(2, height), max(1, int(14 // width)))
    page.note_omitted(figure, len(maps), count, "panels, those with the lowest scores")
    scores = [score for cell in cells if math.isfinite(score := summary(cell).middle)]
    bests = [best for panel in maps if math.isfinite(best := _best(panel, summary))]
    colours = ScalarMappable(_scale(scores or [0], bests or [0]), COLOUR_MAP)
    for axes, panel, title in zip(panels, maps, titles, strict=True):
        axes.set_title(title)
        _draw_panel(axes, panel, summary, colours, framed)
    if scores:
        beyond = "max" if max(scores) > colours.get_clim()[1] else "neither"
        bar = figure.colorbar(colours, ax=panels, label=page.SCORE, extend=beyond, aspect=25)
        if isinstance(colours.norm, LogNorm):
            plain_log_ticks(bar.ax.yaxis)
    if any(not _is_written(panel) and any(cell.trouble for cell in panel.cells) for panel in maps):
        caption += ". ×: a seed diverged or failed. Hatched: impossible"
    figure.supxlabel(page.wrapped(caption, figure.get_figwidth() + 1), fontsize=9)
    return figure


def _panels(cells: Sequence[Cell], keys: Sequence[str]) -> list[Panel]:
    def sides(cell: Cell) -> list[str]:
        return [key for key in keys if key in cell.values][:2]

    def title(cell: Cell) -> str:
        return named(cell.values, [key for key in cell.values if key not in sides(cell)])

    panels = []
    for name, group in grouped(cells, title).items():
        x, y, *_ = *sides(group[0]), "", ""
        panels.append(
            Panel(name, group, x, y, values_of(group, x) or [""], values_of(group, y) or [""])
        )
    return panels


def _best(panel: Panel, summary: Summary) -> float:
    return min(np.nan_to_num(summary(cell).middle, nan=np.inf) for cell in panel.cells)


def _is_written(panel: Panel) -> bool:
    return max(len(panel.columns), len(panel.rows)) <= MOST_WRITTEN


def _scale(scores: list[float], bests: list[float]) -> Normalize:
    low, high = min(scores), max(scores)
    if low > 0:
        high = min(high, COLOUR_SPAN * max(bests))
    if high > 2.5 * low > 0:
        return LogNorm(low, high)
    return Normalize(low, high if high > low else low + (0.1 * abs(low) or 1))


def _draw_panel(
    axes: Any, panel: Panel, summary: Summary, colours: ScalarMappable, framed: Collection[Cell]
) -> None:
    for cell in panel.cells:
        x = panel.columns.index(cell.values.get(panel.x, ""))
        y = panel.rows.index(cell.values.get(panel.y, ""))
        middle, low, high = summary(cell)
        fill = colours.to_rgba(np.array(middle)) if math.isfinite(middle) else (0.93, 0.93, 0.93)
        hatch = "///" if cell.impossible else None
        edge = "0.8" if cell.impossible else "white"
        axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, fc=fill, ec=edge, lw=0.5, hatch=hatch))
        if cell in framed:
            frame = Rectangle((x - 0.47, y - 0.45), 0.94, 0.9, fill=False, ec=RED, lw=2.5, zorder=2)
            axes.add_patch(frame)
        lines = [f"{middle:.3g}"] * math.isfinite(middle) + [f"{low:.3g}–{high:.3g}"] * (low < high)
        lines += cell.trouble.split(", ") * bool(cell.trouble)
        if not _is_written(panel):
            lines = ["×"] * bool(cell.diverged or cell.failed)
        ink = "white" if np.dot(fill[:3], (0.3, 0.59, 0.11)) < 0.5 else "black"
        for index, text in enumerate(lines):
            size = 10 if index == 0 and math.isfinite(middle) else 7.5
            offset = 0, 10 * ((len(lines) - 1) / 2 - index) - 1
            axes.annotate(
                text, (x, y), offset, textcoords="offset points", ha="center", va="center",
                size=size, color=ink, in_layout=False,
            )  # fmt: skip
    for axis, key, values in (
        (axes.xaxis, panel.x, panel.columns),
        (axes.yaxis, panel.y, panel.rows),
    ):
        ticks = range(0, len(values), math.ceil(len(values) / MOST_WRITTEN))
        axis.set_ticks(ticks, [page.wrapped(values[tick], CELL[0]) for tick in ticks])
        axis.set_label_text(page.wrapped(key, 2.5))
    axes.set(xlim=(-0.5, len(panel.columns) - 0.5), ylim=(-0.5, len(panel.rows) - 0.5))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
