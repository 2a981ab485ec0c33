"""The pictures that a run carries: a small one of its errors, and one of its states if kept."""

import textwrap
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from roaf.estimator.core.checks import Array
from roaf.experiments.palette import BLUE, ORANGE, RED
from roaf.experiments.style import plain, style

if TYPE_CHECKING:
    import xarray as xr

TITLE_COLUMNS = 72
TITLE_LINES = 3
FEW = 6  # variables, up to which each gets a panel of its own
LINE_CYCLES, IMAGE_CYCLES = 100, 300  # the last ones are shown; more could not be told apart
MOST_ROWS = 1000  # of an image


class _Thumbnail:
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
        look: dict[str, Any] = {"ncols": 2, "frameon": False, "fontsize": 8}
        lines = self.lines[: len(names)]
        self.axes.legend(lines, names, loc="lower right", bbox_to_anchor=(1, 0.97), **look)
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


_thumbnail = cache(_Thumbnail)


def draw_run(title: str, curves: dict[str, Array], path: Path) -> None:
    """Its first two curves of RMS error, if it has any."""
    names = [name for name in curves if name.startswith("rms") and len(curves[name])][:2]
    if names:
        _thumbnail().draw(title, {name: curves[name] for name in names}, path)


def _round_top(curves: dict[str, Array]) -> float:
    """A round number above all values, so that the runs of a sweep share a few scales."""
    values = np.concatenate(list(curves.values()))
    highest = np.clip(values[np.isfinite(values)].max(initial=0) or 1, 1e-100, 1e100)
    decade = 10.0 ** np.floor(np.log10(highest))
    return next(step * decade for step in (1.5, 2, 3, 4, 6, 8, 10, 15) if step * decade >= highest)


def draw_states(title: str, dataset: "xr.Dataset", path: Path) -> None:
    """Lines for a few variables, images against time for many, and maps for an ocean."""
    reached = dataset["analysis"].notnull().any(dataset["analysis"].dims[1:])
    end = max(int(reached.sum()), 1)
    with style():
        figure = Figure(figsize=(10, 6.5), layout="constrained")
        if "x" in dataset["truth"].dims:
            first = end - 1
            _draw_maps(figure, dataset.isel(time=first))
        elif dataset.sizes["variable"] <= FEW:
            first = max(end - LINE_CYCLES, 0)
            _draw_lines(figure, dataset.isel(time=slice(first, end)))
        else:
            first = max(end - IMAGE_CYCLES, 0)
            _draw_images(figure, dataset.isel(time=slice(first, end)))
        cycles = f"cycle {end}" if first + 1 == end else f"cycles {first + 1} to {end}"
        figure.suptitle(f"{plain(title)}: {cycles} of {dataset.sizes['time']}", wrap=True)
        figure.savefig(path, dpi=110)


def _draw_lines(figure: Figure, shown: "xr.Dataset") -> None:
    """Each variable on the left, and its errors on the right."""
    panels = figure.subplots(shown.sizes["variable"], 2, sharex=True, squeeze=False)
    time, direct = shown["time"].values, "H" not in shown["observations"].attrs
    for index, (states, errors) in enumerate(panels):
        one = shown.isel(variable=index)
        truth = one["truth"].values
        cycles, sensors = np.nonzero((shown["site"].values == index) & direct)
        observed = shown["observations"].values[cycles, sensors]
        states.plot(time, truth, color="black", linewidth=1.8, label="Truth")
        for axes, origin in (states, 0 * truth), (errors, truth):
            if len(cycles):
                dots = observed - origin[cycles]
                axes.plot(time[cycles], dots, ".", color="0.55", markersize=4, label="Observations")
            axes.plot(time, one["analysis"] - origin, color=BLUE, linewidth=1, label="Analysis")
            if "smoothed" in one:
                smoothed = one["smoothed"] - origin
                axes.plot(time, smoothed, color=ORANGE, linewidth=1, label="Smoothed")
        if "spread" in one:
            band = {"color": BLUE, "alpha": 0.15, "linewidth": 0, "label": "± 2 spreads"}
            errors.fill_between(time, -2 * one["spread"], 2 * one["spread"], **band)
        errors.axhline(0, color="black", linewidth=0.6)
        states.set_ylabel(f"Variable {index}")
    for column, title in zip(panels.T, ("Value", "Difference from the truth"), strict=True):
        column[0].set_title(title)
        column[-1].set_xlabel(_label(shown["time"]))
    entries = {
        label: handle
        for axes in panels.flat
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=5)


def _draw_images(figure: Figure, shown: "xr.Dataset") -> None:
    shown = shown.isel(variable=slice(None, None, -(-shown.sizes["variable"] // MOST_ROWS)))
    fields = _fields(shown)
    panels = figure.subplots(len(fields), sharex=True, sharey=True)
    for axes, (title, (values, scale)) in zip(panels, fields.items(), strict=True):
        mesh = axes.pcolormesh(shown["time"], shown["variable"], values.T, **scale)
        figure.colorbar(mesh, ax=axes, pad=0.01, aspect=8)
        axes.set(title=title, ylabel="Variable")
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    panels[-1].set_xlabel(_label(shown["time"]))


def _draw_maps(figure: Figure, shown: "xr.Dataset") -> None:
    fields, x, y = _fields(shown), shown["x"].values, shown["y"].values
    figure.set_size_inches(3.1 * len(fields), 1.8 + 2.7 * min(len(y) / len(x), 2))
    panels = figure.subplots(1, len(fields), sharex=True, sharey=True)
    quantity = _label(shown["truth"]).replace(": truth", "")
    for axes, (title, (values, scale)) in zip(panels, fields.items(), strict=True):
        mesh = axes.pcolormesh(x, y, values, **scale)
        bar = figure.colorbar(mesh, ax=axes, location="bottom", label=quantity, shrink=0.9)
        bar.locator = MaxNLocator(4)
        axes.set(title=title, xlabel=_label(shown["x"]), aspect="equal")
    rows, columns = np.divmod(shown["site"].values[shown["observations"].notnull().values], len(x))
    panels[2].plot(x[columns], y[rows], ".", color="black", markersize=3)
    panels[2].set_title("Analysis − truth, and the sensors")
    panels[0].set_ylabel(_label(shown["y"]))


def _fields(shown: "xr.Dataset") -> dict[str, tuple[Any, dict[str, Any]]]:
    """The values and the colour scale of each panel, by its title."""
    truth, analysis = shown["truth"].values, shown["analysis"].values
    error = analysis - truth
    reach = np.nanmax(np.abs(error), initial=1e-30)
    shared = {"vmin": truth.min(), "vmax": truth.max(), "cmap": "viridis"}
    fields = {
        "Truth": (truth, shared),
        "Analysis": (analysis, shared),
        "Analysis − truth": (error, {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}),
    }
    if "spread" in shown:
        fields["Spread"] = shown["spread"].values, {"vmin": 0, "cmap": "magma"}
    return fields


def _label(array: "xr.DataArray") -> str:
    units = f" ({array.attrs['units']})" if "units" in array.attrs else ""
    return f"{array.attrs['long_name']}{units}"
