"""The score against one swept number, with a line for each filter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from roaf.experiments.figures.canvas import plain_log_ticks
from roaf.experiments.figures.sweeps import page
from roaf.experiments.figures.sweeps.cells import (
    Cell,
    Summary,
    grouped,
    is_number,
    keys_of,
    named,
    values_of,
)

MOST_LINES = 10  # in a panel; more could not be told apart
MOST_TICKS = 12
PROBLEMS = "experiment", "model", "size", "data"  # scores with different ones do not compare
MARKS = {"a seed diverged or failed": "x", "impossible": r"$\varnothing$"}
MARK_ROW = 0.065  # of a panel's height


def draw_lines(cells: Sequence[Cell], key: str, summary: Summary, caption: str) -> Figure:
    """A setting that has no number for `key` is a level line."""
    others = [other for other in keys_of(cells) if other != key]
    apart = [other for other in others if other in PROBLEMS]
    together = [other for other in others if other not in PROBLEMS]
    if len({named(cell.values, together) for cell in cells}) > MOST_LINES:
        apart = [other for other in others if other != "filter"]

    def label(cell: Cell) -> str:
        level = [] if is_number(cell.values.get(key, "")) else [key]
        return named(cell.values, [other for other in others if other not in apart] + level)

    lines = grouped(cells, label)
    filters = [line[0].values.get("filter", "") for line in lines.values()]
    looks = dict(zip(lines, page.looks(filters), strict=True))
    groups = grouped(cells, lambda cell: named(cell.values, apart))
    width, height = (6.2, 3.8) if len(groups) == 1 else (4, 3)
    figure, panels = page.panels(min(len(groups), page.MOST_PANELS), width, height)
    page.note_omitted(figure, len(panels), len(groups), "panels")
    marks: set[str] = set()
    for axes, (title, group) in zip(panels, groups.items(), strict=False):
        axes.set(title=page.wrapped(title, width - 0.6), ylabel=page.SCORE)
        _number_axis(axes, cells, key)
        shown = [(line, looks[name]) for name, line in grouped(group, label).items()]
        for line, look in shown:
            _draw_line(axes, line, key, summary, look)
        if page.is_wide(number for cell in group for number in summary(cell)):
            axes.set_yscale("log")
            _readable_log(axes)
        marks |= _mark_trouble(axes, shown, key)
    entries = {}
    for name, line in lines.items():
        level = not is_number(line[0].values.get(key, ""))
        notes = [f"has no {key}"] * (key not in line[0].values)
        notes += [line[0].trouble] * bool(level and len(line) == 1 and line[0].trouble)
        text = (name or "rms") + f" ({', '.join(notes)})" * bool(notes)
        look = looks[name] | {"marker": ""} if level else looks[name]
        entries[page.wrapped(text, 5)] = Line2D([], [], **look)
    for name in sorted(marks):
        entries[name] = Line2D([], [], color="black", marker=MARKS[name], linestyle="")
    _legend(figure, entries, caption)
    return figure


def _number_axis(axes: Any, cells: Sequence[Cell], key: str) -> None:
    """All the swept numbers are within it, those that gave no score too."""
    texts = [text for text in values_of(cells, key) if is_number(text)]
    numbers = np.array(texts, dtype=float)
    gaps = np.diff(numbers)
    if page.is_wide(numbers) and len(gaps) > 1 and gaps.max() > 2 * gaps.min():
        axes.set_xscale("log")
    axes.update_datalim(np.column_stack([numbers, numbers]), updatey=False)
    axes.autoscale_view()
    axes.set_xlim(axes.get_xlim())
    low, high = axes.xaxis.get_transform().transform(axes.get_xlim())
    places = axes.xaxis.get_transform().transform(numbers)
    ticks = [0]
    for index, place in enumerate(places):
        if place - places[ticks[-1]] > (high - low) / MOST_TICKS:
            ticks.append(index)
    axes.set_xticks(numbers[ticks], [f"{number:g}" for number in numbers[ticks]])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel(page.wrapped(key, 4))
    axes.grid(alpha=0.25)


def _draw_line(
    axes: Any, cells: list[Cell], key: str, summary: Summary, look: dict[str, Any]
) -> None:
    if not is_number(cells[0].values.get(key, "")):
        middle, low, high = summary(cells[0])
        if np.isfinite(middle):
            axes.plot(axes.get_xlim(), [middle, middle], **look | {"marker": ""})
            axes.fill_between(axes.get_xlim(), low, high, color=look["color"], alpha=0.13, lw=0)
        return
    cells = sorted(cells, key=lambda cell: float(cell.values[key]))
    x = [float(cell.values[key]) for cell in cells]
    middle, low, high = np.array([summary(cell) for cell in cells]).T
    axes.plot(x, middle, **look)
    reach = np.maximum([middle - low, high - middle], 0)
    axes.errorbar(x, middle, reach, fmt="none", color=look["color"], linewidth=1, capsize=3)


def _readable_log(axes: Any) -> None:
    low, high = axes.get_ylim()
    if high < 1e4 * low:
        plain_log_ticks(axes.yaxis)


def _mark_trouble(axes: Any, lines: list[tuple[list[Cell], dict[str, Any]]], key: str) -> set[str]:
    """A strip above the scale, with a row of marks for each line. Returns the kinds of mark."""
    troubled = [(line, look) for line, look in lines if any(cell.trouble for cell in line)]
    if not troubled:
        return set()
    scale, (bottom, ceiling) = axes.yaxis.get_transform(), axes.get_ylim()
    has_scores = bool(axes.lines) and np.isfinite(axes.dataLim.intervaly).all()
    axes.set_yticks(
        [tick for tick in axes.get_yticks() if bottom <= tick <= ceiling and has_scores]
    )
    axes.yaxis.set_minor_locator(NullLocator())
    low, high = scale.transform([bottom, ceiling])
    step = MARK_ROW / (1 + MARK_ROW * len(troubled))
    top = high + (high - low) * MARK_ROW * len(troubled)
    axes.set_ylim(scale.inverted().transform([low, top]))
    axes.axhspan(ceiling, axes.get_ylim()[1], color="0.93", linewidth=0, zorder=1.6)
    kinds, (lost, impossible) = set(), MARKS
    for row, (line, look) in enumerate(troubled):
        for cell in (cell for cell in line if cell.trouble):
            kinds.add(kind := impossible if cell.impossible else lost)
            value = cell.values.get(key, "")
            x = [float(value)] if is_number(value) else axes.get_xticks()
            mark = {"marker": MARKS[kind], "markersize": 8, "linestyle": "", "color": look["color"]}
            y = [1 - step * (row + 0.5)] * len(x)
            axes.plot(x, y, transform=axes.get_xaxis_transform(), **mark)
    return kinds


def _legend(figure: Figure, entries: dict[str, Line2D], caption: str) -> None:
    longest = max(len(text) for label in entries for text in label.splitlines())
    columns = max(1, int(figure.get_figwidth() / (0.7 + longest / 14)))
    rows = sum(label.count("\n") + 1 for label in entries) / columns
    figure.set_figheight(figure.get_figheight() + 0.2 * rows)
    place: dict[str, Any] = {"loc": "outside lower center", "ncols": columns}
    title = page.wrapped(caption, figure.get_figwidth() + 1)
    figure.legend(entries.values(), entries, title=title, title_fontsize=9, **place)
