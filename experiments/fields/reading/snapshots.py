"""A user's files as one array of snapshots, with their dates."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from roaf.estimator.core.checks import Array
from roaf.experiments.errors import UserError
from roaf.experiments.fields.reading import grids
from roaf.experiments.fields.reading.calendars import Dates, read_dates
from roaf.experiments.fields.reading.columns import role_of
from roaf.experiments.fields.reading.grids import degrees, is_axis, place, sample_axis
from roaf.experiments.fields.reading.missing import Missing, masked
from roaf.experiments.fields.reading.units import conversion, is_anomaly, metres
from roaf.experiments.files import expand

SAMPLE = "sample"
BLOCK = 6_000_000  # values that are read at once
LEVEL_GAP = "roaf_level_gap"  # a depth's attribute: how far the next level is, in its units


@dataclass
class Snapshots:
    """`field` is (sample, y, x), with NaN in its gaps. If large, it is read on demand by Dask."""

    field: xr.DataArray
    dates: Dates | None

    def subset(self, rows: Array) -> "Snapshots":
        dates = self.dates and replace(
            self.dates, years=self.dates.years[rows], times=self.dates.times[rows]
        )
        return Snapshots(self.field[rows], dates)


def _fields(
    data: Any, var: str | None, source: object, option: str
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
        field = grids.choose_variable(each, var, name, option) if whole else each
        yield name, field, _dates(field, each.variables if whole else {})


def _dates(field: xr.DataArray, variables: Mapping[Hashable, xr.Variable]) -> Dates | None:
    axis = sample_axis(field)
    for name, time in field.coords.items():
        along = time.dims == (() if axis is None else (axis,))
        if along and (time.dtype.kind == "M" or is_axis("time", name, time.attrs)):
            bounds = variables.get((time.encoding | time.attrs).get("bounds"))
            if dates := read_dates(time.variable, bounds) or read_dates(time.variable):
                return dates
    return None


def read_arrays_of_any_shape(pattern: str, var: str | None, option: str) -> xr.DataArray:
    """All snapshots in memory, along the first axis. They need no longitudes or latitudes."""
    parts = []
    for _, field, _ in _fields(pattern, var, pattern, option):
        axis = sample_axis(field) or field.dims[0]
        field = field.copy(data=masked(field.variable))
        field = field.drop_vars([name for name in field.coords if axis in field[name].dims])
        parts.append(field.rename({axis: SAMPLE}).transpose(SAMPLE, ...).load())
    try:
        field = xr.concat(parts, SAMPLE, join="exact", coords="minimal", compat="override")
    except ValueError as error:
        raise UserError(f"the files of {pattern} are not on one grid") from error
    return field.squeeze([dim for dim in field.dims[1:] if field.sizes[dim] == 1], drop=True)


def read_snapshots(
    data: Any,
    var: str | None = None,
    select: Mapping[str, float] | None = None,
    source: str = "samples",
    option: str = "--var",
) -> Snapshots:
    """From file names, globs, a Dataset or a DataArray: one level on one geographic grid."""
    if isinstance(data, Snapshots):
        return data
    names, fields, dates = zip(*_fields(data, var, source, option), strict=True)
    levels = [
        _standard(field, select or {}, name, source == "background")
        for field, name in zip(fields, names, strict=True)
    ]
    first, count = levels[0], sum(level.sizes.get(SAMPLE, 1) for level in levels)
    if count == 0:
        raise UserError(f"{names[0]} has no snapshots")
    rows = max(1, BLOCK // (count * first.shape[-1]))
    blocks = {first.dims[-2]: rows, first.dims[-1]: -1} if rows < first.shape[-2] else None
    arrays = []
    for field, level, name in zip(fields, levels, names, strict=True):
        rule = Missing.of(field.variable)
        scale, offset = _conversion(level, first, name)
        array = _reordered(level, first, name).variable
        if blocks:
            array = array.chunk(blocks)
            array = array.copy(data=array.data.map_blocks(rule, dtype=float))
        else:
            array = array.copy(data=rule(array.values))
        array = array.set_dims((SAMPLE, *first.dims[-2:]))
        arrays.append(array if (scale, offset) == (1, 0) else array * scale + offset)
    joined = xr.Variable.concat(arrays, SAMPLE)
    joined = joined.chunk(blocks | {SAMPLE: -1}) if blocks else joined
    field = xr.DataArray(joined, first.coords, name=first.name, attrs=first.attrs)
    return Snapshots(field, None if None in dates else _joined(dates))


def _joined(dates: Sequence[Dates]) -> Dates:
    years = np.concatenate([each.years for each in dates])
    times = dates[0].times.append([each.times for each in dates[1:]])
    return Dates(years, times, all(each.month_edges for each in dates), dates[0].note)


class Images:
    """Dated snapshots that are read one at a time. `like` has their grid and their attributes."""

    def __init__(self, files: Any, var: str | None, hint: str, select: Mapping[str, float]) -> None:
        try:
            found = list(_fields(files, var or hint, "observations", "--obs-var"))
        except UserError:
            found = list(_fields(files, var, "observations", "--obs-var"))
        self._images, self.source = [], str(found[0][0])
        for name, field, dates in found:
            if dates is None:
                raise UserError(
                    f"{name}: {field.name} has no dates, such as `days since 2000-01-01`"
                )
            level, rule = _standard(field, select, name, True), Missing.of(field.variable)
            self._images += [(level, index, rule, name) for index in range(len(dates.times))]
        first = self._images[0][0]
        self.like = first.isel({SAMPLE: 0}, missing_dims="ignore")
        self.times = _joined([dates for *_, dates in found if dates]).times
        with grids.open_netcdf(Path(self.source)) as file:
            flags = [str(name) for name in file.data_vars if role_of(name) in ("flag", "error")]
        self.notes = [f"Warning: {name} in {self.source} is not used." for name in flags]

    def __getitem__(self, number: int) -> Array:
        level, index, rule, name = self._images[number]
        image = level.isel({SAMPLE: index}, missing_dims="ignore")
        return on_grid(image.copy(data=rule(image.values)), self.like, name)


def on_grid(field: xr.DataArray, like: xr.DataArray, source: object) -> Array:
    """The values of `field`, in the order and the units of `like`, whose cells it must share."""
    scale, offset = _conversion(field, like, source)
    return scale * _reordered(field, like, source).values + offset


def describes_anomaly(field: xr.DataArray) -> bool:
    return is_anomaly(field.name, field.attrs.get("long_name"), field.attrs.get("standard_name"))


def _conversion(field: xr.DataArray, like: xr.DataArray, source: object) -> tuple[float, float]:
    scale, offset = conversion(field.attrs.get("units"), like.attrs.get("units"), source) or (1, 0)
    return scale, 0 if describes_anomaly(like) else offset


def _reordered(field: xr.DataArray, like: xr.DataArray, source: object) -> xr.DataArray:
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
    axes = dict(zip(field.dims[-2:], like.dims[-2:], strict=True))
    return xr.DataArray(field.variable).rename(axes)


def _standard(
    field: xr.DataArray, select: Mapping[str, float], source: object, lenient: bool
) -> xr.DataArray:
    """One level, as (sample, y, x) or (y, x). A `lenient` field may lack a selected axis."""
    field = grids.with_own_places(field, source)
    for axis, value in select.items():
        if axis in field.dims or not (lenient or axis in field.coords):
            field = _select(field, axis, value, source)
    time = sample_axis(field)
    for kind in grids.PLACES:
        coordinate = place(field, kind, source)
        if time in coordinate.dims:  # as WRF repeats them
            field = field.assign_coords(
                {coordinate.name: coordinate.isel({time: 0}, drop=True).variable}
            )
        elif coordinate.ndim == 0:
            field = field.expand_dims(str(coordinate.name))
    horizontal = _horizontal_axes(field, source)
    others = [dim for dim in field.dims if dim not in (*horizontal, time) and field.sizes[dim] != 1]
    if (
        time is None
        and len(others) == 1
        and not is_axis("depth", others[0], field[others[0]].attrs)
    ):
        time = others.pop()
    if others:
        raise UserError(
            f"{source}: {field.name} has the further axis {others[0]}; choose a level with "
            f"--select {others[0]}=VALUE ({_levels(field, others[0])})"
        )
    field = field.squeeze([dim for dim in field.dims if dim not in (*horizontal, time)])
    timed = [
        name
        for name, each in field.coords.items()
        if time in each.dims or is_axis("time", name, each.attrs)
    ]
    field = field.drop_vars(timed).rename({} if time is None else {time: SAMPLE})
    return field.transpose(..., *horizontal).rename(field.name or "field")


def _horizontal_axes(field: xr.DataArray, source: object) -> list[Hashable]:
    lon, lat = place(field, "longitude"), place(field, "latitude")
    horizontal = list(dict.fromkeys([*lat.dims, *lon.dims]))
    if len(horizontal) != 2:
        raise UserError(
            f"{source}: {field.name} is on a list of points; a regular or "
            "curvilinear grid is needed"
        )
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


def level_of(field: xr.DataArray) -> tuple[float, float] | None:
    """The depth of a field and the distance to the next level, in metres, if it states one."""
    for name, each in field.coords.items():
        if each.ndim == 0 and each.dtype.kind in "fiu" and is_axis("depth", name, each.attrs):
            units = each.attrs.get("units")
            scale = metres(units) if units or "depth" in str(name).lower() else None
            if scale:
                return scale * abs(float(each)), scale * each.attrs.get(LEVEL_GAP, np.inf)
    return None


def _levels(field: xr.DataArray, axis: Hashable) -> str:
    values = [
        f"{value:g}" if isinstance(value, float) else str(value)
        for value in field[axis].values.tolist()
    ]
    return "its values are " + ", ".join(
        values if len(values) <= 8 else [*values[:6], "…", values[-1]]
    )
