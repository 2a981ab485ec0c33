"""Filters whose covariance is estimated once, before the first observation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.core.memory import require_memory
from roaf.estimator.filters.base import Arrays, Filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.gains import Gain
from roaf.estimator.filters.localisation import Localiser
from roaf.estimator.filters.observations import Network, Observation
from roaf.estimator.filters.sampling import (
    climate_samples,
    jacobian_modes,
    orthonormalise,
    schur_samples,
)
from roaf.estimator.filters.separable import Layered, Separable
from roaf.estimator.filters.structures import Full, Structure


@dataclass(eq=False, kw_only=True)
class Sampled(Filter):
    """A filter that first samples errors over `iterations` cycles of a free run.

    `amplitude` is the size δ of its perturbations, which should be about the norm of the filter's
    error. By default it is the initial standard deviation.
    """

    iterations: int = 100
    amplitude: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count("iterations", self.iterations)
        if self.amplitude is not None:
            as_number("amplitude", self.amplitude, strict=True)

    def _start(self) -> None:
        self._amplitude = self.amplitude or float(self.initial_cov.variances().mean()) ** 0.5
        if self._amplitude == 0:
            raise ValueError("set amplitude, the size of the filter's error: the initial cov is 0")
        self._seed = int(self.rng.integers(2**63))  # so a cached result leaves `rng` the same
        self._kept: int | None = None  # how many leading variables the samples need

    def _schur(self, L: int) -> Array:
        """SP1's samples, (iterations, L, variables)."""
        return self._offline(
            "schur",
            L,
            lambda x, times, rng: schur_samples(
                self.dynamics, x, times, L, self._amplitude, rng, self._kept
            ),
        )

    def _offline(
        self, name: str, L: int, sample: Callable[[Array, Array, np.random.Generator], Arrays]
    ) -> Array:
        times, rng = (
            self.time + self.interval * np.arange(self.iterations + 1),
            np.random.default_rng(self._seed),
        )
        size = 3.0 * self.iterations * L * (self._kept or self.dynamics.n)
        require_memory(size, f"sampling with L = {L} for {self.iterations} iterations", "use fewer")

        def compute() -> Arrays:
            # From the mean itself, every seed would share one trajectory and its sampling error.
            direction = orthonormalise(self.dynamics.perturbations(1, rng), self.dynamics, rng)
            start, before = (
                self.dynamics.add(self.states, self._amplitude * direction)[0],
                self.dynamics.runs,
            )
            samples = sample(start, times, rng)["samples"]
            runs, self.dynamics.runs = self.dynamics.runs - before, before
            return {"samples": samples, "runs": np.array(runs)}

        found = self._cache(
            name, (self.states, times, L, self._amplitude, self._seed, self._kept), compute
        )
        self.dynamics.runs += int(found["runs"])
        return found["samples"]


@dataclass(eq=False, kw_only=True)
class Stationary(Sampled):
    """x ← x + K ζ, with K from the covariance of the offline samples times `inflation`.

    `structure` is None for the samples' full covariance, or a `Separable`.
    """

    inflation: float = 1.0
    structure: Separable | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        as_number("inflation", self.inflation, strict=True)
        if not isinstance(self.structure, Separable | None):
            raise ValueError(f"structure must be None or a Separable, not {self.structure!r}")

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        if self.structure is not None:
            self.structure.given(dynamics)

    def training_curves(self, observation: Observation) -> dict[str, Array]:
        samples = self.inflation**0.5 * self._samples
        history = self._structure.history(samples, self._assume(observation.network))
        return {
            f"sampling_{name}": np.array([step[name] for step in history])
            for name in (history or [{}])[0]
        }

    def _start(self) -> None:
        super()._start()
        self._sp1: dict[int, Array] = {}
        self._structure = self._make_structure(self.structure)
        self._samples = samples = self._offline_samples()
        self.root = self.inflation**0.5 * self._structure.root(
            samples.reshape(-1, samples.shape[-1])
        )
        self._last: tuple[Array, Network, Gain] | None = None

    def _offline_samples(self) -> Array:
        return self._schur(1)

    def _schur(self, L: int) -> Array:
        if L not in self._sp1:
            self._sp1[L] = super()._schur(L)
        return self._sp1[L]

    def _make_structure(self, settings: Separable | None) -> Structure:
        if settings is None:
            return Full()
        structure = Layered(settings, self.dynamics)
        self._kept = self.dynamics.analysed
        if settings.length is None:  # always from L = 1, so that every filter gets one length
            structure.length = structure.fit_length(
                self._schur(1)[:, 0], np.random.default_rng(self._seed)
            )
        return structure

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
class CHF(Stationary):
    """The Cooper–Haines filter: a separable gain whose K_v is the model's `lifting_gain`."""

    structure: Separable | None = Separable()

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        dynamics.need("lifting_gain", "chf, which is for a layered ocean,")
        super().check(dynamics, exact)

    def _make_structure(self, settings: Separable | None) -> Structure:
        settings = settings or Separable()
        if settings.vertical is None:
            settings = replace(settings, vertical=self.dynamics.model.lifting_gain)
        return super()._make_structure(settings)


@dataclass(eq=False, kw_only=True)
class EnOI(Stationary):
    """Ensemble optimal interpolation: the covariance is that of a free run about its mean.

    `localisation` is the half-width of a Gaspari–Cohn taper on the full covariance.
    """

    iterations: int = 1000
    localisation: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count("iterations", self.iterations, 2)
        if self.localisation is not None:
            as_number("localisation", self.localisation, strict=True)
            if self.structure is not None:
                raise ValueError("localisation is for the full covariance: set structure to None")

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        super().check(dynamics, exact)
        if self.localisation:
            dynamics.positions("localisation")

    def _make_structure(self, settings: Separable | None) -> Structure:
        if self.localisation:
            return Full(Localiser(self.dynamics, self.localisation))
        return super()._make_structure(settings)

    def _offline_samples(self) -> Array:
        return self._offline(
            "climate",
            1,
            lambda x, times, rng: climate_samples(self.dynamics, x, times, rng, self._kept),
        )


@dataclass(eq=False, kw_only=True)
class PEF(Stationary):
    """The prediction-error filter of Hoang and Baraille (2013), with the gain P_r K_e of (6).

    SP1 follows `L` Schur vectors. P_r holds the `m` leading modes of its samples, or all of them.
    With `basis` "eigen" or "singular" it holds those vectors of the first cycle's Jacobian instead.
    """

    L: int = 1
    m: int | None = None
    basis: Literal["schur", "eigen", "singular"] = "schur"

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count("L", self.L)
        if self.m is not None:
            as_count("m", self.m)
        if self.basis not in ("schur", "eigen", "singular"):
            raise ValueError(f"basis must be schur, eigen or singular, not {self.basis!r}")

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        super().check(dynamics, exact)
        as_count("L, for a model of this size,", self.L, 1, dynamics.n)
        if self.basis != "schur":
            dynamics.need("jacobian", f"basis={self.basis}")
        most = min(dynamics.n, self.L * self.iterations) if self.basis == "schur" else dynamics.n
        most = dynamics.model.layers if self.structure else most
        as_count("m, for this model and these samples,", self.m or 1, 1, most)

    def _start(self) -> None:
        super()._start()
        if self.basis == "schur":
            self.root = self._structure.columns(self.root, self.m)

    def _offline_samples(self) -> Array:
        if self.basis == "schur":
            return self._schur(self.L)
        _, jacobian = self.dynamics.linearise(self.states[0], self.time, self.time + self.interval)
        modes = jacobian_modes(jacobian, self.m or self.dynamics.n, self.basis)
        return self._amplitude * len(modes) ** 0.5 * modes[None]

    def _needs_estimated_gain(self) -> None:
        if self.structure is not None and self.structure.vertical is not None:
            raise ValueError("this filter updates K_v, so structure.vertical cannot fix it")
