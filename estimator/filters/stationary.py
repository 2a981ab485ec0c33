"""Filters whose covariance is estimated once, before the first observation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from roaf.estimator.checks import Array, as_count, as_number
from roaf.estimator.filters.base import Filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.gains import Gain
from roaf.estimator.filters.localisation import Localiser
from roaf.estimator.filters.observations import Network, Observation
from roaf.estimator.filters.sampling import climate_samples, jacobian_modes, schur_samples
from roaf.estimator.filters.structures import Full, Structure


@dataclass(eq=False, kw_only=True)
class Stationary(Filter):
    """x ← x + K ζ, with K from the covariance of `iterations` cycles of offline samples.

    `inflation` multiplies that covariance.
    """

    iterations: int = 100
    inflation: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count("iterations", self.iterations)
        as_number("inflation", self.inflation, strict=True)

    def training_curves(self, observation: Observation) -> dict[str, Array]:
        samples = self.inflation**0.5 * self._samples
        history = self._structure.history(samples, self._assume(observation.network))
        return {
            f"sampling_{name}": np.array([step[name] for step in history])
            for name in (history or [{}])[0]
        }

    def _free_run(self) -> tuple[Array, Array]:
        """Its start and its times. From the mean itself, every seed would follow one trajectory,
        and share that trajectory's sampling error."""
        state = self.dynamics.add(self.states, self.initial_cov.draw(self.rng, 1))[0]
        return state, self.time + self.interval * np.arange(self.iterations + 1)

    def _learn(self, samples: Array, structure: Structure) -> None:
        self._samples, self._structure = samples, structure
        self.root = self.inflation**0.5 * structure.root(samples.reshape(-1, samples.shape[-1]))
        self._last: tuple[Array, Network, Gain] | None = None

    def _gain(self, network: Network) -> Gain:
        if self._last is None or self._last[0] is not self.root or self._last[1] is not network:
            self._last = self.root, network, self._structure.gain(self.root, network)
        return self._last[2]

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        self.states = forecast[None]
        if network.p:
            gain = self._gain(network)
            self.states = self.dynamics.add(self.states, gain(innovation[None]))
            self._report(gain.diagnostics(innovation))


@dataclass(eq=False, kw_only=True)
class EnOI(Stationary):
    """Ensemble optimal interpolation: the covariance is that of a free run about its mean.

    `localisation` is the half-width of a Gaspari–Cohn taper.
    """

    iterations: int = 1000
    localisation: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count("iterations", self.iterations, 2)
        if self.localisation is not None:
            as_number("localisation", self.localisation, strict=True)

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        super().check(dynamics, exact)
        if self.localisation:
            dynamics.positions("localisation")

    def _start(self) -> None:
        structure = Full(Localiser(self.dynamics, self.localisation) if self.localisation else None)
        climate = climate_samples(self.dynamics, *self._free_run(), self.rng)
        self._learn(climate["samples"], structure)


@dataclass(eq=False, kw_only=True)
class PEF(Stationary):
    """The prediction-error filter of Hoang and Baraille (2013), with the gain P_r K_e of (6).

    SP1 follows `L` Schur vectors with perturbations of size `amplitude`, which should be about
    the norm of the filter's error; by default it is the initial standard deviation. P_r holds
    the `m` leading modes of the samples, or all of them. With `basis` "eigen" or "singular" it
    holds those vectors of the first cycle's Jacobian instead.
    """

    L: int = 1
    m: int | None = None
    amplitude: float | None = None
    basis: Literal["schur", "eigen", "singular"] = "schur"

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count("L", self.L)
        if self.m is not None:
            as_count("m", self.m)
        if self.amplitude is not None:
            as_number("amplitude", self.amplitude, strict=True)
        if self.basis not in ("schur", "eigen", "singular"):
            raise ValueError(f"basis must be schur, eigen or singular, not {self.basis!r}")

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        super().check(dynamics, exact)
        as_count("L, for a model of this size,", self.L, 1, dynamics.n)
        as_count("m, for a model of this size,", self.m or 1, 1, dynamics.n)
        if self.basis == "schur":
            as_count("m, for this L and iterations,", self.m or 1, 1, self.L * self.iterations)
        else:
            dynamics.need("jacobian", f"basis={self.basis}")

    def _start(self) -> None:
        state = self.states[0]
        self._amplitude = self.amplitude or float(self.initial_cov.variances().mean()) ** 0.5
        if self._amplitude == 0:
            raise ValueError("set amplitude, the size of the filter's error: the initial cov is 0")
        if self.basis == "schur":
            sampled = schur_samples(
                self.dynamics, *self._free_run(), self.L, self._amplitude, self.rng
            )
            self._learn(sampled["samples"], Full())
            self.root = self._structure.columns(self.root, self.m)
        else:
            m = self.m or len(state)
            _, jacobian = self.dynamics.linearise(state, self.time, self.time + self.interval)
            modes = self._amplitude * jacobian_modes(jacobian, m, self.basis)
            self._learn(m**0.5 * modes[None], Full())
