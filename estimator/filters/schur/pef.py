"""The prediction-error filter, from which the adaptive, online and Markov ones start."""

from dataclasses import dataclass
from typing import Literal

from roaf.estimator.core.checks import Array, as_count
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.parts.sampling import jacobian_modes
from roaf.estimator.filters.protocols import Differentiable, required
from roaf.estimator.filters.schur.stationary import Stationary


@dataclass(eq=False, kw_only=True)
class PEF(Stationary):
    """The prediction-error filter of Hoang and Baraille (2013), with the gain of equation (6).

    Its covariance is that of perturbations which grow along a free run, so a cycle costs one model
    run.

    Args:
        noise_cov: The observation noise to assume, in place of the stated one.
        iterations: Cycles of the free run that is sampled beforehand.
        amplitude: The norm of its perturbations, which should be about that of the filter's error.
            By default it is the initial standard deviation.
        inflation: Multiplies the samples' covariance.
        structure: None for all of that covariance, or a `Separable`.
        L: The number of Schur vectors.
        m: How many leading modes the gain corrects; all by default.
        basis: "schur" takes the modes from the samples. "eigen" and "singular" take those vectors
            of the first cycle's Jacobian.

    Examples:
        >>> from roaf.models import Linear
        >>> batches = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> run = run_filter(PEF(), Linear([[1]], noise_cov=1), batches, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 20)
    """

    L: int = 1
    m: int | None = None
    basis: Literal["schur", "eigen", "singular"] = "schur"

    SAVED = []
    COVARIANCE = Stationary.COVARIANCE | {"L", "m", "basis"}

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        most = min(dynamics.n, self.L * self.iterations) if self.basis == "schur" else dynamics.n
        if self.structure is not None:
            most = self.structure.check(dynamics).count
        as_count("L, for a model of this size,", self.L, 1, dynamics.n)
        if self.basis != "schur":
            required(dynamics.model, Differentiable, f"basis={self.basis}")
        as_count("m, for this model and these samples,", self.m or 1, 1, most)

    def _check_settings(self) -> None:
        super()._check_settings()
        as_count("L", self.L)
        if self.m is not None:
            as_count("m", self.m)
        if self.basis not in ("schur", "eigen", "singular"):
            raise ValueError(f"basis must be schur, eigen or singular, not {self.basis!r}")

    def _modes(self, root: Array) -> Array:
        return self._structure.columns(root, self.m) if self.basis == "schur" else root

    def _offline_samples(self) -> Array:
        sampler = self._sampler
        if self.basis == "schur":
            return sampler.schur(self.L, self._structure.kept)
        first_cycle = sampler.time, sampler.time + sampler.interval
        _, jacobian = self.dynamics.linearise(sampler.state, *first_cycle)
        modes = jacobian_modes(jacobian, self.m or self.dynamics.n, self.basis)
        return sampler.amplitude * len(modes) ** 0.5 * modes[None]

    def _needs_estimated_gain(self) -> None:
        if self.structure is not None and self.structure.vertical is not None:
            raise ValueError("this filter updates K_v, so structure.vertical cannot fix it")
