"""The Kalman filter and its extended form, on a square root of the covariance."""

from dataclasses import dataclass

import numpy as np

from roaf.estimator.core.checks import Array, as_number
from roaf.estimator.core.memory import require_memory
from roaf.estimator.filters.base import Diverged, Filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.gains.reduced import RootGain
from roaf.estimator.filters.kalman.differences import differentiate, measure_rounding
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.conflicts import warn_of_conflict
from roaf.estimator.filters.parts.inflation import inflation_factors, remaining_share
from roaf.estimator.filters.parts.roots import compress, variances_of


@dataclass(eq=False)
class EKF(Filter):
    """The extended Kalman filter, for a small model whose errors stay small.

    The covariance P = rootᵀ root becomes inflation · J P Jᵀ + Q, where J is the model's Jacobian or
    its finite differences, and Q its noise.

    Args:
        inflation: Multiplies the covariance once a cycle, in the first forecast after an analysis.
        noise_cov: The observation noise to assume, in place of the stated one.

    Examples:
        >>> from roaf.models import Linear
        >>> batches = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> run = run_filter(EKF(), Linear([[1]], noise_cov=1), batches, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 40)
    """

    inflation: float = 1.0

    SAVED = ["root", "remaining", "surplus", "rounding"]
    CAN_SMOOTH = TAKES_FUNCTION = True

    @property
    def variance(self) -> Array:
        """(n,): the variance of the current estimate's error."""
        return variances_of(self.root)

    def covariance(self) -> Array:
        """(n, n): the covariance of the estimate's error."""
        return self.root.T @ self.root

    def error_root(self) -> Array:
        return self.root

    def _remember(self) -> None:
        """A past estimate is its mean and then the root of its error. The first rows of that root
        go with the rows of `root`, and any others are independent of the present."""
        self._past.append(np.vstack([self.states, self.root]))

    def _recall(self) -> tuple[Array, Array]:
        oldest = self._past.pop(0)
        return oldest[0], oldest[1:]

    def _mix_past(
        self, mix: Array, rest: Array | None = None, weights: Array | None = None
    ) -> None:
        """The past's share of a change of `root` to `mix @ root`. `rest` gives the rows that become
        independent of the present, and `weights` the change of the mean."""
        for index, estimate in enumerate(self._past):
            mean, shared, own = np.split(estimate, [1, 1 + mix.shape[1]])
            if rest is not None:
                own = compress(np.vstack([own, rest @ shared]), limit=estimate.shape[1])
            moved = mean if weights is None else self.dynamics.add(mean, weights @ shared)
            self._past[index] = np.vstack([moved, mix @ shared, own])

    def _with_noise(self, root: Array, noise: Array) -> Array:
        stacked = np.vstack([root, noise])
        if not self._past:
            return compress(stacked, limit=root.shape[1])
        kept = min(stacked.shape)
        rotation, triangle = np.linalg.qr(stacked, mode="complete")
        self._mix_past(rotation.T[:kept, : len(root)], rotation.T[kept:, : len(root)])
        return triangle[:kept]

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        n = dynamics.n
        require_memory(8.0 * n * n, f"a Kalman filter of {n:,} variables", "use pef or letkf")

    def _check_settings(self) -> None:
        super()._check_settings()
        as_number("inflation", self.inflation, strict=True)

    def _start(self) -> None:
        self.root = self.initial_cov.full_root()
        self.remaining = np.zeros(self.dynamics.n)  # of each variance, since the last forecast
        self.surplus = np.ones(self.dynamics.n)
        self.rounding = 0.0  # of the model, once finite differences have needed it

    def _forecast(self, time: float) -> None:
        root, surplus = self.root, self.surplus
        if self.inflation != 1:
            factors, surplus = inflation_factors(self.inflation, self.remaining, surplus)
            root = root * np.sqrt(factors)
            if self._past and (largest := factors.max()) > 1:
                # What inflation adds is new error, so the covariance with the past must not grow.
                rows = np.eye(len(root))
                self._mix_past(rows / largest**0.5, rows * (1 - 1 / largest) ** 0.5)
        state, jacobian = self._linearise(root, time)
        root = root @ jacobian.T
        if not np.vdot(root, root) < 1e300:
            raise Diverged("the covariance is no longer finite")
        if (noise := self.dynamics.noise(time - self.time)) is not None:
            root = self._with_noise(root, noise.full_root())
        self.states, self.root = state[None], root
        self.remaining, self.surplus = np.ones(len(state)), surplus

    def _linearise(self, root: Array, time: float) -> tuple[Array, Array]:
        dynamics, state = self.dynamics, self.states[0]
        if dynamics.differentiable is not None or dynamics.linear:
            return dynamics.linearise(state, self.time, time)

        def forecast(states: Array) -> Array:
            """With no jump of an angle between these forecasts and the first that was made."""
            ends = dynamics.advance(states, self.time, time)
            if dynamics.cyclic is None:
                return ends
            first[:] = first or [ends[0]]
            return first[0] + dynamics.difference(ends, first[0])

        first: list[Array] = []
        std = np.sqrt(variances_of(root))
        if not self.rounding and std.any():
            with self._offline():
                self.rounding = measure_rounding(forecast, state, std)
            first.clear()
        return differentiate(forecast, state, std, self.rounding)

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        if network.p:
            gain, before = RootGain(self.root, network, forecast), self.variance
            if not network.noisy and gain.misses_exact_rows(innovation):
                warn_of_conflict()
            self.states = self.dynamics.add(self.states, gain(innovation[None]))
            self.root = gain.posterior @ self.root
            self._mix_past(gain.posterior, weights=innovation @ gain.reduced)
            if not network.noisy:  # or the next cycle would take this rounding for uncertainty
                self.root[:, self.variance < 1e-28 * before] = 0.0
            self.remaining = self.remaining * remaining_share(network, before, self.variance)
            self._report(gain.diagnostics(innovation))


@dataclass(eq=False)
class KF(EKF):
    """The Kalman filter, which is optimal for a linear model.

    Args:
        inflation: Multiplies the covariance once a cycle, in the first forecast after an analysis.
        noise_cov: The observation noise to assume, in place of the stated one.

    Examples:
        >>> from roaf.models import Linear
        >>> batches = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> run = run_filter(KF(), Linear([[1]], noise_cov=1), batches, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 40)
    """

    SAVED = []
    TAKES_FUNCTION = False

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        if not dynamics.linear:
            raise ValueError("kf needs a model with `linear = True`; use ekf for any other")
        super().check(dynamics, exact)
