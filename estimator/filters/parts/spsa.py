"""Simultaneous perturbation stochastic approximation: Hoang and Baraille (2013), equation (9)."""

import numpy as np

from roaf.estimator.core.checks import Array


class SPSA:
    """Minimises a noisy cost over θ in (0, 2), from θ = 1, with two evaluations a step.

    The gradient is divided by its own running RMS. So `step` is the size of θ's first moves,
    whatever the units of the cost. A `pace` multiplies each parameter's probes and moves.
    """

    SAVED = ("step", "probe", "theta", "offset", "count", "power")
    MARGIN = 0.02  # kept from 0 and 2
    DELAY = 20  # steps before the moves start to shrink

    def __init__(self, size: int, step: float, probe: float = 0.1) -> None:
        self.step, self.probe = step, probe
        self.theta, self.offset = np.ones(size), np.zeros(size)
        self.count, self.power = 0, 0.0

    def propose(self, rng: np.random.Generator, pace: Array | float = 1.0) -> Array:
        """Draw a new Δ, and return its `trials`."""
        c = self.probe / (self.count + 1) ** 0.101
        self.offset = c * (2.0 * rng.integers(2, size=len(self.theta)) - 1)
        return self.trials(pace)

    def trials(self, pace: Array | float = 1.0) -> Array:
        """(2, size): θ + cΔ and θ − cΔ, both inside the bounds."""
        c = np.abs(self.offset)
        centre = np.clip(self.theta, c + self.MARGIN, 2 - c - self.MARGIN)
        return np.array([centre + pace * self.offset, centre - pace * self.offset])

    def update(self, plus: float, minus: float, pace: Array | float = 1.0) -> None:
        """Step against the gradient, given the costs of the last proposal, if there was one."""
        if plus == minus or not self.offset.any():
            return
        gradient = (plus - minus) / (2 * self.offset)
        self.count += 1
        self.power += (gradient[0] ** 2 - self.power) / min(self.count, 30)
        a = self.step * (self.DELAY / (self.count + self.DELAY)) ** 0.602
        move = pace * a * gradient / self.power**0.5
        self.theta = np.clip(self.theta - move, self.MARGIN, 2 - self.MARGIN)
