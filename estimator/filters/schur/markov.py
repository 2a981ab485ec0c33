"""Innovation whitening, which Hoang and Baraille (2013) sketch in section 6."""

import hashlib
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array, Matrix, as_number
from roaf.estimator.core.covariance import Covariance
from roaf.estimator.filters.observations import Network, Observation
from roaf.estimator.filters.schur.pef import PEF


@dataclass(eq=False, kw_only=True)
class MarkovPEF(PEF):
    """PEF, with the predictable part of the next innovation added to the forecast.

    Each component of the uncorrected innovation is modelled as r(k + 1) = a r(k) + b + ε, where a
    and b are least-squares fits. The prediction enters the state through the gain for exact
    observations. The fit starts afresh when H changes.

    The arguments that are not listed are those of `PEF`.

    Args:
        forgetting: The factor by which each cycle discounts the earlier ones in that fit.

    Examples:
        >>> from roaf.models import Linear
        >>> batches = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> run = run_filter(MarkovPEF(), Linear([[1]], noise_cov=1), batches, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 20)
    """

    forgetting: float = 0.99

    SAVED = ["correction", "analysed_at", "previous", "sums", "fitted_to"]
    TAKES_FUNCTION = False

    def _check_settings(self) -> None:
        super()._check_settings()
        as_number("forgetting", self.forgetting, 0, 1, strict=True)

    def _start(self) -> None:
        super()._start()
        self.correction, self.analysed_at = np.zeros_like(self.states), self.time
        self.previous, self.sums = np.zeros(0), np.zeros((5, 0))
        self.fitted_to = ""  # the fingerprint of H, which a state of version 1 lacks
        self._exact: tuple[Network, str] | None = None

    @property
    def mean(self) -> Array:
        return self.dynamics.add(self.states, self.correction * (self.time > self.analysed_at))[0]

    def cycle(self, observation: Observation) -> tuple[Array, Array]:
        self.forecast(observation.time)
        network = self._assume(observation.network)
        exact, fingerprint = self._without_noise(network)
        if self.fitted_to not in ("", fingerprint) or len(self.previous) != exact.p:
            self.previous, self.sums = np.full(exact.p, np.nan), np.zeros((5, exact.p))
        self.fitted_to = fingerprint
        raw = network.operator.misfit(observation.values, self.states[0])
        forecast, _ = super().cycle(observation)
        self.correction = np.zeros_like(self.states)
        if exact.p:
            self.correction = self._gain(exact, "prediction")(self._predict(raw)[None])
        self.analysed_at = self.time
        return forecast, self.mean

    def _without_noise(self, network: Network) -> tuple[Network, str]:
        if self._exact is None or self._exact[0].operator is not network.operator:
            fingerprint = _fingerprint(network.H)
            if self._exact is None or self._exact[1] != fingerprint:
                no_noise = Covariance(diagonal=np.zeros(network.p))
                self._exact = Network(network.operator, no_noise), fingerprint
        return self._exact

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


def _fingerprint(H: Matrix) -> str:
    rows = sp.csr_array(H).sorted_indices()
    content = np.concatenate([rows.indptr, rows.indices, rows.data])
    return hashlib.sha256(content.tobytes()).hexdigest()
