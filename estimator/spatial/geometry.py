"""Distance: on a line or a plane, with any axes periodic, or on the sphere."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from roaf.estimator.core.checks import Array, as_floats, as_number

EARTH = 6371.0  # km, its radius


@dataclass(frozen=True)
class Geometry:
    """How far apart two positions are.

    A coordinate that is NaN, such as the depth of an observation of a whole column, is left out
    of the distance.

    Args:
        period: One length for all axes, or one for each. An axis with None, 0 or infinity is not
            periodic.
        sphere: Whether the first two axes are longitude and latitude in degrees. Distance is then
            the chord in km, since a taper of the arc need not be a covariance.
        vertical_scale: Multiplies the last axis, to bring a depth to the units of the others.

    Examples:
        >>> ring = Geometry(period=10)
        >>> float(ring.distance(*ring.points([[-1.0], [12.0]])))
        3.0
    """

    period: Any = None
    sphere: bool = False
    vertical_scale: float | None = None

    def __post_init__(self) -> None:
        if self.vertical_scale is not None:
            as_number("vertical_scale", self.vertical_scale)
        if self.period is not None:
            periods = as_floats("period", self.period)
            if periods.ndim > 1 or (periods < 0).any():
                raise ValueError(f"period must be a length, or one per axis, not {self.period!r}")
            if self.sphere:
                raise ValueError("a sphere takes no period: longitudes wrap by themselves")

    def points(self, positions: Any) -> Array:
        """`positions` (count, axes) in the straight coordinates that the other methods take."""
        points = np.array(positions, dtype=np.float64)
        if self.vertical_scale is not None:
            if points.shape[1] < 2 + self.sphere:
                raise ValueError("vertical_scale needs positions with a depth as their last axis")
            points[:, -1] *= self.vertical_scale
        if self.sphere:
            if points.shape[1] < 2 or np.abs(points[:, 1]).max(initial=0.0) > 90:
                raise ValueError("positions on a sphere must be longitudes and latitudes")
            return np.hstack([EARTH * unit_vectors(points[:, 0], points[:, 1]), points[:, 2:]])
        return self.wrapped(points)

    def wrapped(self, points: Array) -> Array:
        """The points, moved in place into the first period of each periodic axis."""
        for axis, period in enumerate(self._periods(points.shape[1])):
            if period:  # twice, because a tiny negative number first wraps to the period itself
                points[:, axis] = points[:, axis] % period % period
        return points

    def offsets(self, first: Array, second: Array) -> Array:
        """The shortest way from the `first` points to the `second`. They broadcast."""
        offsets = second - first
        for axis, period in enumerate(self._periods(offsets.shape[-1])):
            if period:
                offsets[..., axis] -= period * np.rint(offsets[..., axis] / period)
        return offsets

    def distance(self, first: Array, second: Array) -> Array:
        """From the `first` points to the `second`. They broadcast."""
        squares: Any = 0.0
        incomplete = np.isnan(first).any() or np.isnan(second).any()
        for axis, period in enumerate(self._periods(first.shape[-1])):
            apart = second[..., axis] - first[..., axis]
            apart = np.nan_to_num(apart) if incomplete else apart
            squares = squares + (apart - period * np.rint(apart / period) if period else apart) ** 2
        return np.sqrt(squares)

    def pairwise(self, first: Array, second: Array) -> Array:
        """The distances (..., a, b) between all points (..., a, axes) and (..., b, axes)."""
        plain = self.period is None and first.ndim == second.ndim == 2
        if plain and not (np.isnan(first).any() or np.isnan(second).any()):
            return cdist(first, second)
        return self.distance(first[..., :, None, :], second[..., None, :, :])

    def tree(self, points: Array) -> KDTree:
        """A search tree with this geometry's distances. No coordinate may be NaN."""
        periods = self._periods(points.shape[1])
        return KDTree(points, boxsize=periods if periods.any() else None)

    def widest_reach(self, points: Array) -> float:
        """Up to which a covariance among the points may reach, and not meet itself round a
        periodic axis."""
        periods = self._periods(points.shape[1])
        return float(periods[(periods > 0) & (np.ptp(points, axis=0) > 0)].min(initial=np.inf)) / 2

    def _periods(self, axes: int) -> Array:
        """(axes,), with 0 for an axis that is not periodic."""
        periods = as_floats("period", 0.0 if self.period is None else self.period)
        if periods.size not in (1, axes):
            raise ValueError(f"period must have one length, or {axes}: one per axis of positions")
        periods = np.where(np.isfinite(periods), periods, 0.0) * np.ones(axes)
        periods[-1] *= 1.0 if self.vertical_scale is None else self.vertical_scale
        return periods


def unit_vectors(lon: Array, lat: Array) -> Array:
    """(..., 3), from degrees."""
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def chords(first: Array, second: Array) -> Array:
    """The pairwise distances in km between unit vectors, in a straight line through the Earth.

    Unlike arcs, chords keep every correlation function of space valid on the sphere.
    """
    return Geometry(sphere=True).pairwise(EARTH * first, EARTH * second)
