"""Finding a field in a NetCDF file, whatever the order and the names of its axes."""

import re
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from roaf.experiments.errors import UserError, one_line, suggest
from roaf.experiments.fields.reading import damage
from roaf.experiments.fields.reading.axes import (
    PLACES,
    declared_axis,
    is_axis,
    is_place,
    named_by,
    stated,
)
from roaf.experiments.fields.reading.cells.missing import masked
from roaf.experiments.fields.reading.projections import with_mapping

UNDECODED: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
LEVEL_GAP = "roaf_level_gap"  # a depth's attribute: how far the next level is, in its units
PACKED = b"\x1f\x8b", b"BZh", b"\xfd7zX", b"PK\x03\x04"
FLAGS = {"flag_values", "flag_masks", "flag_meanings"}


def open_netcdf(path: Path, group: str | None = None) -> xr.Dataset:
    """Unpacked and masked, lazily. Times stay numbers, so that no calendar can fail."""
    try:
        damage.require_whole(path)
        with warnings.catch_warnings(), damage.reading(path):
            warnings.simplefilter("ignore", xr.SerializationWarning)  # two fill values are fine
            file = path.resolve()
            return xr.open_dataset(file, engine="netcdf4", group=group, cache=False, **UNDECODED)
    except UserError:
        raise
    except (OSError, ValueError) as error:
        raise UserError(f"{path} cannot be read as NetCDF: {_reason(path, error)}") from error


def _reason(path: Path, error: Exception) -> str:
    reason = getattr(error, "strerror", None) or one_line(error)
    if not reason.startswith("NetCDF") or not path.is_file():
        return reason
    with path.open("rb") as file:
        mark = file.read(4)
    if mark.startswith(PACKED):
        return "it is compressed; unpack it first"
    return f"it is damaged or cut short ({reason})" if mark == damage.HDF5 else reason


def sample_axis(field: xr.DataArray) -> Hashable | None:
    """The axis along which the snapshots lie: one that is declared a time, or named as one."""
    places = [each for name, each in field.coords.items() if is_place(name, each.attrs)]
    horizontal = {dim for each in places for dim in each.dims}
    declared = [
        each.dims[0]
        for name, each in field.coords.items()
        if each.ndim == 1 and (each.dtype.kind == "M" or declared_axis(each.attrs) == "time")
        if name in field.dims or each.dims[0] not in horizontal
    ]
    marked = [dim for dim in field.dims if dim in declared]
    marked += [dim for dim in field.dims if is_axis("time", dim, field[dim].attrs)]
    return next((dim for dim in marked if field.sizes[dim] > 1), marked[0] if marked else None)


def choose_variable(
    dataset: xr.Dataset,
    var: str | None,
    source: object,
    option: str,
    hint: str | None = None,
    standard_name: str | None = None,
) -> xr.DataArray:
    """The one field of a dataset, with its positions, times and projection attached. If `var`
    names none, one with the `standard_name` is preferred, and then one named as the `hint`."""
    axes = [
        name
        for name, each in dataset.data_vars.items()
        if is_place(name, each.attrs) or (each.ndim < 2 and _is_time(each))
    ]
    dataset = dataset.set_coords([name for name in axes if name != var])
    bounds = _named_in(dataset, "bounds", "climatology")
    fields = {
        str(name): field
        for name, field in dataset.data_vars.items()
        if field.ndim >= 2 and field.dtype.kind in "fiu" and name not in bounds
        if not re.search("bounds|bnds", str(name))
    }
    if var is None:
        fits = _likely(fields, dataset, hint, standard_name)
        if not fits:
            raise UserError(f"{source} has no numeric variable with two or more axes")
        if len(fits) > 1:
            listed = ", ".join(fits)
            raise UserError(f"{source} has several fields; choose one with {option}: {listed}")
        var = fits[0]
    elif var not in fields:
        raise UserError(f"{source} has no field {var!r} for {option}; {suggest(var, fields)}")
    return with_mapping(fields[var], dataset.variables)


def _is_time(variable: xr.DataArray) -> bool:
    """A lone date could be that of anything, so it must be called the time."""
    if variable.ndim == 0:
        return stated(variable, "standard_name") == "time" or stated(variable, "axis") == "T"
    return variable.dtype.kind == "M" or declared_axis(variable.attrs) == "time"


def _named_in(dataset: xr.Dataset, *attributes: str) -> set[str]:
    return {name for each in dataset.variables.values() for name in named_by(each, *attributes)}


def _likely(
    fields: dict[str, xr.DataArray], dataset: xr.Dataset, hint: str | None, standard: str | None
) -> list[str]:
    """The fields that could be meant. Errors, flags and cells' areas only describe another."""
    alike = [name for name in fields if stated(fields[name], "standard_name") == standard]
    if hint in (alike or fields):
        return [str(hint)]
    describing = _named_in(dataset, "ancillary_variables", "cell_measures", "grid_mapping")
    describing |= {
        name
        for name, field in fields.items()
        if FLAGS & set(field.attrs)
        or re.fullmatch(r"\w+ +(standard_error|status_flag)", stated(field, "standard_name"))
    }
    names = alike or list(fields)
    names = [name for name in names if sample_axis(fields[name]) is not None] or names
    return [name for name in names if name not in describing] or names


def with_own_places(field: xr.DataArray, source: object) -> xr.DataArray:
    """With one longitude and one latitude: those that its `coordinates` attribute names, or
    else those that CF attributes declare."""
    named = named_by(field, "coordinates")
    for kind in PLACES:
        found = _candidates(field, kind)
        best = [each for each in found if each.name in named] or found
        best = [each for each in best if declared_axis(each.attrs)] or best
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
    return _in_degrees(field)


def _in_degrees(field: xr.DataArray) -> xr.DataArray:
    """Positions that are said to be radians are converted, unless they are too large for that."""
    places = [place(field, kind) for kind in PLACES]
    for each, limit in zip(places, (2 * np.pi, np.pi / 2), strict=True):
        radians = re.fullmatch("rad(ians?)?", stated(each, "units"))
        if not radians or np.nanmax(np.abs(each.values)) > 1.001 * limit:
            return field
    for each in places:
        converted = each.dims, np.degrees(each.values), each.attrs | {"units": "degrees"}
        field = field.assign_coords({each.name: converted})
    return field


def _candidates(field: xr.DataArray, kind: str) -> list[xr.DataArray]:
    return [each for name, each in field.coords.items() if is_axis(kind, name, each.attrs)]


def place(field: xr.DataArray, kind: str, source: object = "the field") -> xr.DataArray:
    """The coordinate that holds the `longitude` or the `latitude`."""
    if not (found := _candidates(field, kind)):
        raise UserError(
            f"{source}: {field.name} has no {kind} among its coordinates "
            f"({', '.join(map(str, field.coords)) or 'none'}); name one `{kind}`, in degrees, "
            "or give it x and y axes and a `grid_mapping`"
        )
    return max(found, key=lambda coordinate: coordinate.ndim)


def degrees(field: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes, each of the shape (y, x) of the field's last two axes."""
    sizes = {dim: field.sizes[dim] for dim in field.dims[-2:]}
    lon, lat = (place(field, kind).variable.set_dims(sizes).values for kind in PLACES)
    return lon.astype(float), lat.astype(float)
