"""Between a state in SI units and the kernels' padded, scaled arrays."""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from roaf.models.common import PRECISIONS, Array
from roaf.models.ocean.basin import Basin
from roaf.models.ocean.kernels import CARRIED, FIELDS, integrate
from roaf.models.ocean.lanes import LINE, TILE


def aligned(*shape: int, dtype: DTypeLike = np.float64) -> Array:
    """Zeros that start on a cache line, with a spare line after them for kernels to read."""
    raw = np.zeros(math.prod(shape) + LINE, dtype)
    start = -raw.ctypes.data % LINE // raw.itemsize
    return raw[start : start + math.prod(shape)].reshape(shape)


_THREAD = threading.local()


def _workspace(shapes: tuple[tuple[int, ...], ...], dtype: DTypeLike) -> list[Array]:
    """Zeroed arrays that each thread keeps, since mapping fresh memory is slow."""
    if getattr(_THREAD, "layout", None) != (shapes, dtype):
        _THREAD.arrays = [aligned(*shape, dtype=dtype) for shape in shapes]
        _THREAD.layout = shapes, dtype
    for array in _THREAD.arrays:
        array.fill(0.0)
    return _THREAD.arrays


def _whole_lines(count: int, dtype: DTypeLike) -> int:
    """`count` numbers, rounded up to fill their cache lines."""
    return count + -count % (LINE // np.dtype(dtype).itemsize)


class Stepper:
    """The kernels' constants for one time step `dt`. Several threads may share it."""

    def __init__(self, basin: Basin, dt: float) -> None:
        nx, ny, layers, real = basin.nx, basin.ny, basin.layers, PRECISIONS[basin.precision]
        self.rest, self.real, self.speed = basin.rest[:, None, None], real, basin.dx / dt
        width, gravities = _whole_lines(nx + 1, real), basin.gravities / self.speed**2
        f, wind = np.pad(basin.coriolis(1) * dt, 1), np.pad(basin.wind * dt / self.speed, 1)
        faces = aligned(3, 2, width, dtype=real)
        faces[1:, 0, : nx - 1] = faces[1, 1, :nx] = 1.0
        friction = float(basin.viscosity * dt / basin.dx**2), float(basin.bottom_drag * dt)
        coupling = gravities[0] * basin.rest.sum()
        transform = helmholtz(nx, ny, coupling, dtype=real)
        physics = basin.rest, gravities, f, wind, faces, *friction
        self.constants: tuple[Any, ...] = nx, *physics, coupling, *transform
        self.shapes = (
            (ny + 2, layers, FIELDS, width),
            (3, ny + 2, width),
            (layers, CARRIED, width),
            (2, layers + 1, width),
            (4, width),
            (2, *transform[-1].shape),
        )

    def __call__(self, fields: Array, count: int) -> int:
        """Advance `fields` (3, layers, ny, nx) in place. Returns the steps taken.

        The sea surface is a tiny sum of thick layers, which single precision would blur. So the
        kernels carry its height by itself. It is taken from the layers, and put back, in double.
        """
        grid, surface, *scratch = _workspace(self.shapes, self.real)
        h, nx = fields[0], fields.shape[-1]
        inside, height = grid[1:-1, :, :3, :nx].transpose(2, 1, 0, 3), surface[0, 1:-1, :nx]
        inside[0], height[:] = h, (h - self.rest).sum(axis=0)
        np.divide(fields[1:], self.speed, out=inside[1:])
        taken = integrate(grid, surface, count, *self.constants, *scratch)
        fields[:] = inside
        fields[1:] *= self.speed
        h[-1] = self.rest[-1] + (height - (h - self.rest)[:-1].sum(axis=0))
        return taken


def helmholtz(
    nx: int, ny: int, coupling: float, zero_edge: bool = False, dtype: DTypeLike = np.float64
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
    width, height = _whole_lines(half, dtype), -(-ny // TILE) * TILE
    padded: Any = tuple(aligned(2, rows, width, dtype=dtype) for rows in (width, width, height))
    for array, values in zip(padded, (cosines, inverse, pivots), strict=True):
        array[:, : values.shape[1], :half] = values
    return padded
