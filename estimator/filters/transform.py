"""The ensemble transform Kalman filter, and its local form."""

from dataclasses import dataclass

import numpy as np

from roaf.estimator.core.checks import Array, as_number
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.ensemble import Ensemble
from roaf.estimator.filters.ensemble_kernels import local_transform, rotate, transform
from roaf.estimator.filters.localisation import Localiser
from roaf.estimator.filters.observations import Network

NEEDS_NOISE = (
    "etkf and letkf divide by the observation variance, so they cannot take exact observations: "
    "give the filter a positive noise_cov to assume"
)


@dataclass(eq=False)
class ETKF(Ensemble):
    """The symmetric square-root update. `rotate` adds a random rotation that keeps the mean."""

    rotate: bool = False

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        super().check(dynamics, exact)
        if exact if self.noise_cov is None else not np.any(self.noise_cov):
            raise ValueError(NEEDS_NOISE)

    def _update(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> tuple[Array, Array]:
        if not network.noisy:
            raise ValueError(NEEDS_NOISE)
        Y = np.ascontiguousarray(network.whiten(network.observe(anomalies))) / (self.L - 1) ** 0.5
        shift, updated = self._transform(network, Y, network.whiten(innovation), anomalies)
        if self.rotate:
            rotate(updated, self.rng.standard_normal(self.L * (self.L - 1) // 2))
        return shift, updated

    def _transform(
        self, network: Network, Y: Array, d: Array, anomalies: Array
    ) -> tuple[Array, Array]:
        weights, root, trace = transform(Y, d)
        self._report({"chi2": (d - weights.dot(Y)).dot(d) / len(d), "gain": trace / len(d)})
        return weights.dot(anomalies) / (self.L - 1) ** 0.5, root.dot(anomalies)


@dataclass(eq=False)
class LETKF(ETKF):
    """One transform per site, in which distant observations are given more noise.

    `localisation` is the half-width of the Gaspari–Cohn taper, in the units of the positions.
    Its `chi2` leaves out the correlations between observations.
    """

    localisation: float = 7.28

    def __post_init__(self) -> None:
        super().__post_init__()
        as_number("localisation", self.localisation, strict=True)

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        super().check(dynamics, exact)
        dynamics.positions("localisation")

    def _start(self) -> None:
        self._localiser = Localiser(self.dynamics, self.localisation)
        site_of = self._localiser.sites.of[: self.dynamics.analysed if self.balanced else None]
        self._owned = (
            np.r_[0, np.bincount(site_of, minlength=len(self._localiser.sites.positions)).cumsum()],
            np.argsort(site_of, kind="stable"),
        )
        super()._start()

    def _transform(
        self, network: Network, Y: Array, d: Array, anomalies: Array
    ) -> tuple[Array, Array]:
        if not network.independent:
            raise ValueError(
                "letkf needs independent observation errors: give it variances as noise_cov"
            )
        taper, _ = self._localiser(network)
        shift, updated = np.zeros(anomalies.shape[1]), anomalies.copy()
        local_transform(
            Y.T.copy(), d, taper.indptr, taper.indices, taper.data, *self._owned, updated, shift
        )
        after = network.whiten(network.observe(updated))  # HK = H P Hᵀ R⁻¹ with the new P
        chi2 = np.mean(d**2 / (1 + np.einsum("ij,ij->j", Y, Y)))
        self._report({"chi2": chi2, "gain": np.vdot(after, after) / (self.L - 1) / len(d)})
        return shift, updated
