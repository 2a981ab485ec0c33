"""Optimal interpolation on the sphere, for any covariance and any number of observations.

With the exponential correlation, this is K_h of Hoang and Baraille (2013, 2014).
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

import numpy as np
from scipy.linalg import blas
from scipy.spatial import KDTree

from roaf.estimator.core.checks import Array
from roaf.estimator.gaussian import whitener
from roaf.estimator.spatial.correlations import exponential
from roaf.estimator.spatial.geometry import chords

NEIGHBOURS = 40  # the fewest observations in a local solve
CROWD = 300  # the most
DISTANT = 60  # further ones from all over, if the covariance reaches far
MOST_WORK = 3e10  # operations, up to which all observations are solved together
REPEATS = 15  # a solve that is made in every cycle counts this many times


class Points(Protocol):
    """Cells or observations, with what a covariance needs to know of each."""

    positions: Array  # (points, 3), unit vectors

    def __getitem__(self, rows: Array) -> Self: ...


SomePoints = TypeVar("SomePoints", bound=Points)


@dataclass
class ExponentialField:
    """A field at some points, with the covariance std std′ exp(−chord / length)."""

    positions: Array  # (points, 3), unit vectors
    std: Array
    length: float  # km

    def __getitem__(self, rows: Array) -> "ExponentialField":
        return ExponentialField(self.positions[rows], self.std[rows], self.length)

    def covariance(self, other: "ExponentialField") -> Array:
        values = exponential(chords(self.positions, other.positions), self.length)
        values *= other.std
        return np.multiply(values, self.std[:, None], out=values)


def interpolate(
    covariance: Callable[[SomePoints, SomePoints], Array],
    cells: SomePoints,
    observed: SomePoints,
    innovations: Array,
    noise: Array,
    reaches_far: bool = False,
    every_cycle: bool = False,
) -> tuple[Array, Array]:
    """The increments at n `cells`, and the variance that p observations remove there.

    `noise` holds their error variances. Innovations (p, k) give increments (k, n). If `is_local`,
    each cell uses only the observations around it, which screen the others. A covariance that
    `reaches_far`, as global modes do, also gets a sample of those others.
    """
    n, p = len(cells.positions), len(observed.positions)
    groups: Iterable[tuple[Array, Array]] = [(np.arange(n), np.arange(p))]
    if is_local(n, p, every_cycle):
        groups = tiles(cells.positions, observed.positions)
    distant = np.random.default_rng(0).permutation(p)[:DISTANT]
    increments, removed = np.zeros((*innovations.shape[1:], n)), np.zeros(n)
    for members, near in groups:
        near = np.union1d(near, distant) if reaches_far else near
        used = observed[near]
        S = covariance(used, used)
        S.flat[:: len(S) + 1] += noise[near]
        whiten = whitener(S)
        whitened = whiten @ innovations[near]
        for rows in np.array_split(members, 1 + len(members) * len(near) // 2**19):
            C = covariance(cells[rows], used)
            if whiten.shape == S.shape:  # and so triangular
                W = blas.dtrmm(1.0, whiten, C.T, lower=True, overwrite_b=True)
            else:
                W = whiten @ C.T
            increments[..., rows], removed[rows] = whitened.T @ W, np.einsum("ji,ji->i", W, W)
    return increments, removed


def tiles(cells: Array, points: Array) -> Iterator[tuple[Array, Array]]:
    """Compact groups of cells, each with the observations over it and in a margin around it."""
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


def is_local(n: int, p: int, every_cycle: bool = False) -> bool:
    """Whether one solve with all observations would be too slow."""
    return p > CROWD and (n + p) * p * p * (REPEATS if every_cycle else 1) > MOST_WORK
