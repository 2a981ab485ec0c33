"""Which axis a variable is: by its CF attributes, and only without those by its name."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

from cf_xarray.criteria import coordinate_criteria

from roaf.experiments.fields.reading.cells.units import SINCE

Attributes = Mapping[Any, Any]

PLACES = "longitude", "latitude"
NAMES = {
    "longitude": r"(nav_|x|t|g)?lon(g|gitude)?s?(_\w+|\d+)?",
    "latitude": r"(nav_|x|t|y|g)?lat(itude)?s?(_\w+|\d+)?",
    "time": r"(\w*_)?[xm]?(time|date)\w*|t|(month|day|year|sample|snapshot|member|record)s?",
    "depth": r"\w*(depth|lev|level|layer|height|altitude|pressure)\w*|z(_\w+)?|s_rho|st_ocean|k",
}
ANGLE_OR_NONE = r".*(deg|°|east|north|decimal).*|rad\w*|[en1-]?|no\w*|n/?a|un(known|it\w*)"
# The first that matches decides. "x" and "y" are the axes of a projection or of a rotated grid.
DECLARATIONS = [
    ("standard_name", "longitude", "longitude"),
    ("standard_name", "latitude", "latitude"),
    ("standard_name", "time", "time"),
    ("standard_name", "depth", "depth"),
    ("standard_name", "grid_longitude", "x"),
    ("standard_name", "grid_latitude", "y"),
    ("units", r"degrees?_?e(ast)?", "longitude"),
    ("units", r"degrees?_?n(orth)?", "latitude"),
    ("units", SINCE.pattern, "time"),
    ("standard_name", "projection_x_(angular_)?coordinate", "x"),
    ("standard_name", "projection_y_(angular_)?coordinate", "y"),
    ("axis", "T", "time"),
    ("axis", "Z", "depth"),
    ("positive", ".*", "depth"),
    ("standard_name", "altitude|height", "depth"),
]
# After those, cf_xarray's criteria, which know the model levels and the marks of THREDDS and MOM.
CRITERIA = {"longitude": "longitude", "latitude": "latitude", "T": "time", "Z": "depth"}


def declared_axis(attributes: Attributes) -> str | None:
    """One of longitude, latitude, time, depth, x and y, if the attributes say so."""
    for name, form, kind in DECLARATIONS:
        if name in attributes and re.fullmatch(form, str(attributes[name]).strip(), re.I):
            return kind
    for axis, kind in CRITERIA.items():
        for name in "standard_name", "_CoordinateAxisType", "cartesian_axis":
            if str(attributes.get(name)) in coordinate_criteria[axis].get(name, ()):
                return kind
    return None


def is_axis(kind: str, name: Hashable, attributes: Attributes) -> bool:
    """Whether a variable is a longitude, latitude, time or depth."""
    if declared := declared_axis(attributes):
        return declared == kind
    return bool(re.fullmatch(NAMES[kind], str(name), re.I))


def is_place(name: Hashable, attributes: Attributes) -> bool:
    """A name such as `lat_heat` or `long_wave` does not count, if its units are no angle."""
    units = str(attributes.get("units", "")).strip()
    could_be = re.fullmatch(ANGLE_OR_NONE, units, re.I) or (
        declared_axis(attributes) or re.fullmatch(r"(?i)lon|lat|longitude|latitude", str(name))
    )
    return bool(could_be) and any(is_axis(kind, name, attributes) for kind in PLACES)


def stated(variable: Any, attribute: str) -> str:
    """An attribute that xarray may have moved to the variable's `encoding`, or else ""."""
    return str((variable.encoding | variable.attrs).get(attribute, "")).strip()


def named_by(variable: Any, *attributes: str) -> list[str]:
    """The variables that attributes such as `coordinates` or `cell_measures` name."""
    words = " ".join(stated(variable, attribute) for attribute in attributes)
    return [word for word in words.replace(",", " ").split() if not word.endswith(":")]
