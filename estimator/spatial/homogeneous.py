"""A covariance between fields that depends on distance alone, estimated from samples.

    C(d) = ρ(d) Σ_k B_k φ_k(d)

φ_k is the mean over all directions of a wave of wavenumber k, B_k is the samples' spectrum, with
no negative eigenvalue, and ρ is a taper. Each factor is a covariance, and so C is one.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.special import eval_legendre, j0

from roaf.estimator.core.checks import Array
from roaf.estimator.core.memory import require_memory
from roaf.estimator.spatial.correlations import exponential
from roaf.estimator.spatial.geometry import EARTH, Geometry
from roaf.estimator.spatial.taper import tapered

REACH = 16.0  # times the distance at which the correlation has halved
ROUGH = 1e-3  # the share of an exponential, which keeps dense exact observations solvable
STEPS, FINEST = 32, 256  # of the table in one spacing, and spacings in the reach at most
ANCHORS = 512  # points that are paired with all others, at most
BLOCK = 2**22  # products that are worked out at once
EXACT_DEGREE = 200  # up to which Legendre's polynomials are not replaced by their limit


@dataclass(frozen=True)
class Homogeneous:
    """`table` (a, b, steps + 1) holds the covariances at even distances from 0 to `reach`."""

    table: Array
    reach: float

    def __call__(self, distances: Array) -> Array:
        """(a, b, ...), by linear interpolation."""
        below, beyond = self._places(distances)
        lower, upper = self.table.take(below, axis=-1), self.table.take(below + 1, axis=-1)
        return lower + beyond * (upper - lower)

    def each(self, first: Array, second: Array, distances: Array) -> Array:
        """The covariance of field `first` with field `second` at each distance. They broadcast."""
        below, beyond = self._places(distances)
        lower, upper = self.table[first, second, below], self.table[first, second, below + 1]
        return lower + beyond * (upper - lower)

    def between(self, first: Array, second: Array) -> "Homogeneous":
        """The covariances between two sets of weighted sums of the fields, given as rows."""
        table = np.einsum("af,fgd,bg->abd", first, self.table, second, optimize=True)
        return Homogeneous(np.ascontiguousarray(table), self.reach)

    def _places(self, distances: Array) -> tuple[Array, Array]:
        """The step of the table below each distance, and the part of a step beyond it."""
        steps = self.table.shape[-1] - 1
        places = np.minimum(distances * (steps / self.reach), steps)
        below = np.minimum(places.astype(int), steps - 1)
        return below, places - below


def estimate_homogeneous(samples: Array, points: Array, geometry: Geometry) -> Homogeneous:
    """From `samples` (points, fields, k) with a mean of 0. C(0) is their mean outer product."""
    fields = samples.shape[1]
    root, white = _whitened(samples)
    if not len(root):
        return Homogeneous(np.zeros((fields, fields, 2)), 1.0)
    pairs, spacing = _Pairs(white, points, geometry), _spacing(points, geometry)
    halved = _halving_distance(pairs, spacing)
    reach = min(REACH * halved, geometry.widest_reach(points))
    spacings = min(math.ceil(reach / spacing - 1e-6), FINEST)
    steps = STEPS * spacings
    require_memory(5.0 * steps * fields**2, f"a covariance of {fields} fields", "use fewer levels")
    distances = np.linspace(0, reach, steps + 1)
    sums, _, means = pairs.sums(distances[1:] - reach / steps / 2, reach, ANCHORS)
    waves_at = partial(_waves, geometry, points, math.pi * spacings / reach, 4 * spacings)
    # At the bins' mean distances: rounded ones would show as white noise of a few percent.
    waves, weights = waves_at(means)
    spectra = np.tensordot(weights[:, None] * waves * _taper(means, reach), sums, 1)
    spectra, waves = _without_negative(spectra), waves_at(distances)[0]
    # The spectra are scaled to the whitened fields' own covariance, which is the identity.
    values, vectors = np.linalg.eigh(spectra.sum(axis=0))
    scaled = (vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1]))) @ vectors.T @ root
    smooth = np.tensordot(scaled.T @ spectra @ scaled, waves, (0, 0))
    rough = (root.T @ root)[:, :, None] * exponential(distances, halved)
    return Homogeneous(((1 - ROUGH) * smooth + ROUGH * rough) * _taper(distances, reach), reach)


def _taper(distances: Array, reach: float) -> Array:
    return tapered(np.ones(len(distances)), 2 * distances / reach)


def _whitened(samples: Array) -> tuple[Array, Array]:
    """A root (r, fields) of the covariance at one point, and the samples (points, r, k) of r
    independent fields of variance 1. In these, neither units nor fields that cancel matter."""
    rows = samples.swapaxes(0, 1).reshape(samples.shape[1], -1)
    covariance = rows @ rows.T / rows.shape[1]
    std = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(covariance / np.outer(std, std))
    kept = values > 1e-13 * values[-1]
    directions, sizes = vectors.T[kept], np.sqrt(values[kept])[:, None]
    return sizes * directions * std, (directions / sizes / std) @ samples


class _Pairs:
    """Sums over the pairs of points, of which the first is drawn from those that vary most."""

    def __init__(self, samples: Array, points: Array, geometry: Geometry) -> None:
        order = geometry.tree(points).indices  # in which neighbours lie together
        self.samples, self.points, self.geometry = samples[order], points[order], geometry
        self._sizes = np.sqrt(np.einsum("pfk,pfk->p", self.samples, self.samples))

    def sums(self, edges: Array, reach: float, most: int) -> tuple[Array, Array, Array]:
        """For the pairs in each of the bins of distance that the `edges` part: the sum (bins, r, r)
        of their outer products, the trace that a correlation of 1 would give, and their mean
        distance."""
        bins = len(edges) + 1
        anchors, weights = self._anchors(most)
        count, r, k = self.samples.shape
        sums, bounds, moments = np.zeros((bins, r * r)), np.zeros(bins), np.zeros(bins)
        step = max(1, BLOCK // (count * r * r))
        for first in range(0, len(anchors), step):
            own, weight = anchors[first : first + step], weights[first : first + step]
            apart = self.geometry.pairwise(self.points, self.points[own])
            near = np.flatnonzero(apart.min(axis=1) <= reach)
            binned = edges.searchsorted(apart[near]).ravel()
            weight = (weight * (apart[near] <= reach)).ravel()
            adder = sp.csc_array((weight, binned, np.arange(len(binned) + 1)), (bins, len(binned)))
            products = self.samples[near].reshape(-1, k) @ self.samples[own].reshape(-1, k).T
            sums += adder @ products.reshape(-1, r, len(own), r).swapaxes(1, 2).reshape(-1, r * r)
            sizes = np.outer(self._sizes[near], self._sizes[own])
            bounds += adder @ sizes.ravel()
            moments += adder @ (sizes * apart[near]).ravel()
        sums = sums.reshape(bins, r, r)
        return (sums + sums.swapaxes(1, 2)) / 2, bounds, moments / np.where(bounds > 0, bounds, 1)

    def _anchors(self, most: int) -> tuple[Array, Array]:
        """Evenly spread points, each with the number of points that it stands for."""
        if len(self.points) <= most:
            return np.arange(len(self.points)), np.ones(len(self.points))
        expected = most * self._sizes / self._sizes.sum()
        drawn = np.searchsorted(expected.cumsum(), np.arange(most) + 0.5)
        anchors, times = np.unique(drawn, return_counts=True)
        return anchors, times / expected[anchors]


def _spacing(points: Array, geometry: Geometry) -> float:
    """The median distance to the nearest neighbour."""
    if len(points) < 2:
        return 1.0
    return float(np.median(geometry.tree(points).query(points, [2])[0]))


def _halving_distance(pairs: _Pairs, spacing: float) -> float:
    """The least distance at which the correlation is below a half, or else the domain's size."""
    extent = max(float(np.linalg.norm(np.ptp(pairs.points, axis=0))), spacing)
    centres = spacing * 1.2 ** np.arange(math.log(extent / spacing, 1.2) + 1)
    edges = np.r_[0.0, centres * 1.2**0.5]  # the first bin pairs each point with itself
    sums, bounds, _ = pairs.sums(edges, 2 * extent, ANCHORS // 8)
    below = np.flatnonzero((np.trace(sums, axis1=1, axis2=2) < bounds / 2)[1:-1])
    return float(centres[below[0]]) if len(below) else extent


def _waves(
    geometry: Geometry, points: Array, highest: float, count: int, distances: Array
) -> tuple[Array, Array]:
    """φ_k (wavenumbers, distances) for about `count` wavenumbers up to the `highest`, and the
    relative number of waves that each stands for."""
    if geometry.sphere:
        step = max(1, int(EARTH * highest / count))
        degrees = np.arange(step // 2, EARTH * highest + 1, step).astype(int)[:, None]
        angles = 2 * np.arcsin(np.minimum(distances / (2 * EARTH), 1.0))
        # Hilb's formula, since the polynomials take a time that grows with their degree.
        waves = j0((degrees + 0.5) * angles) / np.sqrt(np.sinc(np.minimum(angles / np.pi, 0.99)))
        low = degrees[:, 0] <= EXACT_DEGREE
        waves[low] = eval_legendre(degrees[low], np.cos(angles))
        return waves, degrees[:, 0] + 0.5
    wavenumbers = (np.arange(count) + 0.5) * (highest / count)
    dimensions = max(int(np.count_nonzero(np.ptp(points, axis=0))), 1)
    if dimensions > 3:
        raise ValueError("a homogeneous covariance takes positions with 3 axes and a depth at most")
    phases = np.outer(wavenumbers, distances)
    waves = np.sinc(phases / np.pi) if dimensions == 3 else (np.cos, j0)[dimensions - 1](phases)
    return waves, (wavenumbers / highest) ** (dimensions - 1)


def _without_negative(matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 0.0)[:, None]) @ vectors.swapaxes(1, 2)
