"""A prediction-error filter whose Schur samples are localised, and blended over time."""

import math
from dataclasses import dataclass

import numpy as np

from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.filters.base import Arrays
from roaf.estimator.filters.displacement import Slopes
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.gains import compress
from roaf.estimator.filters.localisation import Localiser, Sites, TaperedGain
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.sampling import orthonormalise, perturbed
from roaf.estimator.filters.stationary import Sampled

# The shares of M on any model, and on a layered one, which is smooth enough to have slopes.
# Accurate observations drive the online samples out of their sight, where the gain has no bound
# and model errors go uncorrected. The offline share guards against that.
PLAIN = {"offline": 0.15, "recent": 0.15, "current": 0.7}
LAYERED = {"offline": 0.1, "recent": 0.37, "current": 0.16}
LAYERED |= {"slopes": 0.22, "sample_slopes": 0.1, "change": 0.05}
FORGETTING, MEMORY = 0.965, 160  # per cycle, and in samples
INITIAL, FADING = 6.0, 0.9  # the initial covariance's share, and what an analysis leaves of it
FLOOR = 0.3  # of the prior's variance at the observations, added to their noise
LAYERED_DAMPING, PLAIN_DAMPING = 0.8, 0.5  # the part of the gain that the perturbations get
EVENING = 0.2  # the power of their local variance that they are divided by
ADAPTATION = 0.2  # how fast the size of M, and the trust in the slopes, follow the innovations


@dataclass(eq=False, kw_only=True)
class LocalPEF(Sampled):
    """1 + L model runs a cycle. docs/local-filter.md has the method.

    `localisation` is the taper's half-width. By default it is 1.6 times the spacing of the first
    observations, and at least 6 times that of the model's positions. The perturbations start at
    `amplitude`, and shrink with the estimated error.
    """

    L: int = 4
    localisation: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count("L", self.L)
        if self.localisation is not None:
            as_number("localisation", self.localisation, strict=True)

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        dynamics.positions("pef_local")
        as_count("L, for a model of this size,", self.L, 1, dynamics.n)

    def _start(self) -> None:
        super()._start()
        dynamics, root = self.dynamics, self.initial_cov.root
        self._kept = kept = dynamics.analysed
        self._sites, self._slopes = Sites(dynamics, "pef_local"), None
        if hasattr(dynamics.model, "balance"):
            cells = dynamics.positions("pef_local")[: dynamics.model.cells]
            self._slopes = Slopes(cells, self._sites.period)
        self._initial = None if root is None else compress(root[:, :kept], limit=64)
        self._localiser: Localiser | None = None
        self._networks: tuple[Network, Network] | None = None
        # The offline samples stand in for all the cycles before the first.
        self._sp1 = self._schur(1)[::-1, 0]
        self.recent = self._sized(self._sp1, 1 / (1 - FORGETTING))
        self.previous, self.initial_share, self.trust = self.states[0, :kept], INITIAL, 1.0
        self.scale, self.half_width = float(self._amplitude), float(self.localisation or 0.0)
        self._perturb(self.states[0], dynamics.perturbations(self.L, self.rng))

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        samples = self.states[1:] - forecast
        newest = self._sized(samples[:, : self._kept], 1.0)
        if network.p:
            kinds = self._kinds(newest, forecast[None, : self._kept])
            gain = self._gain(self._root(kinds), network)
            increments = self.dynamics.balance(
                gain(np.vstack([innovation, network.observe(samples)]))
            )
            forecast = self.dynamics.add(forecast[None], increments[:1])[0]
            damping = PLAIN_DAMPING if self._slopes is None else LAYERED_DAMPING
            samples = self._evened(samples - damping * increments[1:], gain)
            self._report(gain.diagnostics(innovation))
            self._adapt(gain, innovation, kinds)
        self.recent = np.vstack([newest, FORGETTING**0.5 * self.recent])[:MEMORY]
        self.previous = forecast[: self._kept]
        self._perturb(forecast, samples)

    def _kinds(self, newest: Array, forecast: Array) -> Arrays:
        """The samples behind M."""
        kinds = {"offline": self._sp1, "recent": self.recent, "current": newest}
        if self._slopes is not None:
            kinds["slopes"], kinds["sample_slopes"] = self._slopes(forecast), self._slopes(newest)
            kinds["change"] = forecast - self.previous
        if self._initial is not None and self.initial_share > 0.005:
            kinds["initial"] = self._initial
        return kinds

    def _root(self, kinds: Arrays) -> Array:
        shares = (PLAIN if self._slopes is None else LAYERED) | {
            "slopes": self.trust * LAYERED["slopes"],
            "initial": self.initial_share,
        }
        return np.vstack([self._sized(kinds[kind], shares[kind] * self.scale**2) for kind in kinds])

    def _adapt(self, gain: TaperedGain, innovation: Array, kinds: Arrays) -> None:
        expected = gain.signal.trace() + gain.network.variances.sum()
        self.scale *= _step(innovation @ innovation / expected if expected else 1.0) ** 0.5
        self.initial_share *= FADING
        if "slopes" in kinds:
            # A forecast with little skill has the slopes of its own errors, and would feed them.
            trust = self.trust * _step(gain.support(kinds["slopes"], innovation))
            self.trust = min(max(trust, 0.01), 1.0)

    def _sized(self, rows: Array, variance: float) -> Array:
        """Scaled to that total variance in the model's inner product."""
        return rows * (variance**0.5 / (np.linalg.norm(self.dynamics.measure(rows)) or 1.0))

    def _perturb(self, state: Array, directions: Array) -> None:
        # The lower limit keeps them above the state's rounding when the error vanishes.
        size = np.clip(self.scale, 0.01 * self._amplitude, self._amplitude)
        X = orthonormalise(directions, self.dynamics, self.rng)
        self.states = perturbed(state, size * X, self.dynamics)

    def _gain(self, root: Array, network: Network) -> TaperedGain:
        """The gain on the analysed variables."""
        if self._networks is None or self._networks[0] is not network:
            if abs(network.H[:, self._kept :]).sum():
                raise ValueError(
                    "pef_local cannot take observations of what the model's `balance` derives"
                )
            self._networks = network, Network(network.H[:, : self._kept], network.noise)
        seen, sites = self._networks[1], self._sites
        if self._localiser is None:
            self.half_width = self.half_width or max(
                1.6 * sites.spacing(sites.observed(seen)), 6 * sites.spacing(sites.of)
            )
            self._localiser = Localiser(self.dynamics, self.half_width)
        return TaperedGain(root, seen, self._localiser, FLOOR)

    def _evened(self, samples: Array, gain: TaperedGain) -> Array:
        """Shrink the perturbations where they are large, and raise them where they are small.

        Schur vectors gather in the one most unstable region, but errors live in all of them.
        """
        taper, site_of = gain.taper, gain.site_of
        energy = np.bincount(
            site_of[: self._kept], np.sum(samples[:, : self._kept] ** 2, axis=0), taper.shape[0]
        )
        reach = taper.sum(axis=1)
        smooth = taper @ (energy @ taper / taper.sum(axis=0)) / np.maximum(reach, 1e-300)
        smooth = np.where(reach > 0, smooth, energy.mean())
        return samples * ((smooth / (smooth.mean() or 1.0) + 0.01) ** -EVENING)[site_of]


def _step(ratio: float) -> float:
    """The factor on a variance, when the innovations show `ratio` times what it predicts."""
    return math.exp(ADAPTATION * min(ratio - 1, 3.0))
