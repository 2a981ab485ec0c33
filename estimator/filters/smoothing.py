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
        self.filter, self.lag, self.emit = require_smoothing(filter, lag), lag, emit

    @property
    def past(self) -> list[Array]:
        """The estimates that are waiting, oldest first. The filter's `state` leaves them out."""
        return self.filter._past

    def __call__(self, cycle: Cycle) -> None:
        self.filter._remember()
        if len(self.past) > self.lag:
            self.emit(*self.filter._recall())

    def finish(self) -> None:
        """The last cycles, with the fewer that follow them."""
        while self.past:
            self.emit(*self.filter._recall())


def require_smoothing(filter: Filter, lag: int) -> Filter:
    as_count("lag", lag, 0)
    if not filter.CAN_SMOOTH:
        raise ValueError(
            f"{type(filter).__name__} keeps no covariance between times, so it cannot smooth: "
            "use kf, ekf, enkf, etkf, letkf or ienks, or a filter of your own with CAN_SMOOTH"
        )
    return filter
