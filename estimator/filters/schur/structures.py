"""The form given to a covariance that is estimated from samples."""

import copy
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.filters.gains.reduced import SMALL, Gain, RootGain, elements
from roaf.estimator.filters.gains.tapered import TaperedGain
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.localisation import Localiser
from roaf.estimator.filters.parts.roots import compress, leading, symmetric_root, variances_of


class Structure(Protocol):
    """A covariance is handled as a root. Stacking two roots adds their covariances."""

    tunable: int  # entries of θ beyond those of Θ
    kept: int | None  # how many leading variables the samples need, if not all

    def root(self, samples: Array) -> Array:
        """The root of the mean outer product of `samples` (count, n)."""

    def columns(self, root: Array, m: int | None) -> Array:
        """An equivalent root, or its m leading rows, that holds the columns of P_r."""

    def started(self, root: Array) -> Array:
        """The root that the filter starts from, given that of the offline samples."""

    def gain(self, root: Array, network: Network, theta: Array | None = None) -> Gain: ...

    def freedom(self, root: Array) -> int:
        """How many parameters `reshaped` takes."""

    def reshaped(self, root: Array, theta: Array) -> Array:
        """The root of another covariance of this form. θ is in (0, 2), and θ = 1 keeps it."""

    def history(self, samples: Array, inflation: float, network: Network) -> list[dict[str, float]]:
        """The gain's reported elements after each iteration of `samples` (T, L, n)."""

    def posterior_perturbations(self, root: Array, network: Network, perturbations: Array) -> Array:
        """The Riccati step: P^½ X, with P what the analysis leaves of the covariance."""


@dataclass
class Full:
    """Every element of M from the samples: Hoang and Baraille (2013), equation (10)."""

    localiser: Localiser | None = None
    tunable: int = 0
    kept: int | None = None
    _last: tuple[Array, Network, RootGain] | None = None

    def root(self, samples: Array) -> Array:
        return compress(samples / len(samples) ** 0.5, limit=len(samples))

    def columns(self, root: Array, m: int | None) -> Array:
        return leading(root, m)

    def started(self, root: Array) -> Array:
        return root

    def freedom(self, root: Array) -> int:
        return 1

    def reshaped(self, root: Array, theta: Array) -> Array:
        """θ = 2 evens out the variances of the columns of P_r, and θ < 1 makes them differ more.

        Each is multiplied by (their mean / its own)^(θ − 1), with that ratio kept within a factor
        of ten. Their sum is then restored.
        """
        variances = variances_of(root.T)
        if not variances.any():
            return root
        factors = np.clip(variances / variances.mean(), 0.1, 10) ** (1 - theta[0])
        return np.sqrt(factors * (variances.sum() / (factors @ variances)))[:, None] * root

    def gain(self, root: Array, network: Network, theta: Array | None = None) -> Gain:
        if self.localiser is not None:
            return TaperedGain(root, network, self.localiser)
        gain = copy.copy(self._root_gain(root, network))
        gain.theta = np.ones(len(root)) if theta is None else theta
        return gain

    def history(self, samples: Array, inflation: float, network: Network) -> list[dict[str, float]]:
        if network.n * network.p > SMALL:
            return []
        roots = (self.root(np.concatenate(samples[: i + 1])) for i in range(len(samples)))
        return [elements(self.gain(inflation**0.5 * root, network), network) for root in roots]

    def posterior_perturbations(self, root: Array, network: Network, perturbations: Array) -> Array:
        left = self._root_gain(root, network).posterior @ root
        return symmetric_root(left, perturbations / np.linalg.norm(perturbations, axis=1)[:, None])

    def _root_gain(self, root: Array, network: Network) -> RootGain:
        if self._last is None or self._last[0] is not root or self._last[1] is not network:
            self._last = root, network, RootGain(root, network)
        return self._last[2]
