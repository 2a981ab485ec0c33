"""The prediction-error filter, from which the adaptive, online and Markov ones start."""

from dataclasses import dataclass, fields
from typing import Any, Literal

from roaf.estimator.core.checks import Array, as_count
from roaf.estimator.filters.base import Filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.kalman.jacobians import linearise_exactly
from roaf.estimator.filters.layered.separable import Separable
from roaf.estimator.filters.observations import Network, Observation
from roaf.estimator.filters.parts.offline import Sampler, check_sampling
from roaf.estimator.filters.parts.sampling import jacobian_modes
from roaf.estimator.filters.protocols import Differentiable, required
from roaf.estimator.filters.schur.covariance import SampledCovariance, check_covariance
from roaf.estimator.filters.schur.structures import Full, Structure


@dataclass(eq=False, kw_only=True)
class PEF(Filter):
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
        >>> seen = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> run = run_filter(PEF(), Linear([[1]], noise_cov=1), seen, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 20)
    """

    iterations: int = 100
    amplitude: float | None = None
    inflation: float = 1.0
    structure: Separable | None = None
    L: int = 1
    m: int | None = None
    basis: Literal["schur", "eigen", "singular"] = "schur"

    SAVED = ["root"]
    ESTIMATE_FIRST = True

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        most = min(dynamics.n, self.L * self.iterations) if self.basis == "schur" else dynamics.n
        if self.structure is not None:
            most = self.structure.check(dynamics).count
        as_count("L, for a model of this size,", self.L, 1, dynamics.n)
        if self.basis != "schur":
            required(dynamics.model, Differentiable, f"basis={self.basis}")
        as_count("m, for this model and these samples,", self.m or 1, 1, most)

    def check_function(self) -> None:
        if self.structure is not None:
            super().check_function()

    def training_curves(self, observation: Observation) -> dict[str, Array]:
        return self._covariance.training_curves(self._assume(observation.network))

    def _check_settings(self) -> None:
        super()._check_settings()
        check_sampling(self.iterations, self.amplitude)
        check_covariance(self.inflation, self.structure)
        as_count("L", self.L)
        if self.m is not None:
            as_count("m", self.m)
        if self.basis not in ("schur", "eigen", "singular"):
            raise ValueError(f"basis must be schur, eigen or singular, not {self.basis!r}")

    def _start(self) -> None:
        self._sampler = Sampler(self, self._cache)
        self._estimate()

    def _follow_settings(self, before: dict[str, Any]) -> None:
        if before.keys() & {setting.name for setting in fields(PEF)} - {"noise_cov"}:
            self._estimate()

    def _estimate(self) -> None:
        """Make `root` from the offline samples."""
        self._sampler.plan(self.iterations, self.amplitude)
        self._structure: Structure = Full()
        if self.structure is not None:
            self._structure = self.structure.build(self.dynamics, self._sampler)
        samples = self._offline_samples()
        self._covariance = SampledCovariance(self._structure, samples, self.inflation)
        self.root = self._covariance.root()
        if self.basis == "schur":
            self.root = self._structure.columns(self.root, self.m)
        self.root = self._structure.started(self.root)

    def _offline_samples(self) -> Array:
        sampler = self._sampler
        if self.basis == "schur":
            return sampler.schur(self.L, self._structure.kept)
        first_cycle = sampler.time, sampler.time + sampler.interval
        _, jacobian = linearise_exactly(self.dynamics, sampler.state, *first_cycle)
        modes = jacobian_modes(jacobian, self.m or self.dynamics.n, self.basis)
        return sampler.amplitude * len(modes) ** 0.5 * modes[None]

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        self.states = forecast[None]
        if network.p:
            self._correct(self._covariance.gain(self.root, network), innovation, forecast)

    def _needs_estimated_gain(self) -> None:
        if self.structure is not None and self.structure.vertical is not None:
            raise ValueError("this filter updates K_v, so structure.vertical cannot fix it")
