"""Finding the snapshots in NetCDF files, whatever the order and the names of their axes."""

import re
import warnings
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray as xr

from roaf.experiments.errors import UserError, one_line, suggest
from roaf.experiments.files import expand

SAMPLE = "sample"
NAMES = {
    "longitude": r"(nav_|x|t|g)?lon(g|gitude)?s?(_\w+|\d+)?",
    "latitude": r"(nav_|x|t|y|g)?lat(itude)?s?(_\w+|\d+)?",
    "time": r"(\w*_)?[xm]?(time|date)\w*|t|(month|day|year|sample|snapshot|member|record)s?",
    "depth": r"\w*(depth|lev|level|layer|height|altitude|pressure)\w*|z(_\w+)?|s_rho|st_ocean|k",
}
UNITS = {
    "longitude": r"degrees?_?e(ast)?",
    "latitude": r"degrees?_?n(orth)?",
    "time": r"\w+ since .*",
}


def is_axis(kind: str, name: Hashable, attributes: dict[Hashable, object]) -> bool:
    """Whether a variable is a longitude, latitude, time or depth, by CF attributes or by name."""
    return bool(
        attributes.get("standard_name") == kind
        or attributes.get("axis") == {"time": "T", "depth": "Z"}.get(kind, kind)
        or (kind == "depth" and "positive" in attributes)
        or re.fullmatch(UNITS.get(kind, kind), str(attributes.get("units", "")), re.I)
        or re.fullmatch(NAMES[kind], str(name), re.I)
    )


def open_netcdf(path: Path) -> xr.Dataset:
    """Unpacked and masked, lazily. Times stay numbers, so that no calendar can fail."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)  # two fill values are fine
            return xr.open_dataset(
                path.resolve(),
                engine="netcdf4",
                decode_times=False,
                decode_timedelta=False,
                cache=False,
            )
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or one_line(error)
        raise UserError(f"{path} cannot be read as NetCDF: {reason}") from error


def sample_axis(field: xr.DataArray) -> Hashable | None:
    """The axis along which the snapshots lie, if one is marked as such."""
    marked = [dim for dim in field.dims if is_axis("time", dim, field[dim].attrs)]
    marked += [dim for dim in field.dims if np.issubdtype(field[dim].dtype, np.datetime64)]
    return next((dim for dim in marked if field.sizes[dim] > 1), marked[0] if marked else None)


def choose_variable(
    dataset: xr.Dataset, var: str | None, source: object, option: str
) -> xr.DataArray:
    """The one field of a dataset, with its longitudes and latitudes attached."""
    places = [
        name
        for name, variable in dataset.data_vars.items()
        if any(is_axis(kind, name, variable.attrs) for kind in ("longitude", "latitude"))
    ]
    dataset = dataset.set_coords(places)
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    fields = {
        str(name): field
        for name, field in dataset.data_vars.items()
        if field.ndim >= 2 and field.dtype.kind in "fiu" and name not in bounds
        if not re.search("bounds|bnds", str(name))
    }
    if var is not None:
        if var not in fields:
            raise UserError(f"{source} has no field {var!r} for {option}; {suggest(var, fields)}")
        return fields[var]
    fits = [name for name, field in fields.items() if sample_axis(field) is not None] or list(
        fields
    )
    if not fits:
        raise UserError(f"{source} has no numeric variable with two or more axes")
    if len(fits) > 1:
        raise UserError(f"{source} has several fields; choose one with {option}: {', '.join(fits)}")
    return fields[fits[0]]


def unmarked_fill_to_nan(values: np.ndarray) -> np.ndarray:
    """float64, with NaN also for NetCDF's default fill value and the customary 1e20."""
    values = np.array(values, dtype=np.float64)
    values[np.abs(values) > 9e19] = np.nan
    return values


def read_snapshots(pattern: str, var: str | None, option: str) -> xr.DataArray:
    """All snapshots in memory, along the first axis, without axes of length 1."""
    parts = []
    for path in expand(pattern):
        with open_netcdf(path) as dataset:
            field = choose_variable(dataset, var, path, option)
            axis = sample_axis(field) or field.dims[0]
            field = field.drop_vars([name for name in field.coords if axis in field[name].dims])
            field = field.rename({axis: SAMPLE}).transpose(SAMPLE, ...)
            parts.append(field.copy(data=unmarked_fill_to_nan(field.values)).load())
    try:
        field = xr.concat(parts, SAMPLE, join="exact", coords="minimal", compat="override")
    except ValueError as error:
        raise UserError(f"the files of {pattern} are not on one grid") from error
    return field.squeeze([dim for dim in field.dims[1:] if field.sizes[dim] == 1], drop=True)
