"""The small plot that each run carries."""

import textwrap
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from roaf.estimator.core.checks import Array
from roaf.experiments.palette import BLUE, RED

TITLE_COLUMNS = 72
TITLE_LINES = 3


class _Plot:
    """One figure for all runs. Drawing the whole of it costs more than a Lorenz run, so the axes
    and the legend are kept as pixels for as long as they stay the same."""

    def __init__(self) -> None:
        figure = Figure(figsize=(6, 3.2), dpi=90)
        self.canvas = FigureCanvasAgg(figure)
        self.axes = figure.add_axes((0.13, 0.15, 0.83, 0.62), xlabel="Step", ylabel="RMS error")
        for axis in self.axes.xaxis, self.axes.yaxis:
            axis.set_major_locator(MaxNLocator(4))
        self.lines = [
            self.axes.plot([], [], color=colour, linewidth=1, animated=True)[0]
            for colour in (RED, BLUE)
        ]
        # With letters of one width, a count of them says what fits.
        self.title = figure.text(
            0.5, 0.98, "", size=9, family="DejaVu Sans Mono", ha="center", va="top", animated=True
        )
        self.title.set_parse_math(False)
        self.background = lru_cache(32)(self._background)

    def _background(self, names: tuple[str, ...], steps: int, top: float) -> Any:
        self.axes.set(xlim=(0, steps), ylim=(0, top))
        legend = {"loc": "lower right", "bbox_to_anchor": (1, 0.97), "ncols": 2, "frameon": False}
        self.axes.legend(self.lines[: len(names)], names, fontsize=8, **legend)
        self.canvas.draw()
        return self.canvas.copy_from_bbox(self.canvas.figure.bbox)

    def draw(self, title: str, curves: dict[str, Array], path: Path) -> None:
        steps, top = max(map(len, curves.values())), _round_top(curves)
        self.canvas.restore_region(self.background(tuple(curves), steps, top))
        self.axes.set(xlim=(0, steps), ylim=(0, top))
        for line, curve in zip(self.lines, curves.values(), strict=False):
            line.set_data(np.arange(1, len(curve) + 1), curve)
            self.axes.draw_artist(line)
        self.title.set_text(textwrap.fill(title, TITLE_COLUMNS, max_lines=TITLE_LINES))
        self.axes.draw_artist(self.title)
        Image.fromarray(np.asarray(self.canvas.buffer_rgba())).save(path, compress_level=1)


_plot = cache(_Plot)


def draw_run(title: str, curves: dict[str, Array], path: Path) -> None:
    """Its first two curves of RMS error, if it has any."""
    names = [name for name in curves if name.startswith("rms") and len(curves[name])][:2]
    if names:
        _plot().draw(title, {name: curves[name] for name in names}, path)


def _round_top(curves: dict[str, Array]) -> float:
    """A round number above all values, so that the runs of a sweep share a few scales."""
    values = np.concatenate(list(curves.values()))
    highest = np.clip(values[np.isfinite(values)].max(initial=0) or 1, 1e-100, 1e100)
    decade = 10.0 ** np.floor(np.log10(highest))
    return next(step * decade for step in (1.5, 2, 3, 4, 6, 8, 10, 15) if step * decade >= highest)
