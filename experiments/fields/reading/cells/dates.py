"""Dates and times of day as people write them, and the instants that they are in their zones."""

import calendar
import re
from collections.abc import Callable
from datetime import date, timedelta
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from roaf.experiments.fields.reading.cells import zones

Refuse = Callable[[Any, str], NoReturn]  # (mask of the bad rows, what is wrong)
ORDERS = "dmy", "mdy", "ymd"
MONTHS = "january february march april may june july august september october november december"
ISO = r"\d{4}-\d\d-\d\d(?:[T ](?:[01]\d|2[0-3]):\d\d(?::[0-5]\d(?:\.\d{1,6})?)?)?Z?|"
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ?", re.I)
HALF = r"(?: ?(?P<half>[ap])\.? ?m\b\.?)?"
ZONE = (
    r"(?: ?\(?(?P<zone>[a-z]+/[-+\w/]+|(?:utc?|gmt)? ?[-+] ?\d\d?(?::?\d\d)?(?![-/.\d])|"
    r"(?!jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{1,5}(?![a-z]))\)?"
    r"(?:(?<=\d)(?: \([a-z ]+\)| [a-z]{3,5}$|\[[-+\w/]+\]))?)?"  # the zone's name after its offset
)
# With colons, a time of day may stand anywhere. Without them it follows a whole date.
CLOCK = re.compile(
    r"(?:(?<=\d)[t_]|(?<=\d{4}):|\bat )?(?<!\d)(?P<clock>\d\d?:\d\d?(?::\d\d?)?)"
    rf"(?P<fraction>[.,]\d+)?{HALF}{ZONE}",
    re.I,
)
BARE_CLOCK = re.compile(
    r"(?P<date>\d{8}|\d{4}-\d{3}(?!\d)|\d+[-/.]\d+[-/.]\d+(?![\d])|"
    r"(?:\d\d?[- ]?[a-z]{3,9}[- ]?|[a-z]{3,9} \d\d?,? )\d{4})(?:\.0)?"
    r"(?:(?:[t_ -]|(?<=\d{8}))(?P<clock>\d\d?(?:[h.]\d\d){1,2}|\d{1,6})(?P<fraction>[.,]\d+)?h?)?"
    rf"{HALF}{ZONE}",
    re.I,
)


class Written(NamedTuple):
    """A cell in pieces. `order` is that of the three `fields`, or empty if the cell hides it."""

    fields: tuple[str, ...]
    order: str
    clock: str = ""
    fraction: str = ""
    half: str = ""  # a or p, for a clock of 12 hours
    zone: str = ""


def full_year(year: int) -> int:
    """A year of two digits is the latest such year up to the next one."""
    latest = date.today().year + 1
    return latest - (latest - year) % 100 if 0 <= year < 100 else year


def _pieces(cell: str) -> Written | None:
    cell = WEEKDAY.sub("", " ".join(cell.split()))
    if found := BARE_CLOCK.fullmatch(cell):
        day = found["date"]
    elif found := CLOCK.search(cell):
        day = f"{cell[: found.start()]} {cell[found.end() :]}"
    else:
        day = cell
    rest = [found[name] or "" for name in ("clock", "fraction", "half", "zone")] if found else []
    try:
        return Written(*_date_fields(day.strip(" ,").lower().removesuffix(".0")), *rest)
    except (OverflowError, ValueError):
        return None


def _date_fields(text: str) -> tuple[tuple[str, ...], str]:
    """Raises ValueError unless the text has a year, and whatever lies between that and its end."""
    if found := re.fullmatch(r"((?:1[6-9]|2[01])\d\d)(?:(\d\d)(\d\d))?", text):
        return found.groups("1"), "ymd"
    if found := re.fullmatch(r"(\d{4})[-/](\d{3})|\d{4}-w\d\d-\d", text):  # of a year or a week
        if found[1] and not 1 <= int(found[2]) <= 365 + calendar.isleap(int(found[1])):
            raise ValueError
        day = date.fromisoformat(f"{found[1]}-01-01" if found[1] else text.upper())
        return tuple(str(day + timedelta(int(found[2] or 1) - 1)).split("-")), "ymd"
    if re.fullmatch(r"[\d.]*", text) and text.count(".") < 2:
        raise ValueError
    words = re.findall(r"\d+|[a-z]+|[^-/., 年月日]", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    shape = "".join(
        {1: "n", 2: "n", 4: "Y"}.get(len(word), "?") if word.isdecimal() else "M" for word in words
    )
    if shape.count("M") == 1:
        name = words[shape.index("M")]
        month = [n for n, full in enumerate(MONTHS.split(), 1) if full.startswith(name)]
        if len(name) < 3 or not month:
            raise ValueError
        words[shape.index("M")] = str(month[0])
    orders = {"Ynn": "ymd", "YMn": "ymd", "nMY": "dmy", "nMn": "dmy", "MnY": "mdy", "Mnn": "mdy"}
    orders |= {"Yn": "ymd", "YM": "ymd", "nY": "myd", "MY": "myd", "nnY": "", "nnn": ""}
    if shape not in orders:
        raise ValueError
    return (*words, "1")[:3], orders[shape]


def _day(fields: tuple[str, ...], order: str) -> date | None:
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    try:
        if len(day) > 2:
            return None
        return date(int(year) if len(year) == 4 else full_year(int(year)), int(month), int(day))
    except ValueError:
        return None


def _order(text: pd.Series, cells: list[Written | None], refuse: Refuse) -> str:
    """The one order that fits all of the dates that hide theirs."""
    hidden = np.array([cell is not None and not cell.order for cell in cells])
    fields = list({cell.fields for cell in cells if cell and not cell.order})
    days = {order: [_day(each, order) for each in fields] for order in ORDERS}
    fewest = min(found.count(None) for found in days.values())
    fitting = {k: [day for day in v if day] for k, v in days.items() if v.count(None) == fewest}
    if fewest or len(fitting) == 1:
        return next(iter(fitting))
    if "ymd" in fitting and not text[hidden].str.match(r"\d\d-").all():
        # With slashes or dots the year is seldom first, unless that packs the dates closer.
        spans = {order: max(found) - min(found) for order, found in fitting.items()}
        if spans.pop("ymd") >= min(spans.values()):
            del fitting["ymd"]
    if "dmy" in fitting and text[hidden].str.match(r"\d+\.").all():
        fitting.pop("mdy", None)
    if len({tuple(found) for found in fitting.values()}) > 1:
        doubtful = [
            bool(cell and not cell.order and len({_day(cell.fields, k) for k in fitting}) > 1)
            for cell in cells
        ]
        names = {"dmy": "day/month", "mdy": "month/day", "ymd": "year/month/day"}
        advice = f"say which with --date-order {' or '.join(fitting)}"
        refuse(doubtful, f"could be {' or '.join(names[k] for k in fitting)}; {advice}")
    return next(iter(fitting))


def _seconds(cell: Written, digits: int) -> float:
    """Since midnight, or NaN. A clock that is one number has lost the zeros before its `digits`."""
    parts = re.split("[:.hH]", cell.clock or "0")
    if len(parts) == 1:
        parts = re.findall("..", parts[0].zfill(digits + digits % 2))
    hour, minute, second = (*map(int, parts), 0, 0)[:3]
    if cell.half:
        if hour > 12 and cell.half in "aA":
            return np.nan
        hour = hour if hour > 12 else hour % 12 + 12 * (cell.half in "pP")
    fraction = float("0." + cell.fraction[1:]) * 60 ** (3 - len(parts))
    if fraction and len(parts) == 1:  # 12.3 could be 12:18 or 12:30
        return np.nan
    seconds = 3600 * hour + 60 * minute + second + fraction
    leap_second = second == 60 and minute % 15 == 14
    possible = minute < 60 and (second < 60 or leap_second) and (hour < 24 or seconds == 86400)
    return seconds if possible else np.nan


def read(text: pd.Series, order: str | None, refuse: Refuse) -> tuple[np.ndarray, np.ndarray]:
    """What the clock showed, NaT for an empty cell, and the zone that each cell names."""
    if text.str.fullmatch(ISO).all():  # the quick way
        times = pd.to_datetime(text.str.rstrip("Z"), format="ISO8601", errors="coerce")
        if (times.notna() == (text != "")).all():
            return times.to_numpy("datetime64[us]"), np.where(text.str.endswith("Z"), "Z", "")
    cells = [_pieces(cell) if 0 < len(cell) < 100 else None for cell in text]
    hidden = np.array([cell is not None and not cell.order for cell in cells])
    order = order or (_order(text, cells, refuse) if hidden.any() else "ymd")
    digits = max((len(c.clock) for c in cells if c and c.clock.isdecimal()), default=2)
    days = np.array([c and _day(c.fields, c.order or order) for c in cells], "datetime64[D]")
    seconds = np.array([_seconds(cell, digits) if cell else np.nan for cell in cells])
    if (bad := (text != "").to_numpy() & (np.isnat(days) | np.isnan(seconds))).any():
        first = int(bad.argmax())
        if re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", text.iloc[first], re.I):
            advice = "write a date, or put units such as [days since 1899-12-30] in the header"
            refuse(bad, f"is a bare number; {advice}")
        if hidden[first] and np.isnat(days[first]):
            refuse(bad, f"is not a date in the order {order}")
        refuse(bad, "is not a date such as 2022-01-31 or 2022-01-31T12:00")
    clock = np.round(np.nan_to_num(seconds) * 1e6).astype("timedelta64[us]")
    return days + clock, np.array([cell.zone if cell else "" for cell in cells], dtype=object)


def in_utc(times: np.ndarray, names: np.ndarray, refuse: Refuse) -> np.ndarray:
    """From the times in the zones of these names. An empty name is UTC."""
    result, known = times.copy(), ~np.isnat(times)
    present = set(names[known])
    for name in sorted(present - {"", "Z"}):
        rows = known & pd.Series(names, dtype=object).isin([name]).to_numpy()
        american = name.upper() == "CST" and "CDT" in map(str.upper, present)
        if (zone := zones.zone_of("-06:00" if american else name)) is None:
            refuse(rows, f"is in the time zone {name!r}, which is unclear; {zones.ADVICE}")
        if (offset := zone.utcoffset(None)) is not None:
            result[rows] -= np.timedelta64(offset)
            continue
        if (
            far := rows & ~((times > np.datetime64("1700")) & (times < np.datetime64("2200")))
        ).any():
            refuse(far, f"is too far from today for the time zone {name}")
        local = pd.DatetimeIndex(times[rows])
        try:  # the hour that comes twice shows which it is, if the rows are in order
            placed = local.tz_localize(zone, ambiguous="infer", nonexistent="NaT")
        except Exception:  # its class depends on the version of pandas
            placed = local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        result[rows] = placed.tz_convert(None).to_numpy()
        if (lost := rows & np.isnat(result)).any():
            problem = f"came twice or never in the time zone {name}, as the clocks changed"
            refuse(lost, f"{problem}; write its offset, such as +02:00, after it")
    return result
