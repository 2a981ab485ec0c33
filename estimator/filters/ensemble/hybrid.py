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
from roaf.estimator.filters.parts.roots import variances_of

ADAPTATION = 0.2  # how fast the static part follows the innovations
FLOOR = 0.05  # times `caution`: the share of the blend's variance that is added to the noise


@dataclass(eq=False)
class Hybrid(LETKF):
    """LETKF, whose mean is corrected with a blend of its own covariance and a static one.

    The static covariance is that of PEF's offline samples. It is scaled to the members' variance at
    the observations, and grows further if the innovations show more error than the members do. The
    anomalies get LETKF's update.

    Args:
        L: The number of members.
        inflation: Multiplies the anomalies after each analysis. With "adaptive", it is estimated.
        rotate: Add a random rotation of the members that keeps their mean.
        localisation: The half-width of the Gaspari–Cohn taper, in the units of the model's
            positions. The default is that of `LETKF`.
        weight: The least share of the static covariance.
        iterations: Cycles of the free run that is sampled beforehand.
        amplitude: The norm of its perturbations, which should be about that of the filter's error.
            By default it is the initial standard deviation.
        noise_cov: The observation noise to assume, in place of the stated one.
        balanced: Analyse a layered model's thicknesses, and let the model derive the rest.
        caution: As for `LETKF`.

    Examples:
        >>> from roaf.models import Lorenz96
        >>> batches = [Observation(0.05, np.full(40, 8.0), np.eye(40), noise_cov=1)]
        >>> run = run_filter(Hybrid(L=5), Lorenz96(), batches, mean=np.full(40, 7.0), cov=1)
        >>> run.analyses.shape, run.model_runs
        ((1, 40), 5)
    """

    weight: float = 0.3
    iterations: int = 72
    amplitude: float | None = None

    SAVED = ["missed"]
    CAN_SMOOTH = False

    def _check_settings(self) -> None:
        super()._check_settings()
        as_number("weight", self.weight, 0, 1)
        check_sampling(self.iterations, self.amplitude)

    def _start(self) -> None:
        self._sampler = Sampler(self)
        self.missed = 0.0  # the recent error variance that the members did not show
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
        tangent = network if network.linear else Filter._linearised(self, network, forecast)
        own = self._observed(network, forecast, anomalies) / (self.L - 1) ** 0.5
        static = tangent.observe(self._static)
        factor, share = self._static_factor(network, innovation, own, static), 1 - self.weight
        root = np.vstack([(share / (self.L - 1)) ** 0.5 * anomalies, factor**0.5 * self._static])
        observed = np.vstack([share**0.5 * own, factor**0.5 * static])
        gain = TaperedGain(root, tangent, self._localiser, self.caution * FLOOR, observed)
        self._report(gain.diagnostics(innovation))
        return gain(innovation[None])[0], updated

    def _static_factor(
        self, network: Network, innovation: Array, own: Array, static: Array
    ) -> float:
        """The factor on the static covariance, from what is observed of the two roots.

        Variances are in units of the noise. Observations with no static variance do not count.
        """
        variances = variances_of(network.whiten(static))
        if not (counted := variances > 0).any() or not self.weight:
            return 0.0
        members = variances_of(network.whiten(own))[counted].mean()
        missed = np.mean(network.whiten(innovation)[counted] ** 2) - 1 - (1 - self.weight) * members
        self.missed += ADAPTATION * (missed - self.missed)
        # Two standard errors of that running mean, or chance alone would swell the static part.
        doubt = 2 * (1 + members) * (2 / counted.sum() * ADAPTATION / (2 - ADAPTATION)) ** 0.5
        return max(self.weight * members, self.missed - doubt) / variances[counted].mean()
