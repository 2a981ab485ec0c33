"""The chaotic systems of Lorenz (1963) and Lorenz (1996)."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from roaf.models.common import Array, as_states, check_count, check_numbers, kernel, steps


@kernel
def _slope63(
    x: float, y: float, z: float, sigma: float, rho: float, beta: float
) -> tuple[float, float, float]:
    return sigma * (y - x), x * (rho - z) - y, x * y - beta * z


@kernel
def _advance63(
    states: Array, count: int, dt: float, rk4: bool, s: float, r: float, b: float
) -> None:
    """Hoang and Baraille (2013), equation (11), in place on `states` (k, 3).

    Members are the inner loop, so that their independent steps share vector instructions.
    """
    xs, ys, zs = states[:, 0].copy(), states[:, 1].copy(), states[:, 2].copy()
    for _ in range(count):
        for member in range(len(states)):
            x, y, z = xs[member], ys[member], zs[member]
            u, v, w = _slope63(x, y, z, s, r, b)
            if rk4:
                u2, v2, w2 = _slope63(x + dt / 2 * u, y + dt / 2 * v, z + dt / 2 * w, s, r, b)
                u3, v3, w3 = _slope63(x + dt / 2 * u2, y + dt / 2 * v2, z + dt / 2 * w2, s, r, b)
                u4, v4, w4 = _slope63(x + dt * u3, y + dt * v3, z + dt * w3, s, r, b)
                u = (u + 2 * (u2 + u3) + u4) * (1 / 6)
                v = (v + 2 * (v2 + v3) + v4) * (1 / 6)
                w = (w + 2 * (w2 + w3) + w4) * (1 / 6)
            xs[member], ys[member], zs[member] = x + dt * u, y + dt * v, z + dt * w
    for member in range(len(states)):
        states[member, 0], states[member, 1], states[member, 2] = xs[member], ys[member], zs[member]


@kernel
def _advance96(states: Array, count: int, dt: float, forcing: float, work: Array) -> None:
    """RK4 for ẋ_i = (x_{i+1} − x_{i−2}) x_{i−1} − x_i + F, in place on `states` (k, n).

    `work` is (3, n + 3). Its first row holds the current stage with the ring's ends repeated.
    """
    n = states.shape[1]
    stage, slope, total = work[0], work[1], work[2]
    for member in range(len(states)):
        x = states[member]
        for _ in range(count):
            for i in range(n):
                stage[i + 2], total[i] = x[i], 0.0
            for weight, reach in ((1.0, 0.5), (2.0, 0.5), (2.0, 1.0), (1.0, 0.0)):
                stage[0], stage[1], stage[n + 2] = stage[n], stage[n + 1], stage[2]
                for i in range(n):
                    slope[i] = (stage[i + 3] - stage[i]) * stage[i + 1] - stage[i + 2] + forcing
                for i in range(n):
                    total[i] += weight * slope[i]
                    stage[i + 2] = x[i] + reach * dt * slope[i]
            for i in range(n):
                x[i] += dt / 6 * total[i]


@kernel
def _stages96(x: Array, dt: float, forcing: float, stages: Array) -> None:
    """One RK4 step in place on x (n,). `stages` (4, n) gets the states whose slopes it took."""
    n, total = len(x), np.zeros(len(x))
    stages[0] = x
    for k, (weight, reach) in enumerate(((1.0, 0.5), (2.0, 0.5), (2.0, 1.0), (1.0, 0.0))):
        s = stages[k]
        for i in range(n):
            slope = (s[i + 1 - n] - s[i - 2]) * s[i - 1] - s[i] + forcing
            total[i] += weight * slope
            if k < 3:
                stages[k + 1, i] = x[i] + reach * dt * slope
    for i in range(n):
        x[i] += dt / 6 * total[i]


@kernel
def _adjoint96(x: Array, gradient: Array, count: int, dt: float, forcing: float) -> None:
    """The transpose of the tangent of RK4 from x (n,), in place on `gradient` (n,)."""
    n = len(x)
    stages, pulled, g, total = np.empty((count, 4, n)), np.zeros(n), np.empty(n), np.empty(n)
    for step in range(count):
        _stages96(x, dt, forcing, stages[step])
    for step in range(count - 1, -1, -1):
        total[:] = 0.0
        for k, weight, reach in ((3, 1.0, 0.0), (2, 2.0, 1.0), (1, 2.0, 0.5), (0, 1.0, 0.5)):
            s = stages[step, k]
            for i in range(n):  # the gradient with respect to this stage's slope
                g[i] = dt * (weight / 6 * gradient[i] + reach * pulled[i])
            for i in range(n):
                ahead, further = i + 1 - n, i + 2 - n
                pulled[i] = g[i - 1] * s[i - 2] - g[further] * s[ahead] - g[i]
                pulled[i] += g[ahead] * (s[further] - s[i - 1])
                total[i] += pulled[i]
        gradient += total


@kernel
def _jacobian96(x: Array, count: int, dt: float, forcing: float) -> Array:
    """The tangent of RK4 from x (n,), applied to every axis. The axes are the inner loop."""
    n = len(x)
    J, total, stages = np.eye(n), np.empty((n, n)), np.empty((4, n))
    current, following = np.eye(n), np.empty((n, n))
    for _ in range(count):
        _stages96(x, dt, forcing, stages)
        for k, (weight, reach) in enumerate(((1.0, 0.5), (2.0, 0.5), (2.0, 1.0), (1.0, 0.0))):
            s = stages[k]
            for i in range(n):
                ahead, behind, far = current[i + 1 - n], current[i - 1], current[i - 2]
                own, first, summed, out = current[i], J[i], total[i], following[i]
                a, b = s[i - 1], s[i + 1 - n] - s[i - 2]
                for j in range(n):
                    out[j] = a * (ahead[j] - far[j]) + b * behind[j] - own[j]
                if k == 0:
                    for j in range(n):
                        summed[j], out[j] = out[j], first[j] + reach * dt * out[j]
                elif k < 3:
                    for j in range(n):
                        summed[j] += weight * out[j]
                        out[j] = first[j] + reach * dt * out[j]
                else:
                    for j in range(n):
                        out[j] = first[j] = first[j] + dt / 6 * (summed[j] + out[j])
            current, following = following, current
    return J


class Polynomial:
    """A model whose kernel also runs on complex states."""

    def _run(self, states: Array, start: float, end: float) -> Array:
        raise NotImplementedError

    def jacobian(self, state: ArrayLike, start: float, end: float) -> Array:
        """Exact to rounding, by a complex step: Im F(x + iεe) / ε subtracts nothing."""
        state = np.asarray(state, dtype=np.float64)
        return self._run(state + 1e-100j * np.eye(len(state)), start, end).imag.T * 1e100


@dataclass
class Lorenz63(Polynomial):
    """The three-variable convection model of Lorenz (1963).

    Args:
        sigma: σ in dx/dt = σ (y − x).
        rho: ρ in dy/dt = x (ρ − z) − y.
        beta: β in dz/dt = x y − β z.
        dt: The longest time step.
        scheme: "euler", or "rk4" for the fourth-order Runge–Kutta scheme.
        noise_cov: The model error's covariance per unit of time.

    Examples:
        >>> Lorenz63().advance([1, 2, 3], 0, 0.005).round(3)
        array([1.05 , 2.115, 2.97 ])
    """

    sigma: float = 10.0
    rho: float = 28.0
    beta: float = 8 / 3
    dt: float = 0.005
    scheme: Literal["euler", "rk4"] = "euler"
    noise_cov: Any = None

    n = 3
    initial_state = (1.508870, -1.531271, 25.46091)

    def __post_init__(self) -> None:
        check_numbers(self, positive="dt", finite="sigma rho beta")
        if self.scheme not in ("euler", "rk4"):
            raise ValueError(f"scheme must be euler or rk4, not {self.scheme!r}")

    def advance(self, states: ArrayLike, start: float, end: float) -> Array:
        """The `states` (k, n) or (n,) at time `end`, given those at `start`."""
        return self._run(as_states(states, 3), start, end)

    def adjoint(self, state: ArrayLike, gradient: ArrayLike, start: float, end: float) -> Array:
        """(3,): the transpose of `jacobian`, times `gradient`."""
        return as_states(gradient, 3) @ self.jacobian(state, start, end)

    def _run(self, states: Array, start: float, end: float) -> Array:
        count, dt = steps(start, end, self.dt)
        parameters = float(self.sigma), float(self.rho), float(self.beta)
        _advance63(states.reshape(-1, 3), count, dt, self.scheme == "rk4", *parameters)
        return states


@dataclass
class Lorenz96:
    """The model of Lorenz (1996): variables on a ring, one unit of distance apart.

    Args:
        n: The number of variables.
        forcing: F in dx[i]/dt = (x[i + 1] − x[i − 2]) x[i − 1] − x[i] + F.
        dt: The longest time step.
        noise_cov: The model error's covariance per unit of time.

    Examples:
        >>> Lorenz96(n=4).advance([8, 8, 8, 8], 0, 1)
        array([8., 8., 8., 8.])
    """

    n: int = 40
    forcing: float = 8.0
    dt: float = 0.05
    noise_cov: Any = None

    def __post_init__(self) -> None:
        check_numbers(self, positive="dt", finite="forcing")
        check_count("n", self.n, 4)
        self.initial_state = np.eye(1, self.n)[0]
        self.positions, self.period = np.arange(float(self.n)), self.n

    def advance(self, states: ArrayLike, start: float, end: float) -> Array:
        """The `states` (k, n) or (n,) at time `end`, given those at `start`."""
        states, work = as_states(states, self.n), np.empty((3, self.n + 3))
        _advance96(states.reshape(-1, self.n), *self._stepping(start, end), work)
        return states

    def jacobian(self, state: ArrayLike, start: float, end: float) -> Array:
        """(n, n): the derivative of the forecast from `state` (n,), exact to rounding."""
        return _jacobian96(self._one(state), *self._stepping(start, end))

    def adjoint(self, state: ArrayLike, gradient: ArrayLike, start: float, end: float) -> Array:
        """(n,): the transpose of `jacobian`, times `gradient`, without forming the matrix."""
        gradient = self._one(gradient)
        _adjoint96(self._one(state), gradient, *self._stepping(start, end))
        return gradient

    def _one(self, state: ArrayLike) -> Array:
        return as_states(state, self.n).reshape(self.n)

    def _stepping(self, start: float, end: float) -> tuple[int, float, float]:
        return *steps(start, end, self.dt), float(self.forcing)
