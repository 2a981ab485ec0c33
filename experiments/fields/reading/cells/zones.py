"""Time zones as files and users name them: offsets, abbreviations and the IANA database's names."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

# Hours east of Greenwich. An abbreviation is a fixed offset: CET is never summer time.
HOURS = {
    name: hours
    for hours, names in {
        -10: "HST",
        -9: "AKST HDT",
        -8: "PST AKDT",
        -7: "MST PDT",
        -6: "MDT",
        -5: "EST CDT",
        -4: "EDT",
        -3.5: "NST",
        -3: "ADT BRT",
        -2.5: "NDT",
        0: "UTC GMT UT Z ZULU WET",
        1: "CET MEZ WEST",
        2: "CEST MESZ EET SAST",
        3: "EEST MSK",
        8: "AWST HKT SGT",
        9: "JST KST",
        9.5: "ACST",
        10: "AEST CHST",
        10.5: "ACDT",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
    }.items()
    for name in names.split()
}
# Each of these is used for several zones.
UNCLEAR = ["AST", "BST", "CST", "IST", "LOCAL", "LOCALTIME", "LST", "LDT", "LT"]
UNCLEAR += ["EASTERN", "CENTRAL", "MOUNTAIN", "PACIFIC"]
OFFSET = r"(?:UTC?|GMT|Z)?\s*([-+]?)\s*(\d\d?)(?::?([0-5]\d)(?::00)?|([.,]\d+))?\s*H?"
REGIONS = (
    "Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US"
)
IN_HEADER = re.compile(
    rf"(?<![a-z])(?:(?:{REGIONS})/[-+\w/]+|(?:UTC?|GMT)\s*[-+]\s*\d[\d:.]*|"
    rf"(?:{'|'.join(name for name in (*HOURS, *UNCLEAR) if name != 'Z')})(?![a-z]))"
    r"|(?<=[(\[])(?:[-+]\d[\d:.]*|Z|(?-i:[A-Z]{2,4}T|WIB|WITA))(?=[)\]])",
    re.I,
)
ADVICE = "give --time-zone, such as UTC, +02:00 or Europe/Paris"


@cache
def _places() -> dict[str, str]:
    return {name.upper(): name for name in available_timezones() if "/" in name}


def zone_of(text: str) -> tzinfo | None:
    """None if the text names no zone, or could name several. `GMT+2` is two hours east."""
    name = text.strip().upper().replace("−", "-")
    if name in HOURS:
        return timezone(timedelta(hours=HOURS[name]))
    if found := re.fullmatch(OFFSET, name):
        sign, whole, minutes, fraction = found.groups()
        hours = float(whole + (fraction or "").replace(",", ".")) + int(minutes or 0) / 60
        possible = hours <= 14 and round(hours * 60, 6) % 15 == 0
        return timezone(timedelta(hours=-hours if sign == "-" else hours)) if possible else None
    return ZoneInfo(_places()[name]) if "/" in name and name in _places() else None


def in_header(header: str) -> str:
    """The zone in a name such as `time_pst` or `Date Time, GMT-07:00`, or else an empty text."""
    found = IN_HEADER.findall(header)
    clear = [text for text in found if zone_of(text) or re.search(r"[\d/]", text)]
    return max(clear or found, key=len, default="")
