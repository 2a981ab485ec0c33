"""Prediction-error filters that go on sampling along their own analyses (SP2)."""

from dataclasses import dataclass

import numpy as np

from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.filters.gains import compress
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.sampling import orthonormalise, perturbed
from roaf.estimator.filters.stationary import PEF


@dataclass(eq=False, kw_only=True)
class OnlinePEF(PEF):
    """M = (1 − alpha) M_SP1 + alpha M_SP2: Hoang and Baraille (2013), section 5.6.

    M_SP2 averages the samples so far. `states` holds the estimate and its L perturbed copies.
    `offline_L` gives SP1 another L.
    """

    alpha: float = 0.3
    offline_L: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        as_number("alpha", self.alpha, 0, 1)
        if self.offline_L is not None:
            as_count("offline_L", self.offline_L)
        self._needs_estimated_gain()

    def _offline_samples(self) -> Array:
        return self._schur(self.offline_L or self.L)

    def _start(self) -> None:
        super()._start()
        self._sp1_root = self.root
        self.online, self.count = self.root[:0], 0
        X = orthonormalise(self.dynamics.perturbations(self.L, self.rng), self.dynamics, self.rng)
        self.states = perturbed(self.states[0], self._amplitude * X, self.dynamics)

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        samples = self.states[1:] - forecast
        self.count += 1
        newest = (self.inflation / self.count) ** 0.5 * self._structure.root(samples)
        self.online = compress(np.vstack([(1 - 1 / self.count) ** 0.5 * self.online, newest]))
        blend = np.vstack([(1 - self.alpha) ** 0.5 * self._sp1_root, self.alpha**0.5 * self.online])
        self.root = self._structure.columns(blend, self.m)
        super()._analyse(network, innovation, forecast)
        X = self._amplitude * orthonormalise(samples, self.dynamics, self.rng)
        self.states = perturbed(self.states[0], self._shaped(X, network), self.dynamics)

    def _shaped(self, perturbations: Array, network: Network) -> Array:
        return perturbations


@dataclass(eq=False, kw_only=True)
class RiccatiPEF(OnlinePEF):
    """The perturbations are P^½ X, with P = (I − K H) M (I − K H)ᵀ + K R Kᵀ (comment 3.2)."""

    def _shaped(self, perturbations: Array, network: Network) -> Array:
        return self._structure.shape(self.root, network, perturbations)
