"""How the adaptive filter tunes the shape and the size of a full covariance."""

import math

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.filters.parts.spsa import SPSA

SCALE_RANGE = 3000.0  # the covariance's overall size is tuned within this factor, either way


def size_factor(theta: Array) -> np.float64:
    """The factor on the covariance, which the last θ sets."""
    return np.float64(SCALE_RANGE ** (theta[-1] - 1))


class BoundedTuner:
    """Tunes θ = (shape, size) from the costs of three filters: its own, and a trial for each θ.

    Each θ steps down its own slope, which is divided by its running RMS. A filter that has lost the
    truth has no useful slope, so the size is also bounded by the innovations. With v their recent
    variance, r that of the noise, and s that which the covariance gives to the observed values,

        FLOOR (v − LOST r) ≤ s ≤ CEILING max(v, r).

    LOST is large because too high a gain also raises v, and the floor would then raise it further.
    """

    SAVED = ("step", "theta", "count", "power", "costs", "cycles", "recent")
    PROBES = np.array([0.1, 0.02])  # by how much the trials' θ are lower
    SIZE_PACE = 0.3  # its usual move, in steps
    HURRY = 6.0  # the most that this is multiplied by
    BATCH = 5  # cycles whose costs make one move
    SLOPE_MEMORY = 10  # moves
    MEMORY = 20  # cycles over which v, r and s are taken
    FLOOR, LOST, CEILING = 0.3, 20.0, 6.0
    OUTLIER = 10.0  # one cycle counts as at most this many times the usual variance

    def __init__(self, step: float) -> None:
        self.step, self.theta = step, np.ones(2)
        self.count, self.power = 0, np.zeros(2)
        self.cycles, self.costs = 0, np.zeros(3)
        self.recent = np.zeros(3)  # v, r, and s for a size of 1

    def trials(self) -> Array:
        """(2, 2): θ with a lower shape, and θ with a lower size."""
        return self.theta - np.diag(self.PROBES)

    def update(self, costs: Array, noise: float, sampled: float) -> None:
        """Take in one cycle. All are means over its observations.

        `costs` (3,) are the squared innovations of the filter and its trials, `noise` is r, and
        `sampled` is s for a size of 1.
        """
        self.cycles += 1
        self.costs = self.costs + costs
        self._remember(costs[0], noise, sampled)
        size = self.theta[-1]
        if moving := self.cycles % self.BATCH == 0:
            self._move()
        if not self.recent[1:].all():  # the size means nothing to these observations
            self.theta[-1] = size
        elif self.step:
            self._bound_size(moving)
        self.theta = np.clip(self.theta, SPSA.MARGIN + self.PROBES, 2 - SPSA.MARGIN)

    def _remember(self, cost: float, noise: float, sampled: float) -> None:
        if self.cycles > 1:
            usual = max(self.recent[0], noise + size_factor(self.theta) * sampled)
            cost = min(cost, self.OUTLIER * usual)
        latest = np.array([cost, noise, sampled])
        self.recent = self.recent + (latest - self.recent) / min(self.cycles, self.MEMORY)

    def _move(self) -> None:
        own, trials, self.costs = self.costs[0], self.costs[1:], np.zeros(3)
        slopes = _ratio(own - trials, own + trials)
        self.count += 1
        self.power = self.power + (slopes**2 - self.power) / min(self.count, self.SLOPE_MEMORY)
        step = self.step * (SPSA.DELAY / (self.count + SPSA.DELAY)) ** 0.602
        pace = np.array([1.0, self.SIZE_PACE * self._hurry(rising=slopes[-1] < 0)])
        self.theta = self.theta - step * pace * _ratio(slopes, self.power**0.5)

    def _hurry(self, rising: bool) -> float:
        """The size hurries up while s is below r / 4, and down while s is above 2 v. Out there the
        gain is near 0 or 1, and small moves would hardly change it."""
        innovations, noise, sampled = self.recent
        given = size_factor(self.theta) * sampled
        far = _ratio(noise / 4, given) if rising else _ratio(given, 2 * max(innovations, noise))
        return float(np.clip(far**2, 1, self.HURRY))

    def _bound_size(self, moving: bool) -> None:
        """The floor acts at once. The ceiling waits for a move, as a few cycles may be lucky."""
        innovations, noise, sampled = self.recent

        def theta_for(variance: float) -> float:
            return 1 + math.log(variance / sampled, SCALE_RANGE)

        if moving:
            self.theta[-1] = min(self.theta[-1], theta_for(self.CEILING * max(innovations, noise)))
        if (excess := innovations - self.LOST * noise) > 0:
            self.theta[-1] = max(self.theta[-1], theta_for(self.FLOOR * excess))


def _ratio(above: Array | float, below: Array | float) -> Array:
    return above / np.where(below > 0, below, 1.0)
