"""Between a state in SI units and the kernels' padded, scaled arrays."""

import math
import threading

import numpy as np

from roaf.models.common import Array
from roaf.models.ocean.basin import Basin
from roaf.models.ocean.kernels import LANES, TILE, integrate


def aligned(*shape: int) -> Array:
    """Zeros that start on a cache line."""
    raw = np.zeros(math.prod(shape) + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + math.prod(shape)].reshape(shape)


_THREAD = threading.local()


def _workspace(shapes: tuple[tuple[int, ...], ...]) -> list[Array]:
    """Zeroed arrays that each thread keeps, since mapping fresh memory is slow."""
    if getattr(_THREAD, "shapes", None) != shapes:
        _THREAD.shapes, _THREAD.arrays = shapes, [aligned(*shape) for shape in shapes]
    for array in _THREAD.arrays:
        array.fill(0.0)
    return _THREAD.arrays


class Stepper:
    """The kernels' constants for one time step `dt`. Several threads may share it."""

    def __init__(self, basin: Basin, dt: float) -> None:
        nx, ny = basin.nx, basin.ny
        self.basin, self.width, self.speed = basin, (nx + 8) // 8 * 8, basin.dx / dt
        gravities = basin.gravities / self.speed**2
        f, wind = self._rows(basin.coriolis(1) * dt), self._rows(basin.wind * dt / self.speed)
        friction = float(basin.viscosity * dt / basin.dx**2), float(basin.bottom_drag * dt)
        transform = helmholtz(nx, ny, gravities[0] * basin.rest.sum())
        self.constants = nx, self.width, basin.rest, gravities, f, wind, *friction, *transform

    def __call__(self, fields: Array, count: int) -> int:
        """Advance `fields` (3, layers, ny, nx) in place. Returns the steps taken."""
        layers, ny, nx = fields.shape[1:]
        size = (ny + 2) * self.width
        shapes = (
            (3, layers, size),
            (2, layers, 2, size),
            (7 + layers, size),
            (2, *self.constants[-1].shape),
        )
        state, *scratch = _workspace(shapes)
        inside = state.reshape(3, layers, ny + 2, self.width)[:, :, 1:-1, :nx]
        inside[0], inside[1:] = fields[0], fields[1:] / self.speed
        taken = integrate(state, count, *self.constants, *scratch)
        fields[0], fields[1:] = inside[0], inside[1:] * self.speed
        return taken

    def _rows(self, values: Array) -> Array:
        field = aligned(self.basin.ny + 2, self.width)
        field[1:-1] = values[:, None]
        return field.ravel()


def helmholtz(
    nx: int, ny: int, coupling: float, zero_edge: bool = False
) -> tuple[Array, Array, Array]:
    """The half-row transforms both ways, and the tridiagonal solves' inverse pivots.

    Nothing flows through the walls, so the transforms are of cosines. With `zero_edge`, the field
    is 0 just outside, and they are of sines.
    """
    half = (nx + 1) // 2
    waves = np.arange(2 * half).reshape(half, 2).T  # (parity, half)
    if zero_edge:
        angles, norms = np.pi * (waves + 1) / (nx + 1), np.sqrt(2 / (nx + 1)) * (waves < nx)
        inverse = norms[:, :, None] * np.sin(angles[:, :, None] * np.arange(1, half + 1))
    else:
        angles, norms = np.pi * waves / nx, np.sqrt(np.where(waves == 0, 1, 2) / nx) * (waves < nx)
        inverse = norms[:, :, None] * np.cos(
            np.pi * waves[:, :, None] * (np.arange(half) + 0.5) / nx
        )
    cosines = inverse.transpose(0, 2, 1).copy()
    cosines[:, nx // 2 :] /= 2  # an odd row's middle cell is in both halves
    pivots = np.zeros((2, ny, half))
    for j in range(ny):
        neighbours = 1 if j in (0, ny - 1) and not zero_edge else 2
        diagonal = 1 + coupling * (2 - 2 * np.cos(angles) + neighbours)
        pivots[:, j] = 1 / (diagonal - coupling**2 * (pivots[:, j - 1] if j else 0.0))
    width, height = -(-half // LANES) * LANES, -(-ny // TILE) * TILE
    padded = aligned(2, width, width), aligned(2, width, width), aligned(2, height, width)
    for array, values in zip(padded, (cosines, inverse, pivots), strict=True):
        array[:, : values.shape[1], :half] = values
    return padded
