"""LETKF, blended with a static covariance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array, as_number
from roaf.estimator.filters.base import Filter
from roaf.estimator.filters.ensemble.transform import LETKF
from roaf.estimator.filters.gains.tapered import TaperedGain
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.offline import Sampler, check_sampling

ADAPTATION = 0.2  # how fast the static part follows the innovations
FLOOR = 0.05  # times `caution`: the share of the blend's variance that is added to the noise


@dataclass(eq=False)
class Hybrid(LETKF):
    """The mean is corrected with a localised blend: the share `weight` of a static covariance, and
    the rest of the members'. The anomalies get LETKF's update.

    The static covariance is that of PEF's offline samples, for which `iterations` and `amplitude`
    are as in PEF. It is scaled to the members' variance at the observations, and grows further
    if the innovations show more error than the members do.
    """

    weight: float = 0.3
    iterations: int = 72
    amplitude: float | None = None

    SAVED = ["missed", "static_variance"]

    def check_function(self) -> None:
        Filter.check_function(self)

    def _check_settings(self) -> None:
        super()._check_settings()
        as_number("weight", self.weight, 0, 1)
        check_sampling(self.iterations, self.amplitude)

    def _start(self) -> None:
        self._sampler = Sampler(self, self._cache)
        self.missed = self.static_variance = 0.0
        super()._start()
        self._sample()

    def _follow_settings(self, before: dict[str, Any]) -> None:
        super()._follow_settings(before)
        self._sample()

    def _sample(self) -> None:
        self._sampler.plan(self.iterations, self.amplitude)
        self._static = self._sampler.schur(1)[:, 0]

    def _update(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> tuple[Array, Array]:
        _, updated = super()._update(network, innovation, forecast, anomalies)
        own = anomalies / (self.L - 1) ** 0.5
        self._weigh(network, innovation, own)
        size = _mean_variance(self._static, network)
        static = self._static * (self.static_variance / size if size else 0.0) ** 0.5
        root = np.vstack([(1 - self.weight) ** 0.5 * own, static])
        gain = TaperedGain(root, network, self._localiser, self.caution * FLOOR)
        self._report(gain.diagnostics(innovation))
        return gain(innovation[None])[0], updated

    def _weigh(self, network: Network, innovation: Array, own: Array) -> None:
        """Move the static part's variance at the observations towards what they call for."""
        members = _mean_variance(own, network)
        missed = np.mean(network.whiten(innovation) ** 2) - 1 - (1 - self.weight) * members
        self.missed += ADAPTATION * (missed - self.missed)
        self.static_variance = max(self.weight * members, self.missed * (self.weight > 0))


def _mean_variance(root: Array, network: Network) -> float:
    """At the observations, in units of their own variances."""
    return float(np.sum(network.whiten(network.observe(root)) ** 2)) / network.p
