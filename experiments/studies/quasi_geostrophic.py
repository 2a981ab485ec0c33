"""The benchmarks of Sakov and Oke (2008) and of Counillon, Sakov and Bertino (2009)."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from roaf.estimator import LowRank
from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.filters import Filter, Observation
from roaf.estimator.filters.dynamics import Dynamics
from roaf.experiments.progress import progress
from roaf.experiments.running.cache import Cache
from roaf.experiments.studies.twin import Scenario, Twin, simulate
from roaf.models import QuasiGeostrophic

SPIN_UP, APART = 3500.0, 50.0  # units of time before the first state of the climate, and between
UNKNOWN = 10  # states on each side of the truth's, which the filter is not given


@dataclass(kw_only=True)
class QuasiGeostrophicTwin(Twin):
    """ψ is observed along tracks that shift at random in each cycle. The truth starts from one of
    the `climate` states of a long run, and the filter from the mean and covariance of the others.

    The truth has `true_friction`, or else the model's own.
    """

    observations: int = 300
    climate: int = 400
    true_friction: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count("climate", self.climate, 4 * UNKNOWN)
        if self.true_friction is not None:
            as_number("true_friction", self.true_friction)

    def check(self, model: QuasiGeostrophic, filter: Filter) -> None:
        if not isinstance(model, QuasiGeostrophic):
            raise ValueError("this experiment needs model=quasi_geostrophic")
        as_count("experiment.observations", self.observations, 1, model.n)
        filter.check(Dynamics(model, model.n), exact=self.noise_var == 0)

    def scenario(self, model: QuasiGeostrophic, times: Array, rng: np.random.Generator) -> Scenario:
        true = model if self.true_friction is None else replace(model, friction=self.true_friction)
        states = Cache(true, __name__)("climate", self.climate, lambda: self._climate(true))[
            "states"
        ]
        first = int(rng.integers(self.climate))
        others = states[np.abs(np.arange(self.climate) - first) > UNKNOWN]
        mean = others.mean(axis=0)
        climate = LowRank((others - mean).T, 1 / (len(others) - 1))
        return Scenario(simulate(true, states[first], times, rng), None, mean, climate)

    def _climate(self, model: QuasiGeostrophic) -> dict[str, Array]:
        states = [model.advance(model.initial_state, 0, SPIN_UP)]
        for _ in progress(range(self.climate - 1), desc="Sampling the climate", unit="state"):
            states.append(model.advance(states[-1], 0, APART))
        return {"states": np.array(states)}

    def _observe(
        self, scenario: Scenario, times: Array, rng: np.random.Generator
    ) -> list[Observation]:
        n, p, batches = len(scenario.mean), self.observations, []
        points = sp.eye_array(n, format="csr")
        for time, truth in zip(times, scenario.truths, strict=True):
            rows = n * np.arange(p) // p + rng.integers(n // p)
            values = truth[rows] + self.noise_var**0.5 * rng.standard_normal(p)
            values[rng.random(p) < self.missing_share] = np.nan
            batches.append(Observation(time, values, points[rows], self.noise_var))
        return batches
