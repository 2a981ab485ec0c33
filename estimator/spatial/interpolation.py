"""The observation operator: bilinear weights on the sea cells around each point."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from roaf.estimator.core.checks import Array
from roaf.estimator.spatial.geometry import unit_vectors

SNAP = 1e-4  # of a cell: nearer to a grid line than float32 coordinates can tell


def interpolator(
    lon: Array, lat: Array, sea: Array, x: Array, y: Array
) -> tuple[sp.csr_array, Array]:
    """H (points, sea cells) for the grid (`lon`, `lat`), and whether each point is inside it.

    A point with no sea cell around it has an empty row. The grid reaches half a cell beyond its
    outermost centres.
    """
    regular = (lon == lon[:1]).all() and (lat == lat[:, :1]).all()
    rows, columns, s, t, inside = (
        _regular(lon[0], lat[:, 0], x, y) if regular else _curvilinear(lon, lat, x, y)
    )
    s, t = (np.where(a < SNAP, 0.0, np.where(a > 1 - SNAP, 1.0, a)) for a in (s, t))
    cells = (rows[:, None] * lon.shape[1] + columns).reshape(4, -1)
    weights = (np.array([1 - t, t])[:, None] * np.array([1 - s, s])).reshape(4, -1)
    weights = weights * sea.ravel()[cells] * inside
    weights /= np.maximum(weights.sum(axis=0), 1e-300)
    corner, point = np.nonzero(weights)
    index = sea.ravel().cumsum() - 1
    return sp.csr_array(
        (weights[corner, point], (point, index[cells[corner, point]])), (len(x), sea.sum())
    ), inside


def _regular(lon: Array, lat: Array, x: Array, y: Array) -> tuple[Array, ...]:
    ring, order = np.unique(lon % 360, return_index=True)
    gaps = np.diff(ring, append=ring[0] + 360)
    ring, order = (
        np.roll(a, -gaps.argmax() - 1) for a in (ring, order)
    )  # start after the widest gap
    ring = ring[0] + (ring - ring[0]) % 360
    if len(ring) > 2 and gaps.max() < 1.5 * np.sort(gaps)[-2]:  # no real gap: close the ring
        ring, order, west = np.r_[ring, ring[0] + 360], np.r_[order, order[0]], ring[0]
    else:
        west = ring[0] - gaps.max() / 2
    columns, s, within_x = _between(ring, order, west + (x - west) % 360)
    rows, t, within_y = _between(*np.unique(lat, return_index=True), y)
    return rows, columns, s, t, within_x & within_y


def _between(axis: Array, order: Array, points: Array) -> tuple[Array, Array, Array]:
    """The two neighbours (2, p) on a rising axis, the share of the second, and who is in range."""
    position = np.interp(points, axis, np.arange(len(axis)))
    low = np.minimum(position.astype(int), max(len(axis) - 2, 0))
    margins = np.diff(axis)[[0, -1]] / 2 if len(axis) > 1 else (1e-3, 1e-3)
    within = (points >= axis[0] - margins[0]) & (points <= axis[-1] + margins[1])
    return order[[low, np.minimum(low + 1, len(axis) - 1)]], position - low, within


def _curvilinear(lon: Array, lat: Array, x: Array, y: Array) -> tuple[Array, ...]:
    """Try the quadrilaterals around the nearest centres, in the plane that touches each point."""
    (ny, nx), centres, points = lon.shape, unit_vectors(lon, lat), unit_vectors(x, y)
    known = np.flatnonzero(np.isfinite(lon + lat))
    _, nearest = KDTree(centres.reshape(-1, 3)[known]).query(points, [1, 2, 3])
    near_rows, near_columns = np.divmod(known[np.minimum(nearest, len(known) - 1)].T, nx)
    seam, step = (
        np.nanmedian(np.linalg.norm(centres[:, -1] - centres[:, i], axis=1)) for i in (0, nx - 2)
    )
    periodic = nx > 3 and seam < 1.5 * step
    east = unit_vectors(x + 90, 0 * y)
    north = np.cross(points, east)
    rows, columns = np.zeros((2, 2, len(x)), dtype=int)
    s, t, beyond = np.zeros(len(x)), np.zeros(len(x)), np.full(len(x), np.inf)
    for rank, down, left in np.ndindex(3, 2, 2):
        pending = np.flatnonzero(beyond > 0)
        j = np.clip(near_rows[rank, pending] - down, 0, max(ny - 2, 0))
        i = near_columns[rank, pending] - left
        i = i if periodic else np.clip(i, 0, max(nx - 2, 0))
        J, I = np.array([j, np.minimum(j + 1, ny - 1)]), np.array([i, i + 1]) % nx
        corners = centres[J[:, None], I]
        plane = np.sum(corners * east[pending], axis=-1) + 1j * np.sum(
            corners * north[pending], axis=-1
        )
        u, v = _invert_bilinear(plane)
        excess = np.maximum(np.maximum(np.abs(u - 0.5), np.abs(v - 0.5)) - 0.5, 0.0)
        better = (excess < beyond[pending]) & (np.sum(corners[0, 0] * points[pending], axis=-1) > 0)
        chosen = pending[better]
        rows[:, chosen], columns[:, chosen], beyond[chosen] = (
            J[:, better],
            I[:, better],
            excess[better],
        )
        s[chosen], t[chosen] = u[better], v[better]
    return rows, columns, s, t, beyond <= 0.5


def _invert_bilinear(corners: Array) -> tuple[Array, Array]:
    """(s, t) at which the quadrilaterals (2, 2, p) of complex numbers are 0, or NaN. By Newton."""
    a, b, c = corners[0, 0], corners[0, 1] - corners[0, 0], corners[1, 0] - corners[0, 0]
    d = corners[1, 1] - a - b - c
    s, t = np.full((2, len(a)), 0.5)
    with np.errstate(all="ignore"):
        for _ in range(8):
            miss, along_s, along_t = a + b * s + c * t + d * s * t, b + d * t, c + d * s
            area = (along_s.conj() * along_t).imag
            s, t = s - (miss.conj() * along_t).imag / area, t - (along_s.conj() * miss).imag / area
        failed = ~(np.abs(miss) < 1e-6 * np.abs(b))
    return np.where(failed, np.nan, s), t
