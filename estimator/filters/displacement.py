"""How a layered state changes when its features move: error samples that cost no model run."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from roaf.estimator.core.checks import Array


class Slopes:
    """Derivatives along each axis of `positions` (cells, dimensions), which need no regular grid.

    Each is the least-squares plane through a cell and its 2 × dimensions nearest neighbours, so a
    central difference inside a square grid. `period` is the length of a periodic domain.
    """

    def __init__(self, positions: Array, period: float | None = None) -> None:
        self.cells, dimensions = positions.shape
        count = min(2 * dimensions + 1, self.cells)
        tree = KDTree(positions if period is None else positions % period, boxsize=period)
        near = tree.query(tree.data, range(1, count + 1))[1]
        offsets = positions[near] - positions[:, None]
        if period is not None:
            offsets = (offsets + period / 2) % period - period / 2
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
