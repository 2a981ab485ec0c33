"""The stochastic ensemble Kalman filter."""

from dataclasses import dataclass

import numpy as np

from roaf.estimator.core.checks import Array, as_number
from roaf.estimator.core.kernels import small_gain
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.ensemble.base import Ensemble
from roaf.estimator.filters.ensemble.kernels import perturbed_update
from roaf.estimator.filters.gains.reduced import RootGain, named_elements
from roaf.estimator.filters.gains.tapered import TaperedGain
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.localisation import Localiser, Sites
from roaf.estimator.filters.parts.roots import compress


@dataclass(eq=False)
class EnKF(Ensemble):
    """The ensemble Kalman filter.

    Each member assimilates its own perturbed observations. The perturbations sum to zero.

    Args:
        L: The number of members.
        inflation: Multiplies the anomalies after each analysis.
        localisation: The half-width of the Gaspari–Cohn taper, in the units of the model's
            positions.
        noise_cov: The observation noise to assume, in place of the stated one.
        balanced: Analyse a layered model's thicknesses, and let the model derive the rest.

    Examples:
        >>> from roaf.models import Linear
        >>> batches = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> run = run_filter(EnKF(L=10), Linear([[1]], noise_cov=1), batches, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 200)
    """

    localisation: float | None = None

    SAVED = []
    CAN_SMOOTH = True

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        super().check(dynamics, exact)
        if self.localisation:
            dynamics.locate("localisation")

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.localisation is not None:
            as_number("localisation", self.localisation, strict=True)

    def _prepare(self) -> None:
        super()._prepare()
        self._localiser: Localiser | None = None
        if self.localisation:
            self._localiser = Localiser(Sites(self.dynamics, "localisation"), self.localisation)

    def _update(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> tuple[Array, Array]:
        if network.simple and self._localiser is None and not self._past:
            return self._small_update(network, innovation, anomalies)
        root = anomalies / (self.L - 1) ** 0.5
        observed = self._observed(network, forecast, anomalies)
        observed_root = None if network.linear else observed / (self.L - 1) ** 0.5
        if not self._past:  # which needs a row for each member
            if observed_root is None:
                root = compress(root, limit=self.L)
            else:
                root, observed_root = np.hsplit(
                    compress(np.hstack([root, observed_root]), self.L), [root.shape[1]]
                )
        gain: RootGain | TaperedGain
        if self._localiser is None:
            gain = RootGain(root, network, forecast, observed_root)
        else:
            gain = TaperedGain(root, network, self._localiser, observed=observed_root)
        noise = network.noise.draw(self.rng, self.L)
        misfits = noise - self.weights.dot(noise) - observed
        self._report(gain.diagnostics(innovation))
        innovations = np.vstack([innovation, misfits])

        def update(block: Array, block_root: Array | None = None) -> tuple[Array, Array]:
            changes = gain(innovations, block_root)
            changes[1:] += block
            return changes[0], changes[1:]

        self._update_past(lambda past: update(past, past / (self.L - 1) ** 0.5))
        return update(anomalies)

    def _small_update(
        self, network: Network, innovation: Array, anomalies: Array
    ) -> tuple[Array, Array]:
        """The same update, without Python's overhead."""
        H, variances, p = network.H, network.variances, network.p
        K = small_gain(anomalies, (self.L - 1) ** -0.5, H, variances)
        draws = self.rng.standard_normal((self.L, p))
        shift, updated, chi2, trace = perturbed_update(
            anomalies, K, H, innovation, variances, draws
        )
        self._report({"chi2": chi2 / p, "gain": trace / p} | named_elements(K))
        return shift, updated
