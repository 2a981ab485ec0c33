"""Optimal interpolation on the sphere, with the correlation exp(−distance / length).

This is K_h of Hoang and Baraille (2013, 2014), for any number of observations.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from roaf.estimator.core.checks import Array

EARTH = 6371.0  # km
NEIGHBOURS = 40  # the fewest observations in a local solve
CROWD = 300  # a tile that sees more is split


def unit_vectors(lon: Array, lat: Array) -> Array:
    """(..., 3), from degrees."""
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _correlation(a: Array, b: Array, length: float) -> Array:
    values = cdist(a / 2, b / 2)
    np.arcsin(np.minimum(values, 1.0, out=values), out=values)
    return np.exp(np.multiply(values, -2 * EARTH / length, out=values), out=values)


def _tiles(cells: Array, points: Array) -> Iterator[tuple[Array, Array]]:
    """Compact groups of cells, each with the observations over it and in a margin around it."""
    tree, waiting = KDTree(points), [np.arange(len(cells))]
    while waiting:
        members = waiting.pop()
        block = cells[members]
        low, high = block.min(axis=0), block.max(axis=0)
        if len(members) <= 512:
            centre, radius = (low + high) / 2, np.linalg.norm(high - low) / 2
            reach = tree.query(centre, [NEIGHBOURS])[0][0] + radius
            near = np.array(tree.query_ball_point(centre, reach * (1 + 1e-9), return_sorted=True))
            if len(near) <= CROWD or len(members) == 1:
                yield members, near[:CROWD]
                continue
        order = np.argpartition(block[:, (high - low).argmax()], len(members) // 2)
        waiting += np.array_split(members[order], 2)


def is_local(n: int, p: int) -> bool:
    """Whether one solve with all observations would be too slow."""
    return p > CROWD and (n + p) * p * p > 1e11


def interpolate(
    cells: Array, points: Array, innovations: Array, noise: Array, length: float, local: bool
) -> tuple[Array, Array]:
    """The increments and the variances (n,) at `cells` (n, 3), for a background of variance 1.

    `points` (p, 3) are distinct unit vectors, `noise` (p,) their variances, and `length` is in km.
    Near observations screen far ones, so `local` solves change the answer little.
    """
    increments, variances = np.zeros(len(cells)), np.ones(len(cells))
    everything = [(np.arange(len(cells)), np.arange(len(points)))]
    for members, near in _tiles(cells, points) if local else everything:
        S = _correlation(points[near], points[near], length)
        S.flat[:: len(S) + 1] += noise[near]
        whiten = _whitener(S)
        whitened = whiten @ innovations[near]
        for rows in np.array_split(members, 1 + len(members) * len(near) // 2**21):
            C = _correlation(cells[rows], points[near], length)
            if whiten.shape == S.shape:
                W = blas.dtrmm(1.0, whiten, C.T, lower=True, overwrite_b=True)
            else:
                W = whiten @ C.T
            increments[rows], variances[rows] = whitened @ W, 1 - np.einsum("ji,ji->i", W, W)
    return increments, np.maximum(variances, 0.0)


def _whitener(S: Array) -> Array:
    """W with WᵀW = S⁺. It is square and lower triangular unless exact points nearly coincide."""
    factor, failed = lapack.dpotrf(S, lower=True, clean=True)
    if not failed and factor.diagonal().min() > 1e-6:
        return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    values, vectors = np.linalg.eigh(S)
    kept = values > max(values[0], 1e-12)
    return (vectors[:, kept] / np.sqrt(values[kept])).T
