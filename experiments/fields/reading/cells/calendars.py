"""CF times in any calendar, as dates and as years with a fraction."""

import calendar
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from roaf.estimator.core.checks import Array
from roaf.experiments.fields.reading.cells.missing import masked
from roaf.experiments.fields.reading.cells.units import SINCE, seconds_in
from roaf.experiments.fields.reading.cells.zones import zone_of

ORIGIN = re.compile(
    r"(?P<day>\d{8}|\d{6}|-?\d{1,5}(?:[-/]\d\d?){0,2})"
    r"(?:(?:[T_]|\s+)(?P<clock>(?:\d\d?(?::\d\d?){1,2}|\d{1,6})(?:\.\d*)?))?"
    r"\s*(?P<zone>[-+a-z].*|(?<=\s)\d[\d:]*)?",
    re.I,
)
ALIASES = {"360": "360_day", "365": "365_day", "366": "366_day", "utc": "standard"}
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
MONTH = 365.25 / 12 * 86400  # seconds
LONGEST = 100_000 * 12 * MONTH


@dataclass
class Dates:
    """`years` counts in the dates' own calendar, so that its fraction is the season."""

    years: Array
    times: pd.DatetimeIndex
    month_edges: bool  # whether all lie on the first or the last day of a month
    note: str = ""

    @classmethod
    def joined(cls, parts: Sequence["Dates"]) -> "Dates":
        years = np.concatenate([each.years for each in parts])
        times = parts[0].times.append([each.times for each in parts[1:]])
        return cls(years, times, all(each.month_edges for each in parts), parts[0].note)


def is_time(units: object) -> bool:
    """Whether the units count time from an origin, as `days since 2000-01-01` does."""
    return bool(SINCE.fullmatch(str(units)))


def states_zone(units: str) -> bool:
    """Whether the origin of such units names its time zone."""
    counted = SINCE.fullmatch(units)
    origin = counted and ORIGIN.fullmatch(counted["origin"])
    return bool(origin and origin["zone"])


def _origin(text: str) -> tuple[str, float]:
    """Its day, and the seconds from that day's midnight in UTC. cftime would drop a bare hour."""
    if named := re.match(r"(\d\d?)[- ]([a-z]{3})[- ](\d{4})", text, re.I):  # as Ferret writes it
        month = MONTHS.find(named[2].lower()) / 4 + 1
        text = f"{named[3]}-{month:g}-{named[1]}{text[named.end() :]}"
    found = ORIGIN.fullmatch(text)
    zone = zone_of(found["zone"] or "UTC") if found else None
    if not found or zone is None or (offset := zone.utcoffset(None)) is None:
        raise ValueError(f"the origin {text!r} is not a time such as 2000-01-31 12:00 +02:00")
    packed = re.fullmatch(r"(\d{4})(\d\d)(\d\d)?", found["day"])
    fields = packed.groups("1") if packed else re.split(r"(?<=\d)[-/]", found["day"])
    clock, _, fraction = (found["clock"] or "0").partition(".")
    parts = (
        clock.split(":")
        if ":" in clock
        else re.findall("..?", clock.zfill(len(clock) + len(clock) % 2))
    )
    hour, minute, second = (*map(int, parts), 0, 0)[:3]
    if hour > 24 or minute > 59 or second > 60:
        raise ValueError(f"the origin {text!r} has no possible time of day")
    if offset and not found["clock"] and found["zone"][0] in "+-":
        raise ValueError(f"the origin {text!r} needs a time of day before its zone")
    seconds = 3600 * hour + 60 * minute + second + float(f"0.{fraction}") * 60 ** (3 - len(parts))
    return "-".join((*fields, "1", "1")[:3]), seconds - offset.total_seconds()


def decode(numbers: Array, units: str, kind: str | None) -> list[Any]:
    """cftime's dates to the nearest second, and None in the gaps. Months and years are those of
    the calendar. Raises ValueError, with the reason, if the numbers are no times in these units."""
    if not (counted := SINCE.fullmatch(units)):
        raise ValueError(f"{units!r} are not units such as days since 2000-01-01")
    kind = str(kind or "standard").strip().lower()
    known = np.isfinite(numbers) & (numbers != float(np.iinfo(np.int64).min))  # xarray's NaT
    day, shift = _origin(counted["origin"])
    counts, step = numbers[known].astype(float), counted["step"]
    zero = {"has_year_zero": True} if re.match(r"0+-", day) else {}
    since = partial(
        cftime.num2date, units=f"seconds since {day}", calendar=ALIASES.get(kind, kind), **zero
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)
        months = re.fullmatch(r"(?i)(?:calendar[_ ])?(?:(months?|mon)|years?|yrs?)", step)
        length = MONTH * (1 if months[1] else 12) if months else seconds_in(step)
        if length is None:
            raise ValueError(f"{step!r} is no unit of time")
        if np.any(np.abs(counts) > LONGEST / length):
            raise ValueError(f"it is over 100,000 years in {units}")
        if months:
            seconds = _calendar_seconds(since(0), counts, in_years=not months[1]) + shift
        else:
            seconds = _rounded(counts * length + shift, _rounding(numbers[known]) * length)
        found: Any = since(np.round(seconds).astype(np.int64)) if known.any() else []
    dates = iter(found)
    return [next(dates) if present else None for present in known]


def _rounding(numbers: Array) -> Array | float:
    """How far single precision, or writing with 3 to 6 decimals, may have moved the numbers."""
    if numbers.dtype == np.float32:
        return np.spacing(np.abs(numbers)).astype(float) / 2
    decimals = next((n for n in range(7) if np.array_equal(numbers.round(n), numbers)), 0)
    return 10.0**-decimals if decimals >= 3 else 0.0


def _rounded(seconds: Array, rounding: Array | float) -> Array:
    """A time that is within its rounding of a whole hour, or else of a minute, is taken as that."""
    result = seconds
    for step in 60, 3600:
        whole = np.round(seconds / step) * step
        result = np.where(np.abs(whole - seconds) <= np.minimum(rounding, 300), whole, result)
    return result


def _calendar_seconds(start: Any, counts: Array, in_years: bool) -> Array:
    """A fraction is one of that very month or year, so that a leap year has 366 days."""

    def after(months: int) -> float:
        years, month = divmod(start.month - 1 + months, 12)
        first = start.replace(year=start.year + years, month=month + 1, day=1)
        return (first.replace(day=min(start.day, first.daysinmonth)) - start).total_seconds()

    months = 12 if in_years else 1
    if in_years and np.allclose(24 * counts, np.round(24 * counts), rtol=0, atol=0.01):
        counts, months = np.round(24 * counts) / 2, 1  # twelfths of a year stand for months
    whole = np.floor(counts).astype(int).tolist()
    ends = np.array([(after(n * months), after((n + 1) * months)) for n in whole]).reshape(-1, 2)
    return ends[:, 0] + counts % 1 * (ends[:, 1] - ends[:, 0])


def timestamps(dates: list[Any]) -> pd.DatetimeIndex:
    """The same year, month, day and hour in UTC. The 30th of February becomes that month's last."""

    def spelled(date: Any) -> str:
        if date.microsecond >= 500_000:
            date += timedelta(seconds=1)
        last = calendar.monthrange(2000 + date.year % 400, date.month)[1]
        day = f"{date.year:04}-{date.month:02}-{min(date.day, last):02}"
        return f"{day}T{date.hour:02}:{date.minute:02}:{date.second:02}"

    text = ["NaT" if date is None else spelled(date) for date in dates]
    return pd.DatetimeIndex(np.array(text, "datetime64[s]"), tz="UTC")


def years_of(times: Any) -> Array:
    """Of pandas' times. NaN where one is missing."""
    times = pd.DatetimeIndex(times)
    days = times.day_of_year - 1 + (times.hour + times.minute / 60) / 24
    return np.asarray(times.year + days / (365 + times.is_leap_year), dtype=float)


def counts_of(time: xr.Variable) -> Array:
    """With NaN in the gaps. Single precision is kept, since `decode` allows for its rounding."""
    return masked(time).astype(np.float32 if time.dtype == np.float32 else float)


def read_dates(time: xr.Variable, bounds: xr.Variable | None = None) -> Dates | None:
    """The middle of each interval, or else each time. None if the variable holds no dates."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)  # of years before the first
        return _read_dates(time, bounds)


def _read_dates(time: xr.Variable, bounds: xr.Variable | None) -> Dates | None:
    note = ""
    try:
        if time.dtype.kind in "MO":
            values = (time if bounds is None else bounds).values.reshape(time.size, -1)
            listed = pd.DatetimeIndex if time.dtype.kind == "M" else list
            pairs = zip(listed(values[:, 0]), listed(values[:, -1]), strict=True)
            dates = [first + (last - first) / 2 for first, last in pairs]
        else:
            units, kind = str(time.attrs.get("units")), time.attrs.get("calendar")
            if bounds is None:
                numbers = counts_of(time).ravel()
            else:  # they take their units from the time
                ends = xr.Variable(bounds.dims, bounds.values, bounds.attrs | {"units": units})
                numbers = masked(ends).reshape(time.size, -1).mean(axis=1)
            dates = decode(numbers, units, kind)
            if kind and _is_mislabelled(dates, standard := decode(numbers, units, "standard")):
                dates = standard
                note = (
                    f"Note: the times are labelled {kind}, but are monthly only in the standard "
                    "calendar, and are read in that."
                )
        years = np.array([_year(date) for date in dates])
    except (AttributeError, OverflowError, TypeError, ValueError):
        return None
    edges = all(date.day == 1 or (date + timedelta(days=1)).day == 1 for date in dates)
    return Dates(years, timestamps(dates), edges, note) if np.isfinite(years).all() else None


def _is_mislabelled(stated: list[Any], standard: list[Any]) -> bool:
    def wander(dates: list[Any]) -> int:
        return np.ptp([date.day for date in dates])

    return len(stated) > 5 and wander(standard) == 0 < wander(stated)


def _year(date: Any) -> float:
    start = date.replace(month=1, day=1, hour=0, minute=0, second=0)
    return date.year + (date - start) / (start.replace(year=date.year + 1) - start)
