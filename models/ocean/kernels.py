"""The ocean's time step. `reference.py` has the same scheme in plain NumPy.

A field is a flat array of (ny + 2) rows of W cells. The rows and columns beyond the basin are
zero, so one long loop covers a layer with no test for walls. Indices are unsigned, since Numba's
handling of negative ones would keep the loops from vectorising.

Velocities are in cells per step, and pressures in (cells per step)², so dx = dt = 1 throughout.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from roaf.models.common import Array, kernel

ONE = np.uint64(1)
THIN = 50.0  # m: the wind acts on at least this much water
Weights = tuple[float, float, float]
ADAMS_BASHFORTH = (1.0, 0.0, 0.0), (1.5, -0.5, 0.0), (23 / 12, -16 / 12, 5 / 12)
LANES = 8
TILE = 12 if "+avx512f" in get_host_cpu_features() else 6  # rows whose sums fit the registers


@kernel
def _begin(height: Array, change: Array, interface: Array, pressure: Array, gravity: float) -> None:
    """Raise the surface, which is the top layer's upper interface and gives its pressure."""
    for i in range(np.uint64(height.size)):
        height[i] += change[i]
        interface[i], pressure[i] = height[i], gravity * height[i]


@kernel
def _correct(
    u_new: Array, v_new: Array, u: Array, v: Array, change: Array, gravity: float, W: int
) -> None:
    """The implicit part of the surface's pressure: u ← u − g ∇(change)."""
    w = np.uint64(W)
    for i in range(w, np.uint64(u.size - W)):
        u_new[i] = u[i] - gravity * (change[i + ONE] - change[i])
        v_new[i] = v[i] - gravity * (change[i + w] - change[i])


@kernel
def _close(u: Array, v: Array, nx: int, W: int) -> None:
    """No flow through the walls, and none beyond them."""
    for row in range(W, u.size - W, W):
        u[row + nx - 1] = 0.0
        for i in range(row + nx, row + W):
            u[i] = v[i] = 0.0
    v[v.size - 2 * W :] = 0.0


@kernel
def _momentum(
    u_new: Array, v_new: Array, u: Array, v: Array, pressure: Array, f: Array,
    last: Array, older: Array, weights: Weights, viscosity: float, drag: float, W: int,
) -> None:  # fmt: skip
    """G = −(f + ζ) k × u − ∇K + ν ∇²u − r u by Adams–Bashforth, and −∇M forward in time.

    `last` and `older` (2, size) hold the two previous G, and `older` is replaced by this one.
    """
    w = np.uint64(W)
    a, b, c = weights
    u_last, v_last, u_older, v_older = last[0], last[1], older[0], older[1]
    for i in range(w, np.uint64(u.size - W)):
        uc, ue, uw, un, us, unw = u[i], u[i + ONE], u[i - ONE], u[i + w], u[i - w], u[i + w - ONE]
        vc, ve, vw, vn, vs, vse = v[i], v[i + ONE], v[i - ONE], v[i + w], v[i - w], v[i - w + ONE]
        corner = f[i] + (ve - vc) - (un - uc)  # absolute vorticity north-east of the cell
        south = f[i - w] + (vse - vs) - (uc - us)
        west = f[i] + (vc - vw) - (unw - uw)
        u_energy = ue * ue - uw * uw + ve * ve + vse * vse - vc * vc - vs * vs
        v_energy = vn * vn - vs * vs + un * un + unw * unw - uc * uc - uw * uw
        gu = 0.25 * (corner * (vc + ve) + south * (vs + vse) - u_energy)
        gv = -0.25 * (corner * (uc + un) + west * (uw + unw) + v_energy)
        gu += viscosity * (ue + uw + un + us) - (4 * viscosity + drag) * uc
        gv += viscosity * (ve + vw + vn + vs) - (4 * viscosity + drag) * vc
        u_new[i] = uc + a * gu + b * u_last[i] + c * u_older[i] - (pressure[i + ONE] - pressure[i])
        v_new[i] = vc + a * gv + b * v_last[i] + c * v_older[i] - (pressure[i + w] - pressure[i])
        u_older[i], v_older[i] = gu, gv


@kernel
def _blow(u: Array, h: Array, wind: Array, W: int) -> None:
    for i in range(np.uint64(W), np.uint64(u.size - W)):
        u[i] += wind[i] / max(0.5 * (h[i] + h[i + ONE]), THIN)


@kernel
def _flux(velocity: float, left: float, right: float) -> float:
    """Lax–Wendroff, but at most twice the upwind thickness, so that a thin layer stays positive."""
    face = 0.5 * (left + right - velocity * (right - left))
    return velocity * min(face, 2.0 * (left if velocity > 0.0 else right))


@kernel
def _continuity(h_new: Array, h: Array, u: Array, v: Array, W: int) -> None:
    """h ← h − ∇·(h u)."""
    w = np.uint64(W)
    for i in range(w, np.uint64(h.size - W)):
        outflow = _flux(u[i], h[i], h[i + ONE]) - _flux(u[i - ONE], h[i - ONE], h[i])
        outflow += _flux(v[i], h[i], h[i + w]) - _flux(v[i - w], h[i - w], h[i])
        h_new[i] = h[i] - outflow


@kernel
def _descend(
    inflow: Array, interface: Array, pressure: Array, h: Array, u: Array, v: Array,
    kept: float, rest: float, gravity: float, W: int,
) -> None:  # fmt: skip
    """inflow ← kept · inflow − ∇·(h u); then the next layer's upper interface and potential."""
    w = np.uint64(W)
    for i in range(w, np.uint64(h.size - W)):
        x = u[i] * (h[i] + h[i + ONE]) - u[i - ONE] * (h[i] + h[i - ONE])
        y = v[i] * (h[i] + h[i + w]) - v[i - w] * (h[i] + h[i - w])
        inflow[i] = kept * inflow[i] - 0.5 * (x + y)
        below = interface[i] - (h[i] - rest)
        interface[i] = below
        pressure[i] += gravity * below


@intrinsic
def _tile(_: Any, left: Any, right: Any, out: Any, depth: Any, stride: Any) -> Any:
    """out (TILE, LANES) = left (TILE, depth) @ right (depth, LANES), given as addresses of rows
    that are `stride` apart.

    Numba cannot keep a tile of sums in vector registers, so this writes the instructions itself.
    BLAS takes up to three times as long on such small matrices, and starts threads of its own.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        double, count = ir.DoubleType(), ir.IntType(64)
        vector = ir.VectorType(double, LANES)
        left, right, out = (builder.inttoptr(a, double.as_pointer()) for a in arguments[:3])
        depth, stride = arguments[3:]

        def row(matrix: Any, index: Any) -> Any:
            return builder.gep(matrix, [builder.mul(index, stride)])

        def lanes(pointer: Any) -> Any:
            return builder.bitcast(pointer, vector.as_pointer())

        sums = [cgutils.alloca_once_value(builder, vector([0.0] * LANES)) for _ in range(TILE)]
        first = ir.VectorType(ir.IntType(32), LANES)([0] * LANES)
        with cgutils.for_range(builder, depth) as loop:
            values = builder.load(lanes(row(right, loop.index)), align=8)
            for j, total in enumerate(sums):
                scalar = builder.load(builder.gep(row(left, count(j)), [loop.index]))
                factor = builder.insert_element(vector(None), scalar, count(0))
                factor = builder.shuffle_vector(factor, factor, first)
                product = builder.fmul(factor, values, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for j, total in enumerate(sums):
            builder.store(builder.load(total), lanes(row(out, count(j))), align=8)

    return types.void(*[types.int64] * 5), generate


@kernel
def _multiply(rows: Array, matrices: Array, out: Array, half: int) -> None:
    """out = rows @ matrices for both parities, on arrays padded to whole tiles."""
    _, height, width = rows.shape
    left, right, result = (
        np.int64(rows.ctypes.data),
        np.int64(matrices.ctypes.data),
        np.int64(out.ctypes.data),
    )
    for parity in range(2):
        for j in range(parity * height, (parity + 1) * height, TILE):
            for i in range(0, width, LANES):
                column = right + 8 * (parity * width * width + i)
                _tile(left + 8 * j * width, column, result + 8 * (j * width + i), half, width)  # type: ignore[call-arg]


@kernel
def solve(
    source: Array, result: Array, nx: int, W: int, coupling: float,
    cosines: Array, inverse: Array, pivots: Array, spectra: Array,
) -> None:  # fmt: skip
    """(1 − coupling ∇²) result = source: a cosine transform in x, and a tridiagonal solve in y.

    Even and odd cosines see only the sum and the difference of a row's two halves, which halves
    the transform. `folded`, `spectrum` and `pivots` are (2, ny, nx / 2) by that parity, padded.
    """
    folded, spectrum = spectra[0], spectra[1]
    ny, half, width = source.size // W - 2, np.uint64((nx + 1) // 2), np.uint64(folded.shape[2])
    for j in range(ny):
        first, last = np.uint64((j + 1) * W), np.uint64((j + 1) * W + nx - 1)
        for i in range(half):
            folded[0, j, i] = source[first + i] + source[last - i]
            folded[1, j, i] = source[first + i] - source[last - i]
    _multiply(folded, cosines, spectrum, (nx + 1) // 2)
    for parity in range(2):
        x, pivot = spectrum[parity], pivots[parity]
        for i in range(width):
            x[0, i] *= pivot[0, i]
        for j in range(1, ny):
            for i in range(width):
                x[j, i] = (x[j, i] + coupling * x[j - 1, i]) * pivot[j, i]
        for j in range(ny - 2, -1, -1):
            for i in range(width):
                x[j, i] += coupling * pivot[j, i] * x[j + 1, i]
    _multiply(spectrum, inverse, folded, (nx + 1) // 2)
    for j in range(ny):
        first, last = np.uint64((j + 1) * W), np.uint64((j + 1) * W + nx - 1)
        for i in range(half):
            result[first + i] = folded[0, j, i] + folded[1, j, i]
        for i in range(half):
            result[last - i] = folded[0, j, i] - folded[1, j, i]


@kernel
def _sane(velocities: Array) -> bool:
    """Whether the flow crosses less than a cell a step."""
    wild = 0
    for i in range(velocities.size):
        wild += not abs(velocities[i]) < 1.0
    return wild == 0


@kernel
def integrate(
    state: Array, count: int, nx: int, W: int, rest: Array, gravities: Array, f: Array, wind: Array,
    viscosity: float, drag: float, cosines: Array, inverse: Array, pivots: Array,
    history: Array, work: Array, spectra: Array,
) -> int:  # fmt: skip
    """Take `count` steps in place on `state` (3, layers, size). Returns the number taken, which
    is smaller after a blow-up. `history` (2, layers, 2, size), `work` (7 + layers, size) and
    `spectra` start at zero.

    A step moves the velocities with the old pressure, solves for the change of the free surface,
    corrects the velocities by its slope, and then moves the thicknesses. The bottom layer fills
    what the others leave. The last two parts wait for the next pass over the layers, which saves
    one trip through memory.
    """
    h, spare, u, v = state[0], work[7:], state[1], state[2]
    u0, v0, pressure, interface = work[0], work[1], work[2], work[3]
    height, change, inflow = work[4], work[5], work[6]
    bottom, g = len(rest) - 1, gravities[0]
    for k in range(bottom + 1):
        for i in range(W, height.size - W):
            height[i] += h[k, i] - rest[k]
    for step in range(count + 1):
        _begin(height, change, interface, pressure, g)
        h, spare = (spare, h) if step else (h, spare)
        for k in range(bottom + 1):
            _correct(u0, v0, u[k], v[k], change, g, W)
            _close(u0, v0, nx, W)
            if k == bottom:
                for i in range(np.uint64(W), np.uint64(height.size - W)):
                    h[k, i] = rest[k] + interface[i]
            elif step:
                _continuity(h[k], spare[k], u0, v0, W)
            if step < count:
                # The history restarts with each forecast, so that (h, u, v) is the whole state.
                _momentum(u[k], v[k], u0, v0, pressure, f, history[step % 2, k],
                          history[1 - step % 2, k], ADAMS_BASHFORTH[min(step, 2)], viscosity,
                          drag if k == bottom else 0.0, W)  # fmt: skip
                if k == 0:
                    _blow(u[0], h[0], wind, W)
                _close(u[k], v[k], nx, W)
            else:
                state[0, k], u[k], v[k] = h[k], u0, v0
            _descend(inflow, interface, pressure, h[k], u[k], v[k], 1.0 if k else 0.0, rest[k],
                     gravities[min(k + 1, bottom)], W)  # fmt: skip
        solve(inflow, change, nx, W, g * rest.sum(), cosines, inverse, pivots, spectra)
        if (step % 4 == 0 or step == count) and not (_sane(u[0]) and _sane(v[0])):
            return min(step, count - 1)
    return count
