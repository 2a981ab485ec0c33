"""Filters whose covariance is estimated from offline samples, and the simplest of them."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.filters.base import Filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.gains.reduced import Gain
from roaf.estimator.filters.layered.separable import Separable
from roaf.estimator.filters.observations import Network, Observation
from roaf.estimator.filters.parts.localisation import Localiser, Sites
from roaf.estimator.filters.parts.offline import Sampler, check_sampling
from roaf.estimator.filters.schur.structures import Full, Structure


@dataclass(eq=False, kw_only=True)
class Stationary(Filter):
    """x ← x + K ζ, with K from the covariance of offline samples. The settings are PEF's."""

    iterations: int = 100
    amplitude: float | None = None
    inflation: float = 1.0
    structure: Separable | None = None

    SAVED = ["root"]
    ESTIMATE_FIRST = TAKES_FUNCTION = True
    # A change of one of these settings makes the covariance anew.
    COVARIANCE: ClassVar[set[str]] = {"iterations", "amplitude", "inflation", "structure"}

    def check_function(self) -> None:
        super().check_function()
        if self.structure is not None:
            raise ValueError("a separable structure needs H as a matrix, not as a function")

    def training_curves(self, observation: Observation) -> dict[str, Array]:
        network = self._assume(observation.network)
        if not network.linear:  # its gain depends on the forecast
            return {}
        history = self._structure.history(self._samples, self.inflation, network)
        names = history[0] if history else {}
        return {f"sampling_{name}": np.array([step[name] for step in history]) for name in names}

    def _check_settings(self) -> None:
        super()._check_settings()
        check_sampling(self.iterations, self.amplitude)
        as_number("inflation", self.inflation, strict=True)
        if not isinstance(self.structure, Separable | None):
            raise ValueError(f"structure must be None or a Separable, not {self.structure!r}")

    def _start(self) -> None:
        self._sampler = Sampler(self)
        self._estimate()

    def _follow_settings(self, before: dict[str, Any]) -> None:
        if before.keys() & self.COVARIANCE:
            self._estimate()

    def _estimate(self) -> None:
        """Make `root`: that of the samples' mean outer product, times `inflation`."""
        self._sampler.plan(self.iterations, self.amplitude)
        self._structure = self._make_structure()
        self._samples = samples = self._offline_samples()
        root = self.inflation**0.5 * self._structure.root(samples.reshape(-1, samples.shape[-1]))
        self.root = self._structure.started(self._modes(root))
        self._gains: dict[str, tuple[Array, Network, Gain]] = {}

    def _gain(self, network: Network, purpose: str = "analysis") -> Gain:
        """For each purpose, it is made again only for another root or network."""
        kept = self._gains.pop(purpose, None)
        if kept is None or kept[0] is not self.root or kept[1] is not network:
            del kept  # so that two are never held at once
            kept = self.root, network, self._structure.gain(self.root, network)
        self._gains[purpose] = kept
        return kept[2]

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        self.states = forecast[None]
        if network.p:
            self._correct(self._gain(network), innovation, forecast)

    def _make_structure(self) -> Structure:
        if self.structure is None:
            return Full()
        return self.structure.build(self.dynamics, self._sampler)

    def _modes(self, root: Array) -> Array:
        """The part of the samples' root that the gain corrects."""
        return root

    def _offline_samples(self) -> Array:
        """(iterations, L, variables)."""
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
        >>> batches = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> run = run_filter(EnOI(), Linear([[1]], noise_cov=1), batches, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 20)
    """

    iterations: int = 1000
    localisation: float | None = None

    SAVED = []
    COVARIANCE = Stationary.COVARIANCE | {"localisation"}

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

    def _make_structure(self) -> Structure:
        if self.localisation:
            return Full(Localiser(Sites(self.dynamics, "localisation"), self.localisation))
        return super()._make_structure()

    def _offline_samples(self) -> Array:
        return self._sampler.climate(self._structure.kept)
