"""The ocean as a forecast model, with what the filters ask of it."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter

from roaf.models.common import Array, as_states, steps
from roaf.models.cores import usable_cores
from roaf.models.ocean.basin import DAY, Basin
from roaf.models.ocean.stepper import Stepper

FLOOR = 10.0  # m: no increment takes a layer below this


class BlowUp(FloatingPointError):
    """The ocean's flow has outrun its grid. The message gives the day and the place.

    Examples:
        >>> ocean = Ocean(nx=10, ny=12, wind_stress=1e4)
        >>> try:
        ...     ocean.advance(ocean.initial_state, 0, 10)
        ... except BlowUp:
        ...     print("too much wind")
        too much wind
    """


@dataclass
class Ocean(Basin):
    """Shallow-water layers in a closed basin, under a double-gyre wind.

    A state is (h, u, v) of shape (3, layers, ny, nx), flattened, in m and m/s. Time is in days. A
    batch's members run on one thread for each usable core, and on NUMBA_NUM_THREADS at most.

    Args:
        nx: Cells from west to east.
        ny: Cells from south to north.
        dx: The side of a cell, in m.
        south: The latitude of the southern wall, in degrees.
        north: That of the northern wall.
        thicknesses: (layers,): in m at rest, from the top.
        reduced_gravities: (layers − 1,): in m/s², at each interface.
        wind_stress: Its amplitude, in N/m².
        viscosity: In m²/s.
        bottom_drag: In 1/s.
        dt: The time step, in s.
        precision: Of a forecast's arithmetic: "double", or the faster "single". States are float64
            in both.

    Examples:
        >>> ocean = Ocean(nx=10, ny=12)
        >>> ocean.ssh(ocean.advance(ocean.initial_state, 0, 10)).shape
        (12, 10)
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self.shape = 3, self.layers, self.ny, self.nx
        self.cells = self.ny * self.nx
        self.n = 3 * self.layers * self.cells

    @property
    def initial_state(self) -> Array:
        """At rest."""
        return np.pad(np.repeat(self.rest, self.cells), (0, 2 * self.layers * self.cells))

    def fields(self, states: Array) -> Array:
        """A view of `states` (..., n) with the axes (..., variable, layer, y, x)."""
        return states.reshape(*states.shape[:-1], *self.shape)

    def ssh(self, states: Array) -> Array:
        """(..., ny, nx): the height of the sea surface."""
        return self.fields(states)[..., 0, :, :, :].sum(axis=-3) - self.rest.sum()

    def advance(
        self, states: ArrayLike, start: float, end: float, threads: int | None = None
    ) -> Array:
        """The `states` (k, n) or (n,) at time `end`, given those at `start`.

        The members run on at most `threads` threads.
        """
        states = as_states(states, self.n)
        count, dt = steps(start * DAY, end * DAY, self.dt)
        stepper, members = Stepper(self, dt), states.reshape(-1, *self.shape)
        if not threads and len(members) > 1:
            threads = min(numba.config.NUMBA_NUM_THREADS, usable_cores())  # type: ignore[attr-defined]
        threads = min(threads or 1, len(members))
        with ThreadPoolExecutor(max(threads, 1)) as pool:
            run = pool.map if threads > 1 else map
            taken = list(run(stepper, members, [count] * len(members)))
        for member, done in zip(members, taken, strict=True):
            if done < count:
                raise BlowUp(
                    f"the ocean blew up on day {start + done * dt / DAY:.1f}, {self._worst(member)}"
                )
        return states

    def altimeter(self, spacing: int) -> sp.csr_array:
        """H for the column's height, which is SSH plus the depth at rest, every `spacing` cells."""
        grid = np.arange(self.cells).reshape(self.ny, self.nx)
        cells = grid[spacing // 2 :: spacing, spacing // 2 :: spacing].ravel()
        columns = (cells[:, None] + self.cells * np.arange(self.layers)).ravel()
        rows = np.repeat(np.arange(len(cells)), self.layers)
        return sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(cells), self.n))

    @cached_property
    def positions(self) -> Array:
        """(n, 2): the centre of each variable's cell, in km east and north."""
        y, x = np.divmod(np.arange(self.cells), self.nx)
        return np.tile((np.column_stack([x, y]) + 0.5) * self.dx / 1e3, (3 * self.layers, 1))

    @property
    def lifting_gain(self) -> Array:
        """Cooper and Haines (1996): the thickness changes that raise the surface by one metre,
        move every interface alike, and keep the bottom pressure."""
        sinking = self.gravities[0] / self.gravities[1:].sum()
        return np.r_[1 + sinking, np.zeros(self.layers - 2), -sinking]

    def balance(self, thickness: Array) -> Array:
        """(k, n): increments of thickness (k, layers · cells), with their geostrophic flow."""
        if self.south * self.north <= 0:
            raise ValueError("geostrophy needs a basin that lies on one side of the equator")
        increments = np.zeros((len(thickness), *self.shape))
        increments[:, 0] = thickness.reshape(-1, *self.shape[1:])
        potential = self.potential @ thickness.reshape(-1, self.layers, self.cells) / (4 * self.dx)
        M = np.pad(potential.reshape(-1, *self.shape[1:]), ((0, 0), (0, 0), (1, 1), (1, 1)), "edge")
        corners = M[..., 1:, 1:] + M[..., 1:, :-1] + M[..., :-1, 1:] + M[..., :-1, :-1]
        increments[:, 1, :, :, :-1] = (
            -np.diff(corners, axis=2)[..., 1:-1] / self.coriolis(0.5)[:, None]
        )
        increments[:, 2, :, :-1] = (
            np.diff(corners, axis=3)[:, :, 1:-1] / self.coriolis(1)[:-1, None]
        )
        return increments.reshape(len(thickness), self.n)

    def apply_increment(self, states: Array, increments: Array) -> Array:
        """Their sum. A layer that it would empty borrows from the next, so SSH is kept."""
        result = states + increments
        h, floor = self.fields(result)[:, 0], np.minimum(self.fields(states)[:, 0], FLOOR)
        if (h < floor).any():
            downward = [(k, k + 1) for k in range(self.layers - 1)]
            for layer, lender in downward + [(below, above) for above, below in downward[::-1]]:
                lack = np.maximum(floor[:, layer] - h[:, layer], 0.0)
                h[:, layer] += lack
                h[:, lender] -= lack
        return result

    def measure(self, perturbations: Array) -> Array:
        """(k, cells): SSH, scaled so that its norm is its RMS over the basin."""
        thickness = perturbations[:, : self.layers * self.cells].reshape(
            -1, self.layers, self.cells
        )
        return thickness.sum(axis=1) / self.cells**0.5

    def perturbations(self, count: int, rng: np.random.Generator) -> Array:
        """(count, n): smooth geostrophic eddies that vanish at the walls, of unit RMS SSH."""
        noise = rng.standard_normal((count, self.ny, self.nx))
        window = np.outer(
            *(np.minimum(1, 3 * np.sin(np.linspace(0, np.pi, n))) for n in noise.shape[1:])
        )
        ssh = (window * gaussian_filter(noise, 60e3 / self.dx, axes=(1, 2))).reshape(count, 1, -1)
        ssh = (ssh - ssh.mean(axis=2, keepdims=True)) / ssh.std(axis=2, keepdims=True)
        return self.balance((self.lifting_gain[:, None] * ssh).reshape(count, -1))

    def errors(self, error: Array) -> dict[str, float]:
        """`velocity`: the RMS over the basin of the error in the top layer's velocity vector."""
        return {"velocity": float(np.linalg.norm(self.fields(error)[1:, 0]) / self.cells**0.5)}

    def _worst(self, fields: Array) -> str:
        speeds = np.nan_to_num(np.abs(fields[1:]), nan=np.inf).max(axis=0)
        layer, j, i = np.unravel_index(speeds.argmax(), speeds.shape)
        if np.isinf(speeds).all(axis=0).mean() > 0.5:
            return "all over the basin"
        return f"in layer {layer + 1} at x = {i * self.dx / 1e3:g} km, y = {j * self.dx / 1e3:g} km"
