"""A field as (sample, y, x), with a longitude and a latitude for every cell."""

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from roaf.estimator.core.checks import Array
from roaf.experiments.data.grids import (
    SAMPLE,
    choose_variable,
    is_axis,
    open_netcdf,
    sample_axis,
)
from roaf.experiments.data.units import conversion
from roaf.experiments.errors import UserError
from roaf.experiments.files import expand

BLOCK = 6_000_000  # values that are read at once


def place(field: xr.DataArray, kind: str, source: object = "the field") -> xr.DataArray:
    """The coordinate that holds the `longitude` or the `latitude`."""
    found = [c for name, c in field.coords.items() if is_axis(kind, name, c.attrs)]
    found = [c for c in found if not str(c.attrs.get("standard_name")).startswith("grid_")]
    if not found:
        raise UserError(
            f"{source}: {field.name} has no {kind} among its coordinates "
            f"({', '.join(map(str, field.coords)) or 'none'}); name one `{kind}`, in degrees"
        )
    return max(found, key=lambda coordinate: coordinate.ndim)


def degrees(field: xr.DataArray) -> tuple[Array, Array]:
    """Longitudes and latitudes, each of the shape (y, x) of the field's last two axes."""
    cell = field.isel(dict.fromkeys(field.dims[:-2], 0), drop=True)
    lon, lat = (
        place(cell, kind).variable.set_dims(cell.sizes).values for kind in ("longitude", "latitude")
    )
    return lon.astype(float), lat.astype(float)


def as_snapshots(
    data: Any, var: str | None, select: Mapping[str, float], source: object = "samples"
) -> xr.DataArray:
    """From a file name, a glob, a Dataset or a DataArray. Nothing large is read yet."""
    if isinstance(data, str | Path):
        sources: list[Any] = expand(data)
        parts = [_standard(open_netcdf(path), var, select, path) for path in sources]
    elif isinstance(data, xr.Dataset | xr.DataArray):
        sources, parts = [source], [_standard(data, var, select, source)]
    else:
        raise UserError(
            f"{source} must be a file name or an xarray object, not {type(data).__name__}"
        )
    first, count = parts[0], sum(len(part) for part in parts)
    rows = max(1, BLOCK // max(count * first.shape[2], 1))
    blocks = {SAMPLE: -1, first.dims[1]: rows, first.dims[2]: -1}
    arrays = [
        on_grid(part, first, name).chunk(blocks).variable
        for part, name in zip(parts, sources, strict=True)
    ]
    if count == 0:
        raise UserError(f"{sources[0]} has no snapshots")
    joined = xr.Variable.concat(arrays, SAMPLE).chunk(blocks)
    return xr.DataArray(joined, first.coords, name=first.name, attrs=first.attrs)


def on_grid(field: xr.DataArray, like: xr.DataArray, source: object) -> xr.DataArray:
    """`field` with the axes, the order and the units of `like`, whose cells it must share."""
    if field is like:
        return field
    wanted, given = degrees(like), degrees(field)
    if place(like, "latitude").ndim == 1 and given[0].shape == wanted[0].shape:
        orders = [
            np.argsort(mine % 360)[np.argsort(np.argsort(theirs % 360))]
            for mine, theirs in ((given[1][:, 0], wanted[1][:, 0]), (given[0][0], wanted[0][0]))
        ]
        if any((order != np.arange(len(order))).any() for order in orders):
            field = field.isel(dict(zip(field.dims[-2:], orders, strict=True)))
            given = degrees(field)
    if (
        given[0].shape != wanted[0].shape
        or np.nanmax(np.abs((np.subtract(given, wanted) + 180) % 360 - 180)) > 1e-3
    ):
        raise UserError(f"{source} is not on the same grid as the first samples; regrid it first")
    scale, offset = conversion(field.attrs.get("units"), like.attrs.get("units"), source) or (1, 0)
    variable = xr.DataArray(field.variable).rename(
        dict(zip(field.dims[-2:], like.dims[-2:], strict=True))
    )
    return variable if (scale, offset) == (1, 0) else variable.chunk() * scale + offset


def _standard(
    data: xr.Dataset | xr.DataArray, var: str | None, select: Mapping[str, float], source: object
) -> xr.DataArray:
    field = choose_variable(data, var, source, "--var") if isinstance(data, xr.Dataset) else data
    for axis, value in select.items():
        field = _select(field, axis, value, source)
    time = sample_axis(field)
    for kind in "longitude", "latitude":
        coordinate = place(field, kind, source)
        if time in coordinate.dims:  # as WRF repeats them
            field = field.assign_coords(
                {coordinate.name: coordinate.isel({time: 0}, drop=True).variable}
            )
        elif coordinate.ndim == 0:
            field = field.expand_dims(str(coordinate.name))
    lon, lat = place(field, "longitude"), place(field, "latitude")
    horizontal = list(dict.fromkeys([*lat.dims, *lon.dims]))
    if len(horizontal) != 2:
        raise UserError(
            f"{source}: {field.name} is on a list of points; a regular or "
            "curvilinear grid is needed"
        )
    if not np.nanmax(np.abs(lat.values)) <= 90.001 or not np.nanmax(np.abs(lon.values)) <= 720:
        raise UserError(f"{source}: {lon.name} and {lat.name} must be in degrees")
    others = [dim for dim in field.dims if dim not in (*horizontal, time) and field.sizes[dim] != 1]
    unmarked = (
        time is None
        and len(others) == 1
        and not is_axis("depth", others[0], field[others[0]].attrs)
    )
    if unmarked:
        time = others.pop()
    if others:
        raise UserError(
            f"{source}: {field.name} has the further axis {others[0]}; choose a level with "
            f"--select {others[0]}=VALUE ({_levels(field, others[0])})"
        )
    field = field.squeeze([dim for dim in field.dims if dim not in (*horizontal, time)])
    field = field.drop_vars(
        [
            name
            for name, c in field.coords.items()
            if time in c.dims or is_axis("time", name, c.attrs)
        ]
    )
    field = field.rename({time: SAMPLE}) if time is not None else field.chunk().expand_dims(SAMPLE)
    return field.transpose(SAMPLE, *horizontal).rename(field.name or "field")


def _select(field: xr.DataArray, axis: str, value: float, source: object) -> xr.DataArray:
    if axis not in field.dims:
        if source == "background" or axis in field.coords:
            return field
        raise UserError(
            f"--select: {source} has no axis {axis}, only {', '.join(map(str, field.dims))}"
        )
    levels = field[axis].values.astype(float)
    index = int(np.abs(levels - value).argmin())
    if not np.isclose(levels[index], value, rtol=1e-3 * is_axis("depth", axis, field[axis].attrs)):
        raise UserError(
            f"--select: {axis} has no level {value:g} in {source} ({_levels(field, axis)})"
        )
    return field.isel({axis: index})


def _levels(field: xr.DataArray, axis: Hashable) -> str:
    values = [
        f"{value:g}" if isinstance(value, float) else str(value)
        for value in field[axis].values.tolist()
    ]
    return "its values are " + ", ".join(
        values if len(values) <= 8 else [*values[:6], "…", values[-1]]
    )
