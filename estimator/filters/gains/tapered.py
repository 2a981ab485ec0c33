"""The Kalman gain of a sampled covariance that is tapered with distance."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array
from roaf.estimator.core.covariance import Covariance
from roaf.estimator.core.jit import kernel
from roaf.estimator.filters.gains.reduced import elements
from roaf.estimator.filters.gains.solvers import solver_for
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.localisation import Localiser
from roaf.estimator.spatial.taper import Taper, tapered


class TaperedGain:
    """The gain for ρ ∘ (rootᵀ root), where ρ is a taper. No n × p matrix is formed.

    `floor` times the prior's mean variance at the observations is added to their noise.
    """

    def __init__(
        self,
        root: Array,
        network: Network,
        localiser: Localiser,
        floor: float = 0.0,
        observed: Array | None = None,
    ) -> None:
        self.root, self.network = np.ascontiguousarray(root), network
        self.sites, self.taper = localiser.sites, localiser(network)
        self.signal = TaperedSignal(
            network.observe(root) if observed is None else observed, self.taper
        )
        noise = network.noise
        if floor:
            own = np.zeros(network.p) if noise.diagonal is None else noise.diagonal
            noise = Covariance(noise.root, own + floor * self.signal.trace() / network.p)
        self.solver = solver_for(self.signal, noise)

    def __call__(self, innovations: Array, root: Array | None = None) -> Array:
        """Another `root`, with the same rows and sites, gives the increments of its variables."""
        root = self.root if root is None else root
        weights = self.solver.solve(innovations).T.copy()
        increments = np.zeros((len(innovations), self.root.shape[1]))
        for rows, taper in self.taper.blocks():
            nearby = taper.indptr, taper.indices, taper.data
            owned = self.sites.bounds[rows.start : rows.stop + 1], self.sites.variables
            _spread(root, self.signal.samples, *nearby, *owned, weights, increments)
        return increments

    def support(self, samples: Array, innovation: Array) -> float:
        """Above 1 if a larger share for these samples would make the innovation more likely.

        With C their tapered covariance at the observations, it is ζᵀS⁻¹CS⁻¹ζ / trace(S⁻¹C),
        divided by χ² so that the size of S does not matter.
        """
        C = TaperedSignal(self.network.observe(samples), self.taper)
        weights = self.solver.solve(innovation[None])
        expected = self.solver.trace(C) * np.vdot(weights, innovation) / len(innovation)
        return float(np.vdot(C.times(weights), weights) / expected) if expected > 0 else 1.0

    def diagnostics(self, innovation: Array) -> dict[str, float]:
        p = len(innovation)
        chi2 = np.vdot(self.solver.solve(innovation[None]), innovation) / p
        trace = self.solver.trace(self.signal)
        return {"chi2": chi2, "gain": trace / p} | elements(self, self.network)


class TaperedSignal:
    """ρ ∘ (observedᵀ observed), for samples `observed` (r, p) at the observations."""

    def __init__(self, observed: Array, taper: Taper) -> None:
        self.samples, self._taper = observed.T.copy(), taper
        self.geometry, self.points = taper.geometry, taper.observed

    def trace(self) -> float:
        return float(np.vdot(self.samples, self.samples))

    def times(self, rows: Array) -> Array:
        return (self._sparse @ rows.T).T

    def toarray(self) -> Array:
        return self._taper.between.toarray() * (self.samples @ self.samples.T)

    def among(self, groups: Array) -> Array:
        samples, points = self.samples[groups], self.points[groups]
        apart = self.geometry.distance(points[:, None], points[:, :, None]) / self._taper.half_width
        return tapered((samples @ samples.swapaxes(1, 2)).ravel(), apart.ravel()).reshape(
            apart.shape
        )

    @cached_property
    def _sparse(self) -> sp.csr_array:
        between = self._taper.between
        values = _covariances(self.samples, between.indptr, between.indices, between.data)
        return sp.csr_array((values, between.indices, between.indptr), shape=between.shape)


@kernel
def _covariances(samples: Array, starts: Array, nearby: Array, tapers: Array) -> Array:
    """The stored elements of ρ ∘ (samples samplesᵀ), with ρ in compressed rows."""
    values = np.empty(len(tapers))
    for i in range(len(samples)):
        for entry in range(starts[i], starts[i + 1]):
            j, covariance = nearby[entry], 0.0
            for r in range(samples.shape[1]):
                covariance += samples[i, r] * samples[j, r]
            values[entry] = tapers[entry] * covariance
    return values


@kernel
def _spread(
    root: Array, observed: Array, starts: Array, nearby: Array, tapers: Array, bounds: Array,
    variables: Array, weights: Array, out: Array,
) -> None:  # fmt: skip
    """outᵀ = (ρ ∘ rootᵀ observedᵀ) weights, for `root` (r, n), `observed` (p, r) and `weights`
    (p, k). ρ is given by site, in compressed rows, with the variables that each site owns."""
    column, total = np.empty(len(root)), np.empty(len(out))
    for site in range(len(starts) - 1):
        for i in variables[bounds[site] : bounds[site + 1]]:
            for r in range(len(root)):
                column[r] = root[r, i]
            total[:] = 0.0
            for entry in range(starts[site], starts[site + 1]):
                j, covariance = nearby[entry], 0.0
                for r in range(len(root)):
                    covariance += column[r] * observed[j, r]
                for k in range(len(out)):
                    total[k] += tapers[entry] * covariance * weights[j, k]
            for k in range(len(out)):
                out[k, i] = total[k]
