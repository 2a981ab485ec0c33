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


@dataclass(eq=False)
class Hybrid(LETKF):
    """The mean is corrected with a localised blend: the share `weight` of a static covariance, and
    the rest of the members'. The anomalies get LETKF's update.

    The static covariance is that of PEF's offline samples, for which `iterations` and `amplitude`
    are as in PEF. It is scaled to the members' variance at the observations.
    """

    weight: float = 0.3
    iterations: int = 72
    amplitude: float | None = None

    SAVED = []

    remember = Filter.remember  # the static part has no covariance between times

    def check_function(self) -> None:
        Filter.check_function(self)

    def _check_settings(self) -> None:
        super()._check_settings()
        as_number("weight", self.weight, 0, 1)
        check_sampling(self.iterations, self.amplitude)

    def _start(self) -> None:
        self._sampler = Sampler(self, self._cache)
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
        own_size, static_size = (np.linalg.norm(network.observe(x)) for x in (own, self._static))
        static = self._static * (own_size / static_size if static_size else 0.0)
        root = np.vstack([(1 - self.weight) ** 0.5 * own, self.weight**0.5 * static])
        gain = TaperedGain(root, network, self._localiser)
        self._report(gain.diagnostics(innovation))
        return gain(innovation[None])[0], updated
