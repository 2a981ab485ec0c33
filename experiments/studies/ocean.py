"""The ocean twin experiment: Hoang and Baraille (2013), section 5, and (2014), section 5."""

from dataclasses import dataclass

import numpy as np

from roaf.estimator import LowRank
from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.filters import Filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.experiments.progress import progress
from roaf.experiments.running.cache import Cache
from roaf.experiments.studies.twin import Scenario, Twin, simulate
from roaf.models import Ocean

SNAPSHOTS = 24  # of the control run
SEASON = 90.0  # days between them
APART = 8  # snapshots, at least, between the truth's start and the filter's


@dataclass(kw_only=True)
class OceanTwin(Twin):
    """SSH is observed every `spacing` cells. A seed picks two states of one control run: the
    truth starts from the first, slightly perturbed, and the filter from the second.

    With `shared_sampling`, all seeds take their offline samples from one free run, which starts two
    years after the last of those states. Otherwise each samples from its filter's start.
    """

    spacing: int = 10
    spin_up_years: float = 4.0
    shared_sampling: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count("spacing", self.spacing)
        as_number("spin_up_years", self.spin_up_years)

    def check(self, model: Ocean, filter: Filter) -> None:
        if not isinstance(model, Ocean):
            raise ValueError("experiment=ocean needs model=ocean")
        as_count("experiment.spacing", self.spacing, 1, min(model.nx, model.ny))
        filter.check(Dynamics(model, model.n), exact=self.noise_var == 0)

    def cache(self, model: Ocean) -> Cache:
        return Cache(model, __name__)

    def scenario(self, model: Ocean, times: Array, rng: np.random.Generator) -> Scenario:
        cache = self.cache(model)
        states = control_run(model, self.spin_up_years)
        first = int(rng.integers(SNAPSHOTS))
        second = (first + int(rng.integers(APART, SNAPSHOTS - APART + 1))) % SNAPSHOTS
        start = model.apply_increment(states[first][None], 0.03 * model.perturbations(1, rng))[0]
        truths = cache(
            "truth", (start, times), lambda: {"states": simulate(model, start, times, rng)}
        )
        others = np.delete(states, first, axis=0)  # the filter must not be handed the truth
        climate = LowRank((others - others.mean(axis=0)).T, 1 / (len(others) - 1))
        origin = self._later(model, states[-1]) if self.shared_sampling else None
        H = model.altimeter(self.spacing)
        return Scenario(truths["states"], H, states[second], climate, origin)

    def _later(self, model: Ocean, state: Array) -> Array:
        """A state that is as far from every truth as the filter's start is from its own."""

        def compute() -> dict[str, Array]:
            return {"state": model.advance(state, 0.0, APART * SEASON)}

        return self.cache(model)("origin", state, compute)["state"]

    def fields(self, model: Ocean, scenario: Scenario, estimate: Array) -> dict[str, Array]:
        x, y = model.positions[: model.cells].reshape(model.ny, model.nx, 2).T
        return {
            "truth": model.ssh(scenario.truths[-1]),
            "estimate": model.ssh(estimate),
            "sensors": model.fields(scenario.H.sum(axis=0))[0, 0],
            "x": x[:, 0],
            "y": y[0],
            "x_label": np.array("East (km)"),
            "y_label": np.array("North (km)"),
        }


def control_run(model: Ocean, spin_up_years: float) -> Array:
    """(SNAPSHOTS, n): one state a season, after a spin-up from rest."""

    def compute() -> dict[str, Array]:
        state = model.initial_state + 0.01 * model.perturbations(1, np.random.default_rng(0))[0]
        states: list[Array] = []
        seasons = round(4 * spin_up_years) + SNAPSHOTS
        for season in progress(range(seasons), desc="Ocean spin-up", unit="season"):
            state = model.advance(state, season * SEASON, (season + 1) * SEASON)
            states = [*states[1 - SNAPSHOTS :], state]
        return {"states": np.array(states)}

    return Cache(model, __name__)("control", float(spin_up_years), compute)["states"]
