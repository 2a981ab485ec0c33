"""The adaptive prediction-error filter."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.filters.gains.reduced import Gain
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.spsa import SPSA
from roaf.estimator.filters.schur.pef import PEF
from roaf.estimator.filters.state import VERSION_KEY, Arrays

SCALE_RANGE = 3000.0  # the covariance's overall size is tuned within this factor, either way
FEW = 4  # this many parameters of its shape move at the full step
LAYERED_HOLD = 5  # the deep flow remembers an increment for many cycles
SIZE_PACE = 0.3, 2.0  # the least and the most that the size moves, in steps
CHI2_MEMORY = 10  # cycles
RECENT = 200  # innovations over which the usual size of the cost is taken


@dataclass(eq=False, kw_only=True)
class APEF(PEF):
    """PEF with parameters θ that are tuned to lower the next innovation's squared norm.

    `states` holds the analysis and two variants of it, so a cycle costs three model runs.

    The arguments that are not listed are those of `PEF`.

    Args:
        step: How far each θ moves in one of the first cycles.
        form: With "covariance", θ sets the shape and the size of the covariance. With "paper", it
            scales the gain, as in Hoang and Baraille (2013), equation (8).
        hold: For how many cycles the variants filter on their own, so that the lasting effects of a
            gain count too. By default it is five for the covariance form with a separable
            structure, and otherwise one.

    Examples:
        >>> from roaf.models import Linear
        >>> seen = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> run = run_filter(APEF(), Linear([[1]], noise_cov=1), seen, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 60)
    """

    step: float = 0.05
    form: Literal["covariance", "paper"] = "covariance"
    hold: int | None = None

    SAVED = ["form", "analyses", "level", "recent_chi2"] + [
        f"tuner.{name}" for name in ("step", "probe", "theta", "offset", "count", "power")
    ]

    def _check_settings(self) -> None:
        super()._check_settings()
        as_number("step", self.step, 0, 1)
        if self.form not in ("covariance", "paper"):
            raise ValueError(f"form must be covariance or paper, not {self.form!r}")
        if self.hold is not None:
            as_count("hold", self.hold)
        self._needs_estimated_gain()

    @property
    def theta(self) -> Array:
        """The tuned parameters, each in (0, 2): the shape's, the length's, and the size's."""
        return self.tuner.theta.copy()

    def restore(self, state: Arrays) -> None:
        if VERSION_KEY not in state:  # version 1 had only the paper's form
            self.form = "paper"
        super().restore(state)

    def _start(self) -> None:
        super()._start()
        self._start_tuning()

    def _follow_settings(self, before: dict[str, Any]) -> None:
        super()._follow_settings(before)
        if "form" in before or len(self.tuner.theta) != self._parameter_count():
            self._start_tuning()
        if "step" in before:
            self.tuner.step = self.step

    def _start_tuning(self) -> None:
        self.states = np.repeat(self.states[:1], 3, axis=0)
        self.tuner = SPSA(self._parameter_count(), self.step)
        self.analyses, self.level, self.recent_chi2 = 0, 0.0, 1.0

    def _parameter_count(self) -> int:
        own = len(self.root) if self.form == "paper" else self._structure.freedom(self.root) + 1
        return own + self._structure.tunable

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        if not network.p:
            return
        misfits = innovation - network.observe(self.states[1:] - forecast)
        costs = np.einsum("ij,ij->i", misfits, misfits)
        pace = 1.0 if self.form == "paper" else self._pace(network)
        plus, minus = costs if self.form == "paper" else self._relative(costs, network.p)
        self.tuner.update(plus, minus, pace)
        layered = self.form == "covariance" and self.structure is not None
        if self.analyses % (self.hold or (LAYERED_HOLD if layered else 1)) == 0:
            trials = self.tuner.propose(self.rng, pace)
            self.states, misfits = np.tile(forecast, (3, 1)), np.tile(innovation, (2, 1))
        else:
            trials = self.tuner.trials(pace)
        self.analyses += 1
        gains = [self._tuned_gain(network, theta) for theta in (self.tuner.theta, *trials)]
        increments = [K(each[None]) for K, each in zip(gains, (innovation, *misfits), strict=True)]
        self.states = self.dynamics.add(self.states, np.vstack(increments))
        diagnostics = gains[0].diagnostics(innovation)
        if self.form == "covariance":
            self.recent_chi2 += (diagnostics["chi2"] - self.recent_chi2) / CHI2_MEMORY
        self._report(diagnostics | {"theta_mean": float(self.theta.mean())})

    def _pace(self, network: Network) -> Array:
        """How fast each parameter moves. All share one noisy gradient, so where they are many each
        moves slowly. The size hurries only while χ² shows it to be far off, and it means nothing
        to exact observations."""
        pace, shapes = np.ones(len(self.tuner.theta)), self._structure.freedom(self.root)
        pace[:shapes] = FEW / max(shapes, FEW)
        mismatch = abs(np.log(max(self.recent_chi2, 1e-9))) / 2
        pace[-1] = np.clip(mismatch, *SIZE_PACE) * network.variances.any()
        return pace

    def _relative(self, costs: Array, p: int) -> Array:
        """Over their recent level, or the large errors of the first cycles would set the step."""
        weight = min(1.0, max(p / RECENT, 1 / (self.tuner.count + 1)))
        self.level += weight * (costs.mean() / p - self.level)
        return costs / p / (self.level or 1.0)

    def _tuned_gain(self, network: Network, theta: Array) -> Gain:
        if self.form == "paper":
            return self._structure.gain(self.root, network, theta)
        shapes = self._structure.freedom(self.root)
        size = SCALE_RANGE ** (theta[-1] - 1)
        root = size**0.5 * self._structure.reshaped(self.root, theta[:shapes])
        return self._structure.gain(root, network, np.r_[np.ones(len(root)), theta[shapes:-1]])
