"""A user's files as one array of snapshots, with their dates."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from roaf.estimator.core.checks import Array
from roaf.experiments.errors import UserError
from roaf.experiments.fields.grid import Grid
from roaf.experiments.fields.reading import damage, grids, projections
from roaf.experiments.fields.reading.axes import is_axis, stated
from roaf.experiments.fields.reading.cells.calendars import Dates, read_dates
from roaf.experiments.fields.reading.cells.missing import GapRule, masked
from roaf.experiments.fields.reading.cells.units import metres
from roaf.experiments.fields.reading.grids import LEVEL_GAP, place, sample_axis
from roaf.experiments.files import expand

SAMPLE = "sample"
BLOCK = 6_000_000  # values that are read at once
OPTIONS = {"samples": "--var", "background": "--background-var", "observations": "--obs-var"}


@dataclass
class Snapshots:
    """`values` is (snapshots, cells of the grid), with NaN in its gaps. If it is large, it is a
    Dask array, which is read on demand in blocks of cells."""

    grid: Grid
    values: Any
    dates: Dates | None

    def subset(self, rows: Array) -> "Snapshots":
        if dates := self.dates:
            dates = replace(dates, years=dates.years[rows], times=dates.times[rows])
        return Snapshots(self.grid, self.values[rows], dates)


@dataclass
class Series:
    """The snapshots in one file, not yet read. `field` is (sample, y, x) or (y, x)."""

    source: object
    field: xr.DataArray
    gaps: GapRule
    dates: Dates | None

    def __len__(self) -> int:
        return self.field.sizes.get(SAMPLE, 1)

    def state(self, grid: Grid, index: int) -> Array:
        snapshot = self.field.isel({SAMPLE: index}, missing_dims="ignore")
        values = _Values(snapshot.variable, self)[...]
        return grid.state(snapshot.copy(data=values), self.source)

    def values(self, grid: Grid, rows: int) -> Any:
        """(snapshots, y, x) in the grid's order and units, to be read so many `rows` at a time."""
        scale, offset = grid.conversion(self.field, self.source)
        aligned = grid.aligned(self.field, self.source)
        unread = _Values(aligned, self)
        chunks = (*aligned.shape[:-2], rows, -1)
        if rows >= aligned.shape[-2]:
            values = unread[...]
        elif isinstance(self.source, Path):
            import dask.array

            values = dask.array.from_array(unread, chunks, name=False, meta=np.ndarray)
        else:  # the caller's own array, which may be Dask's already
            chunked = aligned.chunk(dict(zip(aligned.dims, chunks, strict=True)))
            values = chunked.data.map_blocks(self.gaps, dtype=float)
        values = values if values.ndim == 3 else values[None]
        return values if (scale, offset) == (1, 0) else values * scale + offset


class _Values:
    """An array that is read when it is indexed, with NaN in its gaps."""

    def __init__(self, variable: xr.Variable, series: Series) -> None:
        self.variable, self.series = variable, series
        self.shape, self.ndim, self.dtype = variable.shape, variable.ndim, np.dtype(float)

    def __getitem__(self, part: Any) -> Array:
        with damage.reading(self.series.source):
            return self.series.gaps(self.variable[part].values)


def _fields(
    data: Any, var: str | None, source: object, option: str, *hints: str | None
) -> Iterator[tuple[object, xr.DataArray, Dates | None]]:
    """The name, the field and the dates of each file, or of an xarray object."""
    if isinstance(data, xr.Dataset | xr.DataArray):
        opened: list[tuple[object, Any]] = [(source, data)]
    elif isinstance(data, str | Path | list | tuple):
        opened = [(path, grids.open_netcdf(path)) for path in expand(data)]
    else:
        raise UserError(
            f"{source} must be a file name or an xarray object, not {type(data).__name__}"
        )
    for name, each in opened:
        whole = isinstance(each, xr.Dataset)
        if whole:
            field = grids.choose_variable(each, var, name, option, *hints)
        else:
            field = projections.with_mapping(each, each.coords.variables)
        with damage.reading(name):
            dates = _dates(field, each.variables if whole else {})
        yield name, field, dates


def _rank_as_time(time: xr.DataArray) -> tuple[bool, ...]:
    """The time at which a field is valid comes first, and that of a forecast's start last."""
    standard = stated(time, "standard_name")
    is_start = standard == "forecast_reference_time"
    return is_start, standard != "time", stated(time, "axis") != "T", time.name not in time.dims


def _dates(field: xr.DataArray, variables: Mapping[Hashable, xr.Variable]) -> Dates | None:
    axis = sample_axis(field)
    for name, time in sorted(field.coords.items(), key=lambda item: _rank_as_time(item[1])):
        along = time.dims == (() if axis is None else (axis,))
        if along and (time.dtype.kind == "M" or is_axis("time", name, time.attrs)):
            bounds = variables.get((time.encoding | time.attrs).get("bounds"))
            if dates := read_dates(time.variable, bounds) or read_dates(time.variable):
                return dates
    return None


def read_arrays_of_any_shape(pattern: str, var: str | None, option: str) -> xr.DataArray:
    """All snapshots in memory, along the first axis. They need no longitudes or latitudes."""
    parts = []
    for source, field, _ in _fields(pattern, var, pattern, option):
        axis = sample_axis(field) or field.dims[0]
        with damage.reading(source):
            field = field.copy(data=masked(field.variable))
        field = field.drop_vars([name for name in field.coords if axis in field[name].dims])
        parts.append(field.rename({axis: SAMPLE}).transpose(SAMPLE, ...).load())
    try:
        field = xr.concat(parts, SAMPLE, join="exact", coords="minimal", compat="override")
    except ValueError as error:
        raise UserError(f"the files of {pattern} are not on one grid") from error
    return field.squeeze([dim for dim in field.dims[1:] if field.sizes[dim] == 1], drop=True)


def open_series(
    data: Any,
    var: str | None,
    select: Any,
    role: str,
    hint: str | None = None,
    standard_name: str | None = None,
) -> list[Series]:
    """From file names, globs, a Dataset or a DataArray, which have one of the roles in `OPTIONS`.
    Without `var`, a variable with the `standard_name` is preferred, and then the `hint`."""
    found = []
    for source, field, dates in _fields(data, var, role, OPTIONS[role], hint, standard_name):
        with damage.reading(source):
            level = _standard(field, select or {}, source, lenient=role != "samples")
            found.append(Series(source, level, GapRule.of(field.variable), dates))
    return found


def read_snapshots(data: Any, var: str | None, select: Mapping[str, float] | None) -> Snapshots:
    """A history: one level of one variable, on the grid of its first file."""
    if isinstance(data, Snapshots):
        return data
    parts = open_series(data, var, select, "samples")
    grid, count = Grid.of(parts[0].field), sum(map(len, parts))
    if count == 0:
        raise UserError(f"{parts[0].source} has no snapshots")
    rows = max(1, BLOCK // (count * grid.mask.shape[-1]))
    values = np.concatenate([part.values(grid, rows) for part in parts]).reshape(count, -1)
    dates = [part.dates for part in parts if part.dates]
    return Snapshots(grid, values, Dates.joined(dates) if len(dates) == len(parts) else None)


def _standard(
    field: xr.DataArray, select: Mapping[str, float], source: object, lenient: bool
) -> xr.DataArray:
    """One level, as (sample, y, x) or (y, x). A `lenient` field may lack a selected axis."""
    field = grids.with_own_places(projections.with_degrees(field, source), source)
    for axis, value in select.items():
        if axis in field.dims or not (lenient or axis in field.coords):
            field = _select(field, axis, value, source)
    time = sample_axis(field)
    for kind in grids.PLACES:
        coordinate = place(field, kind, source)
        if time in coordinate.dims:  # as WRF repeats them
            first = coordinate.isel({time: 0}, drop=True).variable
            field = field.assign_coords({coordinate.name: first})
        elif coordinate.ndim == 0:
            field = field.expand_dims(str(coordinate.name))
    horizontal = _horizontal_axes(field, source)
    others = [dim for dim in field.dims if dim not in (*horizontal, time) and field.sizes[dim] != 1]
    levels = [dim for dim in others if _is_vertical(field[dim])]
    if time is None and len(others) == 1 and not levels:
        time = others.pop()
    if others:
        raise UserError(
            f"{source}: {field.name} has the further axis {others[0]}; choose a level with "
            f"--select {others[0]}=VALUE ({_levels(field, others[0])})"
        )
    field = field.squeeze([dim for dim in field.dims if dim not in (*horizontal, time)])
    timed = [k for k, v in field.coords.items() if time in v.dims or is_axis("time", k, v.attrs)]
    field = field.drop_vars(timed).rename({} if time is None else {time: SAMPLE})
    return field.transpose(..., *horizontal).rename(field.name or "field")


def _is_vertical(axis: xr.DataArray) -> bool:
    """CF knows a vertical axis by units of pressure too, and no snapshots are counted in metres."""
    units = stated(axis, "units")
    return is_axis("depth", axis.name, axis.attrs) or bool(units and metres(units))


def _horizontal_axes(field: xr.DataArray, source: object) -> list[Hashable]:
    lon, lat = place(field, "longitude"), place(field, "latitude")
    horizontal = list(dict.fromkeys([*lat.dims, *lon.dims]))
    if len(horizontal) != 2:
        needed = "a regular or curvilinear grid is needed"
        raise UserError(f"{source}: {field.name} is on a list of points; {needed}")
    if lat.isnull().all():
        raise UserError(f"{source}: no cell of {field.name} has a position on the earth")
    if not np.nanmax(np.abs(lat.values)) <= 90.001 or not np.nanmax(np.abs(lon.values)) <= 720:
        raise UserError(f"{source}: {lon.name} and {lat.name} must be in degrees")
    return horizontal


def _select(field: xr.DataArray, axis: str, value: float, source: object) -> xr.DataArray:
    if axis not in field.dims:
        raise UserError(
            f"--select: {source} has no axis {axis}, only {', '.join(map(str, field.dims))}"
        )
    levels = field[axis].values.astype(float)
    index = int(np.abs(levels - value).argmin())
    if not np.isclose(levels[index], value, rtol=1e-3 * is_axis("depth", axis, field[axis].attrs)):
        raise UserError(
            f"--select: {axis} has no level {value:g} in {source} ({_levels(field, axis)})"
        )
    chosen = field.isel({axis: index})
    if axis in chosen.coords and len(levels) > 1:
        gap = np.abs(np.delete(levels, index) - levels[index]).min()
        chosen = chosen.assign_coords({axis: chosen[axis].assign_attrs({LEVEL_GAP: gap})})
    return chosen


def _levels(field: xr.DataArray, axis: Hashable) -> str:
    values = [f"{x:g}" if isinstance(x, float) else str(x) for x in field[axis].values.tolist()]
    shown = values if len(values) <= 8 else [*values[:6], "…", values[-1]]
    return f"its values are {', '.join(shown)}"
