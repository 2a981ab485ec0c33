"""A NetCDF file of points as one table."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roaf.experiments.errors import UserError
from roaf.experiments.fields.reading.cells import calendars
from roaf.experiments.fields.reading.cells.missing import masked
from roaf.experiments.fields.reading.grids import PLACES
from roaf.experiments.fields.reading.tables.names import role_of


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def from_dataset(dataset: xr.Dataset, source: object) -> pd.DataFrame:
    """One row per value, with the positions and times broadcast to it.

    `attrs["declared"]` has each column's attributes, with arrays as lists. Among them, "variable"
    is its name in the file, and "axis_role" is its role, where the layout settles that.
    """
    variables, meanings, declared = {}, {}, {}
    for name, variable in dataset.variables.items():
        stated = variable.attrs.get("standard_name")
        label = str(stated if stated in (*PLACES, "time", "depth") else name)
        attributes = _declared(name, variable)
        is_axis = {"axis", "positive", "cf_role"} & set(attributes)
        is_index = name in dataset.dims and role_of(label) == "value" and not is_axis
        is_index &= " since " not in str(attributes.get("units"))
        if is_index or re.search("bnds|bounds", str(name)):
            continue
        units = str(variable.attrs.get("units", ""))
        if variable.dtype.kind in "fiu" and role_of(label) not in ("station", "label"):
            variable = xr.Variable(variable.dims, masked(variable), variable.attrs)
        if (dates := _dates(variable, units)) is not None:
            variable, units = dates, ""
        label += f" [{units}]" * bool(units)
        variables[label], declared[label] = variable, attributes
        if (flags := variable.attrs.get("flag_values")) is not None:
            codes = re.findall(r"-?\d+", " ".join(map(str, np.ravel(flags))))
            words = str(variable.attrs.get("flag_meanings", "")).split()
            meanings[label] = dict(zip(map(float, codes), words, strict=False))
    numeric = [each for each in variables.values() if each.dtype.kind in "fiu"]
    if not numeric:
        raise UserError(f"{source} has no numeric variable")
    widest = max(numeric, key=lambda each: each.size)
    fitting = {label: v for label, v in variables.items() if set(v.dims) <= set(widest.dims)}
    frame = pd.DataFrame({k: v.set_dims(widest.sizes).values.ravel() for k, v in fitting.items()})
    frame.attrs["meanings"] = meanings
    frame.attrs["declared"] = {label: declared[label] for label in fitting}
    return frame.rename_axis("row")


def _declared(name: object, variable: xr.Variable) -> dict[str, Any]:
    """Arrays become lists, since pandas compares the `attrs` of tables that it joins."""
    moved = {k: v for k, v in variable.encoding.items() if k in ("coordinates", "units")}
    stated = {str(k): np.asarray(v).tolist() for k, v in (moved | variable.attrs).items()}
    if stated.get("cf_role") in ("timeseries_id", "trajectory_id"):
        stated["axis_role"] = "station"
    return stated | {"variable": str(name)}


def _dates(variable: xr.Variable, units: str) -> xr.Variable | None:
    """CF times or cftime's dates, read in their own calendar."""
    values = variable.values.ravel()
    if " since " in units and values.dtype.kind == "f":
        distinct, index = np.unique(values, return_inverse=True)
        try:
            dates = calendars.decode(distinct, units, variable.attrs.get("calendar"))
        except (OverflowError, ValueError):
            return None
        times = calendars.timestamps(dates)[index]
    elif values.size and type(values[0]).__module__.startswith("cftime"):
        times = calendars.timestamps(list(values))
    else:
        return None
    return xr.Variable(variable.dims, times.tz_localize(None).to_numpy().reshape(variable.shape))
