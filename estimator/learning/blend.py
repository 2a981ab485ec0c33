"""The covariance that blends a history's modes, localised, with a part that depends on distance.

Between two sites that lie a chord d apart, it is

    modes · Σₖ uₖ uₖ′ (gₖ + (1 − gₖ) exp(−d² / 2 radius²))  +  s s′ C(d / length).

uₖ is mode k, scaled to its standard deviation, and gₖ is the share of it that acts at any distance.
s² is the site's variance in the second part, and C a mix of two Matérn correlations.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array
from roaf.estimator.spatial.correlations import gaussian, matern_mix
from roaf.estimator.spatial.geometry import chords


@dataclass
class PointStatistics:
    """What a history says of some cells or observations. Leading axes are a batch of such sets."""

    positions: Array  # (sites, 3), unit vectors
    modes: Array  # (sites, modes), each of unit length over the grid
    season: Array  # (sites, patterns), where the date is unknown and so the season uncertain
    variance: Array  # (sites,), of the history about its season
    remainder: Array  # (sites,), the part of that which the modes miss
    strengths: Array  # (1, modes), their variances
    typical: Array  # (1,), the mean of `variance` over the grid

    def __getitem__(self, rows: Array | slice | tuple[slice, slice]) -> "PointStatistics":
        names = "positions", "modes", "season", "variance", "remainder"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def interpolated(self, H: sp.csr_array, positions: Array) -> "PointStatistics":
        """Interpolated to observations."""
        touched = np.unique(H.indices)
        cells, H = self[touched], H[:, touched]
        names = "modes", "season", "variance", "remainder"
        return replace(self, positions=positions, **{n: H @ getattr(cells, n) for n in names})


def _products(a: Array, b: Array) -> Array:
    return a @ b.swapaxes(-1, -2)


@dataclass(frozen=True)
class Blend:
    """The numbers that are fitted. All are positive, and saved priors use their names."""

    modes: float  # weight of the modes
    global_level: float  # gₖ = ½ for a mode with this share of the first one's variance
    radius: float  # km, of the localisation
    local: float  # weight of a site's own variance in the distance part
    floor: float  # weight there of the grid's mean variance
    length: float  # km
    smoothness: float  # weight of the Matérn 5/2 correlation, if the exponential's is 1

    def variance(self, sites: PointStatistics) -> Array:
        in_modes = (sites.modes**2 * sites.strengths).sum(axis=-1)
        return self.modes * in_modes + self._spread(sites) ** 2 + (sites.season**2).sum(axis=-1)

    def covariance(
        self, a: PointStatistics, b: PointStatistics, distances: Array | None = None
    ) -> Array:
        """(sites of a, sites of b). `distances` are their chords, if those are known."""
        distances = chords(a.positions, b.positions) if distances is None else distances
        level = self.global_level * a.strengths[..., :1]
        everywhere = a.strengths**2 / (a.strengths**2 + level**2 + 1e-300)
        weighted = a.modes * (self.modes * a.strengths)
        result = _products(weighted * (1 - everywhere), b.modes)
        result *= gaussian(distances, self.radius)
        result += _products(weighted * everywhere, b.modes)
        if a.season.shape[-1]:
            result += _products(a.season, b.season)
        spreads = self._spread(a)[..., :, None] * self._spread(b)[..., None, :]
        return result + spreads * matern_mix(distances, self.length, self.smoothness)

    def _spread(self, sites: PointStatistics) -> Array:
        own = self.local * sites.variance + self.modes * sites.remainder
        return np.sqrt(own + self.floor * sites.typical)
