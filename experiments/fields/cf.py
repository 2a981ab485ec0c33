"""Fields on a user's grid, described as the CF conventions ask."""

import re
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roaf.estimator.core.checks import Array
from roaf.experiments.fields.reading.grids import is_axis, place
from roaf.experiments.fields.reading.snapshots import LEVEL_GAP
from roaf.experiments.fields.reading.units import cf_spelling, metres

TIME = {
    "standard_name": "time",
    "long_name": "time",
    "units": "seconds since 1970-01-01",
    "calendar": "proleptic_gregorian",
}
# These would name variables that are not copied, or describe how the input was stored.
STALE = {
    "bounds",
    "formula_terms",
    "climatology",
    "edges",
    "actual_range",
    "valid_range",
    LEVEL_GAP,
}
STALE |= {"valid_min", "valid_max", "coordinates", "computed_standard_name", "missing_value"}
LONG_NAMES = {
    "analysis": "analysed {}",
    "analysis_std": "standard deviation of the error of analysed {}",
    "increment": "analysis minus background of {}",
    "forecast": "forecast of {} from the window before",
}


def empty_dataset(like: xr.DataArray, title: str, settings: dict[str, Any]) -> xr.Dataset:
    """The grid and the projection of `like`, with the `settings` that are given as attributes."""
    source = f"roaf {version('roaf')}"
    described = {"Conventions": "CF-1.8", "title": f"{title} of {_label(like)}", "source": source}
    dataset = xr.Dataset(
        coords=_coordinates(like), attrs=described | {"history": f"Made by {source}"}
    )
    if projection := _projection(like):
        dataset[projection] = (), np.int32(0), like[projection].attrs
    for name, value in settings.items():
        if value is not None and value is not False:
            dataset.attrs[name] = (
                value if type(value) in (int, float, np.float64, np.ndarray) else str(value)
            )
    return dataset


def attributes(name: str, like: xr.DataArray) -> dict[str, str]:
    """Those of the output field `name`."""
    standard, units = like.attrs.get("standard_name"), like.attrs.get("units")
    standards = {"analysis_std": standard and f"{standard} standard_error", "increment": None}
    found = {
        "long_name": LONG_NAMES[name].format(_label(like)),
        "standard_name": standards.get(name, standard),
        "units": cf_spelling(units) or units,
        "grid_mapping": _projection(like),
        "ancillary_variables": "analysis_std" * (name == "analysis"),
    }
    return {key: text for key, text in found.items() if text}


def on_map(values: Array, sea: Array) -> Array:
    grid = np.full(sea.shape, np.nan)
    grid[sea] = values
    return grid


def with_time(dataset: xr.Dataset, time: pd.Timestamp) -> xr.Dataset:
    """A scalar coordinate, along which `xarray.concat` can join several analyses."""
    encoding: dict[str, Any] = {name: TIME[name] for name in ("units", "calendar")}
    described = {name: text for name, text in TIME.items() if name not in encoding}
    encoding |= {"dtype": "float64", "_FillValue": None}
    moment = time.tz_localize(None).to_datetime64()
    return dataset.assign_coords(time=xr.Variable((), moment, described, encoding))


def _label(like: xr.DataArray) -> str:
    return str(like.attrs.get("long_name", like.name))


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
        result[name] = xr.Variable(
            given.dims, values, described, {} if gaps else {"_FillValue": None}
        )
    return result


def _level(name: str, described: dict[Any, Any]) -> dict[Any, Any]:
    """A level such as sigma means nothing without its formula, so it keeps only its name."""
    if re.search("_coordinate", standard := str(described.get("standard_name"))):
        return {"long_name": described.get("long_name", standard.replace("_", " "))}
    if "depth" in f"{name} {standard}".lower() and metres(described.get("units")):
        return {"standard_name": "depth", "units": "m", "positive": "down"} | described
    return described
