"""A NetCDF file of points as one table."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roaf.experiments.errors import UserError
from roaf.experiments.fields.reading import damage, projections
from roaf.experiments.fields.reading.axes import (
    PLACES,
    declared_axis,
    is_axis,
    is_place,
    named_by,
    stated,
)
from roaf.experiments.fields.reading.cells import calendars
from roaf.experiments.fields.reading.cells.missing import masked
from roaf.experiments.fields.reading.grids import FLAGS, open_netcdf
from roaf.experiments.fields.reading.tables.groups import open_with_groups
from roaf.experiments.fields.reading.tables.layouts import Axes, Layout, Rows, Variables
from roaf.experiments.fields.reading.tables.names import key, role_of

POINT_AXES = {"station", "obs", "profile", "trajectory"}
POINT_MARKS = {"cf_role", "sample_dimension", "instance_dimension"}


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in damage.MARKS


def holds_images(path: Path) -> bool:
    """Whether a file has a field on a grid, and no list of points."""
    if not is_netcdf(path):
        return False
    with open_netcdf(path) as file:
        marked = any(POINT_MARKS & set(each.attrs) for each in file.variables.values())
        if marked or "featureType" in file.attrs:
            return False
        places = [name for name, each in file.data_vars.items() if is_place(name, each.attrs)]
        for field in file.set_coords(places).data_vars.values():
            plane = {
                dim
                for name, each in _with_degrees(field, file, path).coords.items()
                if is_place(name, each.attrs)
                for dim in each.dims
                if file.sizes[dim] > 1 and not is_axis("time", dim, file[dim].attrs)
            }
            if len(plane) >= 2 and not plane & POINT_AXES:
                return True
    return False


def read_netcdf(path: Path, var: str | None = None, hint: object = None) -> pd.DataFrame:
    """As `from_dataset`, of a file with or without groups."""
    with damage.reading(path), open_with_groups(path) as dataset:
        return from_dataset(dataset, path, var, hint)


def from_dataset(
    dataset: xr.Dataset, source: object, var: str | None = None, hint: object = None
) -> pd.DataFrame:
    """One row per value, with its position, time, depth and station.

    If the variables differ in their axes, the rows are those of `var`, or else of the `hint`.
    `attrs["declared"]` has each column's attributes, with arrays as lists. Among them, "variable"
    is its name in the file, and "axis_role" is its role, where the layout settles that.
    """
    variables = _variables(dataset, source)
    layout = Layout(variables, source)
    variables = {name: each for name, each in variables.items() if name not in layout.pointers}
    axes = _axes_of_rows(variables, layout, var, hint)
    reach, rows = layout.reach(axes), Rows(layout, axes)
    variables = {name: each for name, each in variables.items() if set(each.dims) <= reach}
    roles = _settled_roles(variables, axes)
    columns, declared = {}, {}
    for name, variable in variables.items():
        cells = _cells(name, variable, source)
        units = "" if cells.dtype.kind == "M" else stated(variable, "units")
        label = name + f" [{units}]" * bool(units)
        columns[label] = rows.column(cells)
        settled = {"axis_role": roles[name]} if name in roles else {}
        declared[label] = settled | _attributes(variable) | {"variable": name}
    frame = pd.DataFrame(columns).rename_axis("row")
    frame.attrs["declared"] = declared
    return frame


def _with_degrees(field: xr.DataArray, dataset: xr.Dataset, source: object) -> xr.DataArray:
    if not stated(field, "grid_mapping"):
        return field
    return projections.with_degrees(projections.with_mapping(field, dataset.variables), source)


def _variables(dataset: xr.Dataset, source: object) -> dict[str, xr.Variable]:
    """Those that could be columns, with positions in degrees where the file has only x and y."""
    beside = [
        name
        for name, each in dataset.data_vars.items()
        if is_place(name, each.attrs) or declared_axis(each.attrs) in ("x", "y")
    ]
    dataset = dataset.set_coords(beside)
    for name in list(dataset.data_vars):
        if stated(dataset[name], "grid_mapping"):
            for label, each in _with_degrees(dataset[name], dataset, source).coords.items():
                taken = label in dataset.variables and dataset[label].dims != each.dims
                staggered = taken and is_place(label, each.attrs)
                dataset.coords[f"{name}_{label}" if staggered else label] = each.variable
    everything = {str(name): each for name, each in dataset.variables.items()}
    edges = {name for each in everything.values() for name in named_by(each, "bounds")}
    counted = {
        dim for each in dataset.data_vars.values() if each.dtype != "S1" for dim in each.dims
    }
    result = {}
    for name, variable in everything.items():
        if name in edges or re.search("bnds|bounds", name):
            continue
        if variable.dtype == "S1" and variable.ndim > 1 and variable.dims[-1] not in counted:
            letters = np.ascontiguousarray(variable.values)  # which xarray has not joined
            words = letters.view(f"S{letters.shape[-1]}")[..., 0]
            variable = xr.Variable(variable.dims[:-1], words, variable.attrs)
        result[name] = variable
    return result


def _could_be_value(name: str, variable: xr.Variable) -> bool:
    if "axis_role" in variable.attrs:
        return variable.attrs["axis_role"] == "value"
    describes = declared_axis(variable.attrs) or (FLAGS | POINT_MARKS) & set(variable.attrs)
    is_data = variable.dtype.kind in "fiu" and name not in variable.dims
    return is_data and not describes and role_of(name) == "value"


def _axes_of_rows(variables: Variables, layout: Layout, var: str | None, hint: object) -> Axes:
    """Those of the values. Any other variable is spread over them, or else left out."""
    numeric = {name: each for name, each in variables.items() if each.dtype.kind in "fiu"}
    if not numeric:
        raise UserError(f"{layout.source} has no numeric variable")
    values = {name: each for name, each in numeric.items() if _could_be_value(name, each)}
    chosen = {name: each for name, each in variables.items() if name == var}
    chosen = chosen or {name: each for name, each in variables.items() if key(name) == key(var)}
    if var is None:
        chosen = {name: each for name, each in values.items() if key(name) == key(hint)}
    fits = chosen or values or numeric
    shapes = {each.dims for each in fits.values()}
    placed = {axes for axes in shapes if layout.is_placed(axes)}
    fits = {name: each for name, each in fits.items() if each.dims in placed or not placed}
    name = max(fits, key=lambda name: (fits[name].size, len(layout.reach(fits[name].dims))))
    axes, reach = fits[name].dims, layout.reach(fits[name].dims)
    if not placed and all(layout.having(kind) for kind in PLACES):
        apart = {str(dim) for kind in PLACES for dim in layout.having(kind)[0].dims}
        raise UserError(
            f"{layout.source}: nothing ties {name}, along {_spelled(axes, layout)}, to the "
            f"positions, along {_spelled(tuple(sorted(apart)), layout)}. A ragged file needs a "
            "variable with `sample_dimension` or `instance_dimension`."
        )
    if placed and values and any(not set(each.dims) <= reach for each in fits.values()):
        problem = "several columns could be the value" if var is None else f"{var!r} is not among"
        raise UserError(f"{layout.source}: {problem}: {', '.join(fits)}. Name it with --obs-var.")
    return axes


def _spelled(axes: Axes, layout: Layout) -> str:
    return " and ".join(f"{dim} ({layout.sizes[dim]:,})" for dim in axes) or "no axis"


def _settled_roles(variables: Variables, axes: Axes) -> dict[str, str]:
    """The station, and as "other" what only numbers the rows or describes the whole file."""
    roles = {}
    for name, each in variables.items():
        is_index = name in each.dims and not declared_axis(each.attrs)
        is_single = each.size == 1 and not set(each.dims) & set(axes) and bool(axes)
        is_spare = role_of(name) == "value" and (
            is_index or is_single and _could_be_value(name, each)
        )
        if is_spare or declared_axis(each.attrs) in ("x", "y"):
            roles[name] = "other"
    listed = {name for each in variables.values() for name in named_by(each, "coordinates")}
    for kind in PLACES:  # a mooring's nominal position gives way to that of each of its values
        places = {k: v for k, v in variables.items() if declared_axis(v.attrs) == kind}
        places = {name: each for name, each in places.items() if name in listed} or places
        finest = max((each.size for each in places.values()), default=0)
        roles |= {name: "other" for name, each in places.items() if each.size < finest}
    named = {name: stated(each, "cf_role").lower() for name, each in variables.items()}
    return roles | {k: "station" for k in named if named[k] in ("timeseries_id", "trajectory_id")}


def _attributes(variable: xr.Variable) -> dict[str, Any]:
    """Arrays become lists, since pandas compares the `attrs` of tables that it joins."""
    moved = {k: v for k, v in variable.encoding.items() if k in ("coordinates", "units")}
    return {
        str(name): value.strip() if isinstance(value, str) else np.asarray(value).tolist()
        for name, value in (moved | variable.attrs).items()
    }


def _cells(name: str, variable: xr.Variable, source: object) -> xr.Variable:
    """With NaN in the gaps, times as dates, and text without its padding."""
    if (dates := _dates(variable, f"{source}: {name}")) is not None:
        return dates
    values, role = variable.values, variable.attrs.get("axis_role") or role_of(name)
    if values.dtype.kind in "OSU":
        index, distinct = pd.factorize(values.ravel())
        texts = np.array([*map(_unpadded, distinct), np.nan], dtype=object)
        values = texts[index].reshape(values.shape)
    elif "cf_role" in variable.attrs or role in ("station", "label"):
        if values.dtype.kind == "f" and not (np.nan_to_num(values) % 1).any():
            whole = np.nan_to_num(values).astype(np.int64)  # a fill value has made them floats
            values = np.where(np.isnan(values), np.nan, whole.astype(object))
    elif values.dtype.kind in "fiu":
        if role == "flag" or FLAGS & set(variable.attrs):  # which often exceed their valid range
            kept = {k: v for k, v in variable.attrs.items() if not str(k).startswith("valid_")}
            variable = xr.Variable(variable.dims, values, kept, variable.encoding)
        values = masked(variable)
    return xr.Variable(variable.dims, values)


def _unpadded(cell: object) -> object:
    """Text of a fixed length is filled with spaces, or ends at a zero byte."""
    if isinstance(cell, bytes):
        raw = cell.partition(b"\0")[0]
        try:
            cell = raw.decode()
        except UnicodeDecodeError:
            cell = raw.decode("latin-1")
    return cell.partition("\0")[0].strip() if isinstance(cell, str) else cell


def _dates(variable: xr.Variable, where: str) -> xr.Variable | None:
    """CF times or cftime's dates, read in their own calendar. Standard times that cannot be read
    stay numbers, and are refused only if they are needed."""
    units, calendar = stated(variable, "units"), stated(variable, "calendar")
    if calendars.is_time(units) and variable.dtype.kind in "fiu":
        distinct, index = np.unique(calendars.counts_of(variable).ravel(), return_inverse=True)
        try:
            dates = calendars.decode(distinct, units, calendar)
        except (OverflowError, ValueError) as error:
            if re.fullmatch(r"(?i)|standard|\w*gregorian", calendar):
                return None
            raise UserError(f"{where} has no times in the calendar {calendar}: {error}") from error
        times = calendars.timestamps(dates)[index]
    elif variable.dtype.kind == "O" and any(map(_is_cftime, variable.values.flat[:1])):
        times = calendars.timestamps(list(variable.values.flat))
    else:
        return None
    return xr.Variable(variable.dims, times.tz_localize(None).to_numpy().reshape(variable.shape))


def _is_cftime(cell: object) -> bool:
    return type(cell).__module__.startswith("cftime")
