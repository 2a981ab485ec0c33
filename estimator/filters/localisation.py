"""Tapering by distance, in memory that is linear in n."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from roaf.estimator.core.checks import Array
from roaf.estimator.core.jit import kernel
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.gains import elements, inverse
from roaf.estimator.filters.observations import Network


def gaspari_cohn(r: Array) -> Array:
    """The fifth-order taper of Gaspari and Cohn (1999), at r half-widths. It ends at r = 2."""
    near, far = np.minimum(r, 1), np.clip(r, 1, 2)
    inner = 1 + near**2 * (-5 / 3 + near * (5 / 8 + near * (1 / 2 - near / 4)))
    outer = (2 - far) ** 4 * (far**2 + 2 * far - 1 / 2) / (12 * far)
    return np.where(r <= 1, inner, outer)


class Sites:
    """The distinct positions of a model's variables. `of` gives each variable's site."""

    def __init__(self, dynamics: Dynamics, purpose: str) -> None:
        self.positions, of = np.unique(dynamics.positions(purpose), axis=0, return_inverse=True)
        self.of = of.ravel()
        self.period = getattr(dynamics.model, "period", None)
        if self.period is not None:
            self.positions = self.positions % self.period
        self._tree = KDTree(self.positions, boxsize=self.period)

    def observed(self, network: Network) -> Array:
        """Each observation's site: that of the variable with its largest weight."""
        return self.of[np.asarray(abs(network.H).argmax(axis=1)).ravel()]

    def spacing(self, sites: Array) -> float:
        """The median distance from one of these sites to the nearest other. A lone site gets the
        extent of the domain."""
        places = self.positions[np.unique(sites)]
        if len(places) < 2:
            return float(np.ptp(self.positions, axis=0).max()) or 1.0
        return float(np.median(KDTree(places, boxsize=self.period).query(places, [2])[0]))

    def taper(self, observed: Array, half_width: float) -> sp.csr_array:
        """(sites, p): the weight of each observation at each site."""
        others = KDTree(self.positions[observed], boxsize=self.period)
        pairs = self._tree.sparse_distance_matrix(others, 2 * half_width, output_type="ndarray")
        shape = len(self.positions), len(observed)
        return sp.csr_array(
            (gaspari_cohn(pairs["v"] / half_width), (pairs["i"], pairs["j"])), shape
        )


class Localiser:
    """A taper that is worked out again only when the network changes."""

    def __init__(self, dynamics: Dynamics, half_width: float) -> None:
        self.sites, self.half_width = Sites(dynamics, "localisation"), half_width
        self._network: Network | None = None

    def __call__(self, network: Network) -> tuple[sp.csr_array, Array]:
        """The taper from sites to observations, and each observation's site."""
        if network is not self._network:
            observed = self.sites.observed(network)
            self._network, self._result = (
                network,
                (self.sites.taper(observed, self.half_width), observed),
            )
        return self._result


@kernel
def _spread(
    columns: Array, seen: Array, site_of: Array, starts: Array, nearby: Array, tapers: Array,
    weights: Array, out: Array,
) -> None:  # fmt: skip
    """out (k, n) += (ρ ∘ columns seenᵀ) weights, for `columns` (n, r), `seen` (p, r) and
    `weights` (p, k). The taper ρ is given by site, in compressed rows."""
    for i in range(len(columns)):
        for entry in range(starts[site_of[i]], starts[site_of[i] + 1]):
            j, covariance = nearby[entry], 0.0
            for r in range(columns.shape[1]):
                covariance += columns[i, r] * seen[j, r]
            for k in range(len(out)):
                out[k, i] += tapers[entry] * covariance * weights[j, k]


class TaperedGain:
    """The Kalman gain for ρ ∘ (rootᵀ root), where ρ is a taper. No n × p matrix is formed.

    `floor` times the prior's mean variance at the observations is added to their noise.
    """

    def __init__(
        self, root: Array, network: Network, localiser: Localiser, floor: float = 0.0
    ) -> None:
        self.columns, self.network, self.site_of = root.T.copy(), network, localiser.sites.of
        self.taper, observed = localiser(network)
        self.seen = network.observe(root)
        self._between = self.taper[observed]
        self.signal = self._tapered(self.seen)
        total = self.signal + network.noise.toarray()
        total[np.diag_indices(network.p)] += floor * self.signal.trace() / network.p
        self.precision = inverse(total)

    def __call__(self, innovations: Array) -> Array:
        increments, taper = np.zeros((len(innovations), len(self.columns))), self.taper
        weights = (innovations @ self.precision).T.copy()
        _spread(
            self.columns,
            self.seen.T.copy(),
            self.site_of,
            taper.indptr,
            taper.indices,
            taper.data,
            weights,
            increments,
        )
        return increments

    def _tapered(self, seen: Array) -> Array:
        return self._between.toarray() * (seen.T @ seen)

    def support(self, samples: Array, innovation: Array) -> float:
        """Above 1 if a larger share for these samples would make the innovation more likely.

        With C their tapered covariance at the observations, it is ζᵀS⁻¹CS⁻¹ζ / trace(S⁻¹C),
        divided by χ² so that the size of S does not matter.
        """
        C, weights = self._tapered(self.network.observe(samples)), self.precision @ innovation
        expected = np.vdot(C, self.precision) * (weights @ innovation) / len(innovation)
        return float(weights @ C @ weights / expected) if expected > 0 else 1.0

    def diagnostics(self, innovation: Array) -> dict[str, float]:
        p = len(innovation)
        chi2, trace = innovation @ self.precision @ innovation, np.vdot(self.signal, self.precision)
        return {"chi2": chi2 / p, "gain": trace / p} | elements(self, self.network)
