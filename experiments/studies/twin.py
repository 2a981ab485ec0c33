"""The twin experiment: simulate a truth, observe it, filter, and measure the error."""

import statistics
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array, as_count, as_finite, as_number
from roaf.estimator.core.covariance import as_covariance
from roaf.estimator.core.memory import require_memory
from roaf.estimator.filters import Filter
from roaf.estimator.filters.base import Remember
from roaf.estimator.filters.cycling import observed_in
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.smoothing import require_smoothing
from roaf.experiments.result import Result
from roaf.experiments.running.checkpoint import Checkpoint, run_cycles
from roaf.experiments.studies.parts.keeping import Keeper, Layout, View
from roaf.experiments.studies.parts.scoring import Recorder, running_score, scores
from roaf.experiments.studies.parts.sensors import Sensors, count_values, draw_errors, load_function
from roaf.experiments.studies.parts.truths import Scenario, hidden_start, simulate

DENSE = 100  # variables, up to which H is a dense matrix
ROW = 200  # floats' worth of memory for the Python objects of one cycle


@dataclass(kw_only=True)
class Twin:
    """`score` defines the curves and the headline `rms`, over the cycles after `burn_in`:

    norm: the error's norm; the RMS in time of the filtered one.
    components: the RMS over components; the mean in time of the filtered one (DAPPER's score).
    forecast: the RMS over components; the RMS in time of the forecast's.
    forecast_components: as `components`, but of the forecast.

    docs/twins.md describes the other keys.
    """

    cycles: int = 100
    interval: float | list[float] = 1.0  # from a list, each cycle draws its length
    noise_var: float | list[float] = 1.0  # a list has one for each sensor
    missing_share: float = 0.0
    moving: Any = None  # sites by which the sensors shift in each cycle, or "random"
    H: Any = None  # the dotted name of a function that gives the value at every site
    lag: int | None = None
    keep: bool = False
    burn_in: int | None = 0
    score: Literal["norm", "components", "forecast", "forecast_components"] = "components"

    def __post_init__(self) -> None:
        as_count("cycles", self.cycles)
        self.burn_in = self.cycles // 2 if self.burn_in is None else self.burn_in
        as_count("burn_in, which must leave some cycles,", self.burn_in, 0, self.cycles - 1)
        for interval in _listed(self.interval):
            as_number("interval", interval, strict=True)
        for variance in _listed(self.noise_var):
            as_number("noise_var", variance)
        as_number("missing_share", self.missing_share, 0, 1)
        if self.moving not in (None, "random") and type(self.moving) is not int:
            raise ValueError(f"moving must be a whole number, random or null, not {self.moving!r}")
        if self.lag is not None:
            as_count("lag", self.lag, 0)
        if self.H is not None:
            load_function(self.H)

    def check(self, model: Any, filter: Filter, truth: Any = None) -> None:
        """Say at once what is impossible. `truth` is the truth's model, if it has its own."""
        dynamics = self.check_models(model, truth)
        sensors, exact = self.sensors(model), 0 in _listed(self.noise_var)
        self._check_sensors(sensors, exact)
        filter.check(dynamics, exact=exact)
        if self.H is not None:
            filter.check_function()
            if filter.is_local and sensors.positions is None:
                raise ValueError(
                    f"{type(filter).__name__} localises, so with experiment.H it needs "
                    "experiment.positions: a list, or `model` if value i lies at variable i"
                )
        if self.lag is not None:
            require_smoothing(filter, self.lag)
        self._check_memory(filter, dynamics.n, len(sensors.sites))

    def run(
        self,
        seed: int,
        model: Any,
        filter: Filter,
        checkpoint: Checkpoint | None = None,
        executor: Executor | None = None,
        truth: Any = None,
    ) -> Result:
        truth_rng, noise_rng, filter_rng, time_rng, site_rng = np.random.default_rng(seed).spawn(5)
        times = self._times(time_rng)
        scenario = self.scenario(model, model if truth is None else truth, times, truth_rng)
        sensors = self.sensors(model)
        sites, errors = self.draw_readings(sensors, noise_rng, site_rng)
        batches = sensors.observe(times[1:], scenario.truths, sites, errors, self.noise_var)
        if scenario.origin is not None:
            filter.sample_from(scenario.origin, seed=0)
        with np.errstate(over="ignore", invalid="ignore"):
            start = model, scenario.mean, scenario.cov, filter_rng
            usual = statistics.median_low(_listed(self.interval))
            filter.start(*start, 0.0, usual, self.cache(model), executor)
        keeper = Keeper(self.layout(model)) if self.keep else None
        recorder = Recorder(filter, scenario.truths, self.lag, keeper)
        failure = run_cycles(
            filter,
            lambda numbers: (recorder.before(batches[number]) for number in numbers),
            [recorder],
            count=self.cycles,
            unit="cycle",
            checkpoint=checkpoint,
            snapshot=recorder.snapshot,
            restore=recorder.restore,
            observed=observed_in(batches),
        )
        result = self._result(recorder, failure)
        result.curves |= filter.training_curves(batches[0])
        result.metrics["model_runs"] = float(filter.model_runs)
        result.metrics["model_runs_offline"] = filter.offline_runs
        if not failure:
            result.fields = self.fields(model, scenario.truths[-1], filter.mean, sites[-1])
        if keeper:
            result.dataset = keeper.dataset(scenario.truths, batches, sites)
            result.dataset.attrs["burn_in"] = self.burn_in
            if self.H is not None:
                described = {"long_name": "Values of the function H", "H": str(self.H)}
                result.dataset["observations"].attrs = described
        return result

    # What each kind of twin writes.

    def check_models(self, model: Any, truth: Any) -> Dynamics:
        """Refuse models that do not suit, and return the filter's. `truth` may be None."""
        raise NotImplementedError

    def scenario(self, model: Any, truth: Any, times: Array, rng: np.random.Generator) -> Scenario:
        """`model` is the filter's, and `truth` the truth's. They may be one object."""
        raise NotImplementedError

    def sensors(self, model: Any) -> Sensors:
        raise NotImplementedError

    def layout(self, model: Any) -> Layout:
        """How the states are kept."""
        raise NotImplementedError

    def draw_readings(
        self, sensors: Sensors, noise_rng: np.random.Generator, site_rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The site and the error of each observation, both (cycles, p)."""
        sites = sensors.schedule(self.moving, self.cycles, site_rng)
        return sites, draw_errors(sites.shape, self.noise_var, self.missing_share, noise_rng)

    def cache(self, model: Any) -> Remember | None:
        """Where the filter may keep its offline samples, if they are slow to make."""
        return None

    def fields(self, model: Any, truth: Array, estimate: Array, sites: Array) -> dict[str, Array]:
        """Maps of the last cycle, for a model that has any."""
        return {}

    # What they share.

    def _on_grid(self, model: Any, matrix: Any, sites: Array) -> Sensors:
        """Sensors on a map. The `matrix` has a row for each cell, and so must a function."""
        cells = matrix.shape[0]
        if self.H is None:
            return Sensors(matrix, cells, sites)
        function = load_function(self.H)
        if (count := count_values(function, model.initial_state)) != cells:
            raise ValueError(
                f"experiment.H must return a value for each of the {cells} cells, not {count}"
            )
        return Sensors(function, cells, sites, model.positions[:cells])

    def _times(self, rng: np.random.Generator) -> Array:
        """The start, and then the time of each cycle."""
        lengths = _listed(self.interval)
        if len(set(lengths)) == 1:
            return lengths[0] * np.arange(self.cycles + 1)
        return np.r_[0.0, rng.choice(lengths, self.cycles).cumsum()]

    def _result(self, recorder: Recorder, failure: str | None) -> Result:
        burn_in = self.burn_in or 0
        if failure:
            curves = recorder.curves(burn_in, self.score)
            return Result({"diverged_at": len(recorder.rows) + 1}, curves, failure=failure)
        recorder.finish()
        curves = recorder.curves(burn_in, self.score)
        metrics = scores(curves, recorder.innovations, burn_in, self.score)
        errors = curves["rms_forecast" if "forecast" in self.score else "rms_filtered"]
        curves["rms_running"] = running_score(errors, burn_in, self.score)
        return Result({"rms": float(curves["rms_running"][-1])} | metrics, curves)

    def _check_sensors(self, sensors: Sensors, exact: bool) -> None:
        p = len(sensors.sites)
        if isinstance(self.noise_var, list) and len(self.noise_var) != p:
            raise ValueError(
                f"experiment.noise_var must be one number, or a list with one for each of the "
                f"{p} observations of a cycle, not {len(self.noise_var)}"
            )
        if self.moving == "random" and p >= sensors.count:
            raise ValueError(
                f"experiment.moving=random needs fewer observations in a cycle than the "
                f"{sensors.count} that can be made, not {p}"
            )
        if self.H is not None and exact:
            raise ValueError("with a function as experiment.H, noise_var must be above 0")

    def _check_memory(self, filter: Filter, n: int, p: int) -> None:
        needed = self.cycles * (n + 6 * p + ROW)
        if self.moving == "random":  # each cycle has a matrix of its own
            needed += self.cycles * p * min(n, DENSE)
        what = f"a run of {self.cycles:,} cycles and {n:,} variables"
        require_memory(needed, what, "lower experiment.cycles")
        if self.lag is not None:  # a root has a row for each member, or else for each variable
            needed += min(self.lag + 1, self.cycles) * getattr(filter, "L", n) * n
            require_memory(needed, f"experiment.lag={self.lag}", "lower it")
        if self.keep:  # estimates and spreads, which are copied to be written, and the truth
            needed += self.cycles * n * (6 if self.lag is None else 11)
            instead = "lower experiment.cycles, or leave out experiment.keep"
            require_memory(needed, f"keeping the states of {what}", instead)


@dataclass(kw_only=True)
class GaussianTwin(Twin):
    """The truth starts at a draw from the filter's initial distribution.

    `observed` lists components, counted from 0, or is a stride. With a function `H` they are those
    of its values, which lie at `positions`. `initial_mean` defaults to the model's `initial_state`.
    """

    observed: Any = 1
    positions: Any = None
    initial_mean: Any = None
    initial_var: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        as_number("initial_var", self.initial_var)
        if self.positions is not None and self.H is None:
            raise ValueError("positions are those of a function's values, so they need H")

    def check_models(self, model: Any, truth: Any) -> Dynamics:
        n = len(self._mean(model))
        every = [Dynamics(model, n)]
        if truth is not None:
            every.append(Dynamics(truth, n + len(hidden_start(truth, n))))
        for dynamics in every:
            for interval in _listed(self.interval):
                dynamics.noise(interval)
        with np.errstate(all="ignore"):
            every[0].errors(np.ones(n))
        return every[0]

    def scenario(self, model: Any, truth: Any, times: Array, rng: np.random.Generator) -> Scenario:
        mean = self._mean(model)
        n = len(mean)
        start = mean + as_covariance("initial_var", self.initial_var, n, "state").draw(rng, 1)[0]
        if truth is not model:
            start = np.r_[start, hidden_start(truth, n)]
        return Scenario(simulate(truth, start, times, rng, n), mean, self.initial_var)

    def sensors(self, model: Any) -> Sensors:
        mean = self._mean(model)
        n = len(mean)
        if self.H is None:
            identity = np.eye(n) if n <= DENSE else sp.eye_array(n, format="csr")
            return Sensors(identity, n, self._sites(n))
        function = load_function(self.H)
        count = count_values(function, mean)
        return Sensors(function, count, self._sites(count), self._positions(model, n, count))

    def layout(self, model: Any) -> Layout:
        variables = np.arange(len(self._mean(model)))
        return Layout([View("State", ("variable",), np.asarray)], {"variable": variables})

    def _mean(self, model: Any) -> Array:
        mean = self.initial_mean
        if mean is None and (mean := getattr(model, "initial_state", None)) is None:
            raise ValueError("set experiment.initial_mean, or give the model an `initial_state`")
        return as_finite("experiment.initial_mean", mean).ravel()

    def _sites(self, count: int) -> Array:
        key = "experiment.observed"
        if isinstance(self.observed, list) and self.observed:
            return np.array([as_count(key, site, 0, count - 1) for site in self.observed])
        return np.arange(0, count, as_count(key, self.observed))

    def _positions(self, model: Any, n: int, count: int) -> Array | None:
        if self.positions is None:
            return None
        if not isinstance(self.positions, str):
            positions = as_finite("experiment.positions", self.positions)
        elif self.positions == "model":
            positions, _ = Dynamics(model, n).locate("experiment.positions=model")
        else:
            raise ValueError(f"experiment.positions must be a list or model, not {self.positions}")
        if positions.ndim not in (1, 2) or len(positions) != count:
            raise ValueError(
                f"experiment.positions must have an entry for each of the {count} values of "
                f"experiment.H, not the shape {positions.shape}"
            )
        return positions


def _listed(value: Any) -> list[Any]:
    """A list that is not empty, or else the value as a list of one."""
    return value if isinstance(value, list) and value else [value]
