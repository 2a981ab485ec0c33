"""A picture of the states that a twin run has kept."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from roaf.experiments.palette import BLUE, ORANGE
from roaf.experiments.style import plain, style

if TYPE_CHECKING:
    import xarray as xr

FEW = 6  # variables, up to which each gets a panel of its own
LINE_CYCLES, IMAGE_CYCLES = 100, 300  # the last ones are shown; more could not be told apart
MOST_ROWS = 1000  # of an image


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
