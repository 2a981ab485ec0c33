"""Fixed-lag smoothing: an estimate is kept, and corrected by the analyses that follow it."""

from collections.abc import Callable

from roaf.estimator.core.checks import Array, as_count
from roaf.estimator.filters.base import Filter
from roaf.estimator.filters.cycling import Cycle


class Smoother:
    """A sink that calls `emit(mean, root)` for each cycle in turn, `lag` cycles after it.

    rootᵀ root is the covariance of the smoothed estimate. The filter's own results do not change.
    """

    def __init__(self, filter: Filter, lag: int, emit: Callable[[Array, Array], None]) -> None:
        require_smoothing(filter, lag)
        self.filter, self.lag, self.emit = filter, lag, emit

    def __call__(self, cycle: Cycle) -> None:
        self.filter.remember()
        if len(self.filter.past) > self.lag:
            self.emit(*self.filter.recall())

    def finish(self) -> None:
        """The last cycles, with the fewer that follow them."""
        while self.filter.past:
            self.emit(*self.filter.recall())


def require_smoothing(filter: Filter, lag: int) -> None:
    as_count("lag", lag, 0)
    if type(filter).remember is Filter.remember:
        raise ValueError(
            f"{type(filter).__name__} keeps no covariance between times, so it cannot smooth: "
            "use kf, ekf, enkf, etkf or letkf"
        )
