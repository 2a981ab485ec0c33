"""How fields change when their features move: error samples that cost no model run."""

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array
from roaf.estimator.spatial.geometry import Geometry


class Slopes:
    """Derivatives along each axis of `points` (cells, dimensions), which need no regular grid.

    Each is the least-squares plane through a cell and its 2 × dimensions nearest neighbours, so a
    central difference inside a square grid.
    """

    def __init__(self, points: Array, geometry: Geometry) -> None:
        self.cells, dimensions = points.shape
        count = min(2 * dimensions + 1, self.cells)
        near = geometry.tree(points).query(points, range(1, count + 1))[1]
        offsets = geometry.offsets(points[:, None], points[near])
        if geometry.sphere:  # the curvature would pass for a steep slope along the vertical
            up = points[:, None, :3] / np.linalg.norm(points[:, None, :3], axis=2, keepdims=True)
            offsets[..., :3] -= up * np.sum(offsets[..., :3] * up, axis=2, keepdims=True)
        weights = np.linalg.pinv(offsets - offsets.mean(axis=1, keepdims=True), 1e-6)
        where = np.repeat(np.arange(self.cells), count), near.ravel()
        self._axes = [
            sp.csr_array((weights[:, axis].ravel(), where), (self.cells, self.cells))
            for axis in range(dimensions)
        ]

    def __call__(self, rows: Array) -> Array:
        """(dimensions · k, layers · cells) from `rows` (k, layers · cells)."""
        layers = rows.reshape(-1, self.cells).T.copy()
        return np.vstack([(axis @ layers).T.reshape(rows.shape) for axis in self._axes])
