"""What a few seeds can say about a ratio or an error."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from roaf.estimator.core.checks import Array

CONFIDENCE = 0.95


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
        logs = np.log(np.maximum(list(values), np.finfo(float).tiny))
        if len(logs) == 1:
            return cls(float(np.exp(logs[0])), 0.0, np.inf)
        standard_error = logs.std(ddof=1) / len(logs) ** 0.5
        reach = stdtrit(len(logs) - 1, (1 + CONFIDENCE) / 2) * standard_error
        return cls(*np.exp(logs.mean() + np.array([0, -reach, reach])).tolist())

    def __str__(self) -> str:
        bounds = f"{self.low:.3g} to {self.high:.3g}" if self.high < np.inf else "no interval"
        return f"{self.mean:.3g} ({bounds})"


def moving_mean(curves: Array, window: int) -> Array:
    """The mean over a centred window along each row. The window shrinks at the ends."""
    steps = np.arange(curves.shape[1])
    near = np.abs(steps[:, None] - steps) <= window // 2
    present = np.isfinite(curves)
    with np.errstate(invalid="ignore"):
        return np.where(present, curves, 0.0) @ near / (present.astype(float) @ near)
