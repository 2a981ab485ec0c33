"""The ensemble transform Kalman filter, and its local form."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array, as_number
from roaf.estimator.core.covariance import as_covariance, size_of
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.ensemble.base import Ensemble
from roaf.estimator.filters.ensemble.finite_size import finite_size_inflation
from roaf.estimator.filters.ensemble.kernels import rotate
from roaf.estimator.filters.ensemble.square_root import local_transform, pole_table, transform
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.localisation import Localiser, Sites
from roaf.estimator.filters.parts.roots import variances_of
from roaf.estimator.spatial.taper import Taper

NEIGHBOURHOODS = 41
NEEDS_NOISE = (
    "etkf and letkf divide by the observation variance, so they cannot take exact observations: "
    "give the filter a positive noise_cov to assume"
)


@dataclass(eq=False)
class ETKF(Ensemble):
    """The ensemble transform Kalman filter, with the symmetric square root.

    Args:
        L: The number of members.
        inflation: Multiplies the anomalies after each analysis. With "adaptive", it is estimated.
        rotate: Add a random rotation of the members that keeps their mean.
        noise_cov: The observation noise to assume, in place of the stated one.
        balanced: Analyse a layered model's thicknesses, and let the model derive the rest.

    Examples:
        >>> from roaf.models import Linear
        >>> seen = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> run = run_filter(ETKF(L=10), Linear([[1]], noise_cov=1), seen, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 200)
    """

    rotate: bool = False

    SAVED = []
    CAN_SMOOTH = True

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        super().check(dynamics, exact)
        _check_noise(self.noise_cov, exact)

    def _needed_inflation(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> float:
        Y, d = _whitened(network, self._observed(network, forecast, anomalies), innovation)
        return finite_size_inflation(Y[None], d[None])

    def _update(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> tuple[Array, Array]:
        Y, d = _whitened(network, self._observed(network, forecast, anomalies), innovation)
        weights, root, chi2, trace = transform(Y, d)
        self._report({"chi2": chi2 / len(d), "gain": trace / len(d)})
        angles = _rotation(self.L, self.rng) if self.rotate else None

        def update(block: Array) -> tuple[Array, Array]:
            updated = root.dot(block)
            if angles is not None:
                rotate(updated, angles.copy())
            return weights.dot(block) / (self.L - 1) ** 0.5, updated

        self._update_past(update)
        return update(anomalies)


@dataclass(eq=False)
class LETKF(Ensemble):
    """ETKF's update at each site, in which distant observations are given more noise.

    Its `chi2` leaves out the correlations between observations.

    Args:
        L: The number of members.
        inflation: Multiplies the anomalies after each analysis. With "adaptive", it is estimated.
        rotate: Add a random rotation of the members that keeps their mean.
        localisation: The half-width of the Gaspari–Cohn taper, in the units of the model's
            positions.
        noise_cov: The observation noise to assume, in place of the stated one.
        balanced: Analyse a layered model's thicknesses, and let the model derive the rest.
        caution: Raises each observation's variance by `caution` / (L − 1) times its squared
            innovation, or times the members' variance there if that is larger. Few members give a
            poor gain, and a poor gain times a large innovation can wreck a model.

    Examples:
        >>> from roaf.models import Lorenz96
        >>> seen = [Observation(0.05, np.full(40, 8.0), np.eye(40), noise_cov=1)]
        >>> run = run_filter(LETKF(L=7), Lorenz96(), seen, mean=np.full(40, 7.0), cov=1)
        >>> run.analyses.shape, run.model_runs
        ((1, 40), 7)
    """

    rotate: bool = False
    localisation: float = 7.28
    caution: float = field(default=0.0, kw_only=True)

    SAVED = []
    CAN_SMOOTH = NEEDS_INDEPENDENT_NOISE = True

    @property
    def is_local(self) -> bool:
        return True

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        super().check(dynamics, exact)
        _check_noise(self.noise_cov, exact)
        dynamics.locate("localisation")

    def _check_settings(self) -> None:
        super()._check_settings()
        as_number("localisation", self.localisation, strict=True)
        as_number("caution", self.caution)

    def _start(self) -> None:
        super()._start()
        self._localise()

    def _follow_settings(self, before: dict[str, Any]) -> None:
        super()._follow_settings(before)
        if before.keys() & {"localisation", "balanced"}:
            self._localise()

    def _localise(self) -> None:
        analysed = None if self._layers is None else self._layers.size
        sites = Sites(self.dynamics, "localisation", analysed)
        self._localiser = Localiser(sites, self.localisation)

    def _whitened(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> tuple[Array, Array]:
        Y, d = _whitened(network, self._observed(network, forecast, anomalies), innovation)
        if not self.caution:
            return Y, d
        factors = 1 + self.caution / (self.L - 1) * np.maximum(variances_of(Y), d * d)
        weights = factors**-0.5
        return Y * weights, d * weights

    def _needed_inflation(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> float:
        """Averaged over the neighbourhoods of some of the observations."""
        Y, d = self._whitened(network, innovation, forecast, anomalies)
        taper = self._localiser(network)
        centres = taper.observed[:: 1 + len(d) // NEIGHBOURHOODS]
        weights = Taper(taper.geometry, centres, taper.observed, taper.half_width)
        near = sp.vstack([block for _, block in weights.blocks()], format="csr")
        slots = np.arange(np.diff(near.indptr).max())
        entries = np.minimum(near.indptr[:-1, None] + slots, near.nnz - 1)
        roots = np.sqrt(near.data[entries]) * (slots < np.diff(near.indptr)[:, None])
        rows = near.indices[entries]
        return finite_size_inflation(Y[:, rows].swapaxes(0, 1) * roots[:, None], d[rows] * roots)

    def _update(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> tuple[Array, Array]:
        Y, d = self._whitened(network, innovation, forecast, anomalies)
        table, sites = np.empty((len(d), self.L + 1)), self._localiser.sites
        table[:, :-1], table[:, -1] = Y.T, d
        angles = _rotation(self.L, self.rng) if self.rotate else None

        def update(block: Array) -> tuple[Array, Array]:
            shift, updated = np.zeros(block.shape[1]), block.copy()
            for rows, taper in self._localiser(network).blocks():
                nearby = taper.indptr, taper.indices, taper.data
                owned = sites.bounds[rows.start : rows.stop + 1], sites.variables
                local_transform(table, *nearby, *owned, pole_table(), updated, shift)
            if angles is not None:
                rotate(updated, angles.copy())
            return shift, updated

        self._update_past(update)
        shift, updated = update(anomalies)
        # HK = H P Hᵀ R⁻¹ with the new P
        after = network.whiten(self._observed(network, forecast + shift, updated))
        chi2 = (d / (1 + variances_of(Y))).dot(d) / len(d)
        self._report({"chi2": chi2, "gain": np.vdot(after, after) / (self.L - 1) / len(d)})
        return shift, updated


def _check_noise(assumed: Any, exact: bool) -> None:
    if assumed is not None:
        exact = as_covariance("noise_cov", assumed, size_of(assumed) or 1, "observation").is_zero
    if exact:
        raise ValueError(NEEDS_NOISE)


def _whitened(network: Network, observed: Array, innovation: Array) -> tuple[Array, Array]:
    """Y and d of the square-root update."""
    if not network.noisy:
        raise ValueError(NEEDS_NOISE)
    Y = np.ascontiguousarray(network.whiten(observed))
    return Y / (len(Y) - 1) ** 0.5, network.whiten(innovation)


def _rotation(L: int, rng: np.random.Generator) -> Array:
    """The random numbers that `rotate` takes."""
    return rng.standard_normal(L * (L - 1) // 2)
