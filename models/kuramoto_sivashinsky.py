"""The Kuramoto–Sivashinsky equation on a ring, as Kassam and Trefethen (2005) solve it.

    ∂u/∂t = −u ∂u/∂x − ∂²u/∂x² − ∂⁴u/∂x⁴

A spectrum holds the n / 2 + 1 Fourier coefficients of a real field, as `numpy.fft.rfft` gives them.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from roaf.models.common import Array, as_states, check_count, check_numbers, kernel, steps

SPIN_UP = 150.0  # time units from Kassam and Trefethen's start to the attractor


@kernel
def _butterflies(values: Array, roots: Array) -> None:
    """The Fourier transform in place, of `values` (n,) that stand in bit-reversed order.

    Numba has no transform of its own. `roots` are exp(−2πi k / n), for k below n / 2.
    """
    n, half = len(values), 1
    while half < n:
        for k in range(half):
            root = roots[k * (n // (2 * half))]
            for even in range(k, n, 2 * half):
                turned = root * values[even + half]
                values[even + half] = values[even] - turned
                values[even] += turned
        half *= 2


@kernel
def _advection(spectrum: Array, factors: Array, order: Array, roots: Array, result: Array) -> None:
    """The spectrum of −u ∂u/∂x = −½ ∂u²/∂x, into `result`. `factors` are −½ i k."""
    n = len(order)
    field, squares = np.empty(n, np.complex128), np.empty(n, np.complex128)
    for k in range(n):  # the inverse transform is the forward one of the conjugate, over n
        field[order[k]] = spectrum[k].conjugate() if 2 * k <= n else spectrum[n - k]
    _butterflies(field, roots)
    for i in range(n):
        squares[order[i]] = (field[i].real / n) ** 2
    _butterflies(squares, roots)
    for k in range(len(result)):
        result[k] = factors[k] * squares[k]


@kernel
def _advance(
    spectra: Array, count: int, weights: Array, factors: Array, order: Array, roots: Array
) -> None:
    """The exponential Runge–Kutta scheme ETDRK4, in place on `spectra` (k, n / 2 + 1)."""
    whole, half, reach, first, middle, last = weights
    stage, rate, rate_a, rate_b, rate_c = np.empty((5, spectra.shape[1]), np.complex128)
    waves = range(spectra.shape[1])
    for v in spectra:
        for _ in range(count):
            _advection(v, factors, order, roots, rate)
            for k in waves:
                stage[k] = half[k] * v[k] + reach[k] * rate[k]
            _advection(stage, factors, order, roots, rate_a)
            for k in waves:
                stage[k] = half[k] * v[k] + reach[k] * rate_a[k]
            _advection(stage, factors, order, roots, rate_b)
            for k in waves:
                stage_a = half[k] * v[k] + reach[k] * rate[k]
                stage[k] = half[k] * stage_a + reach[k] * (2 * rate_b[k] - rate[k])
            _advection(stage, factors, order, roots, rate_c)
            for k in waves:
                v[k] = whole[k] * v[k] + first[k] * rate[k] + last[k] * rate_c[k]
                v[k] += 2 * middle[k] * (rate_a[k] + rate_b[k])


@lru_cache(maxsize=16)
def _constants(n: int, length: float, dt: float) -> tuple[Array, Array, Array, Array]:
    """The arguments of `_advance` that follow the count."""
    wavenumbers = 2 * np.pi / length * np.r_[np.arange(n // 2), 0]
    growth = dt * (wavenumbers**2 - wavenumbers**4)
    # Each weight is a mean over a circle about the growth, since its formula cancels near 0.
    z = growth[:, None] + np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)
    on_circle = [
        (np.exp(z / 2) - 1) / z,
        (-4 - z + np.exp(z) * (4 - 3 * z + z**2)) / z**3,
        (2 + z + np.exp(z) * (z - 2)) / z**3,
        (-4 - 3 * z - z**2 + np.exp(z) * (4 - z)) / z**3,
    ]
    weights = np.vstack([np.exp(growth), np.exp(growth / 2), dt * np.mean(on_circle, axis=2).real])
    order = np.arange(n).reshape([2] * (n.bit_length() - 1)).T.ravel()  # the bits reversed
    return weights, -0.5j * wavenumbers, order, np.exp(-2j * np.pi * np.arange(n // 2) / n)


@dataclass
class KuramotoSivashinsky:
    """The Kuramoto–Sivashinsky equation, a chaotic front on a ring.

    ∂u/∂t = −u ∂u/∂x − ∂²u/∂x² − ∂⁴u/∂x⁴ is solved by the spectral scheme of Kassam and Trefethen
    (2005), which leaves the shortest wave on the grid as it is. Positions count grid points.
    `initial_state` is cos θ (1 + sin θ), with θ = 2π x / `length`, after 150 time units.

    Args:
        n: The number of grid points, a power of two.
        length: The ring's length. The default is 32π.
        dt: The longest time step.

    Examples:
        >>> model = KuramotoSivashinsky()
        >>> model.advance(model.initial_state, 0, 1).shape
        (128,)
    """

    n: int = 128
    length: float = 32 * np.pi
    dt: float = 0.5

    def __post_init__(self) -> None:
        check_numbers(self, positive="length dt")
        check_count("n", self.n, 8)
        if self.n & (self.n - 1):
            raise ValueError(f"n must be a power of two, such as 128 or 256, not {self.n}")
        if np.pi * (self.n - 2) <= self.length:  # the waves that are damped have k > 1
            raise ValueError(
                f"n={self.n} points hold no wave that is damped on a length of {self.length:g}: "
                "raise n to about that length or more"
            )
        self.positions, self.period = np.arange(float(self.n)), self.n

    @cached_property
    def initial_state(self) -> Array:
        angles = 2 * np.pi * np.arange(1, self.n + 1) / self.n
        state = self.advance(np.cos(angles) * (1 + np.sin(angles)), 0, SPIN_UP)
        if not np.isfinite(state).all():
            raise ValueError("the Kuramoto–Sivashinsky model blew up: lower dt, or raise n")
        return state

    def advance(self, states: ArrayLike, start: float, end: float) -> Array:
        """The `states` (k, n) or (n,) at time `end`, given those at `start`."""
        states = as_states(states, self.n)
        count, dt = steps(start, end, self.dt)
        if not count:
            return states
        spectra = np.fft.rfft(states.reshape(-1, self.n))
        _advance(spectra, count, *_constants(int(self.n), float(self.length), float(dt)))
        return np.fft.irfft(spectra).reshape(states.shape)
