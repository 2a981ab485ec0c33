"""The Kalman filter and its extended form, on a square root of the covariance."""

from dataclasses import dataclass

import numpy as np

from roaf.estimator.core.checks import Array, as_number
from roaf.estimator.core.memory import require_memory
from roaf.estimator.filters.base import Diverged, Filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.gains import RootGain, compress
from roaf.estimator.filters.observations import Network


@dataclass(eq=False)
class EKF(Filter):
    """P ← inflation · J P Jᵀ + Q, with J the model's Jacobian or finite differences."""

    inflation: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        as_number("inflation", self.inflation, strict=True)

    @property
    def variance(self) -> Array:
        """(n,): the variance of the current estimate's error."""
        return np.einsum("ji,ji->i", self.root, self.root)

    def covariance(self) -> Array:
        return self.root.T @ self.root

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        n = dynamics.n
        require_memory(8.0 * n * n, f"a Kalman filter of {n:,} variables", "use pef or letkf")

    def _start(self) -> None:
        self.root = self.initial_cov.full_root()

    def _forecast(self, time: float) -> None:
        state, jacobian = self.dynamics.linearise(self.states[0], self.time, time)
        root = self.inflation**0.5 * self.root @ jacobian.T
        if not np.vdot(root, root) < 1e300:
            raise Diverged("the covariance is no longer finite")
        if (noise := self.dynamics.noise(time - self.time)) is not None:
            root = compress(np.vstack([root, noise.full_root()]), limit=len(state))
        self.states, self.root = state[None], root

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        if network.p:
            gain, before = RootGain(self.root, network, forecast), self.variance
            self.states = self.dynamics.add(self.states, gain(innovation[None]))
            self.root = gain.posterior @ self.root
            if not network.noisy:  # or the next cycle would take this rounding for uncertainty
                self.root[:, self.variance < 1e-28 * before] = 0.0
            self._report(gain.diagnostics(innovation))
        self.diagnostics["spread"] = self.variance.mean() ** 0.5


@dataclass(eq=False)
class KF(EKF):
    """The optimal filter for a linear model."""

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        if not getattr(dynamics.model, "linear", False):
            raise ValueError("kf needs a model with `linear = True`; use ekf for any other")
        super().check(dynamics, exact)
