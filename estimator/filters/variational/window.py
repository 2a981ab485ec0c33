"""What the iterative methods share: a window that slides by one cycle, and the test of a step."""

from itertools import pairwise

from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.observations import Network


class Window:
    """The spans over which a filter has forecast since the window's start.

    A cycle ends with an analysis, and has several spans if the filter stopped on the way.
    """

    SAVED = ("window.times", "window.analysed")

    def __init__(self, start: float) -> None:
        self.times = [start]
        self.analysed: list[float] = []  # the ends of its cycles

    @property
    def spans(self) -> list[tuple[float, float]]:
        return list(pairwise(self.times))

    def extend(self, time: float) -> None:
        self.times.append(float(time))

    def end_cycle(self) -> None:
        if len(self.times) > 1 and self.times[-1] not in self.analysed:
            self.analysed.append(self.times[-1])

    def expired(self, lag: int) -> int:
        """How many spans must drop out, to leave room for the last of `lag` cycles."""
        return self.times.index(self.analysed[-lag]) if len(self.analysed) >= lag else 0

    def drop(self, count: int) -> None:
        self.times = self.times[count:]
        self.analysed = [time for time in self.analysed if time > self.times[0]]


def check_iteration(lag: int, steps: int, tolerance: float) -> None:
    as_count("lag", lag)
    as_count("steps", steps)
    as_number("tolerance", tolerance)


def check_reruns(dynamics: Dynamics, lag: int) -> None:
    if lag > 1 and dynamics.lineage is not None:
        raise ValueError(
            f"this model keeps its restart files for one cycle, so lag must be 1, not {lag}"
        )


def is_linear(dynamics: Dynamics, window: Window, network: Network) -> bool:
    """Whether one Gauss–Newton step reaches the minimum."""
    straight = dynamics.linear or len(window.times) == 1
    return straight and network.linear and dynamics.constrained is None


def is_settled(step: Array, Y: Array, tolerance: float) -> bool:
    """Whether a step of the weights is below `tolerance` standard deviations of the analysis, whose
    precision is I + Y Yᵀ."""
    observed = step.dot(Y)
    return step.dot(step) + observed.dot(observed) < tolerance**2


def departures(dynamics: Dynamics, network: Network, states: Array, forecast: Array) -> Array:
    """What is observed of `states`, less what is observed of the forecast."""
    if network.linear:
        return network.observe(dynamics.difference(states, forecast))
    return network.operator.apart(states, forecast)
