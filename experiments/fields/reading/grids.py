"""Finding a field in a NetCDF file, whatever the order and the names of its axes."""

import re
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from roaf.experiments.errors import UserError, one_line, suggest
from roaf.experiments.fields.reading.cells.missing import masked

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
PLACES = "longitude", "latitude"
UNDECODED: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
LEVEL_GAP = "roaf_level_gap"  # a depth's attribute: how far the next level is, in its units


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
            return xr.open_dataset(path.resolve(), engine="netcdf4", cache=False, **UNDECODED)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or one_line(error)
        raise UserError(f"{path} cannot be read as NetCDF: {reason}") from error


def is_place(name: Hashable, attributes: dict[Hashable, object]) -> bool:
    return any(is_axis(kind, name, attributes) for kind in PLACES)


def sample_axis(field: xr.DataArray) -> Hashable | None:
    """The axis along which the snapshots lie, if one is marked as such."""
    marked = [dim for dim in field.dims if is_axis("time", dim, field[dim].attrs)]
    marked += [dim for dim in field.dims if np.issubdtype(field[dim].dtype, np.datetime64)]
    return next((dim for dim in marked if field.sizes[dim] > 1), marked[0] if marked else None)


def choose_variable(
    dataset: xr.Dataset, var: str | None, source: object, option: str, hint: str | None = None
) -> xr.DataArray:
    """The one field of a dataset, with its longitudes, latitudes and projection attached.
    If `var` names none, the `hint` is preferred."""
    places = [name for name, each in dataset.data_vars.items() if is_place(name, each.attrs)]
    dataset = dataset.set_coords(places)
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    fields = {
        str(name): field
        for name, field in dataset.data_vars.items()
        if field.ndim >= 2 and field.dtype.kind in "fiu" and name not in bounds
        if not re.search("bounds|bnds", str(name))
    }
    if var is None and hint in fields:
        var = hint
    if var is None:
        fits = [name for name in fields if sample_axis(fields[name]) is not None] or list(fields)
        if not fits:
            raise UserError(f"{source} has no numeric variable with two or more axes")
        if len(fits) > 1:
            listed = ", ".join(fits)
            raise UserError(f"{source} has several fields; choose one with {option}: {listed}")
        var = fits[0]
    elif var not in fields:
        raise UserError(f"{source} has no field {var!r} for {option}; {suggest(var, fields)}")
    projection = fields[var].attrs.get("grid_mapping")
    if projection in dataset.data_vars and dataset[projection].ndim == 0:
        return dataset.set_coords(projection)[var]
    return fields[var]


def with_own_places(field: xr.DataArray, source: object) -> xr.DataArray:
    """With one longitude and one latitude: those that its `coordinates` attribute names."""
    named = str((field.encoding | field.attrs).get("coordinates", "")).split()
    for kind in PLACES:
        found = _candidates(field, kind)
        best = [each for each in found if each.name in named] or found
        best = [each for each in best if each.ndim == max(other.ndim for other in best)]
        if any(not each.variable.equals(best[0].variable) for each in best):
            raise UserError(
                f"{source}: the {kind} of {field.name} could be "
                f"{' or '.join(str(each.name) for each in best)}; name one in its `coordinates`"
            )
        unwanted = [each.name for each in found if each is not best[0]]
        field = field.drop_vars(unwanted)
        chosen = place(field, kind, source).variable
        if chosen.ndim > 1:
            field = field.assign_coords({best[0].name: (chosen.dims, masked(chosen), chosen.attrs)})
    return field


def _candidates(field: xr.DataArray, kind: str) -> list[xr.DataArray]:
    found = [each for name, each in field.coords.items() if is_axis(kind, name, each.attrs)]
    return [each for each in found if not str(each.attrs.get("standard_name")).startswith("grid_")]


def place(field: xr.DataArray, kind: str, source: object = "the field") -> xr.DataArray:
    """The coordinate that holds the `longitude` or the `latitude`."""
    if not (found := _candidates(field, kind)):
        raise UserError(
            f"{source}: {field.name} has no {kind} among its coordinates "
            f"({', '.join(map(str, field.coords)) or 'none'}); name one `{kind}`, in degrees"
        )
    return max(found, key=lambda coordinate: coordinate.ndim)


def degrees(field: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes, each of the shape (y, x) of the field's last two axes."""
    sizes = {dim: field.sizes[dim] for dim in field.dims[-2:]}
    lon, lat = (place(field, kind).variable.set_dims(sizes).values for kind in PLACES)
    return lon.astype(float), lat.astype(float)
