"""The two-scale system of Lorenz (1996): slow variables X on a ring, and fast ones Y on another.

dX[k]/dt = (X[k + 1] − X[k − 2]) X[k − 1] − X[k] + F − (h c / b) Σ Y[j], over the j of k
dY[j]/dt = c b (Y[j − 1] − Y[j + 2]) Y[j + 1] − c Y[j] + (h c / b) X[k], for the k of j
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from roaf.models.common import Array, as_states, check_count, check_numbers, kernel, steps
from roaf.models.lorenz import Polynomial


@kernel
def _slope(state: Array, slow: int, F: float, h: float, b: float, c: float, slope: Array) -> None:
    """Into `slope`. A negative index counts from the ring's end."""
    X, Y = state[:slow], state[slow:]
    fast, coupling = len(Y) // slow, h * c / b
    for k in range(slow):
        slope[k] = (X[k + 1 - slow] - X[k - 2]) * X[k - 1] - X[k] + F
        for j in range(k * fast, (k + 1) * fast):
            advection = b * (Y[j - 1] - Y[j + 2 - len(Y)]) * Y[j + 1 - len(Y)]
            slope[slow + j] = c * (advection - Y[j]) + coupling * X[k]
            slope[k] -= coupling * Y[j]


@kernel
def _advance(
    states: Array, count: int, dt: float, slow: int, F: float, h: float, b: float, c: float
) -> None:
    """RK4, in place on `states` (k, n)."""
    n = states.shape[1]
    stage, slope, total = np.empty((3, n), states.dtype)
    for state in states:
        for _ in range(count):
            for i in range(n):
                stage[i], total[i] = state[i], 0.0
            for weight, reach in ((1.0, 0.5), (2.0, 0.5), (2.0, 1.0), (1.0, 0.0)):
                _slope(stage, slow, F, h, b, c, slope)
                for i in range(n):
                    total[i] += weight * slope[i]
                    stage[i] = state[i] + reach * dt * slope[i]
            for i in range(n):
                state[i] += dt / 6 * total[i]


@dataclass
class Lorenz96TwoScale(Polynomial):
    """The two-scale model of Lorenz (1996), in which each slow variable drives some fast ones.

    A state holds the slow variables, and then the fast ones. So it can be the truth for a filter
    whose model is `Lorenz96`. Slow variables are one unit of distance apart, and the fast ones are
    spread evenly about their own.

    Args:
        slow: The number of slow variables.
        fast: The number of fast variables for each slow one.
        forcing: F, which drives the slow variables.
        coupling: h, the strength of the coupling.
        amplitude_ratio: b, by which the slow variables are larger.
        speed_ratio: c, by which the fast variables are quicker.
        dt: The longest time step.
        noise_cov: The model error's covariance per unit of time.

    Examples:
        >>> model = Lorenz96TwoScale()
        >>> model.advance(model.initial_state, 0, 0.05).shape
        (396,)
    """

    slow: int = 36
    fast: int = 10
    forcing: float = 10.0
    coupling: float = 1.0
    amplitude_ratio: float = 10.0
    speed_ratio: float = 10.0
    dt: float = 0.005
    noise_cov: Any = None

    def __post_init__(self) -> None:
        check_numbers(self, positive="amplitude_ratio speed_ratio dt", finite="forcing coupling")
        check_count("slow", self.slow, 4)
        check_count("fast", self.fast, 1)
        self.n = self.slow * (1 + self.fast)
        self.initial_state = np.eye(1, self.n)[0]
        between = (np.arange(self.slow * self.fast) + 0.5) / self.fast - 0.5
        self.positions, self.period = np.r_[np.arange(self.slow), between % self.slow], self.slow

    def advance(self, states: ArrayLike, start: float, end: float) -> Array:
        """The `states` (k, n) or (n,) at time `end`, given those at `start`."""
        return self._run(as_states(states, self.n), start, end)

    def _run(self, states: Array, start: float, end: float) -> Array:
        F, h, b, c = map(
            float, (self.forcing, self.coupling, self.amplitude_ratio, self.speed_ratio)
        )
        _advance(states.reshape(-1, self.n), *steps(start, end, self.dt), self.slow, F, h, b, c)
        return states
