"""The adaptive prediction-error filter."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.filters.gains.reduced import Gain
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.spsa import SPSA
from roaf.estimator.filters.schur.pef import PEF
from roaf.estimator.filters.schur.tuning import BoundedTuner, size_factor
from roaf.estimator.filters.state import VERSION_KEY, Arrays

FADING = 0.02  # the share of its distance from the filter that a variant loses in each cycle

# For a separable covariance.
FEW = 4  # this many parameters of its shape move at the full step
LAYERED_HOLD = 5  # the deep flow remembers an increment for many cycles
SIZE_PACE = 0.3, 2.0  # the least and the most that the size moves, in steps
CHI2_MEMORY = 10  # cycles
RECENT = 200  # innovations over which the usual size of the cost is taken


@dataclass(eq=False, kw_only=True)
class APEF(PEF):
    """PEF with parameters θ that are tuned to lower the next innovation's squared norm.

    `states` holds the analysis and two variants of it, so a cycle costs three model runs. A
    variant that blows the model up does not stop the filter.

    The arguments that are not listed are those of `PEF`.

    Args:
        step: How far each θ goes in one of its first moves.
        form: With "covariance", θ sets the shape and the size of the covariance. With "paper", it
            scales the gain, as in Hoang and Baraille (2013), equation (8).
        hold: For how many cycles the variants filter on their own, so that the lasting effects of a
            gain count too. By default it is one for the paper's form, and five with a separable
            structure. Otherwise they never start again, and are only drawn slowly to the filter.

    Examples:
        >>> from roaf.models import Linear
        >>> batches = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> run = run_filter(APEF(), Linear([[1]], noise_cov=1), batches, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 60)
    """

    step: float = 0.05
    form: Literal["covariance", "paper"] = "covariance"
    hold: int | None = None

    SAVED = ["form", "analyses", "level", "recent_chi2"]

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
        if self._bounded and "tuner.recent" not in state:  # it has a θ for each column, by SPSA
            self._keep_only_the_size()

    @property
    def _bounded(self) -> bool:
        return self.form == "covariance" and self.structure is None

    def _saved_parts(self) -> list[str]:
        return [f"tuner.{name}" for name in self.tuner.SAVED]

    def _start(self) -> None:
        super()._start()
        self._start_tuning()

    def _follow_settings(self, before: dict[str, Any]) -> None:
        super()._follow_settings(before)
        same_kind = isinstance(self.tuner, BoundedTuner) == self._bounded
        if "form" in before or not same_kind or len(self.tuner.theta) != self._parameter_count():
            self._start_tuning()
        if "step" in before:
            self.tuner.step = self.step

    def _start_tuning(self) -> None:
        self.states = np.repeat(self.states[:1], 3, axis=0)
        self.tuner: SPSA | BoundedTuner = (
            BoundedTuner(self.step) if self._bounded else SPSA(self._parameter_count(), self.step)
        )
        self._latest: tuple[Array, Network, Array, list[Gain]] | None = None
        self.analyses, self.level, self.recent_chi2 = 0, 0.0, 1.0

    def _keep_only_the_size(self) -> None:
        size, self.tuner = self.tuner.theta[-1], BoundedTuner(self.tuner.step)
        self.tuner.theta[-1] = size

    def _parameter_count(self) -> int:
        own = len(self.root) if self.form == "paper" else self._structure.freedom(self.root) + 1
        return own + self._structure.tunable

    def _forecast(self, time: float) -> None:
        """If a variant blows the model up, both start again from the filter, and θ stays."""
        try:
            super()._forecast(time)
        except FloatingPointError:
            self.states = self.dynamics.advance(self.states[:1], self.time, time)
        if len(self.states) == 1 or not np.isfinite(self.states[1:]).all():
            self.states = np.repeat(self.states[:1], 3, axis=0)

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        if not network.p:
            return
        misfits = innovation - network.observe(self.dynamics.difference(self.states[1:], forecast))
        innovations = np.vstack([innovation, misfits])
        costs = np.einsum("ij,ij->i", innovations, innovations)
        if self._starts_again():
            self.states, innovations = np.tile(forecast, (3, 1)), np.tile(innovation, (3, 1))
        if isinstance(self.tuner, BoundedTuner):
            gains = self._tune_bounded(self.tuner, network, costs)
        else:
            gains = self._tune_by_spsa(self.tuner, network, costs[1:])
        self.analyses += 1
        fading = FADING if self._bounded and self.hold is None else 0.0
        innovations = innovations + fading * (innovation - innovations)
        increments = np.vstack([K(each[None]) for K, each in zip(gains, innovations, strict=True)])
        if fading:
            increments += fading * self.dynamics.difference(forecast, self.states)
        self.states = self.dynamics.add(self.states, increments)
        self._report(gains[0].diagnostics(innovation) | {"theta_mean": float(self.theta.mean())})
        if self.form == "covariance" and not self._bounded:
            self.recent_chi2 += (self.diagnostics["chi2"] - self.recent_chi2) / CHI2_MEMORY

    def _starts_again(self) -> bool:
        """Whether the variants take this analysis from the filter's own forecast."""
        if self._bounded and self.hold is None:
            return False
        return self.analyses % (self.hold or (1 if self.form == "paper" else LAYERED_HOLD)) == 0

    def _tune_bounded(self, tuner: BoundedTuner, network: Network, costs: Array) -> list[Gain]:
        """The gains of the filter and its variants, which go on from their own analyses. A gain
        that helps the next forecast can harm the variables that are not observed, and that shows
        only many cycles later."""
        observed = network.observe(self.root)
        sampled = np.vdot(observed, observed) / network.p
        tuner.update(costs / network.p, network.variances.mean(), sampled)
        # The gains are made again only when they change.
        last, theta = self._latest, self.theta
        if last and last[0] is self.root and last[1] is network and (last[2] == theta).all():
            return last[3]
        last = self._latest = None  # so that two sets are never held at once
        gains = [self._tuned_gain(network, each) for each in (theta, *tuner.trials())]
        self._latest = self.root, network, theta, gains
        return gains

    def _tune_by_spsa(self, tuner: SPSA, network: Network, costs: Array) -> list[Gain]:
        pace = 1.0 if self.form == "paper" else self._pace(network)
        plus, minus = costs if self.form == "paper" else self._relative(costs, network.p)
        tuner.update(plus, minus, pace)
        trials = tuner.propose(self.rng, pace) if self._starts_again() else tuner.trials(pace)
        return [self._tuned_gain(network, theta) for theta in (tuner.theta, *trials)]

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
        root = size_factor(theta) ** 0.5 * self._structure.reshaped(self.root, theta[:shapes])
        return self._structure.gain(root, network, np.r_[np.ones(len(root)), theta[shapes:-1]])
