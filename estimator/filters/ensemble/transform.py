"""The ensemble transform Kalman filter, and its local form."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array, as_number
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.ensemble.base import Ensemble
from roaf.estimator.filters.ensemble.finite_size import finite_size_inflation
from roaf.estimator.filters.ensemble.kernels import rotate, transform_members
from roaf.estimator.filters.ensemble.square_root import (
    local_transform,
    pole_table,
    small_transform,
    transform,
)
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.localisation import Localiser, Sites
from roaf.estimator.filters.parts.roots import variances_of
from roaf.estimator.spatial.taper import Taper

NEIGHBOURHOODS = 41
CELLS = 7.28  # the default half-width, where positions count grid cells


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
        >>> batches = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> run = run_filter(ETKF(L=10), Linear([[1]], noise_cov=1), batches, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 200)
    """

    rotate: bool = False

    SAVED = []
    CAN_SMOOTH = True

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        super().check(dynamics, exact)
        self._check_noisy(exact)

    def _whitened(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> tuple[Array, Array]:
        """Y and d of the square-root update."""
        self._refuse_exact(not network.noisy)
        Y = np.ascontiguousarray(network.whiten(self._observed(network, forecast, anomalies)))
        return Y / (self.L - 1) ** 0.5, network.whiten(innovation)

    def _needed_inflation(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> float:
        Y, d = self._whitened(network, innovation, forecast, anomalies)
        return finite_size_inflation(Y[None], d[None])

    def _update(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> tuple[Array, Array]:
        Y, d = self._whitened(network, innovation, forecast, anomalies)
        weights, root, chi2, trace = transform(Y, d)
        self._report({"chi2": chi2 / len(d), "gain": trace / len(d)})
        weights /= (self.L - 1) ** 0.5
        if self.rotate:
            rotate(root, self._rotation_draws())
        self._update_past(lambda past: (weights.dot(past), root.dot(past)))
        return weights.dot(anomalies), root.dot(anomalies)

    def _rotation_draws(self) -> Array:
        return self.rng.standard_normal(self.L * (self.L - 1) // 2)

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        if network.simple and network.p and self._is_plain(network):
            self._small_analysis(network, innovation, forecast)
        else:
            super()._analyse(network, innovation, forecast)

    def _is_plain(self, network: Network) -> bool:
        """Whether the analysis is the transform and one factor of inflation, and nothing more."""
        dynamics = self.dynamics
        return (
            type(self) is ETKF
            and not (self._past or self.balanced or self.inflation == "adaptive")
            and (self.inflation == 1 or network.observes_all)
            and dynamics.cyclic is dynamics.constrained is dynamics.measured is None
        )

    def _small_analysis(self, network: Network, innovation: Array, forecast: Array) -> None:
        """The same analysis, without Python's overhead."""
        members, weights, root = self.states, np.empty(self.L), np.empty((self.L, self.L))
        chi2, trace = small_transform(
            members, forecast, network.H, network.variances, innovation, weights, root
        )
        if self.rotate:
            rotate(root, self._rotation_draws())
        self.states, inflation = np.empty(members.shape), float(self.inflation)
        spread = transform_members(members, forecast, weights, root, inflation, self.states)
        self.surplus.fill(1.0)
        self._report({"chi2": chi2 / network.p, "gain": trace / network.p, "spread": spread})


@dataclass(eq=False)
class LETKF(ETKF):
    """ETKF's update at each site, in which distant observations are given more noise.

    Its `chi2` leaves out the correlations between observations.

    Args:
        L: The number of members.
        inflation: Multiplies the anomalies after each analysis. With "adaptive", it is estimated.
        rotate: Add a random rotation of the members that keeps their mean.
        localisation: The half-width of the Gaspari–Cohn taper, in the units of the model's
            positions. It is needed, unless these count grid cells: the default is then 7.28.
        noise_cov: The observation noise to assume, in place of the stated one.
        balanced: Analyse a layered model's thicknesses, and let the model derive the rest.
        caution: Raises each observation's variance by `caution` / (L − 1) times its squared
            innovation, or times the members' variance there if that is larger. Few members give a
            poor gain, and a poor gain times a large innovation can wreck a model.

    Examples:
        >>> from roaf.models import Lorenz96
        >>> batches = [Observation(0.05, np.full(40, 8.0), np.eye(40), noise_cov=1)]
        >>> run = run_filter(LETKF(L=7), Lorenz96(), batches, mean=np.full(40, 7.0), cov=1)
        >>> run.analyses.shape, run.model_runs
        ((1, 40), 7)
    """

    localisation: float | None = None
    caution: float = field(default=0.0, kw_only=True)

    SAVED = []
    NEEDS_INDEPENDENT_NOISE = True

    @property
    def is_local(self) -> bool:
        return True

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        super().check(dynamics, exact)
        self._half_width(dynamics)

    def _half_width(self, dynamics: Dynamics) -> float:
        positions, geometry = dynamics.locate("localisation")
        if self.localisation is not None:
            return self.localisation
        steps = np.concatenate([np.diff(np.unique(axis)) for axis in positions.T])
        if geometry.sphere or geometry.vertical_scale is not None or (steps != 1).any():
            units = "km" if geometry.sphere else "the units of the model's positions"
            raise ValueError(
                f"{type(self).__name__} needs `localisation` for this model: "
                f"the half-width of its taper, in {units}"
            )
        return CELLS

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.localisation is not None:
            as_number("localisation", self.localisation, strict=True)
        as_number("caution", self.caution)

    def _prepare(self) -> None:
        super()._prepare()
        analysed = None if self._layers is None else self._layers.size
        sites = Sites(self.dynamics, "localisation", analysed)
        self._localiser = Localiser(sites, self._half_width(self.dynamics))

    def _whitened(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> tuple[Array, Array]:
        Y, d = super()._whitened(network, innovation, forecast, anomalies)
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
        draws = self._rotation_draws() if self.rotate else None

        def update(block: Array) -> tuple[Array, Array]:
            shift, updated = np.zeros(block.shape[1]), block.copy()
            for rows, taper in self._localiser(network).blocks():
                nearby = taper.indptr, taper.indices, taper.data
                owned = sites.bounds[rows.start : rows.stop + 1], sites.variables
                local_transform(table, *nearby, *owned, pole_table(), updated, shift)
            if draws is not None:
                rotate(updated, draws.copy())
            return shift, updated

        self._update_past(update)
        shift, updated = update(anomalies)
        # HK = H P Hᵀ R⁻¹ with the new P
        after = network.whiten(self._observed(network, forecast + shift, updated))
        chi2 = (d / (1 + variances_of(Y))).dot(d) / len(d)
        self._report({"chi2": chi2, "gain": np.vdot(after, after) / (self.L - 1) / len(d)})
        return shift, updated
