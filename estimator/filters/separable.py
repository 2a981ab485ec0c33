"""The separable covariance M = Ω ⊗ M_h of a layered model, and its gain K_v ⊗ K_h."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from roaf.estimator.core.checks import Array, as_finite, as_number
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.gains import compress, inverse, leading
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.spsa import SPSA
from roaf.estimator.filters.structures import symmetric_root

PUBLISHED = {
    "pef_2013": (222.14, -62.54, -81.38, -77.21),  # section 5.4, as far as it is legible
    "pef_2014": (144.59, -29.53, -34.44, -80.12),  # equation (29a)
    "enoi_2014": (34.04, -7.53, -3.3, -22.21),  # (29b)
    "chf_2014": (185.97, 0.0, 0.0, -184.97),  # (30)
}


@dataclass(frozen=True)
class Separable:
    """Asks a filter for M = Ω ⊗ exp(−distance / length): Hoang and Baraille (2013), (12).

    `length`, in the units of the model's positions, is fitted to the samples if None. `vertical`
    replaces the estimated K_v by given numbers, or by a name in PUBLISHED. With `tune_length`,
    the adaptive filter tunes the length along with Θ.
    """

    length: float | None = None
    vertical: Any = None
    tune_length: bool = False

    def __post_init__(self) -> None:
        if self.length is not None:
            as_number("length", self.length, strict=True)
        if isinstance(self.vertical, str) and self.vertical not in PUBLISHED:
            raise ValueError(
                f"vertical must be numbers or one of {', '.join(PUBLISHED)}, not {self.vertical!r}"
            )

    def given(self, dynamics: Dynamics) -> Array | None:
        """The fixed K_v, after checking that the model is a layered one."""
        layers = dynamics.need("layers", "a separable covariance")
        for name in ("cells", "positions", "balance"):
            dynamics.need(name, "a separable covariance")
        if self.vertical is None:
            return None
        vertical = PUBLISHED[self.vertical] if isinstance(self.vertical, str) else self.vertical
        if np.shape(vertical) != (layers,):
            raise ValueError(f"vertical must have {layers} values, one per layer")
        return as_finite("vertical", vertical)


class Layered:
    """The structure itself. A root is (layers, layers), with Ω = rootᵀ root.

    The model's first layers × cells variables are thicknesses, and an observation sums them over
    the layers. Ω is kept as a triangular factor, because the layers cancel to 1 part in 1e5.
    """

    def __init__(self, settings: Separable, dynamics: Dynamics) -> None:
        self.settings, self.model, self.vertical = (
            settings,
            dynamics.model,
            settings.given(dynamics),
        )
        self.layers, self.cells = self.model.layers, self.model.cells
        self.positions = dynamics.positions("a separable covariance")[: self.cells]
        self.length = settings.length or 0.0
        self.tunable = int(settings.tune_length)
        self._network: Network | None = None

    def _thickness(self, samples: Array) -> Array:
        return samples[:, : self.layers * self.cells].reshape(-1, self.layers, self.cells)

    def fit_length(self, samples: Array, rng: np.random.Generator) -> float:
        """Fit exp(−d / length) to the covariance of the samples' surface height, by SPSA.

        As in Hoang and Baraille (2014), section 5.2, the cost is the mean squared distance of the
        two matrices. Each step takes it over a few random rows.
        """
        heights = self._thickness(samples).sum(axis=1)
        heights /= np.linalg.norm(heights) / self.cells**0.5
        extent = np.ptp(self.positions, axis=0).max()
        middle, tuner = extent / self.cells**0.25, SPSA(1, step=0.03, probe=0.03)
        lengths = []
        for _ in range(200):
            rows = rng.integers(self.cells, size=16)
            measured, distances = (
                heights[:, rows].T @ heights,
                cdist(self.positions[rows], self.positions),
            )
            trials = middle * 30 ** (tuner.propose(rng)[:, 0] - 1)
            tuner.update(
                *(np.sum((measured - np.exp(-distances / length)) ** 2) for length in trials)
            )
            lengths.append(middle * 30 ** (tuner.theta[0] - 1))
        return float(np.mean(lengths[80:]))

    def root(self, samples: Array) -> Array:
        """Equation (13): Ω is the mean over samples and cells of δh δhᵀ."""
        roots = [compress(sample.T) for sample in self._thickness(samples)]
        return compress(np.vstack(roots)) / (len(samples) * self.cells) ** 0.5

    def columns(self, root: Array, m: int | None) -> Array:
        return compress(root) if m is None else leading(root, m)

    def freedom(self, root: Array) -> int:
        return len(root) - 1

    def reshaped(self, root: Array, theta: Array) -> Array:
        """Ω is split into the pattern that moves the surface, and hidden ones that do not. θ − 1
        of each hidden pattern is added to the first, so K_v changes but still sums to 1."""
        rotation = np.linalg.qr(root.sum(axis=1)[:, None], mode="complete")[0]
        rows = rotation.T @ root
        visible, hidden = rows[0] * np.sign(rows[0].sum()), leading(rows[1:])
        largest = hidden[np.arange(len(hidden)), np.abs(hidden).argmax(axis=1)]
        hidden *= np.sign(largest)[:, None]  # the SVD's signs are arbitrary
        return np.vstack([visible + (theta - 1) @ hidden, hidden])

    def vertical_gain(self, root: Array, theta: Array | float = 1.0) -> Array:
        """K_v = D Θ Dᵀ1 / 1ᵀΩ1, with D = rootᵀ."""
        seen = root.sum(axis=1)
        return (theta * seen) @ root / (seen @ seen) if self.vertical is None else self.vertical

    def gain(self, root: Array, network: Network, theta: Array | None = None) -> "SeparableGain":
        theta = np.ones(len(root) + self.tunable) if theta is None else theta
        length = self.length * (4 ** (theta[-1] - 1) if self.tunable else 1)
        surface, correlation = self._correlation(network, length)
        variance = np.sum(root.sum(axis=1) ** 2)
        return SeparableGain(
            self.model,
            self.vertical_gain(root, theta[: len(root)]),
            variance,
            length,
            correlation,
            surface,
            network,
        )

    def history(self, samples: Array, network: Network) -> list[dict[str, float]]:
        root, gains = np.zeros((0, self.layers)), []
        for iteration in samples:
            root = compress(np.vstack([root, self.root(iteration)]))
            gains.append(_named(self.vertical_gain(root)))
        return gains

    def shape(self, root: Array, network: Network, perturbations: Array) -> Array:
        """In each column. Exact observations leave no surface height, so the perturbations keep
        their size in thickness."""
        seen, noise = root.sum(axis=1), network.variances.mean() if network.p else 0.0
        K = seen @ root / (seen @ seen + noise) * bool(network.p)
        left = np.vstack([root - np.outer(seen, K), noise**0.5 * K])
        before = self._thickness(perturbations)
        after = symmetric_root(left, np.eye(self.layers)) @ before
        after *= (np.linalg.norm(before, axis=(1, 2)) / np.linalg.norm(after, axis=(1, 2)))[
            :, None, None
        ]
        return self.model.balance(after.reshape(len(after), -1))

    def _correlation(self, network: Network, length: float) -> tuple[Any, Array]:
        """H at the surface (p, cells), and H M_h (p, cells)."""
        if network is not self._network:
            H = sp.csr_array(network.H)
            surface = H[:, : self.cells]
            rest = sp.csr_array((network.p, network.n - self.layers * self.cells))
            if (sp.hstack([surface] * self.layers + [rest]) != H).nnz:
                raise ValueError(
                    "a separable gain needs observations of the sum of the layers' thicknesses"
                )
            cells = np.unique(surface.indices)
            self._network, self._surface, self._weights = network, surface, surface[:, cells]
            self._distances, self._known = (
                cdist(self.positions[cells], self.positions),
                (0.0, np.zeros(0)),
            )
        if self._known[0] != length:
            self._known = length, self._weights @ np.exp(self._distances * (-1 / length))
        return self._surface, self._known[1]


def _named(vertical: Array) -> dict[str, float]:
    return {f"gain_{layer + 1}": value for layer, value in enumerate(vertical)}


class SeparableGain:
    """K_h interpolates the innovation over the surface, K_v spreads it over the layers, and the
    model adds the flow that balances it."""

    def __init__(
        self,
        model: Any,
        vertical: Array,
        variance: float,
        length: float,
        correlation: Array,
        surface: Any,
        network: Network,
    ) -> None:
        self.model, self.vertical, self.length = model, vertical, length
        self.variance, self.correlation = variance, correlation
        self.signal = variance * (surface @ correlation.T)
        self.precision = inverse(self.signal + network.noise.toarray())

    def __call__(self, innovations: Array) -> Array:
        heights = self.variance * (innovations @ self.precision) @ self.correlation
        return self.model.balance(
            (self.vertical[:, None] * heights[:, None]).reshape(len(heights), -1)
        )

    def diagnostics(self, innovation: Array) -> dict[str, float]:
        p = len(innovation)
        trace = self.vertical.sum() * np.vdot(self.signal, self.precision)
        chi2 = innovation @ self.precision @ innovation
        return {"chi2": chi2 / p, "gain": trace / p, "length": self.length} | _named(self.vertical)
