"""The role that a variable's own attributes give it, by the CF conventions."""

import re
from collections.abc import Mapping
from typing import Any

from cf_xarray.criteria import coordinate_criteria

from roaf.experiments.fields.reading.cells.calendars import is_time
from roaf.experiments.fields.reading.cells.units import metres
from roaf.experiments.fields.reading.tables.names import role_of

Attributes = Mapping[str, Any]
AXES = {"longitude": "longitude", "latitude": "latitude", "T": "time", "Z": "depth"}
# Standard names, and their modifiers from appendix C.
STANDARD_NAMES = {
    "error": r".* standard_error",
    "flag": r"(.*[ _])?(status|quality)_flag",
    "depth": r"depth|height|altitude|sea_water_pressure(_due_to_sea_water)?",
    "station": r"(platform|station)_(id|name)",
    "other": r".* (number_of_observations|detection_minimum)|forecast_period|surface_altitude",
}


def declared_role(stated: Attributes) -> str | None:
    """None where the attributes do not tell. A plain standard name makes a "value"."""
    standard = standard_name(stated)
    if "axis_role" in stated:
        return stated["axis_role"]
    for role, form in STANDARD_NAMES.items():
        if re.fullmatch(form, standard):
            return role
    if _meets("X", stated, "standard_name") or _meets("Y", stated, "standard_name"):
        return "other"  # projected or rotated, whatever its units say
    for attribute in "standard_name", "axis", "_CoordinateAxisType", "cartesian_axis":
        for axis, role in AXES.items():
            if _meets(axis, stated, attribute):
                return role
    if is_time(str(stated.get("units", ""))):
        return "time"
    if {"flag_meanings", "flag_masks", "flag_values"} & set(stated):
        return "flag"
    if "cf_role" in stated:
        return "label" if stated["cf_role"] == "profile_id" else "station"
    if "_" in standard and role_of(standard) in ("value", "other"):
        return "value"
    if _meets("vertical", {"positive": direction(stated)}, "positive"):
        return "depth" if metres(stated.get("units")) else None  # a flux has a direction too
    for axis, role in ("X", "longitude"), ("Y", "latitude"):
        in_degrees = re.fullmatch(r"deg(rees?)?", str(stated.get("units")))
        if _meets(role, stated, "units") or (in_degrees and _meets(axis, stated, "axis")):
            return role
    return None


def _meets(axis: str, stated: Attributes, attribute: str) -> bool:
    return str(stated.get(attribute)).strip() in coordinate_criteria[axis].get(attribute, ())


def standard_name(stated: Attributes) -> str:
    return " ".join(str(stated.get("standard_name", "")).split())


def direction(stated: Attributes) -> str:
    """Which way a vertical coordinate counts: "up", "down", or "" if it does not say."""
    implied = {"height": "up", "altitude": "up", "depth": "down"}.get(standard_name(stated), "")
    return str(stated.get("positive", implied)).strip().lower()


def linked(stated: Attributes) -> list[str]:
    """The variables that it names as its coordinates, its errors and its flags."""
    names = f"{stated.get('coordinates', '')} {stated.get('ancillary_variables', '')}"
    return re.findall(r"[^\s,'\[\]]+", names)
