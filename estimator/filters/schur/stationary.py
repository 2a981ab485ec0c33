"""The papers' baselines, whose covariance is estimated once and has no modes to choose."""

from dataclasses import dataclass
from typing import Any

from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.filters.base import Filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.layered.separable import Separable
from roaf.estimator.filters.observations import Network, Observation
from roaf.estimator.filters.parts.localisation import Localiser, Sites
from roaf.estimator.filters.parts.offline import Sampler, check_sampling
from roaf.estimator.filters.schur.covariance import SampledCovariance, check_covariance
from roaf.estimator.filters.schur.structures import Full, Structure


@dataclass(eq=False, kw_only=True)
class Stationary(Filter):
    """x ← x + K ζ, with K from the covariance of offline samples. The settings are PEF's."""

    iterations: int = 100
    amplitude: float | None = None
    inflation: float = 1.0
    structure: Separable | None = None

    SAVED = ["root"]

    def training_curves(self, observation: Observation) -> dict[str, Array]:
        return self._covariance.training_curves(self._assume(observation.network))

    def _check_settings(self) -> None:
        super()._check_settings()
        check_sampling(self.iterations, self.amplitude)
        check_covariance(self.inflation, self.structure)

    def _start(self) -> None:
        self._sampler = Sampler(self, self._cache)
        self._estimate()

    def _follow_settings(self, before: dict[str, Any]) -> None:
        if before.keys() - {"noise_cov"}:
            self._estimate()

    def _estimate(self) -> None:
        self._sampler.plan(self.iterations, self.amplitude)
        self._structure = self._make_structure()
        samples = self._offline_samples()
        self._covariance = SampledCovariance(self._structure, samples, self.inflation)
        self.root = self._structure.started(self._covariance.root())

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        if network.p:
            self._correct(self._covariance.gain(self.root, network), innovation, forecast)

    def _make_structure(self) -> Structure:
        raise NotImplementedError

    def _offline_samples(self) -> Array:
        raise NotImplementedError


@dataclass(eq=False, kw_only=True)
class EnOI(Stationary):
    """Ensemble optimal interpolation: the covariance is that of a free run about its mean.

    The arguments that are not listed are those of `PEF`.

    Args:
        localisation: The half-width of the Gaspari–Cohn taper, in the units of the model's
            positions.

    Examples:
        >>> from roaf.models import Linear
        >>> seen = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> run = run_filter(EnOI(), Linear([[1]], noise_cov=1), seen, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 20)
    """

    iterations: int = 1000
    localisation: float | None = None

    SAVED = []

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        if self.structure is not None:
            self.structure.check(dynamics)
        if self.localisation:
            dynamics.locate("localisation")

    def _check_settings(self) -> None:
        super()._check_settings()
        as_count("iterations", self.iterations, 2)
        if self.localisation is not None:
            as_number("localisation", self.localisation, strict=True)
            if self.structure is not None:
                raise ValueError("localisation is for the full covariance: set structure to None")

    def check_function(self) -> None:
        if self.structure is not None:
            super().check_function()

    def _make_structure(self) -> Structure:
        if self.structure is not None:
            return self.structure.build(self.dynamics, self._sampler)
        if self.localisation:
            return Full(Localiser(Sites(self.dynamics, "localisation"), self.localisation))
        return Full()

    def _offline_samples(self) -> Array:
        return self._sampler.climate(self._structure.kept)
