"""The quasi-geostrophic ocean of Sakov and Oke (2008), on the unit square.

    ∂q/∂t = −∂ψ/∂x − rossby J(ψ, q) − friction ∇⁶ψ − 2π sin 2πy,    q = ∇²ψ − froude ψ

The kernels' fields are flat. Each row holds the inner points and then one zero, which is the edge
on both its sides. A row of zeros, and a margin, lie before the first row and after the last.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from roaf.models.common import (
    PRECISIONS,
    Array,
    as_states,
    check_numbers,
    check_precision,
    kernel,
    steps,
)
from roaf.models.ocean.kernels import solve
from roaf.models.ocean.stepper import aligned, helmholtz

MARGIN = 16
FOUR = np.float32(4)  # a plain literal would turn a float32 loop into a float64 one
STAGES = (0.5, 1 / 6), (0.5, 1 / 3), (1.0, 1 / 3), (0.0, 1 / 6)  # of RK4: next node, and weight


@kernel
def _around(field: Array, W: int) -> tuple[Array, ...]:
    """The inner rows, and the same moved to their eight neighbours: E, W, N, S, NE, NW, SE, SW."""
    first, last = MARGIN + W, len(field) - MARGIN - W
    return (
        field[first:last],
        field[first + 1 : last + 1], field[first - 1 : last - 1],
        field[first + W : last + W], field[first - W : last - W],
        field[first + W + 1 : last + W + 1], field[first + W - 1 : last + W - 1],
        field[first - W + 1 : last - W + 1], field[first - W - 1 : last - W - 1],
    )  # fmt: skip


@kernel
def _laplacian(field: Array, result: Array, W: int) -> None:
    """Times the squared spacing, and zero on the edge."""
    here, east, west, north, south = _around(field, W)[:5]
    out = _around(result, W)[0]
    for k in range(len(out)):
        out[k] = east[k] + west[k] + north[k] + south[k] - FOUR * here[k]
    out[W - 1 :: W] = 0.0


@kernel
def _tendency(
    psi: Array, s: Array, wind: Array, W: int, drift: float, advection: float, friction: float,
    first: Array, second: Array,
) -> None:  # fmt: skip
    """The rate of change of s = −q / froude, into `first`. The Jacobian is Arakawa's."""
    _laplacian(psi, first, W)
    _laplacian(first, second, W)
    _laplacian(second, first, W)
    _, pe, pw, pn, ps, pne, pnw, pse, psw = _around(psi, W)
    _, se, sw, sn, ss, sne, snw, sse, ssw = _around(s, W)
    out = _around(first, W)[0]
    for k in range(len(out)):
        jacobian = (
            (pe[k] - pw[k]) * (sn[k] - ss[k]) - (pn[k] - ps[k]) * (se[k] - sw[k])
            + pe[k] * (sne[k] - sse[k]) - pw[k] * (snw[k] - ssw[k])
            - pn[k] * (sne[k] - snw[k]) + ps[k] * (sse[k] - ssw[k])
            + sn[k] * (pne[k] - pnw[k]) - ss[k] * (pse[k] - psw[k])
            - se[k] * (pne[k] - pse[k]) + sw[k] * (pnw[k] - psw[k])
        )  # fmt: skip
        out[k] = drift * (pe[k] - pw[k]) - advection * jacobian + friction * out[k] + wind[k]
    out[W - 1 :: W] = 0.0


@kernel
def _stage(rate: Array, start: Array, total: Array, s: Array, node: float, weight: float) -> None:
    for k in range(len(rate)):
        total[k] += weight * rate[k]
        s[k] = start[k] + node * rate[k]


@dataclass
class QuasiGeostrophic:
    """The quasi-geostrophic ocean of Sakov and Oke (2008).

    The state is the streamfunction ψ, row by row from the south. It is 0 on the edge, as are ∇²ψ
    and ∇⁴ψ. Positions count grid points.

    Args:
        size: Points along each side, so that a state has `size`² values.
        froude: F in the potential vorticity q = ∇²ψ − F ψ.
        rossby: The factor on the advection of q.
        friction: The factor on ∇⁶ψ.
        dt: The longest time step.
        precision: Of a forecast's arithmetic: "double", or the faster "single". States are float64
            in both.

    Examples:
        >>> model = QuasiGeostrophic(size=33)
        >>> model.advance(model.initial_state, 0, 5).shape
        (1089,)
    """

    size: int = 129
    froude: float = 1600.0
    rossby: float = 1e-5
    friction: float = 2e-12
    dt: float = 1.25
    precision: str = "double"

    def __post_init__(self) -> None:
        check_numbers(self, positive="size froude dt", finite="rossby friction")
        check_precision(self.precision)
        if self.size != int(self.size) or self.size < 5:
            raise ValueError(f"size must be a whole number of at least 5, not {self.size}")
        self.n = self.size**2
        self.initial_state = np.zeros(self.n)

    @cached_property
    def positions(self) -> Array:
        rows, columns = np.divmod(np.arange(self.n), self.size)
        return np.column_stack([columns, rows]).astype(float)

    def perturbations(self, count: int, rng: np.random.Generator) -> Array:
        """Smooth ones, of RMS about 1, that are 0 on the edge."""
        waves = np.arange(1, self.size // 4)
        sines = np.sin(np.pi * np.outer(np.linspace(0, 1, self.size), waves))
        sines[-1] = 0.0
        sines *= np.exp(-((waves / 12) ** 2))
        fields = sines @ rng.standard_normal((count, len(waves), len(waves))) @ sines.T
        return fields.reshape(count, -1) / np.mean(np.sum(sines**2, axis=1))

    def advance(self, states: ArrayLike, start: float, end: float) -> Array:
        """The `states` (k, n) or (n,) at time `end`, given those at `start`."""
        states = as_states(states, self.n)
        count, dt = steps(start, end, self.dt)
        fields, W = states.reshape(-1, self.size, self.size), self.size - 1
        real = PRECISIONS[self.precision]
        work = [aligned(self.size * W + 2 * MARGIN, dtype=real) for _ in range(6)]
        inner = work[0][MARGIN:-MARGIN].reshape(-1, W)[1:-1, :-1]
        for field in fields if count else ():
            inner[:] = field[1:-1, 1:-1]
            self._integrate(count, dt, *work)
            field[:], field[1:-1, 1:-1] = 0.0, inner
            if not np.abs(inner).max() < 1e6:
                raise FloatingPointError(f"the quasi-geostrophic ocean blew up before time {end:g}")
        return states

    @cached_property
    def _constants(self) -> tuple[Array, tuple[float, float, float], tuple[Array, Array, Array]]:
        W = self.size - 1  # the inverse of the spacing, too
        wind = np.repeat(2 * np.pi * np.sin(2 * np.pi * np.arange(1, W) / W), W) / self.froude
        rates = W / 2 / self.froude, self.rossby * W**2 / 12, self.friction * W**6 / self.froude
        real = PRECISIONS[self.precision]
        transform = helmholtz(W - 1, W - 1, W**2 / self.froude, zero_edge=True, dtype=real)
        return wind.astype(real), tuple(map(real, rates)), transform

    def _integrate(self, count: int, dt: float, psi: Array, *work: Array) -> None:
        """In place on `psi`."""
        (wind, rates, transform), (s, start, total, rate, spare) = self._constants, work
        W, inside, real = self.size - 1, slice(MARGIN, -MARGIN), psi.dtype.type
        coupling, spectra = W**2 / self.froude, aligned(2, *transform[-1].shape, dtype=real)
        source, result = s[inside].reshape(-1, W), psi[inside].reshape(-1, W)
        _laplacian(psi, rate, W)
        s[:] = total[:] = psi - coupling * rate
        for _ in range(count):
            start[:] = total
            for node, weight in STAGES:
                _tendency(psi, s, wind, W, *rates, rate, spare)
                _stage(rate, start, total, s, real(dt * node), real(dt * weight))
                if not node:
                    s[:] = total
                solve(source, result, W - 1, coupling, *transform, spectra)
