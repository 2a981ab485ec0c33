"""The adaptive prediction-error filter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from roaf.estimator.checks import Array, as_number
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.spsa import SPSA
from roaf.estimator.filters.stationary import PEF


@dataclass(eq=False, kw_only=True)
class APEF(PEF):
    """K = P_r Θ K_e, with Θ tuned by SPSA to lower the next innovation's squared norm.

    `states` holds the analysis and its two variants, so a cycle costs two extra model runs.
    `step` is how far each θ moves in one of the first cycles.
    """

    step: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        as_number("step", self.step, 0, 1)
        self._needs_estimated_gain()

    @property
    def theta(self) -> Array:
        """The diagonal of Θ."""
        return self.tuner.theta.copy()

    def _start(self) -> None:
        super()._start()
        self.tuner = SPSA(len(self.root) + self._structure.tunable, self.step)
        self.states = np.repeat(self.states, 3, axis=0)

    def _owners(self) -> dict[str, Any]:
        return super()._owners() | {"tuner.": self.tuner}

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        if not network.p:
            return
        misfits = innovation - network.observe(self.states[1:] - forecast)
        self.tuner.update(*np.einsum("ij,ij->i", misfits, misfits))
        thetas = self.tuner.theta, *self.tuner.propose(self.rng)
        gains = [self._structure.gain(self.root, network, theta) for theta in thetas]
        self.states = self.dynamics.add(forecast, np.vstack([K(innovation[None]) for K in gains]))
        self._report(
            gains[0].diagnostics(innovation) | {"theta_mean": float(self.tuner.theta.mean())}
        )
