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
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.operators import MatrixOperator
from roaf.estimator.filters.parts.localisation import Localiser, Sites
from roaf.estimator.filters.parts.offline import Sampler, check_sampling
from roaf.estimator.filters.parts.roots import compress
from roaf.estimator.filters.parts.sampling import orthonormalise, perturbed, resized
from roaf.estimator.filters.parts.slopes import Slopes
from roaf.estimator.filters.state import Arrays

# Each kind of sample's share of M at the start. The innovations then move the shares.
SHARES = {"offline": 0.1, "recent": 0.4, "current": 0.3, "change": 0.1, "slopes": 0.1, "noise": 0.1}
LEAST_SHARE = 0.01  # from which a kind can still recover
SHARE_RATE, SIZE_RATE = 0.05, 0.2  # how fast the shares, and the size of M, follow the innovations
SWELL_KEPT, SWELL_LIMIT = 0.95, 2.0  # what a cycle leaves of the swell, and its largest size
MEMORY, FORGETTING = 160, 0.965  # recent samples, and what a cycle leaves of their variance
INITIAL_SHARE, FADING = 6.0, 0.9  # of the initial covariance, and what an analysis leaves of that
NOISE_DRAWS = 16
DAMPING = 0.7  # the part of the gain that the perturbations get
FLOOR = 0.3  # of the prior's variance at the observations, added to their noise
OBSERVATION_SPACINGS, GRID_SPACINGS = 1.6, 6.0  # in the default half-width, which is the larger


@dataclass(eq=False, kw_only=True)
class LocalPEF(Filter):
    """A localised blend of Schur samples, whose shares and size are learned from the innovations.

    It takes 1 + L model runs a cycle, and needs a model with `positions`.

    Args:
        noise_cov: The observation noise to assume, in place of the stated one.
        iterations: Cycles of offline sampling, at two model runs each.
        amplitude: The largest norm of a perturbation. Below it, they follow the estimated error.
            By default it is the norm of the initial error.
        L: The number of Schur vectors.
        localisation: The taper's half-width. By default it is 1.6 times the spacing of the first
            observations, and at least 6 times that of the model's positions.

    Examples:
        >>> from roaf.models import Lorenz96
        >>> batches = [Observation(0.05, np.full(40, 8.0), np.eye(40), noise_cov=1)]
        >>> run = run_filter(LocalPEF(), Lorenz96(), batches, mean=np.full(40, 7.0), cov=1)
        >>> run.analyses.shape, run.model_runs
        ((1, 40), 5)
    """

    iterations: int = 100
    amplitude: float | None = None
    L: int = 4
    localisation: float | None = None

    SAVED = ["recent", "previous", "initial_share", "shares", "scale", "half_width", "swell"]
    ESTIMATE_FIRST = TAKES_FUNCTION = True

    @property
    def is_local(self) -> bool:
        return True

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        dynamics.locate("pef_local")
        Layers.if_balanced(dynamics, "pef_local, given `balance`,")
        as_count("L, for a model of this size,", self.L, 1, dynamics.n)

    def _check_settings(self) -> None:
        super()._check_settings()
        check_sampling(self.iterations, self.amplitude)
        as_count("L", self.L)
        if self.localisation is not None:
            as_number("localisation", self.localisation, strict=True)

    def _start(self) -> None:
        dynamics, initial = self.dynamics, self.initial_cov.root
        self._layers = layers = Layers.if_balanced(dynamics, "pef_local")
        self._kept = dynamics.n if layers is None else layers.size  # the variables analysed
        self._localiser = Localiser(Sites(dynamics, "pef_local", self._kept), 0.0)
        self._slopes = self._slopes_of_fields()
        self._initial = None if initial is None else compress(initial[:, : self._kept], limit=64)
        self._networks: tuple[Network, Network] | None = None
        self._sampler = Sampler(self)
        self._sample_offline()
        # The offline samples stand in for all the cycles before the first.
        self.recent = self._sized(self._offline_samples, 1 / (1 - FORGETTING))
        self.previous = self.mean[: self._kept]
        self.initial_share, self.shares = INITIAL_SHARE, dict(SHARES)
        self.scale, self.swell = self._largest, 0.0
        self.half_width = float(self.localisation or 0.0)
        self._perturb(self.mean, dynamics.perturbations(self.L, self.rng))

    def restore(self, state: Arrays) -> None:
        # roaf 0.1 also saved its `trust` in a kind of sample that is no longer used.
        super().restore({name: value for name, value in state.items() if name != "trust"})

    def _slopes_of_fields(self) -> Slopes | None:
        """None if neighbouring variables may be different quantities, which have no slope."""
        if self._layers is not None:
            return Slopes(*self._layers.locate())
        sites = self._localiser.sites
        one_field = len(sites.points) == self._kept and self.dynamics.measured is None
        return Slopes(sites.points, sites.geometry) if one_field else None

    def _follow_settings(self, before: dict[str, Any]) -> None:
        if before.keys() & {"iterations", "amplitude"}:
            self._sample_offline()
        if "localisation" in before:
            self.half_width = float(self.localisation or 0.0)

    def _sample_offline(self) -> None:
        self._sampler.plan(self.iterations, self.amplitude)
        self._offline_samples = self._sampler.schur(1, self._kept)[::-1, 0]

    @property
    def _largest(self) -> float:
        """Of a perturbation's norm. The sampler's default is one component's deviation."""
        by_component = self.amplitude is None and self.dynamics.measured is None
        return self._sampler.amplitude * (self.dynamics.n**0.5 if by_component else 1.0)

    @property
    def _size(self) -> float:
        """Of a perturbation. The lower limit keeps it above the state's rounding."""
        return min(max(self.scale, 0.01 * self._largest), self._largest)

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        samples = self.dynamics.difference(self.states[1:], forecast)
        newest = self._sized(samples[:, : self._kept], 1.0)
        size, grown = self._size * len(samples) ** 0.5, self._norm(samples)
        self._swell_to(self.swell + math.log(grown / size))
        analysis = forecast
        if network.p:
            analysis, samples = self._assimilate(network, innovation, forecast, samples, newest)
        self._swell_to(SWELL_KEPT * self.swell + math.log(self._norm(samples) / grown))
        older = self.recent[: max(MEMORY - len(newest), 0)]
        self.recent = np.vstack([newest[:MEMORY], FORGETTING**0.5 * older])
        self.previous = analysis[: self._kept].copy()
        self._perturb(analysis, samples)

    def _assimilate(
        self, network: Network, innovation: Array, forecast: Array, samples: Array, newest: Array
    ) -> tuple[Array, Array]:
        """The analysis, and the samples after it."""
        kinds = self._kinds(newest, forecast)
        gain = self._gain(self._root(kinds), network)
        increments = gain(np.vstack([innovation, network.observe(samples)]))
        if self._layers is not None:
            increments = self._layers.balance(increments)
        self._learn(gain, innovation, kinds)
        self._report(gain.diagnostics(innovation))
        self._report({f"share_{kind}": self.shares[kind] for kind in kinds})
        analysis = self.dynamics.add(forecast[None], increments[:1])[0]
        return analysis, samples - DAMPING * increments[1:]

    def _swell_to(self, swell: float) -> None:
        """The error grows and shrinks with the perturbations, and `swell` is the logarithm of that
        factor. It fades and is bounded, since a few vectors misjudge the lasting growth."""
        swell = min(max(swell, -SWELL_LIMIT), SWELL_LIMIT)
        self.scale, self.swell = self.scale * math.exp(swell - self.swell), swell

    def _kinds(self, newest: Array, forecast: Array) -> Arrays:
        """The samples behind M, by the names of their shares."""
        kinds = {
            "offline": self._offline_samples,
            "recent": self.recent,
            "current": newest,
            "change": self._change(forecast)[None],
        }
        if self._slopes is not None:
            kinds["slopes"] = self._slopes(newest)
        if (noise := self.dynamics.noise(self.interval)) is not None:
            kinds["noise"] = noise.draw(self.rng, NOISE_DRAWS)[:, : self._kept]
        return kinds

    def _change(self, forecast: Array) -> Array:
        """Of the analysed variables, since the last analysis."""
        previous = np.concatenate([self.previous, forecast[self._kept :]])
        return self.dynamics.difference(forecast, previous)[: self._kept]

    def _root(self, kinds: Arrays) -> Array:
        parts = [(self.shares[kind], samples) for kind, samples in kinds.items()]
        if self._initial is not None and self.initial_share > LEAST_SHARE / 2:
            parts.append((self.initial_share, self._initial))
        root, first = np.concatenate([samples for _, samples in parts]), 0
        for share, samples in parts:
            rows = root[first : first + len(samples)]
            rows *= self.scale * share**0.5 / self._norm(rows)
            first += len(samples)
        return root

    def _learn(self, gain: TaperedGain, innovation: Array, kinds: Arrays) -> None:
        """Move the size of M towards the innovation's, and the shares up its likelihood."""
        expected = gain.signal.trace() + gain.network.variances.sum()
        ratio = innovation @ innovation / expected if expected else 1.0
        self.scale *= _factor(ratio, SIZE_RATE) ** 0.5
        self.initial_share *= FADING
        moved = {
            kind: self.shares[kind] * _factor(gain.support(samples, innovation), SHARE_RATE)
            for kind, samples in kinds.items()
        }
        total = sum(moved.values())
        self.shares |= {kind: max(share / total, LEAST_SHARE) for kind, share in moved.items()}

    def _norm(self, rows: Array) -> float:
        return float(np.linalg.norm(self.dynamics.measure(rows))) or 1.0

    def _sized(self, rows: Array, variance: float) -> Array:
        """Scaled to that total variance in the model's inner product."""
        return rows * (variance**0.5 / self._norm(rows))

    def _perturb(self, state: Array, directions: Array) -> None:
        directions = resized(directions, self.L, self.dynamics, self.rng)
        X = orthonormalise(directions, self.dynamics, self.rng)
        self.states = perturbed(state, self._size * X, self.dynamics)

    def _gain(self, root: Array, network: Network) -> TaperedGain:
        """The gain on the analysed variables."""
        network, sites = self._restricted(network), self._localiser.sites
        self.half_width = self.half_width or max(
            OBSERVATION_SPACINGS * sites.spacing(sites.observed(network)),
            GRID_SPACINGS * sites.spacing(sites.points),
        )
        if self._localiser.half_width != self.half_width:
            self._localiser = Localiser(sites, self.half_width)
        return TaperedGain(root, network, self._localiser, FLOOR)

    def _restricted(self, network: Network) -> Network:
        if self._layers is None or self._kept == network.n:
            return network
        if self._networks is None or self._networks[0] is not network:
            self._layers.require_thickness(network.H)
            operator = MatrixOperator(network.H[:, : self._kept])
            operator.positions = network.operator.positions
            self._networks = network, Network(operator, network.noise)
        return self._networks[1]


def _factor(ratio: float, rate: float) -> float:
    """On a variance, when an innovation shows `ratio` times what it predicts."""
    return math.exp(rate * min(ratio - 1, 3.0))
