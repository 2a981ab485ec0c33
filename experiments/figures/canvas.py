"""One look for every figure, and its numbers saved beside it."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from roaf.estimator.core.checks import Array
from roaf.experiments.figures.catalogue import figure
from roaf.experiments.figures.selection import NoRuns, Series
from roaf.experiments.figures.statistics import median_within_spread, spread_caption
from roaf.experiments.files import atomic
from roaf.experiments.palette import BLUE, COLOURS, GREEN, MARKERS, ORANGE, OTHER, PURPLE, RED, SKY

__all__ = ["BLUE", "COLOURS", "GREEN", "MARKERS", "ORANGE", "PURPLE", "RED", "SKY"]
__all__ += ["Canvas", "figure", "line"]

DASHES = ["-", "--", ":", "-."]


def line(filter: str, variant: int = 0) -> dict[str, Any]:
    """A filter has one colour and one marker in every figure. Its variants differ in dashes."""
    look = {"color": COLOURS.get(filter, OTHER), "marker": MARKERS.get(filter, ".")}
    spacing = {"markevery": (0.03 * variant, 0.12), "markersize": 4.5, "linewidth": 1.4}
    return look | spacing | {"linestyle": DASHES[variant]}


def plain_log_ticks(axis: Any) -> None:
    """Ticks written as ordinary numbers, and closer where the axis spans few powers of ten."""
    low, high = sorted(axis.get_view_interval())
    steps = (1, 2, 5) if high > 12 * low else (1, 1.5, 2, 3, 4, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps) if high > 2.5 * low else MaxNLocator(6))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


class Canvas:
    def __init__(self) -> None:
        self.figure = Figure(figsize=(7.2, 4.6), layout="constrained")
        self.rows: list[tuple[Any, ...]] = []

    def headline(self, finding: str, source: str = "") -> None:
        """Put a finding above the title, and its source before it."""
        below = ". ".join(filter(None, [source, self.figure.get_suptitle()]))
        self.figure.suptitle(f"{finding}\n{below}".strip())

    def axes(self, title: str, x: str, y: str) -> Any:
        self.figure.suptitle(title)
        axes = self.figure.add_subplot(xlabel=x, ylabel=y)
        axes.grid(alpha=0.25)
        return axes

    def band(
        self,
        axes: Any,
        label: str,
        series: Series,
        values: Array,
        x: Array | None = None,
        shown: str | None = None,
        **line: Any,
    ) -> None:
        """The median over seeds of `values` (seeds, steps), within its quartiles.

        With fewer than five seeds the band is their whole range. The legend has the label, or
        `shown` if that is given.
        """
        if not series:
            return
        count = len(series.runs)
        note = f" ({series.diverged} of {count + series.diverged} diverged)" * bool(series.diverged)
        if count == 0:
            axes.plot([], [], label=(shown or label) + note, **line)
            self.rows.append((label, "", "", "", "", 0, series.diverged))
            return
        x = np.arange(1, values.shape[1] + 1) if x is None else x
        logged = np.isfinite(values).any(axis=0)
        x, values = x[logged], values[:, logged]
        low, middle, high = median_within_spread(values)
        axes.plot(x, middle, label=(shown or label) + note, **line)
        axes.fill_between(x, low, high, color=line["color"], alpha=0.13, linewidth=0)
        self.rows += [
            (label, *row, count, series.diverged) for row in zip(x, middle, low, high, strict=True)
        ]

    def legend(self, axes: Any, columns: int = 3, also: Any = None) -> None:
        """Below the figure, for the curves of `axes` and of `also`, with what the bands mean."""
        if not self.rows:
            raise NoRuns
        title = spread_caption(row[5] + row[6] for row in self.rows)
        entries = {
            label: handle
            for each in (axes, also or axes)
            for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
        }
        place: dict[str, Any] = {"loc": "outside lower center", "ncols": columns}
        self.figure.legend(entries.values(), entries, title=title, title_fontsize=9, **place)

    def save(self, out: Path, name: str) -> Path:
        for suffix in ("png", "pdf"):
            with atomic(out / f"{name}.{suffix}") as path:
                self.figure.savefig(path, dpi=150)
        with (
            atomic(out / f"{name}.csv") as path,
            path.open("w", newline="", encoding="utf-8") as file,
        ):
            header = ("series", "x", "median", "low", "high", "seeds", "diverged")
            csv.writer(file).writerows([header, *self.rows])
        return out / f"{name}.png"
