"""The horizontal part M_h = exp(−distance / length) of a separable covariance."""

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array
from roaf.estimator.filters.gains.convolution import KEPT, Correlate, Radial, correlation
from roaf.estimator.filters.gains.solvers import DIRECT
from roaf.estimator.filters.layered.layers import Layers
from roaf.estimator.filters.operators import Operator
from roaf.estimator.filters.parts.spsa import SPSA
from roaf.estimator.spatial.correlations import exponential
from roaf.estimator.spatial.geometry import Geometry

REACH = 32.0  # lengths, beyond which the correlation is lost in rounding


class Surface:
    """An operator that observes the height of the surface, which is the layers' sum.

    It is `weights` (p, used cells) on the heights of the `used` cells.
    """

    def __init__(
        self, operator: Operator, layers: Layers, cells: Array, geometry: Geometry
    ) -> None:
        self.operator, self.cells, self.geometry = operator, cells, geometry
        H = sp.csr_array(operator.matrix)
        top, rest = H[:, : layers.cells], sp.csr_array((H.shape[0], H.shape[1] - layers.size))
        if (sp.hstack([top] * layers.count + [rest]) != H).nnz:
            raise ValueError(
                "a separable gain needs observations of the sum of the layers' thicknesses"
            )
        self.used = np.unique(top.indices) if top.nnz else np.zeros(1, dtype=int)
        self.weights = top[:, self.used]
        self.sizes = abs(top).sum(axis=1)
        self._top = top.tocoo()
        self._latest: Horizontal | None = None

    def horizontal(self, length: float) -> "Horizontal":
        if self._latest is None or self._latest.length != length:
            self._latest = Horizontal(self, length)
        return self._latest

    @cached_property
    def centres(self) -> Array:
        """(p, axes): the middle of each observation's weights."""
        top, anchors = self._top, self.cells[self.operator.anchors % len(self.cells)]
        offsets = self.geometry.offsets(anchors[top.row], self.cells[top.col])
        centres = anchors.copy()
        np.add.at(centres, top.row, offsets * (np.abs(top.data) / self.sizes[top.row])[:, None])
        return self.geometry.wrapped(centres)

    @cached_property
    def distances(self) -> Array | None:
        """(used cells, cells), if they are few enough to keep."""
        if len(self.used) > DIRECT or len(self.used) * len(self.cells) > KEPT:
            return None
        return self.geometry.pairwise(self.cells[self.used], self.cells)


class Horizontal:
    """M_h for one length, from the cells that are observed."""

    def __init__(self, surface: Surface, length: float) -> None:
        self.length, self._used = length, surface.used
        self._geometry, self._cells = surface.geometry, surface.cells
        self._radial = Radial(partial(_one_exponential, length), REACH * length)
        distances = surface.distances
        self._matrix = None if distances is None else exponential(distances, length)

    def to_all(self, rows: Array) -> Array:
        """(k, cells) from (k, used cells)."""
        return self._to_all(rows[:, None])[:, 0] if self._matrix is None else rows @ self._matrix

    def to_used(self, rows: Array) -> Array:
        if self._matrix is None:
            return self._to_used(rows[:, None])[:, 0]
        return rows @ self._matrix[:, self._used]

    @cached_property
    def _to_all(self) -> Correlate:
        return correlation(self._geometry, self._cells[self._used], self._cells, self._radial)

    @cached_property
    def _to_used(self) -> Correlate:
        used = self._cells[self._used]
        return correlation(self._geometry, used, used, self._radial)


def _one_exponential(length: float, distances: Array) -> Array:
    return exponential(distances, length)[None, None]


class SurfaceSignal:
    """variance · H M_h Hᵀ."""

    def __init__(self, surface: Surface, length: float, variance: float) -> None:
        self.geometry, self.points = surface.geometry, surface.centres
        self._surface, self.length, self._variance = surface, length, variance
        self._horizontal = surface.horizontal(length)

    def heights(self, rows: Array) -> Array:
        """variance · M_h Hᵀ applied to each of `rows` (k, p)."""
        return self._horizontal.to_all(self._variance * rows @ self._surface.weights)

    def times(self, rows: Array) -> Array:
        weights = self._surface.weights
        return self._horizontal.to_used(self._variance * rows @ weights) @ weights.T

    def toarray(self) -> Array:
        return self.times(np.eye(len(self.points)))

    def among(self, groups: Array) -> Array:
        """As if each observation were of one point."""
        points, sizes = self.points[groups], self._surface.sizes[groups]
        correlations = exponential(self.geometry.pairwise(points, points), self.length)
        return self._variance * correlations * sizes[:, None] * sizes[:, :, None]


def fit_length(heights: Array, cells: Array, geometry: Geometry, rng: np.random.Generator) -> float:
    """Fit exp(−d / length) to the covariance of samples of the surface's height, by SPSA.

    As in Hoang and Baraille (2014), section 5.2, the cost is the mean squared distance of the
    two matrices. Each step takes it over a few random rows.
    """
    heights = heights / ((np.linalg.norm(heights) or 1.0) / len(cells) ** 0.5)
    middle = (np.ptp(cells, axis=0).max() or 1.0) / len(cells) ** 0.25
    tuner, lengths = SPSA(1, step=0.03, probe=0.03), []
    for _ in range(200):
        rows = rng.integers(len(cells), size=16)
        measured = heights[:, rows].T @ heights
        distances = geometry.pairwise(cells[rows], cells)
        trials = middle * 30 ** (tuner.propose(rng)[:, 0] - 1)
        plus, minus = (
            np.sum((measured - exponential(distances, length)) ** 2) for length in trials
        )
        tuner.update(plus, minus)
        lengths.append(middle * 30 ** (tuner.theta[0] - 1))
    return float(np.mean(lengths[80:]))
