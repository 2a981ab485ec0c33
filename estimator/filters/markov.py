"""Innovation whitening, which Hoang and Baraille (2013) sketch in section 6."""

from dataclasses import dataclass

import numpy as np

from roaf.estimator.core.checks import Array, as_number
from roaf.estimator.core.covariance import Covariance
from roaf.estimator.filters.observations import Network, Observation
from roaf.estimator.filters.stationary import PEF


@dataclass(eq=False, kw_only=True)
class MarkovPEF(PEF):
    """PEF, with the predictable part of the next innovation added to the forecast.

    Each component of the uncorrected innovation is modelled as r(k + 1) = a r(k) + b + ε, where a
    and b are least-squares fits with the factor `forgetting`. The prediction enters the state
    through the gain for exact observations. The fit starts afresh when H changes.
    """

    forgetting: float = 0.99

    def __post_init__(self) -> None:
        super().__post_init__()
        as_number("forgetting", self.forgetting, 0, 1, strict=True)

    def _start(self) -> None:
        super()._start()
        self.correction, self.analysed_at = np.zeros_like(self.states), self.time
        self.previous, self.sums = np.zeros(0), np.zeros((5, 0))
        self._exact: Network | None = None

    @property
    def mean(self) -> Array:
        return self.dynamics.add(self.states, self.correction * (self.time > self.analysed_at))[0]

    def cycle(self, observation: Observation) -> tuple[Array, Array]:
        network = self._assume(observation.network)
        self.forecast(observation.time)
        if self._exact is None or not _same(network.H, self._exact.H):
            if self._exact is not None or len(self.previous) != network.p:
                self.previous, self.sums = np.full(network.p, np.nan), np.zeros((5, network.p))
            self._exact = Network(network.H, Covariance(diagonal=np.zeros(network.p)))
            self._spread = self._structure.gain(self.root, self._exact)
        raw = observation.values - network.observe(self.states[0])
        forecast, _ = super().cycle(observation)
        self.correction, self.analysed_at = self._spread(self._predict(raw)[None]), self.time
        return forecast, self.mean

    def _predict(self, raw: Array) -> Array:
        x, y = self.previous, raw
        paired = ~np.isnan(x + y)
        self.sums[:, paired] *= self.forgetting
        self.sums[:, paired] += np.array([np.ones_like(x), x, y, x * x, x * y])[:, paired]
        count, x_sum, y_sum, squares, products = self.sums
        x_mean, y_mean = x_sum / np.maximum(count, 1), y_sum / np.maximum(count, 1)
        variance = squares - x_sum * x_mean
        a = (products - x_sum * y_mean) / np.where(variance > 1e-12 * squares, variance, np.inf)
        self.previous = raw
        trust = count / (count + 5)  # a fit to a few pairs is mostly noise
        return trust * (y_mean + np.clip(a, -0.9, 0.9) * np.nan_to_num(raw - x_mean))


def _same(A: Array, B: Array) -> bool:
    return A is B or (A.shape == B.shape and abs(A - B).sum() == 0)
