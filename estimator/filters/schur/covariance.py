"""A covariance made of offline samples and a structure, with the gains that follow from it."""

import numpy as np

from roaf.estimator.core.checks import Array, as_number
from roaf.estimator.filters.gains.reduced import Gain
from roaf.estimator.filters.layered.separable import Separable
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.schur.structures import Structure


def check_covariance(inflation: float, structure: Separable | None) -> None:
    as_number("inflation", inflation, strict=True)
    if not isinstance(structure, Separable | None):
        raise ValueError(f"structure must be None or a Separable, not {structure!r}")


class SampledCovariance:
    """The mean outer product of `samples` (iterations, L, variables), times `inflation`."""

    def __init__(self, structure: Structure, samples: Array, inflation: float) -> None:
        self.structure, self._samples, self._inflation = structure, samples, inflation
        self._latest: tuple[Array, Network, Gain] | None = None

    def root(self) -> Array:
        samples = self._samples.reshape(-1, self._samples.shape[-1])
        return self._inflation**0.5 * self.structure.root(samples)

    def gain(self, root: Array, network: Network) -> Gain:
        """It is made again only for another root or network."""
        if self._latest is None or self._latest[0] is not root or self._latest[1] is not network:
            self._latest = None  # so that two are never held at once
            self._latest = root, network, self.structure.gain(root, network)
        return self._latest[2]

    def training_curves(self, network: Network) -> dict[str, Array]:
        history = self.structure.history(self._samples, self._inflation, network)
        names = history[0] if history else {}
        return {f"sampling_{name}": np.array([step[name] for step in history]) for name in names}
