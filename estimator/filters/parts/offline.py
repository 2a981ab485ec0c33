"""The samples that a filter takes from a free run, before its first observation."""

from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array, as_count, as_number, as_vector
from roaf.estimator.core.memory import require_memory
from roaf.estimator.filters.base import Filter
from roaf.estimator.filters.parts.sampling import climate_samples, orthonormalise, schur_samples
from roaf.estimator.filters.state import Arrays


def check_sampling(iterations: int, amplitude: float | None) -> None:
    as_count("iterations", iterations)
    if amplitude is not None:
        as_number("amplitude", amplitude, strict=True)


class Sampler:
    """Samples from where a filter started. The same request is sampled only once."""

    def __init__(self, starting: Filter) -> None:
        self.dynamics, self._cache = starting.dynamics, starting._cache
        self.state = starting.states[0].copy()
        self.time, self.interval = starting.time, starting.interval
        self.seed = int(starting.rng.integers(2**63))  # so a cached result leaves `rng` the same
        if starting._origin is not None:
            state, self.seed = starting._origin
            self.state = as_vector("the state to sample from", state, self.dynamics.n, "state")
        self._initial_std = float(starting.initial_cov.variances().mean()) ** 0.5
        self.iterations, self.amplitude = 0, 0.0
        self._taken: dict[tuple[Any, ...], Array] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": None}

    def plan(self, iterations: int, amplitude: float | None) -> None:
        """Sample for that many cycles. The amplitude is by default the initial deviation."""
        amplitude = amplitude or self._initial_std
        if amplitude == 0:
            raise ValueError("set amplitude, the size of the filter's error: the initial cov is 0")
        if (iterations, amplitude) != (self.iterations, self.amplitude):
            self.iterations, self.amplitude, self._taken = iterations, amplitude, {}

    def schur(self, L: int, kept: int | None = None) -> Array:
        """SP1's samples (iterations, L, kept) of the first `kept` variables."""

        return self._take("schur", L, kept)

    def climate(self, kept: int | None = None) -> Array:
        """The states (iterations, 1, kept) about their mean."""

        return self._take("climate", 1, kept)

    def _take(self, name: str, L: int, kept: int | None) -> Array:
        if (name, L, kept) in self._taken:
            return self._taken[name, L, kept]
        dynamics, times = self.dynamics, self.time + self.interval * np.arange(self.iterations + 1)
        size = 3.0 * self.iterations * L * (kept or dynamics.n)
        require_memory(size, f"sampling with L = {L} for {self.iterations} iterations", "use fewer")

        def compute() -> Arrays:
            rng, before = np.random.default_rng(self.seed), dynamics.runs
            # From the mean itself, every seed would share one trajectory and its sampling error.
            direction = orthonormalise(dynamics.perturbations(1, rng), dynamics, rng)
            start = dynamics.add(self.state, self.amplitude * direction)[0]
            if name == "schur":
                samples, _ = schur_samples(dynamics, start, times, L, self.amplitude, rng, kept)
            else:
                samples = climate_samples(dynamics, start, times, rng, kept)
            runs, dynamics.runs = dynamics.runs - before, before
            return {"samples": samples, "runs": np.array(runs)}

        key = self.state[None], times, L, self.amplitude, self.seed, kept
        found = compute() if self._cache is None else self._cache(name, key, compute)
        dynamics.runs += int(found["runs"])
        self._taken[name, L, kept] = found["samples"]
        return found["samples"]
