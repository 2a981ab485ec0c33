"""Longitudes and latitudes for a field that has only x, y and a CF `grid_mapping`."""

import json
import re
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from roaf.experiments.errors import UserError, one_line
from roaf.experiments.fields.reading.axes import PLACES, declared_axis, is_place, stated
from roaf.experiments.fields.reading.cells.missing import masked
from roaf.experiments.fields.reading.cells.units import conversion

NAMES = {"x": r"xc?|x\d|rlon|lon|longitude|easting", "y": r"yc?|y\d|rlat|lat|latitude|northing"}
DEGREES = {"longitude": "degrees_east", "latitude": "degrees_north"}
WKT = {"crs_wkt", "spatial_ref"}
# Where writers put a projection that they do not describe by CF's attributes.
OTHER_FORMS = "proj4", "proj4_string", "proj4text", "proj4_params", "epsg_code", "epsg"


def with_mapping(field: xr.DataArray, variables: Mapping[Any, xr.Variable]) -> xr.DataArray:
    """With the variable that its `grid_mapping` names as a scalar coordinate. Of several, as in
    "osgb: x y wgs84: lat lon", it is the projection."""
    text = stated(field, "grid_mapping")
    names = [name for name in re.findall(r"(\S+):", text) or [text] if name in variables]
    if not names:
        return field
    name = min(names, key=lambda name: _is_unprojected(variables[name].attrs))
    field = field.assign_coords({name: ((), np.int32(0), variables[name].attrs)})
    return field.assign_attrs(grid_mapping=name)


def _is_unprojected(mapping: Mapping[Any, Any]) -> bool:
    return mapping.get("grid_mapping_name") == "latitude_longitude"


def with_degrees(field: xr.DataArray, source: object) -> xr.DataArray:
    """With longitudes and latitudes from its projection, unless it has its own."""
    name = field.attrs.get("grid_mapping")
    if name not in field.coords:
        return field
    mapping = field.coords[name].attrs
    x, y = (_axis(field, kind) for kind in "xy")
    if x is None or y is None or _has_places(field, x, y, mapping):
        return field
    try:
        lon, lat = _unprojected(x.variable, y.variable, mapping)
    except (LookupError, RuntimeError, TypeError, ValueError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else one_line(error)
        raise UserError(
            f"{source}: the grid_mapping {name} of {field.name} cannot be used: {reason}"
        ) from error
    rotated = mapping.get("grid_mapping_name") == "rotated_latitude_longitude"
    standard = ["projection_x_coordinate", "projection_y_coordinate"]
    standard = ["grid_longitude", "grid_latitude"] if rotated else standard
    added: dict[Hashable, xr.Variable] = {}
    for axis, letter, standard_name in zip((x, y), "XY", standard, strict=True):
        marks = {"axis": letter} if axis.name in field.dims else {}
        marks |= {} if _is_unprojected(mapping) else {"standard_name": standard_name}
        added[axis.name] = axis.assign_attrs(marks | axis.attrs).variable
    for kind, values in zip(PLACES, (lon, lat), strict=True):
        label = f"true_{kind}" if kind in field.coords else kind
        described = {"standard_name": kind, "units": DEGREES[kind]}
        added[label] = xr.Variable(_plane(x, y), values, described)
    return field.assign_coords(added)


def _axis(field: xr.DataArray, kind: str) -> xr.DataArray | None:
    axes = list(field.coords.values())
    declared = [each for each in axes if declared_axis(each.attrs) == kind]
    # Rotated axes are often given the units of true ones.
    free = [each for each in axes if each.name in ("rlon", "rlat") or not declared_axis(each.attrs)]
    marked = [each for each in free if stated(each, "axis").lower() == kind]
    named = [each for each in free if re.fullmatch(NAMES[kind], str(each.name), re.I)]
    return next(iter(declared + marked + sorted(named, key=lambda each: each.ndim)), None)


def _has_places(
    field: xr.DataArray, x: xr.DataArray, y: xr.DataArray, mapping: Mapping[Any, Any]
) -> bool:
    """Axes that are merely named lon and lat are not those of the earth, if the grid is rotated
    or they are lengths."""
    places = {name for name, each in field.coords.items() if is_place(name, each.attrs)}
    if places - {x.name, y.name}:
        return True
    rotated = mapping.get("grid_mapping_name") == "rotated_latitude_longitude"
    return bool(places) and not rotated and not re.match(r"k?m|kilom", stated(x, "units"))


def _plane(x: Any, y: Any) -> dict[Hashable, int]:
    return dict(y.sizes) | dict(x.sizes)


def _unprojected(x: xr.Variable, y: xr.Variable, mapping: Mapping[Any, Any]) -> np.ndarray:
    """(2, ...), in degrees, and NaN where a cell is not on the earth."""
    described = {str(name): np.asarray(value).tolist() for name, value in mapping.items()}
    for axis, offset in (x, "false_easting"), (y, "false_northing"):
        if described.get(offset) and not WKT & set(described):  # in the axis's units, by CF
            described[offset] *= _metres(axis, described)
    transformer = _transformer(json.dumps(described, default=str))
    crs, plane = transformer.source_crs, []
    for axis in x, y:
        if crs.is_geographic:
            scale = np.degrees(1) if stated(axis, "units").startswith("rad") else 1.0
        elif not stated(axis, "units") and WKT & set(described):
            scale = 1.0
        else:
            scale = _metres(axis, described) / crs.axis_info[0].unit_conversion_factor
        plane.append(xr.Variable(axis.dims, scale * masked(axis)).set_dims(_plane(x, y)).values)
    degrees = np.array(transformer.transform(*plane))
    return np.where(np.isfinite(degrees).all(axis=0), degrees, np.nan)


def _metres(axis: xr.Variable, mapping: Mapping[str, Any]) -> float:
    """In one unit of an axis. A geostationary satellite's axes are its angles of view."""
    units = stated(axis, "units")
    if "rad" in units and "perspective_point_height" in mapping:
        return (conversion(units, "radian", "an axis") or (1, 0))[0] * float(
            mapping["perspective_point_height"]
        )
    if (found := conversion(units, "m", "an axis")) is None:
        raise ValueError(f"its axes need units such as m or km, and have {units or 'none'}")
    return found[0]


@lru_cache(maxsize=8)
def _transformer(described: str) -> Any:
    """Kept, since it takes long to make, and a history's files all have the same."""
    import pyproj

    mapping = json.loads(described)
    others = [mapping[name] for name in OTHER_FORMS if name in mapping]
    parallels = np.ravel(mapping.get("standard_parallel", [])).tolist()
    if mapping.get("grid_mapping_name") == "lambert_conformal_conic" and len(parallels) == 1:
        # With one parallel, pyproj would ignore the latitude of the origin.
        mapping["standard_parallel"] = parallels * 2
        mapping.setdefault("latitude_of_projection_origin", parallels[0])
    try:
        crs = pyproj.CRS.from_cf(mapping)
    except (KeyError, pyproj.exceptions.CRSError):
        if not others:
            raise
        crs = pyproj.CRS(others[0])
    return pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
