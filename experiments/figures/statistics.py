"""What a few seeds can say about a ratio or an error."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

CONFIDENCE = 0.95
POWER = 0.8  # the chance of a verdict that counts as probable
MOST_SEEDS = 1000


@dataclass(frozen=True)
class Interval:
    """A geometric mean, and its confidence interval by Student's t on the logarithms.

    One value says nothing of the scatter, so its interval is all positive numbers.
    """

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Iterable[float]) -> "Interval":
        logs = _logarithms(values)
        if len(logs) == 1:
            return cls(float(np.exp(logs[0])), 0.0, np.inf)
        standard_error = logs.std(ddof=1) / len(logs) ** 0.5
        reach = stdtrit(len(logs) - 1, (1 + CONFIDENCE) / 2) * standard_error
        return cls(*np.exp(logs.mean() + np.array([0, -reach, reach])).tolist())

    def shown(self, form: str = ".3g") -> str:
        if self.high == np.inf:
            return f"{self.mean:{form}} (no interval)"
        bounds = "exact" if self.low == self.high else f"{self.low:{form}} to {self.high:{form}}"
        return f"{self.mean:{form}} ({bounds})"

    def __str__(self) -> str:
        return self.shown()


def median_within_spread(values: np.ndarray) -> np.ndarray:
    """(low, median, high) over the first axis: the quartiles, or the range of under five seeds."""
    return np.percentile(values, (25, 50, 75) if len(values) >= 5 else (0, 50, 100), axis=0)


def spread_caption(counts: Iterable[int]) -> str:
    """What `median_within_spread` shows, for settings with these numbers of seeds."""
    ordered = sorted(counts)
    fewest, most = ordered[0], ordered[-1]
    seeds = f"{most}" if fewest == most else f"{fewest} to {most}"
    if most == 1:
        return "One seed"
    if fewest >= 5:
        return f"Median and quartiles of {seeds} seeds"
    if most < 5:
        return f"Median and range of {seeds} seeds"
    return f"Median of {seeds} seeds, with quartiles, or the range if under five"


def seeds_to_decide(values: Iterable[float], limits: Iterable[float]) -> int | None:
    """How many seeds would probably take the interval clear of the nearest of the `limits`, if the
    mean and the scatter are what two or more `values` show. None if over `MOST_SEEDS`."""
    logs = _logarithms(values)
    distance = min(abs(logs.mean() - np.log(limit)) for limit in limits if 0 < limit < np.inf)
    counts = np.arange(len(logs) + 1, MOST_SEEDS + 1)
    errors = stdtrit(counts - 1, (1 + CONFIDENCE) / 2) + stdtrit(counts - 1, POWER)
    enough = counts[errors * logs.std(ddof=1) / counts**0.5 < distance]
    return int(enough[0]) if len(enough) else None


def _logarithms(values: Iterable[float]) -> np.ndarray:
    return np.log(np.maximum(list(values), np.finfo(float).tiny))
