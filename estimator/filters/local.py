"""A prediction-error filter whose Schur samples are localised, and blended over time."""

import math
from dataclasses import dataclass

import numpy as np

from roaf.estimator.checks import Array, as_count, as_number
from roaf.estimator.covariance import Covariance
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.localisation import Localiser, TaperedGain
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.sampling import orthonormalise, perturbed
from roaf.estimator.filters.stationary import Sampled

# The shares of M: this cycle's samples, those of the last cycles, and the offline ones.
CURRENT, RECENT, OFFLINE = 0.4, 0.3, 0.3
FORGETTING, MEMORY = 0.7, 6  # per cycle, and in cycles
FLOOR = 0.01  # of the prior's variance at the observations, added to their noise
ADAPTATION = 0.2  # how fast the size of M follows the innovations


@dataclass(eq=False, kw_only=True)
class LocalPEF(Sampled):
    """1 + L model runs a cycle. docs/local-filter.md has the method.

    `localisation` is the taper's half-width. By default it is 1.6 times the spacing of the first
    observations, and at least 4 times that of the model's positions.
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
        self._kept = self.dynamics.analysed
        self._sp1 = self._unit(self._schur(1)[:, 0])
        self._localiser = Localiser(self.dynamics, 0.0)
        self._networks: tuple[Network, Network] | None = None
        self.recent, self.scale = self._sp1[:0], float(self._amplitude)
        self.half_width = float(self.localisation or 0.0)
        self._perturb(self.states[0], self.dynamics.perturbations(self.L, self.rng))

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        samples = self.states[1:] - forecast
        newest = self._unit(samples[:, : self._kept])
        if network.p:
            parts = (CURRENT, newest), (RECENT, self._unit(self.recent)), (OFFLINE, self._sp1)
            root = np.vstack([self.scale * share**0.5 * part for share, part in parts])
            gain, expected = self._gain(root, network)
            increments = self.dynamics.balance(
                gain(np.vstack([innovation, network.observe(samples)]))
            )
            forecast = self.dynamics.add(forecast[None], increments[:1])[0]
            # Half the gain shrinks perturbations as a square-root filter would, to first order.
            samples = self._evened(samples - 0.5 * increments[1:], gain)
            self._report(gain.diagnostics(innovation))
            excess = np.mean(innovation**2) / expected - 1 if expected else 0.0
            self.scale *= math.exp(ADAPTATION * min(excess, 3.0) / 2)
        self.recent = np.vstack([newest, FORGETTING**0.5 * self.recent])[: MEMORY * self.L]
        self._perturb(forecast, samples)

    def _perturb(self, state: Array, directions: Array) -> None:
        X = orthonormalise(directions, self.dynamics, self.rng)
        self.states = perturbed(state, self._amplitude * X, self.dynamics)

    def _unit(self, root: Array) -> Array:
        """Scaled to a total variance of 1 in the model's inner product."""
        return root / (np.linalg.norm(self.dynamics.measure(root)) or 1.0) if len(root) else root

    def _gain(self, root: Array, network: Network) -> tuple[TaperedGain, float]:
        """The gain on the analysed variables, and the innovations' expected variance."""
        if self._networks is None or self._networks[0] is not network:
            if abs(network.H[:, root.shape[1] :]).sum():
                raise ValueError(
                    "pef_local cannot take observations of what the model's `balance` derives"
                )
            self._networks = network, Network(network.H[:, : root.shape[1]], network.noise)
        seen, sites = self._networks[1], self._localiser.sites
        if not self.half_width:
            self.half_width = max(
                1.6 * sites.spacing(sites.observed(seen)), 4 * sites.spacing(sites.of)
            )
        self._localiser.half_width = self.half_width
        signal = np.sum(seen.observe(root) ** 2) / network.p
        floor = np.full(network.p, FLOOR * signal)
        noise = network.noise
        seen.noise = Covariance(
            noise.root, floor if noise.diagonal is None else noise.diagonal + floor
        )
        return TaperedGain(root, seen, self._localiser), signal + network.variances.mean()

    def _evened(self, samples: Array, gain: TaperedGain) -> Array:
        """Divide by the square root of the perturbations' local size.

        Schur vectors gather in the one most unstable region, but errors live in all of them.
        """
        taper, site_of = gain.taper, gain.site_of
        energy = np.bincount(
            site_of[: self._kept], np.sum(samples[:, : self._kept] ** 2, axis=0), taper.shape[0]
        )
        reach = taper.sum(axis=1)
        smooth = taper @ (energy @ taper / taper.sum(axis=0)) / np.maximum(reach, 1e-300)
        smooth = np.where(reach > 0, smooth, energy.mean())
        return samples * ((smooth / (smooth.mean() or 1.0) + 0.01) ** -0.25)[site_of]
