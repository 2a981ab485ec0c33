"""A function of distance between two sets of points, as a quick operator."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from roaf.estimator.core.checks import Array
from roaf.estimator.spatial.geometry import Geometry

Correlate = Callable[[Array], Array]  # from values (k, inputs, sources) to (k, outputs, targets)

TILE = 256, 2048  # targets and sources that are paired at once, for one input and output
KEPT = 25_000_000  # correlations, up to which they are kept
NODES = 2e6  # a grid may have this many, or twice as many as there are points


class Radial(NamedTuple):
    """`at(distances)` has the shape (inputs, outputs, ...), and is negligible beyond `reach`."""

    at: Callable[[Array], Array]
    reach: float


def correlation(geometry: Geometry, sources: Array, targets: Array, radial: Radial) -> Correlate:
    """By Fourier transforms if the points are nodes of a regular grid, and else pair by pair."""
    grid = _grid(np.vstack([sources, targets]), len(sources) * len(targets))
    if grid is None:
        return Pairs(geometry, sources, targets, radial)
    nodes, steps = grid
    return Convolution(geometry, nodes[: len(sources)], nodes[len(sources) :], steps, radial)


class Convolution:
    """Between nodes (count, axes) of a grid, which is padded so that nothing wraps round."""

    def __init__(
        self, geometry: Geometry, sources: Array, targets: Array, steps: Array, radial: Radial
    ) -> None:
        last = np.maximum(sources.max(axis=0), targets.max(axis=0))
        self._shape = tuple(fft.next_fast_len(2 * index + 1, real=True) for index in last)
        self._sources = np.ravel_multi_index(sources.T, self._shape)
        self._targets: Any = np.ravel_multi_index(targets.T, self._shape)
        lags = [size * fft.fftfreq(size) for size in self._shape]
        offsets = np.stack(np.meshgrid(*lags, indexing="ij", copy=False), axis=-1) * steps
        distances = geometry.distance(np.zeros(len(steps)), offsets)
        self._spectra = fft.rfftn(radial.at(distances), self._shape).real.copy()

    def __call__(self, rows: Array) -> Array:
        outputs, nodes = self._spectra.shape[1], math.prod(self._shape)
        result = np.empty((len(rows), outputs, len(self._targets)))
        for inputs, out in zip(rows, result, strict=True):
            spectra = sum(
                fft.rfftn(np.bincount(self._sources, row, nodes).reshape(self._shape)) * spectrum
                for row, spectrum in zip(inputs, self._spectra, strict=True)
            )
            out[:] = fft.irfftn(spectra, self._shape).reshape(outputs, nodes)[:, self._targets]
        return result


class Pairs:
    """In tiles of targets that lie together, each with the sources within its reach."""

    def __init__(self, geometry: Geometry, sources: Array, targets: Array, radial: Radial) -> None:
        self._geometry, self._radial = geometry, radial
        self._sources, self._targets = sources, targets
        self._tree, self._order = geometry.tree(sources), geometry.tree(targets).indices
        inputs, self._outputs = radial.at(np.zeros(1)).shape[:2]
        self._step = math.ceil(TILE[1] / (inputs * self._outputs))
        size = len(sources) * len(targets) * inputs * self._outputs
        self._kept = list(self._tiles()) if size <= KEPT else None

    def __call__(self, rows: Array) -> Array:
        result = np.zeros((self._outputs, len(rows), len(self._targets)))
        for near, own, correlations in self._tiles() if self._kept is None else self._kept:
            for values, matrices in zip(rows.swapaxes(0, 1), correlations, strict=True):
                result[:, :, own] += values[:, near] @ matrices
        return result.swapaxes(0, 1)

    def _tiles(self) -> Iterator[tuple[Array, Array, Array]]:
        for own in np.array_split(self._order, math.ceil(len(self._order) / TILE[0])):
            points = self._targets[own]
            centre = points[len(points) // 2]
            radius = self._geometry.distance(centre, points).max() + self._radial.reach
            reached = np.array(self._tree.query_ball_point(centre, radius), dtype=int)
            for first in range(0, len(reached), self._step):
                near = reached[first : first + self._step]
                distances = self._geometry.pairwise(self._sources[near], points)
                yield near, own, self._radial.at(distances)


def _grid(points: Array, pairs: int) -> tuple[Array, Array] | None:
    """The points' indices in a regular grid, and its steps, if there is one that saves work."""
    offsets = points - points.min(axis=0)
    extents, steps = offsets.max(axis=0), np.ones(points.shape[1])
    for axis in np.flatnonzero(extents):
        gaps = np.diff(np.unique(offsets[:, axis]))
        smallest = gaps[gaps > 1e-11 * extents[axis]].min()
        steps[axis] = extents[axis] / np.rint(extents[axis] / smallest)
    nodes = np.rint(offsets / steps)
    too_large = np.prod(nodes.max(axis=0) + 1) > min(max(NODES, 2 * len(points)), pairs)
    if too_large or (np.abs(nodes * steps - offsets) > 1e-11 * extents).any():
        return None
    return nodes.astype(int), steps
