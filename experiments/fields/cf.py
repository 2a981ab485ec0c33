"""Fields on a user's grid, described as the CF conventions ask."""

import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from roaf.estimator.core.checks import Array
from roaf.experiments.fields.grid import Grid
from roaf.experiments.fields.reading.axes import is_axis
from roaf.experiments.fields.reading.cells.units import cf_spelling, metres
from roaf.experiments.fields.reading.grids import LEVEL_GAP, place

TIME = {
    "standard_name": "time",
    "long_name": "time",
    "units": "seconds since 1970-01-01",
    "calendar": "proleptic_gregorian",
}
# These would name variables that are not copied, or describe how the input was stored.
STALE = {"bounds", "formula_terms", "climatology", "edges", "coordinates", "computed_standard_name"}
STALE |= {"actual_range", "valid_range", "valid_min", "valid_max", "missing_value", LEVEL_GAP}
LONG_NAMES = {
    "analysis": "analysed {}",
    "analysis_std": "standard deviation of the error of analysed {}",
    "increment": "analysis minus background of {}",
    "forecast": "forecast of {} from the window before",
}


def dataset(grid: Grid, title: str, settings: dict[str, Any], **states: Array) -> xr.Dataset:
    """The `states` as fields, with the `settings` that are given as attributes."""
    source = f"roaf {version('roaf')}"
    described = {"Conventions": "CF-1.8", "title": f"{title} of {grid.label}", "source": source}
    described["history"] = f"Made by {source}"
    result = xr.Dataset(coords=_coordinates(grid.mask), attrs=described)
    if projection := _projection(grid.mask):
        result[projection] = (), np.int32(0), grid.mask[projection].attrs
    for name, value in settings.items():
        if value is not None and value is not False:
            numeric = type(value) in (int, float, np.float64, np.ndarray)
            result.attrs[name] = value if numeric else str(value)
    for name, state in states.items():
        result[name] = grid.mask.dims, grid.field(state).values, attributes(name, grid)
    return result


def attributes(name: str, grid: Grid) -> dict[str, str]:
    """Those of the output field `name`."""
    standard = grid.mask.attrs.get("standard_name")
    standards = {"analysis_std": standard and f"{standard} standard_error", "increment": None}
    found = {
        "long_name": LONG_NAMES[name].format(grid.label),
        "standard_name": standards.get(name, standard),
        "units": cf_spelling(grid.units) or grid.units,
        "grid_mapping": _projection(grid.mask),
        "ancillary_variables": "analysis_std" * (name == "analysis"),
    }
    return {key: text for key, text in found.items() if text}


def open_series(path: Path, grid: Grid, title: str, settings: dict[str, Any], times: Array) -> Any:
    """A new file whose fields are written time by time. `times` are in seconds since 1970."""
    dataset(grid, title, settings).to_netcdf(path)
    file = netCDF4.Dataset(path, "a")
    file.createDimension("time", None)
    for name in set(grid.mask.dims) - set(file.dimensions):
        file.createDimension(str(name), grid.mask.sizes[name])
    file.createVariable("time", "f8", "time").setncatts(TIME | {"axis": "T"})
    file["time"][:] = times
    return file


def add_series(file: Any, grid: Grid, name: str, kind: str, described: dict[str, Any]) -> None:
    """An empty field in such a file."""
    axes, chunks = ("time", *grid.mask.dims), (1, *grid.mask.shape)
    fill = np.float32(np.nan) if kind == "f4" else None
    variable = file.createVariable(name, kind, axes, "zlib", 1, fill_value=fill, chunksizes=chunks)
    variable.set_var_chunk_cache(size=0)
    if "coordinates" in file.ncattrs():  # where xarray lists them while no variable uses them
        variable.coordinates = file.coordinates
    if projection := _projection(grid.mask):
        variable.grid_mapping = projection
    variable.setncatts(described)


def with_time(dataset: xr.Dataset, time: pd.Timestamp) -> xr.Dataset:
    """A scalar coordinate, along which `xarray.concat` can join several analyses."""
    encoding: dict[str, Any] = {name: TIME[name] for name in ("units", "calendar")}
    described = {name: text for name, text in TIME.items() if name not in encoding}
    encoding |= {"dtype": "float64", "_FillValue": None}
    moment = time.tz_localize(None).to_datetime64()
    return dataset.assign_coords(time=xr.Variable((), moment, described, encoding))


def _projection(like: xr.DataArray) -> str | None:
    name = like.attrs.get("grid_mapping")
    return name if name in like.coords else None


def _coordinates(like: xr.DataArray) -> dict[Any, xr.Variable]:
    places = {
        place(like, "longitude").name: ("longitude", "degrees_east", "X"),
        place(like, "latitude").name: ("latitude", "degrees_north", "Y"),
    }
    result = {}
    for name, given in like.coords.items():
        if name == _projection(like):
            continue
        described = {k: v for k, v in given.attrs.items() if k not in STALE and k[0] != "_"}
        if name in places:
            kind, units, axis = places[name]
            described = {"long_name": kind} | described | {"standard_name": kind, "units": units}
            described.pop("axis", None)
            described |= {"axis": axis} if given.dims == (name,) else {}
        elif given.ndim == 0 and is_axis("depth", name, given.attrs):
            described = _level(str(name), described)
        described.setdefault("long_name", str(name))
        values = given.values
        values = values.astype(float) if values.dtype in (np.int64, np.uint64) else values
        gaps = values.dtype.kind == "f" and np.isnan(values).any()
        encoding = {} if gaps else {"_FillValue": None}
        result[name] = xr.Variable(given.dims, values, described, encoding)
    return result


def _level(name: str, described: dict[Any, Any]) -> dict[Any, Any]:
    """A level such as sigma means nothing without its formula, so it keeps only its name."""
    if re.search("_coordinate", standard := str(described.get("standard_name"))):
        return {"long_name": described.get("long_name", standard.replace("_", " "))}
    if "depth" in f"{name} {standard}".lower() and metres(described.get("units")):
        return {"standard_name": "depth", "units": "m", "positive": "down"} | described
    return described
