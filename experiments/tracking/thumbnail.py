"""The small plot that each run carries."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from roaf.estimator.core.checks import Array


@cache
def _axes() -> Any:
    """One figure for all runs: making it costs more than a Lorenz run."""
    figure = Figure(figsize=(6, 3.2), dpi=90)
    FigureCanvasAgg(figure)
    axes = figure.add_axes((0.13, 0.15, 0.84, 0.75), xlabel="Step", ylabel="RMS error")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(MaxNLocator(4))
    return axes


def draw_run(title: str, curves: dict[str, Array], path: Path) -> None:
    axes = _axes()
    for line in axes.get_lines():
        line.remove()
    shown = {name: curve for name, curve in curves.items() if name.startswith("rms")}
    for (name, curve), colour in zip(shown.items(), ("#D55E00", "#0072B2"), strict=False):
        axes.plot(np.arange(1, len(curve) + 1), curve, color=colour, linewidth=1, label=name)
    if shown:
        axes.relim()
        axes.autoscale()
        axes.set_title(title, fontsize=10, y=1, parse_math=False)
        axes.legend(loc="upper right", fontsize=8)
        axes.figure.canvas.print_png(path, pil_kwargs={"compress_level": 1})
