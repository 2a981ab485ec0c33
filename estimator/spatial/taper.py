"""Weights that fall to zero with distance, in memory that does not grow with their number."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array
from roaf.estimator.core.jit import kernel
from roaf.estimator.core.memory import require_memory
from roaf.estimator.spatial.geometry import Geometry

BLOCK = 2**20  # weights that are worked out at once
KEPT = 25_000_000  # weights, up to which they are kept between cycles


@kernel
def gaspari_cohn(r: float) -> float:
    """The fifth-order taper of Gaspari and Cohn (1999), at r half-widths. It ends at r = 2."""
    if r <= 1:
        return 1 + r**2 * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
    return (2 - r) ** 4 * (r**2 + 2 * r - 1 / 2) / (12 * r) if r < 2 else 0.0


@kernel
def tapered(values: Array, r: Array) -> Array:
    """Each of the flat `values` times the taper at its r."""
    result = np.empty(len(r))
    for i in range(len(r)):
        result[i] = values[i] * gaspari_cohn(r[i])
    return result


@kernel
def _by_row(pairs: Array, half_width: float, count: int) -> tuple[Array, Array, Array]:
    """The weights of a search tree's `pairs`, as the three arrays of `count` compressed rows."""
    starts = np.zeros(count + 1, np.int32)
    for pair in pairs:
        starts[pair.i + 1] += 1
    for row in range(count):
        starts[row + 1] += starts[row]
    free, columns, weights = starts.copy(), np.empty(len(pairs), np.int32), np.empty(len(pairs))
    for pair in pairs:
        columns[free[pair.i]] = pair.j
        weights[free[pair.i]] = gaspari_cohn(pair.v / half_width)
        free[pair.i] += 1
    return weights, columns, starts


class Taper:
    """The weight of each of the `observed` points (p, axes) at each of `points`."""

    def __init__(
        self, geometry: Geometry, points: Array, observed: Array, half_width: float
    ) -> None:
        self.geometry, self.half_width = geometry, float(half_width)
        self.points, self.observed = points, observed
        self._unknown_axes = np.isnan(points).any(axis=0) | np.isnan(observed).any(axis=0)
        self._tree = geometry.tree(self._searchable(observed))
        some = points[np.random.default_rng(0).integers(len(points), size=min(len(points), 256))]
        reached = self._tree.query_ball_point(
            self._searchable(some), 2 * half_width, return_length=True
        )
        self.size = len(points) * reached.mean()  # about how many weights are not zero
        self._step = max(1, BLOCK // max(reached.max(), 16))
        self._kept = list(self._compute()) if self.size <= KEPT else None

    def blocks(self) -> Iterator[tuple[slice, sp.csr_array]]:
        """Ranges of the points, each with its weights (points, p)."""
        return self._compute() if self._kept is None else iter(self._kept)

    @cached_property
    def between(self) -> sp.csr_array:
        """(p, p): the weights of the observations at each other."""
        if (np.isnan(self.observed) != np.isnan(self.observed[:1])).any():
            raise ValueError(  # their taper is no covariance, and the gain could have any size
                "this filter cannot localise observations with a depth and without one in a "
                "single batch: give them as two batches at the same time, or use letkf"
            )
        taper = Taper(self.geometry, self.observed, self.observed, self.half_width)
        what = f"a localisation of {self.half_width:g} among {len(self.observed):,} observations"
        require_memory(4.0 * taper.size, what, "use a shorter one, or letkf")
        return sp.vstack([weights for _, weights in taper.blocks()], format="csr")

    def _searchable(self, points: Array) -> Array:
        return np.where(self._unknown_axes, 0.0, points) if self._unknown_axes.any() else points

    def _compute(self) -> Iterator[tuple[slice, sp.csr_array]]:
        for first in range(0, len(self.points), self._step):
            rows = slice(first, min(first + self._step, len(self.points)))
            tree = self.geometry.tree(self._searchable(self.points[rows]))
            pairs = tree.sparse_distance_matrix(
                self._tree, 2 * self.half_width, output_type="ndarray"
            )
            if self._unknown_axes.any():  # the search left them out, even where they are known
                ends = self.points[rows][pairs["i"]], self.observed[pairs["j"]]
                pairs["v"] = self.geometry.distance(*ends)
                pairs = pairs[pairs["v"] <= 2 * self.half_width]
            arrays = _by_row(pairs, self.half_width, tree.n)
            yield rows, sp.csr_array(arrays, shape=(tree.n, len(self.observed)))
