"""What the model's modes miss: a field that persists, decays, and is analysed after them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from roaf.estimator.core.checks import Array
from roaf.estimator.spatial.geometry import EARTH
from roaf.estimator.spatial.optimal_interpolation import ExponentialField, interpolate
from roaf.estimator.spatial.places import Places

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

    def _at(self, places: Places) -> ExponentialField:
        return ExponentialField(places.positions, np.sqrt(places.H @ self.variance), self.length)

    def as_noise(self, places: Places, independent: bool) -> Array:
        """To the filter, the residual is part of the observations' error. Where that must be
        `independent`, each variance is raised by the neighbours that share it."""
        if not self.variance.any():
            return places.noise
        if not independent and len(places) <= DENSE:
            observed = self._at(places)
            return observed.covariance(observed) + np.diag(places.noise)
        reach = self.length / EARTH
        some = places.positions[:: 1 + len(places) // 2000]
        sharing = KDTree(some).query_ball_point(places.positions, reach, return_length=True)
        neighbours = np.maximum(sharing * len(places) / len(some), 1)
        return places.noise + places.H @ self.variance * neighbours

    def analysed(self, places: Places, misfits: Array, root: Array) -> tuple["Residual", Array]:
        """After the `misfits` that the filter's estimate leaves. `root` (r, places) is the root of
        that estimate's error. Also returns the increments (r, cells) for its rows as misfits."""
        if not self.variance.any():
            return self, np.zeros((1, len(self.mean)))
        increments, removed = interpolate(
            ExponentialField.covariance,
            ExponentialField(self.cells, np.sqrt(self.variance), self.length),
            self._at(places),
            np.vstack([misfits - places.H @ self.mean, root]).T,
            places.noise,
            every_cycle=True,
        )
        mean, variance = self.mean + increments[0], np.maximum(self.variance - removed, 0.0)
        return Residual(mean, variance, self.cells, self.length), increments[1:]
