"""The benchmarks of Sakov and Oke (2008) and of Counillon, Sakov and Bertino (2009)."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from roaf.estimator import LowRank
from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.filters.dynamics import Dynamics
from roaf.experiments.progress import progress
from roaf.experiments.running.cache import Cache
from roaf.experiments.studies.parts.keeping import Layout, View
from roaf.experiments.studies.parts.sensors import Sensors, draw_errors
from roaf.experiments.studies.parts.truths import Scenario, require_same_grid, simulate
from roaf.experiments.studies.twin import Twin
from roaf.models import QuasiGeostrophic

SPIN_UP, APART = 3500.0, 50.0  # units of time before the first state of the climate, and between
UNKNOWN = 10  # states on each side of the truth's, which the filter is not given


@dataclass(kw_only=True)
class QuasiGeostrophicTwin(Twin):
    """ψ is observed along tracks that shift at random in each cycle. The truth starts from one of
    the `climate` states of a long run, and the filter from the mean and covariance of the others.

    The truth has `true_friction`, or else the model's own, unless it has a model of its own.
    """

    observations: int = 300
    climate: int = 400
    true_friction: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count("climate", self.climate, 4 * UNKNOWN)
        if self.true_friction is not None:
            as_number("true_friction", self.true_friction)
        if self.moving is not None:
            raise ValueError("moving must be null here, since the tracks already shift each cycle")

    def check_models(self, model: QuasiGeostrophic, truth: QuasiGeostrophic | None) -> Dynamics:
        if not isinstance(model, QuasiGeostrophic):
            raise ValueError("this experiment needs model=quasi_geostrophic")
        if truth is not None:
            require_same_grid(model, truth, ["size"])
            if self.true_friction is not None:
                raise ValueError(
                    "experiment.true_friction and `truth` both change the truth: give "
                    f"experiment.true_friction=null truth.friction={self.true_friction:g}"
                )
        return Dynamics(model, model.n)

    def scenario(
        self,
        model: QuasiGeostrophic,
        truth: QuasiGeostrophic,
        times: Array,
        rng: np.random.Generator,
    ) -> Scenario:
        if self.true_friction is not None:
            truth = replace(truth, friction=self.true_friction)
        cache = Cache(truth, __name__)
        states = cache("climate", self.climate, lambda: self._climate(truth))["states"]
        first = int(rng.integers(self.climate))
        others = states[np.abs(np.arange(self.climate) - first) > UNKNOWN]
        mean = others.mean(axis=0)
        climate = LowRank((others - mean).T, 1 / (len(others) - 1))
        return Scenario(simulate(truth, states[first], times, rng), mean, climate)

    def _climate(self, model: QuasiGeostrophic) -> dict[str, Array]:
        states = [model.advance(model.initial_state, 0, SPIN_UP)]
        for _ in progress(range(self.climate - 1), desc="Sampling the climate", unit="state"):
            states.append(model.advance(states[-1], 0, APART))
        return {"states": np.array(states)}

    def sensors(self, model: QuasiGeostrophic) -> Sensors:
        p = as_count("experiment.observations", self.observations, 1, model.n)
        points = sp.eye_array(model.n, format="csr")
        return self._on_grid(model, points, model.n * np.arange(p) // p)

    def draw_readings(
        self, sensors: Sensors, noise_rng: np.random.Generator, site_rng: np.random.Generator
    ) -> tuple[Array, Array]:
        p, sites, errors = self.observations, [], []
        for _ in range(self.cycles):
            sites.append(sensors.sites + noise_rng.integers(sensors.count // p))
            errors.append(draw_errors((p,), self.noise_var, self.missing_share, noise_rng))
        return np.array(sites), np.array(errors)

    def layout(self, model: QuasiGeostrophic) -> Layout:
        def as_maps(states: Array) -> Array:
            return states.reshape(len(states), model.size, model.size)

        points = np.arange(model.size)
        coordinates = {
            "x": ("x", points, {"long_name": "East, in grid points"}),
            "y": ("y", points, {"long_name": "North, in grid points"}),
        }
        return Layout([View("Stream function", ("y", "x"), as_maps)], coordinates)
