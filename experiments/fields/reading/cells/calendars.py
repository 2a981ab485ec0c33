"""CF times in any calendar, as dates and as years with a fraction."""

import calendar
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from roaf.estimator.core.checks import Array
from roaf.experiments.fields.reading.cells.missing import masked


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


def decode(numbers: Array, units: str, kind: str | None) -> list[Any]:
    """cftime's dates, and None in the gaps. Raises ValueError if the units are not of time."""
    kind = {"360": "360_day", "365": "365_day"}.get(str(kind), str(kind or "standard").lower())
    known = np.isfinite(numbers)
    step, _, origin = units.partition(" since ")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)
        zero = {"has_year_zero": True} if re.match(r"\s*0+-", origin) else {}
        if re.fullmatch("(?i)(month|year)s?", step):
            start = cftime.num2date(0, f"days since {origin}", kind, **zero)
            months = numbers[known] * (12 if step.lower().startswith("y") else 1)
            found = [_months_after(start, count) for count in months]
        else:
            found = list(cftime.num2date(numbers[known], units, kind, **zero))
    dates = iter(found)
    return [next(dates) if present else None for present in known]


def _months_after(start: Any, count: float) -> Any:
    years, month = divmod(start.month - 1 + int(count // 1), 12)
    date = start.replace(year=start.year + years, month=month + 1, day=min(start.day, 28))
    return date + timedelta(days=count % 1 * date.daysinmonth)


def timestamps(dates: list[Any]) -> pd.DatetimeIndex:
    """The same year, month, day and hour in UTC. The 30th of February becomes that month's last."""

    def spelled(date: Any) -> str:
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


def read_dates(time: xr.Variable, bounds: xr.Variable | None = None) -> Dates | None:
    """The middle of each interval, or else each time. None if the variable holds no dates."""
    note = ""
    try:
        if time.dtype.kind in "MO":
            values = (time if bounds is None else bounds).values.reshape(time.size, -1)
            ends = pd.DatetimeIndex if time.dtype.kind == "M" else list
            pairs = zip(ends(values[:, 0]), ends(values[:, -1]), strict=True)
            dates = [first + (last - first) / 2 for first, last in pairs]
        else:
            numbers = masked(time if bounds is None else bounds).reshape(time.size, -1).mean(axis=1)
            units, kind = str(time.attrs.get("units")), time.attrs.get("calendar")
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
