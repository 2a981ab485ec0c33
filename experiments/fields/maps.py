"""Maps of fields on regular and curvilinear grids."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from roaf.estimator.core.checks import Array
from roaf.estimator.spatial.geometry import unit_vectors
from roaf.experiments.fields.grid import Grid
from roaf.experiments.fields.reading.grids import degrees
from roaf.experiments.style import plain

PIXELS = 700  # across a map


class Map:
    """Finds the cell that covers each pixel, so that cells neither overlap nor leave holes."""

    def __init__(self, grid: Grid) -> None:
        lon, lat = degrees(grid.mask)
        self.grid, self.west = grid, _western_edge(lon)
        lon = self.wrapped(lon)
        if (lon == lon[:1]).all() and (lat == lat[:, :1]).all():
            (self.x, columns), (self.y, rows) = _along(lon[0]), _along(lat[:, 0])
            self.cells = rows[:, None] * lon.shape[1] + columns
        else:
            self._cover(lon, lat)
        self.wide = np.ptp(self.x) > 1.3 * np.ptp(self.y)

    def wrapped(self, lon: Any) -> Any:
        return self.west + (lon - self.west) % 360

    def _cover(self, lon: Array, lat: Array) -> None:
        """A pixel belongs to the nearest centre, if it is within that cell's half diagonal."""
        known, centres = np.flatnonzero(np.isfinite(lon + lat)), unit_vectors(lon, lat)
        reach = np.hypot(*(_steps(centres, axis) for axis in (0, 1))).ravel()[known] * 0.55
        margin = np.degrees(np.median(reach))
        self.x, self.y = (
            np.array([np.nanmin(each) - margin, np.nanmax(each) + margin]) for each in (lon, lat)
        )
        self.y = self.y.clip(-90, 90)
        pixels = unit_vectors(*np.meshgrid(_centres(self.x, PIXELS), _centres(self.y, PIXELS // 2)))
        tree = KDTree(centres.reshape(-1, 3)[known])
        distance, nearest = tree.query(pixels, distance_upper_bound=reach.max())
        nearest = np.minimum(nearest, len(known) - 1)
        self.cells = np.where(distance <= reach[nearest], known[nearest], -1)

    def draw(self, axes: Any, state: Array, kind: str, title: str) -> None:
        """With a colour bar that suits the `kind`: analysis, increment or analysis_std."""
        reach = np.abs(state).max(initial=1e-30)
        scales: dict[str, Any] = {
            "increment": {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach},
            "analysis_std": {"cmap": "magma", "vmin": 0},
        }
        pixels = np.where(self.cells >= 0, self.grid.field(state).values.flat[self.cells], np.nan)
        look = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
        image = axes.imshow(pixels, extent=(*self.x, *self.y), **look, **scales.get(kind, {}))
        axes.set(facecolor="0.85", xlabel="Longitude (°E)", ylabel="Latitude (°N)")
        axes.set_title(title, y=1)
        axes.figure.colorbar(image, ax=axes, pad=0.03, label=plain(self.grid.units))

    def mark(self, axes: Any, lon: Array, lat: Array, colour: str = "k") -> None:
        """At most one dot to a few pixels, so that a crowd neither vanishes nor hides the map."""
        points = np.c_[self.wrapped(lon), lat]
        size = np.array([np.ptp(self.x) / 150, np.ptp(self.y) / 75])
        first = np.unique((points / size).round(), axis=0, return_index=True)[1]
        dots = {"markersize": 4 if len(first) < 500 else 1.5, "markeredgewidth": 0}
        axes.plot(*points[first].T, ".", color=colour, scalex=False, scaley=False, **dots)


def _western_edge(lon: Array) -> float:
    """In the middle of the widest gap, and in the grid's own convention."""
    ring, least = np.unique(lon[np.isfinite(lon)] % 360), np.nanmin(lon)
    gaps = np.diff(ring, append=ring[0] + 360)
    if gaps.max() <= 10:
        return -180 if least < 0 else 0
    west = (ring[gaps.argmax()] + gaps.max() / 2) % 360
    return west - 360 * (west + (least - west) % 360 > least + 1)


def _centres(ends: Array, count: int) -> Array:
    return ends[0] + (np.arange(count) + 0.5) / count * (ends[1] - ends[0])


def _along(axis: Array) -> tuple[Array, Array]:
    """The ends of a regular axis, and the cell at each pixel."""
    rising, order = np.unique(axis, return_index=True)
    margins = np.diff(rising)[[0, -1]] / 2 if len(rising) > 1 else (0.5, 0.5)
    ends = np.array([rising[0] - margins[0], rising[-1] + margins[1]])
    return ends, order[np.searchsorted((rising[1:] + rising[:-1]) / 2, _centres(ends, PIXELS))]


def _steps(centres: Array, axis: int) -> Array:
    """Each cell's size along an axis: the distance to its nearer neighbour, which avoids seams."""
    gaps = np.linalg.norm(np.diff(centres, axis=axis), axis=-1)
    pad = np.full_like(np.take(centres[..., 0], [0], axis), np.nan)
    sizes = np.fmin(np.concatenate([pad, gaps], axis), np.concatenate([gaps, pad], axis))
    return np.nan_to_num(sizes)
