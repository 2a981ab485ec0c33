"""The ocean twin experiment: Hoang and Baraille (2013), section 5, and (2014), section 5."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from roaf.estimator import LowRank
from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.filters.dynamics import Dynamics
from roaf.experiments.progress import progress
from roaf.experiments.running.cache import Cache
from roaf.experiments.studies.parts.keeping import Layout, View
from roaf.experiments.studies.parts.sensors import Sensors
from roaf.experiments.studies.parts.truths import Scenario, require_same_grid, simulate
from roaf.experiments.studies.twin import Twin
from roaf.models import Ocean

SNAPSHOTS = 24  # of the control run
SEASON = 90.0  # days between them
APART = 8  # snapshots, at least, between the truth's start and the filter's


@dataclass(kw_only=True)
class OceanTwin(Twin):
    """SSH is observed every `spacing` cells. A seed picks two states of one control run: the
    truth starts from the first, slightly perturbed, and the filter from the second. A truth with
    its own model has its own control run, of which the filter knows nothing.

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

    def check_models(self, model: Ocean, truth: Ocean | None) -> Dynamics:
        if not isinstance(model, Ocean):
            raise ValueError("experiment=ocean needs model=ocean")
        as_count("experiment.spacing", self.spacing, 1, min(model.nx, model.ny))
        if truth is not None:
            require_same_grid(model, truth, ["nx", "ny", "dx", "layers"])
            if not math.isclose(truth.rest.sum(), model.rest.sum(), rel_tol=1e-12):
                raise ValueError(
                    f"truth.thicknesses must add up to the model's depth, {model.rest.sum():g} m, "
                    "since the sea surface is measured from there"
                )
        return Dynamics(model, model.n)

    def cache(self, model: Ocean) -> Cache:
        return Cache(model, __name__)

    def scenario(
        self, model: Ocean, truth: Ocean, times: Array, rng: np.random.Generator
    ) -> Scenario:
        states = control_run(model, self.spin_up_years)
        true_states = states if truth is model else control_run(truth, self.spin_up_years)
        first = int(rng.integers(SNAPSHOTS))
        second = (first + int(rng.integers(APART, SNAPSHOTS - APART + 1))) % SNAPSHOTS
        nudge = 0.03 * truth.perturbations(1, rng)
        start = truth.apply_increment(true_states[first][None], nudge)[0]
        truths = self.cache(truth)(
            "truth", (start, times), lambda: {"states": simulate(truth, start, times, rng)}
        )
        others = np.delete(states, first, axis=0)  # the filter must not be handed the truth
        climate = LowRank((others - others.mean(axis=0)).T, 1 / (len(others) - 1))
        origin = self._later(model, states[-1]) if self.shared_sampling else None
        return Scenario(truths["states"], states[second], climate, origin)

    def sensors(self, model: Ocean) -> Sensors:
        observed = model.altimeter(self.spacing).sum(axis=0)[: model.cells]
        return self._on_grid(model, model.altimeter(1), np.flatnonzero(observed))

    def layout(self, model: Ocean) -> Layout:
        def part(index: int, states: Array) -> Array:
            return model.fields(states)[:, index]

        def column(states: Array) -> Array:
            return part(0, states).sum(axis=1)

        layered = "layer", "y", "x"
        views = [
            View("Sea-surface height", ("y", "x"), column, offset=-model.rest.sum(), units="m"),
            View("Thickness", layered, partial(part, 0), "thickness_", units="m"),
            View("Flow through the east face", layered, partial(part, 1), "u_", units="m/s"),
            View("Flow through the north face", layered, partial(part, 2), "v_", units="m/s"),
        ]
        x, y = _axes(model)
        coordinates = {
            "layer": np.arange(1, model.layers + 1),
            "x": ("x", x, {"long_name": "East", "units": "km"}),
            "y": ("y", y, {"long_name": "North", "units": "km"}),
        }
        observed = {"long_name": "Sea-surface height plus the depth at rest", "units": "m"}
        # xarray would read a time in "days" as a duration, and one in "d" stays a number.
        return Layout(views, coordinates, {"long_name": "Time", "units": "d"}, observed)

    def _later(self, model: Ocean, state: Array) -> Array:
        """A state that is as far from every truth as the filter's start is from its own."""

        def compute() -> dict[str, Array]:
            return {"state": model.advance(state, 0.0, APART * SEASON)}

        return self.cache(model)("origin", state, compute)["state"]

    def fields(self, model: Ocean, truth: Array, estimate: Array, sites: Array) -> dict[str, Array]:
        x, y = _axes(model)
        sensors = np.zeros((model.ny, model.nx))
        sensors.flat[sites] = 1
        return {
            "truth": model.ssh(truth),
            "estimate": model.ssh(estimate),
            "sensors": sensors,
            "x": x,
            "y": y,
            "x_label": np.array("East (km)"),
            "y_label": np.array("North (km)"),
        }


def _axes(model: Ocean) -> tuple[Array, Array]:
    """The centres of the cells, in km east and north."""
    return model.positions[: model.nx, 0], model.positions[: model.cells : model.nx, 1]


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
