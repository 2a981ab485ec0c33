"""The iterative ensemble Kalman smoother of Bocquet and Sakov (2014), in its transform form.

With X the anomalies at the window's start over √(L − 1), it minimises

    J(w) = ½ |w|² + ½ |R^-½ (z − H F(mean + w X))|²

by Gauss–Newton steps, where z is the newest batch and F the forecast through the window. The
members themselves give the slope of H F, so no tangent model is needed.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgesv

from roaf.estimator.core.checks import Array
from roaf.estimator.core.memory import require_memory
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.ensemble.kernels import rotate
from roaf.estimator.filters.ensemble.square_root import transform
from roaf.estimator.filters.ensemble.transform import ETKF
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.variational.window import (
    Window,
    check_iteration,
    check_reruns,
    departures,
    is_linear,
    is_settled,
)

CERTAINTY = 2.0  # adaptive inflation trusts the members as it would this many times more
FLOOR = 1e-4  # of the prior's spread stays in the trial members, so that rounding hides no slope


@dataclass(eq=False)
class IEnKS(ETKF):
    """The iterative ensemble Kalman smoother, for a model that bends within a few cycles.

    It corrects the members `lag` cycles back, and runs them to the present again. Each member's
    draws of model noise are corrected with it. On a linear problem, and with a fixed inflation, it
    is `ETKF`.

    The arguments that are not listed are those of `ETKF`.

    Args:
        lag: The length of the window, in cycles.
        steps: The most Gauss–Newton steps in an analysis. Each costs L × lag model runs.
        tolerance: It stops after a step of less than this many standard deviations of the analysis.

    Examples:
        >>> from roaf.models import Linear
        >>> batches = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> run = run_filter(IEnKS(L=10), Linear([[1]], noise_cov=1), batches, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 400)
    """

    lag: int = field(default=1, kw_only=True)
    steps: int = field(default=10, kw_only=True)
    tolerance: float = field(default=0.1, kw_only=True)

    SAVED = ["controls", *Window.SAVED]

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        super().check(dynamics, exact)
        check_reruns(dynamics, self.lag)
        require_memory(8.0 * self.L * self.L, f"L = {self.L:,} members", "use fewer")

    def _check_settings(self) -> None:
        super()._check_settings()
        check_iteration(self.lag, self.steps, self.tolerance)
        if self.inflation == "adaptive" and self.steps < 2:
            raise ValueError(
                "adaptive inflation is found by iterating, so steps must be at least 2"
            )

    def _start(self) -> None:
        super()._start()
        self._open_window()

    def _follow_settings(self, before: dict[str, Any]) -> None:
        super()._follow_settings(before)
        if "L" in before:
            self._open_window()
        self._slide()

    def _open_window(self) -> None:
        """`controls` (1 + k, L, n) are the members at the window's start, and then their model
        noise in the last k spans."""
        self.window, self.controls = Window(self.time), self.states[None].copy()

    def _forecast(self, time: float) -> None:
        if len(self.window.times) == 1:
            self._open_window()
        self.states = self.dynamics.advance(self.states, self.time, time, members=True)
        self.window.extend(time)
        noise = self.dynamics.noise(time - self.time)
        if noise is not None or len(self.controls) > 1:
            draws = np.zeros_like(self.states) if noise is None else noise.draw(self.rng, self.L)
            self.states = self.dynamics.add(self.states, draws)
            self.controls = np.concatenate([self.controls, draws[None]])

    def _run(self, controls: Array, count: int | None = None) -> list[Array]:
        """The members at the window's start, and after each of its first `count` spans."""
        path, spans = [controls[0]], self.window.spans
        quiet = len(spans) - len(controls)  # the last span without noise
        for index, (start, end) in enumerate(spans[:count]):
            states = self.dynamics.advance(path[-1], start, end, members=True)
            if index > quiet:
                states = self.dynamics.add(states, controls[index - quiet])
            path.append(states)
        return path

    def _slide(self, path: list[Array] | None = None) -> None:
        """Move the window's start along the members' `path`, which is run if it is not given."""
        count = self.window.expired(self.lag)
        left = len(self.window.spans) - count
        if not left:
            self._open_window()
        elif count:
            members = (path or self._run(self.controls, count))[count]
            self.controls = np.concatenate([members[None], self.controls[1:][-left:]])
            self.window.drop(count)

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        path = None
        if network.p:
            if len(self.window.times) == 1:
                self._open_window()
            shift, anomalies, factors = self._corrected(network, innovation, forecast)
            # A window of one cycle is not run again, so its inflation can wait for its end, where
            # the model's bending cannot turn it into an error of the mean.
            self.controls = self._shifted(shift + anomalies * (factors - 1) * (self.lag > 1))
            path = self._run(self.controls)
            self.states = path[-1]
            if self.lag == 1:
                self.states = self._moved(
                    self.states, self._centred(self.states)[1] * (factors - 1)
                )
        self.window.end_cycle()
        self._slide(path)

    def _corrected(
        self, network: Network, innovation: Array, forecast: Array
    ) -> tuple[Array, Array, Array]:
        """The controls' increments, their anomalies after that, and the factors to inflate by."""
        anomalies = self.controls - (self.weights @ self.controls)[:, None]
        if self.dynamics.cyclic is not None:
            anomalies[0] = self._centred(self.controls[0])[1]
        weights, root, inflation = self._minimise(network, innovation, forecast, anomalies)
        if self.rotate:
            rotate(root, self._rotation_draws())
        present = self.dynamics.difference(self.states, forecast)
        factors = self._allowed(inflation, network, present, root.dot(present))
        if self.inflation == "adaptive":  # it came before the analysis
            self.diagnostics["inflation"] = inflation
            self._loosen_past(inflation)
            self._update_past(lambda past: (weights.dot(past) / inflation, root.dot(past)))
        elif self._past:
            self._update_past(lambda past: (weights.dot(past), root.dot(past)))
            self._loosen_past(factors.max())
        after = root @ anomalies
        return (weights @ anomalies)[:, None] + after - anomalies, after, factors

    def _shifted(self, increments: Array) -> Array:
        controls = self.controls + increments
        controls[0] = self._moved(self.controls[0], increments[0])
        return controls

    def _minimise(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> tuple[Array, Array, float]:
        """The weights (L,) of the anomalies, the transform (L, L) of them, and the inflation."""
        self._refuse_exact(not network.noisy)
        scale, identity = (self.L - 1) ** -0.5, np.eye(self.L)
        observed = network.whiten(departures(self.dynamics, network, self.states, forecast))
        centre = self.weights.dot(observed)
        Y, d = scale * (observed - centre), network.whiten(innovation)
        target, weights, prior = d + centre, np.zeros(self.L), 1.0
        adaptive = self.inflation == "adaptive"
        steps = 1 if is_linear(self.dynamics, self.window, network) and not adaptive else self.steps
        for step in range(1, steps + 1):
            # The ETKF's update, for the problem that is linearised about the latest weights.
            found, root, chi2, trace = transform(
                np.ascontiguousarray(prior * Y), d + weights.dot(Y)
            )
            before, weights = weights, prior * found
            if step == steps or is_settled(weights - before, Y, self.tolerance):
                break
            trial = prior * root + FLOOR * identity
            members = self._run(self._shifted((scale * weights + trial - identity) @ anomalies))[-1]
            observed = network.whiten(departures(self.dynamics, network, members, forecast))
            centre = self.weights.dot(observed)
            Y, d = scale * dgesv(trial, observed - centre)[2], target - centre
            if adaptive:
                prior = _finite_size_inflation(scale * weights, trace)
        self._report({"chi2": chi2 / len(d), "gain": trace / len(d), "steps": step})
        return scale * weights, root, prior if adaptive else float(self.inflation)


def _finite_size_inflation(weights: Array, trace: float) -> float:
    """The factor on the prior's anomalies that these weights (L,) of them call for: the primal form
    of Bocquet, Raanes and Hannart (2015), with their correction of the mode. `trace` is of HK."""
    L = len(weights)
    mode = (1 - L**-2) ** (0.5 * (1 - trace / L))
    return (((L + 1) / L / mode + weights.dot(weights) / CERTAINTY) * (L - 1) / L / mode) ** 0.5
