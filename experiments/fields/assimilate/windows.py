"""The windows of time, each of which gets one analysis."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from roaf.estimator.core.checks import Array
from roaf.experiments.errors import UserError

MONTH = 365.25 / 12  # days
MOST_WINDOWS = 100_000
NAMED = {"day": "1d", "week": "7d", "month": "1mo"}
SPAN = r"([1-9]\d{0,3}) ?(h|d|w|mo)(?:ours?|ays?|eeks?|nths?)?"
HOURS = {"h": 1, "d": 24, "w": 168}


def parse_span(every: str) -> tuple[int, bool]:
    """A number of hours or of months, and whether it is months."""
    found = re.fullmatch(SPAN, NAMED.get(every, every))
    if not found:
        raise UserError(
            f"--every takes day, week, month or a span such as 10d or 6h, not {every!r}"
        )
    return int(found[1]) * HOURS.get(found[2], 1), found[2] == "mo"


@dataclass
class Windows:
    """Window k runs from `edges[k]` up to, but not including, `edges[k + 1]`."""

    edges: pd.DatetimeIndex
    days: float  # the usual length
    observed: int  # the windows after these are forecasts

    @classmethod
    def covering(
        cls, every: str, first: pd.Timestamp, last: pd.Timestamp, ahead: int, exact: bool = False
    ) -> "Windows":
        """They count from the month of `first`, or else from its day. If `exact`, from `first`."""
        count, months = parse_span(every)
        start = first if exact else first.normalize()
        if months:
            start = start if exact else start.replace(day=1)
            passed = 12 * (last.year - start.year) + last.month - start.month
            observed = (passed - (start + pd.DateOffset(months=passed) > last)) // count + 1
        else:
            step = pd.Timedelta(hours=count)
            start += (first - start) // step * step
            observed = (last - start) // step + 1
        if observed + ahead > MOST_WINDOWS:
            raise UserError(
                f"{first:%Y-%m-%d} to {last:%Y-%m-%d} makes {observed + ahead:,} windows; "
                "check the dates, or choose a longer --every"
            )
        numbers = range(observed + ahead + 1)
        if months:  # each from the start, so that a short month does not shift the later ones
            edges = pd.DatetimeIndex([start + pd.DateOffset(months=n * count) for n in numbers])
        else:
            edges = pd.date_range(start, periods=len(numbers), freq=step)
        return cls(edges, count * MONTH if months else count / 24, observed)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def middles(self) -> pd.DatetimeIndex:
        return self.edges[:-1] + (self.edges[1:] - self.edges[:-1]) / 2

    def describe(self) -> str:
        first, last, ahead = self.edges[0], self.edges[self.observed], len(self) - self.observed
        forecast = f", and {ahead} of forecast" if ahead else ""
        form = "%Y-%m-%d" + " %H:%M" * any(edge != edge.normalize() for edge in (first, last))
        return f"Windows: {self.observed:,} from {first:{form}} to {last:{form}}{forecast}."

    def of(self, times: Any) -> Array:
        """The window of each time, and −1 where there is none."""
        times = pd.DatetimeIndex(times)
        numbers = np.searchsorted(seconds(self.edges), seconds(times), side="right") - 1
        return np.where(times.notna() & (numbers < self.observed), numbers, -1)


def seconds(times: pd.DatetimeIndex) -> Array:
    """Since 1970."""
    return times.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64)
