"""Prediction-error filters that go on sampling along their own analyses (SP2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.roots import compress
from roaf.estimator.filters.parts.sampling import orthonormalise, perturbed, resized
from roaf.estimator.filters.schur.pef import PEF


@dataclass(eq=False, kw_only=True)
class OnlinePEF(PEF):
    """PEF that goes on sampling while it filters: Hoang and Baraille (2013), section 5.6.

    The online covariance averages the samples so far. `states` holds the estimate and its L
    perturbed copies.

    The arguments that are not listed are those of `PEF`.

    Args:
        alpha: The share of the samples that are taken during the run.
        offline_L: The number of Schur vectors beforehand, if it is not L.

    Examples:
        >>> from roaf.models import Linear
        >>> batches = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> run = run_filter(OnlinePEF(), Linear([[1]], noise_cov=1), batches, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 40)
    """

    alpha: float = 0.3
    offline_L: int | None = None

    SAVED = ["online", "count"]
    COVARIANCE = PEF.COVARIANCE | {"offline_L"}

    def _check_settings(self) -> None:
        super()._check_settings()
        as_number("alpha", self.alpha, 0, 1)
        if self.offline_L is not None:
            as_count("offline_L", self.offline_L)
        self._needs_estimated_gain()

    def _offline_samples(self) -> Array:
        return self._sampler.schur(self.offline_L or self.L, self._structure.kept)

    def _estimate(self) -> None:
        super()._estimate()
        self._offline_root = self.root

    def _start(self) -> None:
        super()._start()
        self.online, self.count = self.root[:0], 0
        X = self._directions(self.dynamics.perturbations(self.L, self.rng))
        self.states = perturbed(self.states[0], X, self.dynamics)

    def _follow_settings(self, before: dict[str, Any]) -> None:
        super()._follow_settings(before)
        if self.online.shape[1] != self.root.shape[1]:  # they are of another structure
            self.online, self.count = self.root[:0], 0
        self.online = (
            self.online * (self.inflation / before.get("inflation", self.inflation)) ** 0.5
        )

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        samples = self.dynamics.difference(self.states[1:], forecast)
        self._learn(samples)
        super()._analyse(network, innovation, forecast)
        X = self._shaped(self._directions(samples), network)
        self.states = perturbed(self.states[0], X, self.dynamics)

    def _learn(self, samples: Array) -> None:
        self.count += 1
        newest = (self.inflation / self.count) ** 0.5 * self._structure.root(samples)
        self.online = compress(np.vstack([(1 - 1 / self.count) ** 0.5 * self.online, newest]))
        blend = np.vstack([self._offline_root, self.online])
        blend[: len(self._offline_root)] *= (1 - self.alpha) ** 0.5
        blend[len(self._offline_root) :] *= self.alpha**0.5
        self.root = self._structure.columns(blend, self.m)

    def _directions(self, samples: Array) -> Array:
        """The next L perturbations, δ X."""
        samples = resized(samples, self.L, self.dynamics, self.rng)
        return self._sampler.amplitude * orthonormalise(samples, self.dynamics, self.rng)

    def _shaped(self, perturbations: Array, network: Network) -> Array:
        return perturbations


@dataclass(eq=False, kw_only=True)
class RiccatiPEF(OnlinePEF):
    """`OnlinePEF` whose perturbations have the size of the analysis error.

    They are P^½ X, with P = (I − K H) M (I − K H)ᵀ + K R Kᵀ: Hoang and Baraille (2013), comment
    3.2. The arguments are those of `OnlinePEF`.

    Examples:
        >>> from roaf.models import Linear
        >>> batches = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> run = run_filter(RiccatiPEF(), Linear([[1]], noise_cov=1), batches, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 40)
    """

    SAVED = []

    def _shaped(self, perturbations: Array, network: Network) -> Array:
        return self._structure.posterior_perturbations(self.root, network, perturbations)
