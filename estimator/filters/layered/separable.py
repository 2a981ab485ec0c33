"""The separable covariance M = Ω ⊗ M_h of a layered model, and its gain K_v ⊗ K_h."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array, as_finite, as_number
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.gains.solvers import solver_for
from roaf.estimator.filters.layered.layers import Layers
from roaf.estimator.filters.layered.surface import Surface, SurfaceSignal, fit_length
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.offline import Sampler
from roaf.estimator.filters.parts.roots import compress, leading, symmetric_root
from roaf.estimator.filters.state import record

PUBLISHED = {
    "pef_2013": (222.14, -62.54, -81.38, -77.21),  # section 5.4, as far as it is legible
    "pef_2014": (144.59, -29.53, -34.44, -80.12),  # equation (29a)
    "enoi_2014": (34.04, -7.53, -3.3, -22.21),  # (29b)
    "chf_2014": (185.97, 0.0, 0.0, -184.97),  # (30)
}


@record
@dataclass(frozen=True)
class Separable:
    """Asks a filter for the covariance Ω ⊗ exp(−distance / length), with Ω between the layers.

    This is equation (12) of Hoang and Baraille (2013).

    Args:
        length: In the units of the model's positions. With None, it is fitted to the samples.
        vertical: Replaces the estimated gain of each layer: (layers,), or one of "pef_2013",
            "pef_2014", "enoi_2014" and "chf_2014".
        tune_length: Whether `APEF` tunes the length too.
        start: The gain that the filter starts from, given like `vertical` and scaled to a sum of 1.
            A filter that learns may then change it.

    Examples:
        >>> from roaf.models import Ocean
        >>> ocean = Ocean(nx=10, ny=12)
        >>> filter = PEF(iterations=2, structure=Separable(length=100))
        >>> filter.start(ocean, ocean.initial_state, cov=1e-4).mean.shape
        (1440,)
    """

    length: float | None = None
    vertical: Any = None
    tune_length: bool = False
    start: Any = None

    def __post_init__(self) -> None:
        if self.length is not None:
            as_number("length", self.length, strict=True)
        _gain_numbers("vertical", self.vertical)
        start = _gain_numbers("start", self.start)
        if start is not None and self.vertical is not None:
            raise ValueError("vertical fixes the gain, so start must be None")
        if start is not None and abs(start.sum()) <= 1e-9 * np.abs(start).sum():
            raise ValueError("start is scaled to a sum of 1, so its sum must not be 0")

    def check(self, dynamics: Dynamics) -> Layers:
        """The model's layers, if it is a model that this can serve."""
        layers = Layers(dynamics, "a separable covariance")
        layers.locate()
        for name in "vertical", "start":
            gain = _gain_numbers(name, getattr(self, name))
            if gain is not None and gain.shape != (layers.count,):
                raise ValueError(f"{name} must have {layers.count} values, one per layer")
        return layers

    def build(self, dynamics: Dynamics, sampler: Sampler) -> "Layered":
        layers, length = self.check(dynamics), self.length
        if length is None:  # always from L = 1, so that every filter gets one length
            heights = layers.thickness(sampler.schur(1, layers.size)[:, 0]).sum(axis=1)
            length = fit_length(heights, *layers.locate(), np.random.default_rng(sampler.seed))
        return Layered(layers, length, self)


def _gain_numbers(name: str, gain: Any) -> Array | None:
    """A vertical gain that was given as numbers, or by its name in `PUBLISHED`."""
    if isinstance(gain, str):
        if gain not in PUBLISHED:
            raise ValueError(
                f"{name} must be numbers or one of {', '.join(PUBLISHED)}, not {gain!r}"
            )
        gain = PUBLISHED[gain]
    return None if gain is None else as_finite(name, gain).copy()


def _split(root: Array) -> tuple[Array, Array]:
    """The same covariance as one row that moves the surface, and hidden rows that sum to 0."""
    rotation = np.linalg.qr(root.sum(axis=1)[:, None], mode="complete")[0]
    rows = rotation.T @ root
    return rows[0] * np.sign(rows[0].sum()), rows[1:]


class Layered:
    """The structure itself. A root is (layers, layers), with Ω = rootᵀ root.

    The model's first layers × cells variables are thicknesses, and an observation sums them over
    the layers. Ω is kept as a triangular factor, because the layers cancel to 1 part in 1e5.
    """

    def __init__(self, layers: Layers, length: float, asked: Separable) -> None:
        self.layers, self.length, self.tunable = layers, length, int(asked.tune_length)
        self.vertical = _gain_numbers("vertical", asked.vertical)
        self.start = _gain_numbers("start", asked.start)
        self.kept: int | None = layers.size
        self._cells, self._geometry = layers.locate()
        self._surface: Surface | None = None

    def root(self, samples: Array) -> Array:
        """Equation (13): Ω is the mean over samples and cells of δh δhᵀ."""
        roots = [compress(sample.T) for sample in self.layers.thickness(samples)]
        return compress(np.vstack(roots)) / (len(samples) * self.layers.cells) ** 0.5

    def columns(self, root: Array, m: int | None) -> Array:
        return compress(root) if m is None else leading(root, m)

    def started(self, root: Array) -> Array:
        """The pattern that moves the surface becomes `start`. The variance of the surface height
        and the hidden patterns stay, and the root is triangular again."""
        if self.start is None:
            return root
        visible, hidden = _split(root)
        rows = np.vstack([visible.sum() * self.start / self.start.sum(), hidden])
        return np.asarray(np.linalg.qr(rows, mode="r"))

    def freedom(self, root: Array) -> int:
        return len(root) - 1

    def reshaped(self, root: Array, theta: Array) -> Array:
        """Ω is split into the pattern that moves the surface, and hidden ones that do not. θ − 1
        of each hidden pattern is added to the first, so K_v changes but still sums to 1."""
        visible, hidden = _split(root)
        hidden = leading(hidden)
        largest = hidden[np.arange(len(hidden)), np.abs(hidden).argmax(axis=1)]
        hidden *= np.sign(largest)[:, None]  # the SVD's signs are arbitrary
        return np.vstack([visible + (theta - 1) @ hidden, hidden])

    def vertical_gain(self, root: Array, theta: Array | float = 1.0) -> Array:
        """K_v = D Θ Dᵀ1 / 1ᵀΩ1, with D = rootᵀ."""
        if self.vertical is not None:
            return self.vertical
        heights = root.sum(axis=1)
        return (theta * heights) @ root / (heights @ heights or 1.0)

    def gain(self, root: Array, network: Network, theta: Array | None = None) -> "SeparableGain":
        theta = np.ones(len(root) + self.tunable) if theta is None else theta
        length = self.length * (4 ** (theta[-1] - 1) if self.tunable else 1)
        if self._surface is None or self._surface.operator is not network.operator:
            self._surface = Surface(network.operator, self.layers, self._cells, self._geometry)
        signal = SurfaceSignal(self._surface, length, np.sum(root.sum(axis=1) ** 2))
        vertical = self.vertical_gain(root, theta[: len(root)])
        return SeparableGain(self.layers, vertical, signal, network)

    def history(self, samples: Array, inflation: float, network: Network) -> list[dict[str, float]]:
        root, gains = np.zeros((0, self.layers.count)), []
        for iteration in samples:
            root = compress(np.vstack([root, self.root(iteration)]))
            gains.append(_named(self.vertical_gain(root)))
        return gains

    def posterior_perturbations(self, root: Array, network: Network, perturbations: Array) -> Array:
        """In each column. Exact observations leave no surface height, so the perturbations keep
        their size in thickness."""
        heights, noise = root.sum(axis=1), network.variances.mean() if network.p else 0.0
        K = heights @ root / (heights @ heights + noise or 1.0) * bool(network.p)
        left = np.vstack([root - np.outer(heights, K), noise**0.5 * K])
        before = self.layers.thickness(perturbations)
        after = symmetric_root(left, np.eye(self.layers.count)) @ before
        for new, old in zip(after, before, strict=True):
            new *= np.linalg.norm(old) / (np.linalg.norm(new) or 1.0)
        return self.layers.balance(after.reshape(len(after), -1))


def _named(vertical: Array) -> dict[str, float]:
    return {f"gain_{layer + 1}": value for layer, value in enumerate(vertical)}


class SeparableGain:
    """K_h interpolates the innovation over the surface, K_v spreads it over the layers, and the
    model adds the flow that balances it."""

    def __init__(
        self, layers: Layers, vertical: Array, signal: SurfaceSignal, network: Network
    ) -> None:
        self.layers, self.vertical, self.length = layers, vertical, signal.length
        self.signal, self.solver = signal, solver_for(signal, network.noise)

    def __call__(self, innovations: Array) -> Array:
        heights = self.signal.heights(self.solver.solve(innovations))
        thickness = self.vertical[:, None] * heights[:, None]
        return self.layers.balance(thickness.reshape(len(heights), -1))

    def diagnostics(self, innovation: Array) -> dict[str, float]:
        p = len(innovation)
        trace = self.vertical.sum() * self.solver.trace(self.signal)
        chi2 = np.vdot(self.solver.solve(innovation[None]), innovation)
        return {"chi2": chi2 / p, "gain": trace / p, "length": self.length} | _named(self.vertical)
