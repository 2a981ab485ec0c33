"""A sparse root of a covariance's inverse, by the approximation of Vecchia (1988).

In a random order, each point is regressed on the nearest of those before it. The residuals are
nearly independent, so the regressions nearly whiten the covariance.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array
from roaf.estimator.spatial.geometry import Geometry

NEIGHBOURS = 15
CHUNK = 250  # regressions that are made at once
RIDGE = 1e-10  # lets a point repeat


def inverse_root(
    geometry: Geometry, points: Array, among: Callable[[Array], Array]
) -> sp.csr_array:
    """G (p, p) with GᵀG near the inverse of a correlation matrix.

    `among(groups)` gives the correlations (g, m, m) within groups (g, m) of the points.
    """
    groups, real = _groups(geometry, np.nan_to_num(points))
    weights, identity = np.empty(groups.shape), np.eye(groups.shape[1])
    for first in range(0, len(points), CHUNK):
        rows = slice(first, first + CHUNK)
        blocks = np.where(real[rows, None] & real[rows, :, None], among(groups[rows]), identity)
        blocks[:, 0, 0] += blocks[:, 0, 0] == 0  # an exact observation of what is known
        solved = np.linalg.solve(blocks + RIDGE * identity, identity[None, :, :1])[..., 0]
        weights[rows] = solved / np.sqrt(np.abs(solved[:, :1]))
    starts = np.r_[0, real.sum(axis=1).cumsum()]
    return sp.csr_array((weights[real], groups[real], starts), shape=(len(points), len(points)))


def _groups(geometry: Geometry, points: Array) -> tuple[Array, Array]:
    """Each point followed by its earlier neighbours, and which entries are not mere padding."""
    order = np.random.default_rng(0).permutation(len(points))
    groups = np.tile(np.arange(len(points))[:, None], 1 + NEIGHBOURS)
    real = np.ones(groups.shape, dtype=bool)
    first, last = 0, 2 * NEIGHBOURS
    while first < len(points):  # at least two thirds of each tree come before the points asked for
        tree, own = geometry.tree(points[order[:last]]), order[first:last]
        _, near = tree.query(points[own], 2 * NEIGHBOURS)
        earlier = near < first + np.arange(len(own))[:, None]
        chosen = np.argsort(~earlier, axis=1, kind="stable")[:, :NEIGHBOURS]
        groups[own, 1:] = order[np.take_along_axis(near, chosen, axis=1)]
        real[own, 1:] = np.take_along_axis(earlier, chosen, axis=1)
        first, last = last, last * 3 // 2
    return groups, real
