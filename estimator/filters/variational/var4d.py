"""Strong-constraint 4D-Var (Le Dimet and Talagrand 1986), in a window that slides by one cycle.

With B = priorᵀ prior the covariance at the window's start, it minimises

    J(w) = ½ |w|² + ½ |R^-½ (z − H F(origin + w prior))|²,

where z is the newest batch and F the forecast through the window.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.optimize import minimize

from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.core.covariance import as_covariance, size_of
from roaf.estimator.core.memory import require_memory
from roaf.estimator.filters.base import Diverged, Filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.ensemble.square_root import transform
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.offline import Sampler, check_sampling
from roaf.estimator.filters.parts.roots import compress
from roaf.estimator.filters.parts.sampling import perturbed
from roaf.estimator.filters.variational.window import (
    Window,
    check_iteration,
    check_reruns,
    departures,
    is_linear,
    is_settled,
)

SMALL = 200  # variables, up to which it works in all directions
MODES = 20  # the default m for a larger model without derivatives
GRADIENTS = 10  # evaluations of the adjoint that are allowed in place of one Gauss–Newton step
HALVINGS = 6  # tries of a step that overshoots
DERIVATIVES = "auto", "jacobian", "adjoint", "differences"


class Point(NamedTuple):
    """The forecast from origin + weights · prior."""

    weights: Array
    state: Array
    root: Array  # the images of the rows of `prior`
    misfit: Array  # R^-½ (z − H state)

    @property
    def cost(self) -> float:
        return (self.weights.dot(self.weights) + self.misfit.dot(self.misfit)) / 2


@dataclass(eq=False, kw_only=True)
class Var4D(Filter):
    """Strong-constraint 4D-Var, with a fixed covariance B at the start of its window.

    It corrects the state `lag` cycles back, which is kept as `origin`. The fit ignores model noise.
    Until the window first slides, a model of up to 200 variables has the initial covariance in
    place of B, so on a linear model without noise those cycles are the Kalman filter's.

    Args:
        lag: The length of the window, in cycles.
        inflation: Multiplies B.
        background: B, in any form of a covariance. By default it is that of a free run.
        m: Keep only that many leading modes of B. With differences the default is 20, for a model
            of over 200 variables.
        derivative: "jacobian" or "adjoint" uses that method of the model, and "differences" runs
            the model along each mode. "auto" takes differences if `m` is set, and otherwise the
            first of the three that the model has, but the adjoint first for over 200 variables.
        steps: The most Gauss–Newton steps in an analysis. With the adjoint, L-BFGS may take ten
            gradients for each.
        tolerance: It stops within about this many standard deviations of the minimum.
        iterations: The cycles of the free run.
        amplitude: How far from the first guess that run starts; by default the initial deviation.
        noise_cov: The observation noise to assume, in place of the stated one.

    Examples:
        >>> from roaf.models import Linear
        >>> batches = Observation.series([1, 2], [3.0, 3.0], H=[1], noise_cov=1)
        >>> var4d = Var4D(lag=2, background=1.0)
        >>> run_filter(var4d, Linear([[1]]), batches, mean=[0], cov=1).analyses.round(12)
        array([[1.5],
               [2. ]])
    """

    lag: int = 1
    inflation: float = 1.0
    background: Any = None
    m: int | None = None
    derivative: Literal["auto", "jacobian", "adjoint", "differences"] = "auto"
    steps: int = 10
    tolerance: float = 0.1
    iterations: int = 1000
    amplitude: float | None = None

    SAVED = ["origin", "prior", "root", *Window.SAVED]
    TAKES_FUNCTION = True

    def error_root(self) -> Array | None:
        """The adjoint gives gradients alone, and so no covariance."""
        return None if self._derivative == "adjoint" else self.root

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        self._check_noisy(exact)
        check_reruns(dynamics, self.lag)
        if self.m is not None:
            as_count("m", self.m, 1, dynamics.n)
        if self.background is not None:
            as_covariance("background", self.background, dynamics.n, "state")
        derivative = self._chosen_derivative(dynamics)
        if derivative == "adjoint" and dynamics.adjoint is None:
            raise ValueError(
                "derivative=adjoint needs a model with adjoint(state, gradient, start, end)"
            )
        if derivative == "jacobian":
            if dynamics.differentiable is None:
                raise ValueError(
                    "derivative=jacobian needs a model with jacobian(state, start, end)"
                )
            require_memory(4.0 * dynamics.n**2, f"a Jacobian of {dynamics.n:,} variables", "set m")

    def check_function(self) -> None:
        if self.derivative == "adjoint":
            raise ValueError("the adjoint needs H as a matrix: for a function, set m or derivative")

    def _chosen_derivative(self, dynamics: Dynamics) -> str:
        if self.derivative != "auto":
            return self.derivative
        has_jacobian = dynamics.differentiable is not None
        if self.m is None and dynamics.adjoint and (dynamics.n > SMALL or not has_jacobian):
            return "adjoint"
        return "jacobian" if self.m is None and has_jacobian else "differences"

    def _check_settings(self) -> None:
        super()._check_settings()
        check_iteration(self.lag, self.steps, self.tolerance)
        check_sampling(as_count("iterations", self.iterations, 2), self.amplitude)
        as_number("inflation", self.inflation, strict=True)
        if self.background is not None:
            as_covariance("background", self.background, size_of(self.background) or 1, "state")
        if self.derivative not in DERIVATIVES:
            raise ValueError(f"derivative must be one of {DERIVATIVES}, not {self.derivative!r}")

    def _start(self) -> None:
        """`prior` and `root` are roots of the covariance at the window's start and at its end."""
        self._sampler = Sampler(self)
        self._make_background()
        self.window, self.origin = Window(self.time), self.mean
        self.prior = self.root = self._first_prior()

    def _follow_settings(self, before: dict[str, Any]) -> None:
        if before.keys() - {"lag", "steps", "tolerance", "noise_cov"}:
            self._make_background()
            self.window, self.origin = Window(self.time), self.mean
            self.prior = self.root = self._background if self.model_runs else self._first_prior()

    def _first_prior(self) -> Array:
        if self.m is not None or self.dynamics.n > SMALL or self.initial_cov.is_zero:
            return self._background
        return compress(self.initial_cov.full_root())

    def _make_background(self) -> None:
        n, self._derivative = self.dynamics.n, self._chosen_derivative(self.dynamics)
        if self.background is None:
            self._sampler.plan(self.iterations, self.amplitude)
            root = self._sampler.climate()[:, 0] / (self.iterations - 1) ** 0.5
            root[:, np.ptp(root, axis=0) == 0] = 0.0  # a constant leaves the rounding of its mean
        else:
            root = as_covariance("background", self.background, n, "state").full_root()
        if not root.any():
            raise ValueError("the covariance B is 0: give a `background` that is not")
        root = compress(root, limit=len(root))
        m = self.m or (MODES if self._derivative == "differences" and n > SMALL else n)
        if m < len(root):  # the leading modes in the model's own measure
            measured = self.dynamics.measure(root)
            root = np.linalg.eigh(measured @ measured.T)[1][:, : -m - 1 : -1].T @ root
        self._background = self.inflation**0.5 * root

    def _forecast(self, time: float) -> None:
        spans, count = self.window.spans, self.window.expired(self.lag)
        if count == len(spans):
            self.origin = self.mean
        else:
            self.origin = self._path(self.origin, spans[:count])[-1]
        if count:
            self.window.drop(count)
            self.prior = self._background
        self.window.extend(time)
        if self._derivative == "adjoint":
            self.states = self._path(self.origin, self.window.spans)[-1][None]
        else:
            state, self.root = self._tangent(self.origin)
            self.states = state[None]

    def _path(self, state: Array, spans: list[tuple[float, float]]) -> list[Array]:
        path = [state]
        for start, end in spans:
            path.append(self.dynamics.advance(path[-1][None], start, end)[0])
        return path

    def _tangent(self, state: Array) -> tuple[Array, Array]:
        """The forecast of a state through the window, and the images (r, n) of `prior`."""
        dynamics, root = self.dynamics, self.prior
        if self._derivative == "jacobian":
            for start, end in self.window.spans:
                state, jacobian = dynamics.linearise(state, start, end)
                root = root.dot(jacobian.T)
        else:
            nudge = 1.0 if dynamics.linear else 0.1 if dynamics.real is np.float32 else 0.01
            states = perturbed(state, nudge * root, dynamics)
            for start, end in self.window.spans:
                states = dynamics.advance(states, start, end)
            state, root = states[0], dynamics.difference(states[1:], states[0]) / nudge
        if not np.vdot(root, root) < 1e300:
            raise Diverged("the covariance is no longer finite")
        return state, root

    def _corrected(self, weights: Array) -> Array:
        return self.dynamics.add(self.origin[None], weights.dot(self.prior))[0]

    def _linearised(self, network: Network, forecast: Array) -> Network:
        return network

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        if network.p:
            self._refuse_exact(not network.noisy)
            if len(self.window.times) == 1:
                self.origin = forecast
            if self._derivative == "adjoint":
                self._descend(network, innovation, forecast)
            else:
                self._gauss_newton(network, innovation, forecast)
        self.window.end_cycle()

    def _gauss_newton(self, network: Network, innovation: Array, forecast: Array) -> None:
        point = Point(np.zeros(len(self.root)), forecast, self.root, network.whiten(innovation))
        steps = 1 if is_linear(self.dynamics, self.window, network) else self.steps
        for step in range(1, steps + 1):  # noqa: B007
            # The Kalman update, for the problem that is linearised about the latest point.
            tangent = network if network.linear else super()._linearised(network, point.state)
            Y = np.ascontiguousarray(network.whiten(tangent.observe(point.root)))
            weights, shrinking, chi2, trace = transform(Y, point.misfit + point.weights.dot(Y))
            if steps == 1 or is_settled(weights - point.weights, Y, self.tolerance):
                break
            latest, point = point, self._search(point, weights, network, innovation, forecast)
            weights = point.weights
            if point is latest:
                break
        self.states = self.dynamics.add(point.state[None], (weights - point.weights) @ point.root)
        self.origin = self._corrected(weights)
        self.prior, self.root = shrinking.dot(self.prior), shrinking.dot(point.root)
        self._report({"chi2": chi2 / network.p, "gain": trace / network.p, "steps": step})

    def _search(
        self, point: Point, weights: Array, network: Network, innovation: Array, forecast: Array
    ) -> Point:
        """The point at `weights`, or nearer if J rises there by more than an unimportant ½."""
        for _ in range(HALVINGS):
            with suppress(FloatingPointError, OverflowError), np.errstate(all="ignore"):
                state, root = self._tangent(self._corrected(weights))
                misfit = innovation - departures(self.dynamics, network, state, forecast)
                trial = Point(weights, state, root, network.whiten(misfit))
                if trial.cost < point.cost + 0.5:
                    return trial
            weights = (point.weights + weights) / 2
        return point

    def _descend(self, network: Network, innovation: Array, forecast: Array) -> None:
        """L-BFGS. The Hessian of J is about I or more, so a gradient bounds the distance left."""
        if not network.linear:
            raise ValueError("the adjoint needs H as a matrix: for a function, set m or derivative")
        spans, dynamics = self.window.spans, self.dynamics
        whitening = None if network.independent else network.whiten(np.eye(network.p))

        def cost(weights: Array) -> tuple[float, Array]:
            path = self._path(self._corrected(weights), spans)
            d = network.whiten(innovation - departures(dynamics, network, path[-1], forecast))
            gradient = network.H.T @ (network.whiten(d) if whitening is None else whitening @ d)
            for state, (start, end) in zip(path[-2::-1], spans[::-1], strict=True):
                gradient = dynamics.pull_back(state, gradient, start, end)
            return (weights.dot(weights) + d.dot(d)) / 2, weights - self.prior.dot(gradient)

        first = np.zeros(len(self.prior))
        limits = {"maxfun": GRADIENTS * self.steps, "gtol": self.tolerance / len(first) ** 0.5}
        found = minimize(cost, first, jac=True, method="L-BFGS-B", options=limits | {"ftol": 1e-15})
        self.origin, self.prior = self._corrected(found.x), self._background
        self.states = dynamics.add(self._path(self.origin, spans)[-1][None], np.zeros(dynamics.n))
        self._report({"chi2": 2 * found.fun / network.p, "steps": found.nfev})
