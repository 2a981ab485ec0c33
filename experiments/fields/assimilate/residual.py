"""What the model's modes miss: a field that persists, decays, and is analysed after them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from roaf.estimator.core.checks import Array
from roaf.estimator.spatial import optimal_interpolation as kriging
from roaf.estimator.spatial.places import Places
from roaf.experiments.fields.assimilate.errors import correlation

DENSE = 1000  # places, up to which the filter is told how their errors are correlated


@dataclass
class Residual:
    """Each cell's mean and variance. Their correlation is always exp(−distance / length)."""

    mean: Array
    variance: Array
    cells: Array  # (cells, 3), unit vectors
    length: float

    def decayed(self, memory: float, climate: Array) -> "Residual":
        variance = memory**2 * self.variance + (1 - memory**2) * climate
        return Residual(memory * self.mean, variance, self.cells, self.length)

    def _among(self, places: Places, rows: Array) -> Array:
        std, points = np.sqrt(places.H[rows] @ self.variance), places.positions[rows]
        return np.outer(std, std) * correlation(points, points, self.length)

    def as_noise(self, places: Places, independent: bool) -> Array:
        """To the filter, the residual is part of the observations' error. Where that must be
        `independent`, each variance is raised by the neighbours that share it."""
        if not self.variance.any():
            return places.noise
        if not independent and len(places) <= DENSE:
            return self._among(places, np.arange(len(places))) + np.diag(places.noise)
        reach = self.length / kriging.EARTH
        some = places.positions[:: 1 + len(places) // 2000]
        sharing = KDTree(some).query_ball_point(places.positions, reach, return_length=True)
        return places.noise + places.H @ self.variance * np.maximum(
            sharing * len(places) / len(some), 1
        )

    def analysed(
        self, places: Places, misfits: Array, seen_root: Array
    ) -> tuple["Residual", Array]:
        """After the `misfits` that the filter's estimate leaves. `seen_root` (r, places) is the
        root of that estimate's error. Also returns how much of each row this makes up for."""
        n = len(self.mean)
        if not self.variance.any():
            return self, np.zeros((1, n))
        std, seen = np.sqrt(self.variance), np.sqrt(places.H @ self.variance)

        def across(cells: Array, rows: Array) -> Array:
            near = correlation(self.cells[cells], places.positions[rows], self.length)
            near *= seen[rows]
            return np.multiply(near, std[cells, None], out=near)

        local = len(places) > kriging.CROWD and (n + len(places)) * len(places) ** 2 > 2e9
        increments, removed = kriging.solve(
            kriging.tiles(self.cells, places.positions, local),
            lambda rows: self._among(places, rows),
            across,
            np.vstack([misfits - places.H @ self.mean, seen_root]).T,
            places.noise,
            n,
        )
        variance = np.maximum(self.variance - removed, 0.0)
        return Residual(self.mean + increments[0], variance, self.cells, self.length), increments[
            1:
        ]
