"""What a column's name suggests about its role and its units."""

import re

from roaf.experiments.fields.reading.cells.units import is_suffix
from roaf.experiments.fields.reading.grids import PLACES, is_axis

SHORT = {"longitude": "(lon|long|lng|longitude)", "latitude": "(lat|latitude)"}
SIDE = "(hem\\w*|dir\\w*|ref|n_?s|e_?w)"
PRESSURE = r"(ctd_?|(sea_)?water_|sea_)?(pres|prs|press|pressure|prdm)"
ADJUSTED = r"_(adj|adjusted|corrected)"
PARTS = {
    "year": "yy(yy)?|yr|year",
    "month": "mm|mo|month",
    "day": "dd|dy|day",
    "day of the year": "doy|day_of_year|jday|julian_day",
    "hour": "hh|hr|hour",
    "minute": "mm|mn|min|minute",  # `mm` is the month where it first stands
    "second": "ss|second",
}
# The first pattern that a column's name matches gives its role. All the rest could be values.
ROLES = {
    "error": (
        r"(\w+_)?(err|errors?|std|sd|std_?dev|stdev|stderr|sigma(?!_(t|theta|\d)$)|uncertainty|"
        r"standard_deviation|noise)(_(?!flag|qc)\w+)?"
    ),
    "flag": r"(?!profile_\w+_qc)(\w+_)?(qc|qf|flags?|quality)(_\w+)?",
    "longitude": rf"(\w+_)?{SHORT['longitude']}(_?(deg\w*|dd?|e|east))?",
    "latitude": rf"(\w+_)?{SHORT['latitude']}(_?(deg\w*|dd?|n|north))?",
    "angle": rf"({SHORT['longitude']}|{SHORT['latitude']})_?(min\w*|sec\w*|{SIDE})|n_?s|e_?w",
    "zone": r"(\w+_)?(tz|time_?zone|(utc|gmt)_?offset)(_\w+)?",
    "time": r"(\w+_)?(time|date|date_?time|timestamp|utc|juld)(_\w+)?",
    "part": "|".join(PARTS.values()),
    "depth": rf"(((obs|sample|sensor|instrument|ctd)_)?(depth?h?|deph|z)|{PRESSURE})({ADJUSTED})?",
    "station": r"(station|stn|site|buoy|mooring|platform|wmo)(_(id|name|number|no|code))?",
    "label": r"(\w+_)?(id|name|station|buoy|platform)",
    "other": (
        r"|(\w+_)?(index|depth|unnamed_\d+)|obs_n(o|umber)|profile_\w+_qc|"
        r"((model|vertical|z|depth|pressure|data|processing|confidence)_)?level"
    ),
}


def split_name(name: object) -> tuple[str, str]:
    """A header cell's name and the units that it states, in brackets or as in `sst_K`."""
    text = " ".join(str(name).split())
    found = re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", text) or re.fullmatch(
        r"(.+?)[ _/,]+((?:deg\w*[ _]|°)?[^ _/]+|c?m/s)", text
    )
    if found and (text.endswith((")", "]")) or is_suffix(found[2])):
        return found[1], found[2].strip()
    return text, ""


def key(name: object) -> str:
    return re.sub(r"\W+", "_", split_name(name)[0].lower()).strip("_")


def role_of(name: object) -> str:
    units = split_name(name)[1]
    role = next((role for role, form in ROLES.items() if re.fullmatch(form, key(name))), "value")
    if role == "error":  # that of a position has its units
        return role
    for kind in PLACES:
        if re.search(r"(?i)deg", units) and is_axis(kind, "", {"units": units}):
            return kind
        if re.fullmatch(SHORT[kind], key(name)) and re.fullmatch(r"(?i)min\w*|sec\w*", units):
            return "angle"
    return role
