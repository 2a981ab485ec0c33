"""The ocean's time step. `reference.py` has the same scheme in plain NumPy.

A step is one sweep from south to north, in place, so that a row passes through the cache once.
What a cell shares with its neighbours, such as the flux through a face, is computed once. It goes
east in a register, and north in the rows of `south`.

The grid has a row of zeros beyond each wall, and at least one column of them in the east. `faces`
is 1 on a row's east and north faces where water may pass, and otherwise 0.

Velocities are in cells per step, and pressures in (cells per step)², so dx = dt = 1 throughout.
"""

from typing import Any

from roaf.models.common import Array
from roaf.models.ocean.lanes import (
    LINE,
    TILE,
    east,
    if_greater,
    kernel,
    lane_count,
    load,
    multiply_tile,
    prefetch,
    reverse,
    store,
    west,
    zeros,
)

THIN = 50.0  # m: the wind acts on at least this much water
ADAMS_BASHFORTH = (1.0, 0.0, 0.0), (1.5, -0.5, 0.0), (23 / 12, -16 / 12, 5 / 12)
CACHED = 2**21  # bytes: a smaller grid stays near the processor, and fetching ahead only slows it
# What a layer holds in each row: its state, and from HISTORY on two past tendencies of u and of v.
H, U, V, HISTORY, FIELDS = 0, 1, 2, 3, 7
# What it hands to the row north of it: U and V before they moved, and terms that both rows need.
FLUX, ENERGY, ROTATION, CARRIED = 0, 3, 4, 5


@kernel
def _with_east(row: Array, i: int) -> tuple[Any, Any]:
    """The lanes from i on, and their eastern neighbours. It reads past the end of the row."""
    here = load(row, i)
    return here, east(here, load(row, i + lane_count(row)))


@kernel
def _flux(velocity: Any, left: Any, right: Any) -> Any:
    """Lax–Wendroff, but at most twice the upwind thickness, so that a thin layer stays positive."""
    face = 0.5 * (left + right - velocity * (right - left))
    most = 2.0 * if_greater(velocity, 0.0, left, right)
    return velocity * if_greater(face, most, most, face)


@kernel
def _raise_surface(height: Array, change: Array, interface: Array, pressure: Array) -> None:
    """The surface is the top layer's upper interface, with no pressure above it."""
    for i in range(0, len(height), lane_count(height)):
        raised = load(height, i) + load(change, i)
        store(height, i, raised)
        store(interface, i, raised)
        store(pressure, i, zeros(pressure))


@kernel
def _continuity(
    row: Array, north: Array, south: Array, faces: Array, change: Array, change_north: Array,
    interface: Array, above: Array, pressure: Array, surface_gravity: float, gravity: float,
    rest: float, moving: bool, bottom: bool,
) -> None:  # fmt: skip
    """u ← u − g ∇(change), the implicit part of the surface's pressure. Then h ← h − ∇·(h u).

    The layer's `pressure` follows from the one `above` and its upper `interface`, which is then
    replaced by its lower one.
    """
    flux_before = zeros(row)
    for i in range(0, len(change), lane_count(row)):
        rise, rise_east = _with_east(change, i)
        u = (load(row[U], i) - surface_gravity * (rise_east - rise)) * load(faces[0], i)
        v = (load(row[V], i) - surface_gravity * (load(change_north, i) - rise)) * load(faces[1], i)
        store(row[U], i, u)
        store(row[V], i, v)
        top = load(interface, i)
        store(pressure, i, load(above, i) + gravity * top)
        if bottom:
            store(row[H], i, rest + top)
            continue
        h, h_east = _with_east(row[H], i)
        if moving:
            flux_east, flux_north = _flux(u, h, h_east), _flux(v, h, load(north[H], i))
            outflow = flux_east - west(flux_before, flux_east) + (flux_north - load(south[FLUX], i))
            h, flux_before = h - outflow, flux_east
            store(row[H], i, h)
            store(south[FLUX], i, flux_north)
        store(interface, i, top - (h - rest))


@kernel
def _momentum(
    row: Array, north: Array, south: Array, coming: Array, faces: Array, pressure: Array,
    pressure_north: Array, transport: Array, step: int, f: float, wind: float,
    viscosity: float, drag: float,
) -> None:  # fmt: skip
    """G = −(f + ζ) k × u − ∇K + ν ∇²u − r u by Adams–Bashforth, and −∇M and the wind forward in
    time. Twice the new h u and h v are added to `transport`.

    The history holds 4 G, which spares dividing the means over faces and corners. A row that is
    `coming` is fetched into the cache meanwhile.
    """
    a, b, c = ADAMS_BASHFORTH[min(step, 2)]
    a, b, c, viscosity, damping = a / 4, b / 4, c / 4, 4 * viscosity, 16 * viscosity + 4 * drag
    last, older = row[HISTORY + 2 * (step % 2) :], row[HISTORY + 2 - 2 * (step % 2) :]
    u_before = v_before = un_before = turn_before = zeros(row)
    for i in range(0, len(pressure), lane_count(row)):
        if len(coming):
            for field in range(FIELDS):
                prefetch(coming, FIELDS * i + field * lane_count(row))
        (u, ue), (v, ve) = _with_east(row[U], i), _with_east(row[V], i)
        un, vn = load(north[U], i), load(north[V], i)
        uw, vw, unw = west(u_before, u), west(v_before, v), west(un_before, un)
        vorticity = f + (ve - v) - (un - u)  # absolute, at the cell's north-east corner
        turn_u, turn_v = vorticity * (v + ve), vorticity * (u + un)
        energy, energy_east = _with_east(south[ENERGY], i)
        energy_north = un * un + unw * unw + (vn * vn + v * v)
        gu = turn_u + load(south[ROTATION], i) - (energy_east - energy)
        gv = (energy - energy_north) - (turn_v + west(turn_before, turn_v))
        gu = gu + (viscosity * (ue + uw + (un + load(south[U], i))) - damping * u)
        gv = gv + (viscosity * (ve + vw + (vn + load(south[V], i))) - damping * v)
        u_before, v_before, un_before, turn_before = u, v, un, turn_v
        store(south[U], i, u)
        store(south[V], i, v)
        store(south[ENERGY], i, energy_north)
        store(south[ROTATION], i, turn_u)

        (p, p_east), (h, h_east) = _with_east(pressure, i), _with_east(row[H], i)
        u = u + (p - p_east + b * load(last[0], i) + c * load(older[0], i) + a * gu)
        v = v + (
            p - load(pressure_north, i) + b * load(last[1], i) + c * load(older[1], i) + a * gv
        )
        store(older[0], i, gu)
        store(older[1], i, gv)
        both = h + h_east
        if wind:
            u = u + 2 * wind / if_greater(both, 2 * THIN, both, 2 * THIN)
        u, v = u * load(faces[0], i), v * load(faces[1], i)
        store(row[U], i, u)
        store(row[V], i, v)
        store(transport[0], i, load(transport[0], i) + u * both)
        store(transport[1], i, load(transport[1], i) + v * (h + load(north[H], i)))


@kernel
def _converge(inflow: Array, transport: Array) -> None:
    """inflow = −∇·(Σ h u). `transport` is twice that sum through the east, north and south faces,
    and is made ready for the next row."""
    before = nothing = zeros(inflow)
    for i in range(0, len(inflow), lane_count(inflow)):
        x, y = load(transport[0], i), load(transport[1], i)
        store(inflow, i, 0.5 * (west(before, x) - x + (load(transport[2], i) - y)))
        before = x
        store(transport[0], i, nothing)
        store(transport[1], i, nothing)
        store(transport[2], i, y)


@kernel
def _multiply(rows: Array, matrices: Array, out: Array, half: int) -> None:
    """out = rows @ matrices for both parities, on arrays padded to whole tiles."""
    _, height, width = rows.shape
    for parity in range(2):
        for j in range(0, height, TILE):
            for i in range(0, width, LINE // rows.itemsize):
                left, right = rows[parity, j], matrices[parity, 0, i:]
                multiply_tile(left, right, out[parity, j, i:], half, width)


@kernel
def _eliminate(x: Array, pivots: Array, coupling: float, ny: int) -> None:
    """The tridiagonal solves along y, in place."""
    for j in range(ny):
        for parity in range(2):
            row, before, pivot = x[parity, j], x[parity, max(j - 1, 0)], pivots[parity, j]
            link = coupling if j else 0.0
            for i in range(0, len(row), lane_count(x)):
                store(row, i, (load(row, i) + link * load(before, i)) * load(pivot, i))
    for j in range(ny - 2, -1, -1):
        for parity in range(2):
            row, after, pivot = x[parity, j], x[parity, j + 1], pivots[parity, j]
            for i in range(0, len(row), lane_count(x)):
                store(row, i, load(row, i) + coupling * load(pivot, i) * load(after, i))


@kernel
def _fold(row: Array, even: Array, odd: Array, nx: int) -> None:
    """The sum and the difference of the row's first half and its mirrored second half."""
    half, count = (nx + 1) // 2, lane_count(row)
    if half < count:
        for i in range(half):
            even[i], odd[i] = row[i] + row[nx - 1 - i], row[i] - row[nx - 1 - i]
        return
    for i in range(0, half, count):
        first, second = load(row, i), reverse(load(row, nx - count - i))
        store(even, i, first + second)
        store(odd, i, first - second)


@kernel
def _unfold(row: Array, even: Array, odd: Array, nx: int) -> None:
    """The row's halves, from their even and odd parts."""
    half, count = (nx + 1) // 2, lane_count(row)
    if half < count:
        for i in range(half):
            row[i], row[nx - 1 - i] = even[i] + odd[i], even[i] - odd[i]
        return
    for start in range(0, half, count):
        i = min(start, half - count)  # the last lanes overlap those before, and end in the middle
        store(row, i, load(even, i) + load(odd, i))
        store(row, nx - count - i, reverse(load(even, i) - load(odd, i)))


@kernel
def solve(
    source: Array, result: Array, nx: int, coupling: float,
    cosines: Array, inverse: Array, pivots: Array, spectra: Array,
) -> None:  # fmt: skip
    """(1 − coupling ∇²) result = source: a cosine transform in x, and a tridiagonal solve in y.
    Both are (ny + 2, nx or more), and their first and last rows are left out.

    Even and odd cosines see only the sum and the difference of a row's two halves, which halves
    the transform. `folded`, `spectrum` and `pivots` are (2, ny, nx / 2) by that parity, padded.
    """
    folded, spectrum, ny = spectra[0], spectra[1], len(source) - 2
    for j in range(ny):
        _fold(source[j + 1], folded[0, j], folded[1, j], nx)
    _multiply(folded, cosines, spectrum, (nx + 1) // 2)
    _eliminate(spectrum, pivots, coupling, ny)
    _multiply(spectrum, inverse, folded, (nx + 1) // 2)
    for j in range(ny):
        _unfold(result[j + 1], folded[0, j], folded[1, j], nx)


@kernel
def _sane(grid: Array, scratch: Array) -> bool:
    """Whether the top layer's flow crosses less than a cell a step. NaN does not."""
    wild = zeros(grid)
    for j in range(len(grid)):
        for i in range(0, grid.shape[3], lane_count(grid)):
            u, v = load(grid[j, 0, U], i), load(grid[j, 0, V], i)
            wild = if_greater(1.0 - u * u, 0.0, if_greater(1.0 - v * v, 0.0, wild, 1.0), 1.0)
    store(scratch, 0, wild)
    return scratch[: lane_count(grid)].sum() == 0


@kernel
def integrate(
    grid: Array, surface: Array, count: int, nx: int, rest: Array, gravities: Array, f: Array,
    wind: Array, faces: Array, viscosity: float, drag: float, coupling: float,
    cosines: Array, inverse: Array, pivots: Array,
    south: Array, pressures: Array, rows: Array, spectra: Array,
) -> int:  # fmt: skip
    """Take `count` steps in place on `grid` (ny + 2, layers, FIELDS, width) and on the height in
    `surface` (3, ny + 2, width). Returns the number taken, which is smaller after a blow-up.

    `faces` (3, 2, width) is for the row south of the basin, an inner row, and the northernmost.
    The last four arguments, and all but the state and the height, start at zero. So the history
    restarts with each forecast, and (h, u, v) is the whole state.

    A step moves the velocities with the old pressure, solves for the change of the free surface,
    corrects the velocities by its slope, and then moves the thicknesses. The bottom layer fills
    what the others leave. The last two parts wait for the next sweep, and run one row ahead in it.
    """
    height, change, inflow = surface[0], surface[1], surface[2]
    interface, transport = rows[0], rows[1:]
    ny, bottom, large = len(grid) - 2, len(rest) - 1, grid.nbytes > CACHED
    for step in range(count + 1):
        for j in range(ny + 1):
            pressure, ahead = pressures[j % 2], pressures[1 - j % 2]
            if j < ny:
                _raise_surface(height[j + 1], change[j + 1], interface, ahead[0])
                for k in range(bottom + 1):
                    _continuity(grid[j + 1, k], grid[j + 2, k], south[k], faces[1 + (j + 1 == ny)],
                                change[j + 1], change[j + 2], interface, ahead[k], ahead[k + 1],
                                gravities[0], gravities[k], rest[k], step > 0,
                                k == bottom)  # fmt: skip
            if step < count:
                for k in range(bottom + 1):
                    coming = grid[min(j + 3, ny), k, : FIELDS if large else 0]
                    _momentum(grid[j, k], grid[j + 1, k], south[k], coming,
                              faces[(j > 0) + (j == ny)], pressure[k + 1], ahead[k + 1], transport,
                              step, f[j], 0.0 if k else wind[j], viscosity,
                              drag if k == bottom else 0.0)  # fmt: skip
                _converge(inflow[j], transport)
        if (step % 4 == 0 or step == count) and not _sane(grid, interface):
            return min(step, count - 1)
        if step < count:
            solve(inflow, change, nx, coupling, cosines, inverse, pivots, spectra)
    return count
