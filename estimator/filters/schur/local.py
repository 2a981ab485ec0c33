"""A prediction-error filter whose Schur samples are localised, and blended over time."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.filters.base import Filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.gains.tapered import TaperedGain
from roaf.estimator.filters.layered.layers import Layers
from roaf.estimator.filters.layered.slopes import Slopes
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.operators import MatrixOperator
from roaf.estimator.filters.parts.localisation import Localiser, Sites
from roaf.estimator.filters.parts.offline import Sampler, check_sampling
from roaf.estimator.filters.parts.roots import compress
from roaf.estimator.filters.parts.sampling import orthonormalise, perturbed, resized
from roaf.estimator.filters.state import Arrays


@dataclass(frozen=True)
class Recipe:
    """The constants of the method."""

    # Each kind of sample's share of M. Accurate observations drive the online samples out of their
    # sight, where the gain has no bound and model errors go uncorrected. The offline share guards
    # against that.
    shares: dict[str, float]
    damping: float  # the part of the gain that the perturbations get
    forgetting: float = 0.965  # of the recent samples' variance, per cycle
    memory: int = 160  # recent samples that are kept
    initial_share: float = 6.0  # of the initial covariance
    fading: float = 0.9  # what an analysis leaves of that share
    floor: float = 0.3  # of the prior's variance at the observations, added to their noise
    evening: float = 0.2  # the power of their local variance that perturbations are divided by
    adaptation: float = 0.2  # how fast the size of M and the trust in the slopes follow the data
    observation_spacings: float = 1.6  # in the default half-width
    grid_spacings: float = 6.0  # in it at least


PLAIN = Recipe({"offline": 0.15, "recent": 0.15, "current": 0.7}, damping=0.5)
LAYERED = Recipe(  # such a model is smooth enough to have slopes
    {"offline": 0.1, "recent": 0.37, "current": 0.16}
    | {"slopes": 0.22, "sample_slopes": 0.1, "change": 0.05},
    damping=0.8,
)


@dataclass(eq=False, kw_only=True)
class LocalPEF(Filter):
    """1 + L model runs a cycle. docs/local-filter.md has the method.

    `localisation` is the taper's half-width. By default it is 1.6 times the spacing of the first
    observations, and at least 6 times that of the model's positions. The perturbations start at
    `amplitude`, and shrink with the estimated error. `iterations` is as for PEF.
    """

    iterations: int = 100
    amplitude: float | None = None
    L: int = 4
    localisation: float | None = None

    SAVED = ["recent", "previous", "initial_share", "trust", "scale", "half_width"]

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        dynamics.locate("pef_local")
        Layers.if_balanced(dynamics, "pef_local, given `balance`,")
        as_count("L, for a model of this size,", self.L, 1, dynamics.n)

    def check_function(self) -> None:
        pass

    def _check_settings(self) -> None:
        super()._check_settings()
        check_sampling(self.iterations, self.amplitude)
        as_count("L", self.L)
        if self.localisation is not None:
            as_number("localisation", self.localisation, strict=True)

    def _start(self) -> None:
        dynamics, initial = self.dynamics, self.initial_cov.root
        self._layers = layers = Layers.if_balanced(dynamics, "pef_local")
        self._recipe = PLAIN if layers is None else LAYERED
        self._kept = dynamics.n if layers is None else layers.size  # the variables analysed
        self._slopes = None if layers is None else Slopes(*layers.locate())
        self._localiser = Localiser(Sites(dynamics, "pef_local", self._kept), 0.0)
        self._initial = None if initial is None else compress(initial[:, : self._kept], limit=64)
        self._networks: tuple[Network, Network] | None = None
        self._sampler = Sampler(self, self._cache)
        self._sample_offline()
        # The offline samples stand in for all the cycles before the first.
        self.recent = self._sized(self._offline_samples, 1 / (1 - self._recipe.forgetting))
        self.previous = self.mean[: self._kept]
        self.initial_share = self._recipe.initial_share
        self.trust = 1.0
        self.scale = float(self._sampler.amplitude)
        self.half_width = float(self.localisation or 0.0)
        self._perturb(self.mean, dynamics.perturbations(self.L, self.rng))

    def _follow_settings(self, before: dict[str, Any]) -> None:
        if before.keys() & {"iterations", "amplitude"}:
            self._sample_offline()
        if "localisation" in before:
            self.half_width = float(self.localisation or 0.0)

    def _sample_offline(self) -> None:
        self._sampler.plan(self.iterations, self.amplitude)
        self._offline_samples = self._sampler.schur(1, self._kept)[::-1, 0]

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        samples = self.states[1:] - forecast
        newest = self._sized(samples[:, : self._kept], 1.0)
        analysis = forecast
        if network.p:
            analysis, samples = self._assimilate(network, innovation, forecast, samples, newest)
        older = self.recent[: max(self._recipe.memory - len(newest), 0)]
        self.recent = np.vstack(
            [newest[: self._recipe.memory], self._recipe.forgetting**0.5 * older]
        )
        self.previous = analysis[: self._kept].copy()
        self._perturb(analysis, samples)

    def _assimilate(
        self, network: Network, innovation: Array, forecast: Array, samples: Array, newest: Array
    ) -> tuple[Array, Array]:
        """The analysis, and the samples after it."""
        kinds = self._kinds(newest, forecast[None, : self._kept])
        gain = self._gain(self._root(kinds), network)
        increments = gain(np.vstack([innovation, network.observe(samples)]))
        if self._layers is not None:
            increments = self._layers.balance(increments)
        self._report(gain.diagnostics(innovation))
        self._adapt(gain, innovation, kinds)
        analysis = self.dynamics.add(forecast[None], increments[:1])[0]
        return analysis, self._evened(samples - self._recipe.damping * increments[1:], gain)

    def _kinds(self, newest: Array, forecast: Array) -> Arrays:
        """The samples behind M."""
        kinds = {"offline": self._offline_samples, "recent": self.recent, "current": newest}
        if self._slopes is not None:
            kinds["slopes"] = self._slopes(forecast)
            kinds["sample_slopes"] = self._slopes(newest)
            kinds["change"] = forecast - self.previous
        if self._initial is not None and self.initial_share > 0.005:
            kinds["initial"] = self._initial
        return kinds

    def _root(self, kinds: Arrays) -> Array:
        shares = self._recipe.shares | {"initial": self.initial_share}
        if "slopes" in shares:
            shares["slopes"] *= self.trust
        root, first = np.concatenate(list(kinds.values())), 0
        for kind, samples in kinds.items():
            rows = root[first : first + len(samples)]
            rows *= self.scale * shares[kind] ** 0.5 / self._norm(rows)
            first += len(samples)
        return root

    def _adapt(self, gain: TaperedGain, innovation: Array, kinds: Arrays) -> None:
        expected = gain.signal.trace() + gain.network.variances.sum()
        self.scale *= self._step(innovation @ innovation / expected if expected else 1.0) ** 0.5
        self.initial_share *= self._recipe.fading
        if "slopes" in kinds:
            # A forecast with little skill has the slopes of its own errors, and would feed them.
            trust = self.trust * self._step(gain.support(kinds["slopes"], innovation))
            self.trust = min(max(trust, 0.01), 1.0)

    def _step(self, ratio: float) -> float:
        """The factor on a variance, when the innovations show `ratio` times what it predicts."""
        return math.exp(self._recipe.adaptation * min(ratio - 1, 3.0))

    def _norm(self, rows: Array) -> float:
        return float(np.linalg.norm(self.dynamics.measure(rows))) or 1.0

    def _sized(self, rows: Array, variance: float) -> Array:
        """Scaled to that total variance in the model's inner product."""
        return rows * (variance**0.5 / self._norm(rows))

    def _perturb(self, state: Array, directions: Array) -> None:
        # The lower limit keeps them above the state's rounding when the error vanishes.
        size = np.clip(self.scale, 0.01 * self._sampler.amplitude, self._sampler.amplitude)
        directions = resized(directions, self.L, self.dynamics, self.rng)
        X = orthonormalise(directions, self.dynamics, self.rng)
        self.states = perturbed(state, size * X, self.dynamics)

    def _gain(self, root: Array, network: Network) -> TaperedGain:
        """The gain on the analysed variables."""
        network, sites, recipe = self._restricted(network), self._localiser.sites, self._recipe
        self.half_width = self.half_width or max(
            recipe.observation_spacings * sites.spacing(np.unique(sites.observed(network), axis=0)),
            recipe.grid_spacings * sites.spacing(sites.points),
        )
        if self._localiser.half_width != self.half_width:
            self._localiser = Localiser(sites, self.half_width)
        return TaperedGain(root, network, self._localiser, recipe.floor)

    def _restricted(self, network: Network) -> Network:
        if self._kept == network.n:
            return network
        if self._networks is None or self._networks[0] is not network:
            if abs(network.H[:, self._kept :]).sum():
                raise ValueError(
                    "pef_local cannot take observations of what the model's `balance` derives"
                )
            operator = MatrixOperator(network.H[:, : self._kept])
            operator.positions = network.operator.positions
            self._networks = network, Network(operator, network.noise)
        return self._networks[1]

    def _evened(self, samples: Array, gain: TaperedGain) -> Array:
        """Shrink the perturbations where they are large, and raise them where they are small.

        Schur vectors gather in the one most unstable region, but errors live in all of them.
        """
        sites, analysed = gain.sites, samples[:, : self._kept]
        squares = np.einsum("ji,ji->i", analysed, analysed)
        energy = gain.taper.smooth(np.bincount(sites.of[: self._kept], squares, len(sites.points)))
        factors = (energy / (energy.mean() or 1.0) + 0.01) ** -self._recipe.evening
        return samples * factors[sites.of]
