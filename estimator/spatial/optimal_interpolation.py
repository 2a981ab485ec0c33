"""Optimal interpolation on the sphere, with the correlation exp(−distance / length).

This is K_h of Hoang and Baraille (2013, 2014), for any number of observations.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from roaf.estimator.core.checks import Array

EARTH = 6371.0  # km
NEIGHBOURS = 40  # the fewest observations in a local solve
CROWD = 300  # the most


def unit_vectors(lon: Array, lat: Array) -> Array:
    """(..., 3), from degrees."""
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def correlation(a: Array, b: Array, length: float) -> Array:
    values = cdist(a / 2, b / 2)
    np.arcsin(np.minimum(values, 1.0, out=values), out=values)
    return np.exp(np.multiply(values, -2 * EARTH / length, out=values), out=values)


def tiles(cells: Array, points: Array, local: bool) -> Iterator[tuple[Array, Array]]:
    """Compact groups of cells, each with the observations over it and in a margin around it.

    Unless `local`, there is one group of everything.
    """
    if not local:
        yield np.arange(len(cells)), np.arange(len(points))
        return
    tree, waiting = KDTree(points), [np.arange(len(cells))]
    while waiting:
        members = waiting.pop()
        block = cells[members]
        low, high = block.min(axis=0), block.max(axis=0)
        centre, radius = (low + high) / 2, np.linalg.norm(high - low) / 2
        small = len(members) <= 512
        if len(members) == 1 or (
            small and tree.query_ball_point(centre, radius, return_length=True) <= CROWD // 2
        ):
            reach = tree.query(centre, [NEIGHBOURS])[0][0] + radius
            near = np.array(tree.query_ball_point(centre, reach * (1 + 1e-9), return_sorted=True))
            yield members, _thinned(near, np.linalg.norm(points[near] - centre, axis=1))
        else:
            order = np.argpartition(block[:, (high - low).argmax()], len(members) // 2)
            waiting += np.array_split(members[order], 2)


def _thinned(near: Array, distances: Array) -> Array:
    """Of a crowd, the nearest and an even sample of the others."""
    if len(near) <= CROWD:
        return near
    kept = 2 * CROWD // 3
    ranks = np.r_[:kept, np.linspace(kept, len(near) - 1, CROWD - kept).astype(int)]
    return near[np.argsort(distances)[ranks]]


def is_local(n: int, p: int) -> bool:
    """Whether one solve with all observations would be too slow."""
    return p > CROWD and (n + p) * p * p > 3e10


def interpolate(
    cells: Array, points: Array, innovations: Array, noise: Array, length: float, local: bool
) -> tuple[Array, Array]:
    """The increments and the variances (n,) at `cells` (n, 3), for a background of variance 1.

    `points` (p, 3) are distinct unit vectors, `noise` (p,) their variances, and `length` is in km.
    Near observations screen far ones, so `local` solves change the answer little.
    """
    increments, removed = solve(
        tiles(cells, points, local),
        lambda near: correlation(points[near], points[near], length),
        lambda rows, near: correlation(cells[rows], points[near], length),
        innovations,
        noise,
        len(cells),
    )
    return increments, np.maximum(1 - removed, 0.0)


def solve(
    groups: Iterable[tuple[Array, Array]],
    among: Callable[[Array], Array],
    across: Callable[[Array, Array], Array],
    innovations: Array,
    noise: Array,
    n: int,
) -> tuple[Array, Array]:
    """The increments, and the variance that the observations remove, for any covariance.

    Each group is some of the n cells and the observations that they use. `among` gives the
    covariance of such observations, and `across` that of cells with them. Innovations (p, k)
    give increments (k, n).
    """
    increments, removed = np.zeros((*innovations.shape[1:], n)), np.zeros(n)
    for members, near in groups:
        S = among(near)
        S.flat[:: len(S) + 1] += noise[near]
        whiten = _whitener(S)
        whitened = whiten @ innovations[near]
        for rows in np.array_split(members, 1 + len(members) * len(near) // 2**19):
            C = across(rows, near)
            if whiten.shape == S.shape:
                W = blas.dtrmm(1.0, whiten, C.T, lower=True, overwrite_b=True)
            else:
                W = whiten @ C.T
            increments[..., rows], removed[rows] = whitened.T @ W, np.einsum("ji,ji->i", W, W)
    return increments, removed


def _whitener(S: Array) -> Array:
    """W with WᵀW = S⁺. It is square and lower triangular unless exact points nearly coincide."""
    factor, failed = lapack.dpotrf(S, lower=True, clean=True)
    scale = np.sqrt(S.diagonal())
    if not failed and (factor.diagonal() > 1e-6 * scale).all():
        return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(S / np.outer(scale, scale))
    kept = values > max(values[0], 1e-12)
    return (vectors[:, kept] / np.sqrt(values[kept])).T / scale
