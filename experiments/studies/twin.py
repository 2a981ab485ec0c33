"""The twin experiment: simulate a truth, observe it, filter, and measure the error."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array, as_count, as_finite, as_number
from roaf.estimator.core.covariance import as_covariance
from roaf.estimator.filters import Filter, Observation
from roaf.estimator.filters.base import Remember
from roaf.estimator.filters.cycling import Cycle, as_curves, observed_in
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.scores import Evidence, running_mean, summarise
from roaf.experiments.result import Result
from roaf.experiments.running.checkpoint import Checkpoint, Progress, run_cycles


@dataclass
class Scenario:
    """The truth at each observation time, and all that the filter is told.

    With an `origin`, every seed takes the same offline samples, from a free run that starts there.
    """

    truths: Array
    H: Any
    mean: Array
    cov: Any
    origin: Array | None = None


@dataclass(kw_only=True)
class Twin:
    """`score` defines the curves and the headline `rms`, over the cycles after `burn_in`:

    norm: the error's norm; the RMS in time of the filtered one.
    components: the RMS over components; the mean in time of the filtered one (DAPPER's score).
    forecast: the RMS over components; the RMS in time of the forecast's.
    forecast_components: as `components`, but of the forecast.
    """

    cycles: int = 100
    interval: float = 1.0
    noise_var: float = 1.0
    missing_share: float = 0.0
    burn_in: int | None = 0
    score: Literal["norm", "components", "forecast", "forecast_components"] = "components"

    def __post_init__(self) -> None:
        as_count("cycles", self.cycles)
        self.burn_in = self.cycles // 2 if self.burn_in is None else self.burn_in
        as_count("burn_in, which must leave some cycles,", self.burn_in, 0, self.cycles - 1)
        as_number("interval", self.interval, strict=True)
        as_number("noise_var", self.noise_var)
        as_number("missing_share", self.missing_share, 0, 1)

    def scenario(self, model: Any, times: Array, rng: np.random.Generator) -> Scenario:
        raise NotImplementedError

    def cache(self, model: Any) -> Remember | None:
        """Where the filter may keep its offline samples, if they are slow to make."""
        return None

    def fields(self, model: Any, scenario: Scenario, estimate: Array) -> dict[str, Array]:
        """Maps of the last cycle, for a model that has any."""
        return {}

    def run(
        self,
        seed: int,
        model: Any,
        filter: Filter,
        checkpoint: Checkpoint | None = None,
        executor: Executor | None = None,
    ) -> Result:
        truth_rng, noise_rng, filter_rng = np.random.default_rng(seed).spawn(3)
        times = self.interval * np.arange(self.cycles + 1)
        scenario = self.scenario(model, times, truth_rng)
        observations = self._observe(scenario, times[1:], noise_rng)
        dynamics = Dynamics(model, len(scenario.mean))
        record, judge = Progress({}, [], []), Evidence(filter)

        def score(cycle: Cycle) -> None:
            truth = scenario.truths[cycle.number - 1]
            row = cycle.diagnostics | judge.after(cycle, truth)
            for stage, estimate in ("forecast", cycle.forecast), ("filtered", cycle.analysis):
                for name, value in dynamics.errors(dynamics.difference(estimate, truth)).items():
                    row[f"{name}_{stage}"] = value
            record.rows.append(row)
            record.innovations.append(cycle.innovation)

        def restore(saved: Progress) -> None:
            filter.restore(saved.state)
            record.rows, record.innovations = saved.rows, saved.innovations

        if scenario.origin is not None:
            filter.sample_from(scenario.origin, seed=0)
        with np.errstate(over="ignore", invalid="ignore"):
            start = model, scenario.mean, scenario.cov, filter_rng
            filter.start(*start, 0.0, self.interval, self.cache(model), executor)
        failure = run_cycles(
            filter,
            lambda numbers: (judge.before(observations[number]) for number in numbers),
            [score],
            count=self.cycles,
            unit="cycle",
            checkpoint=checkpoint,
            snapshot=lambda: Progress(filter.state(), record.rows, record.innovations),
            restore=restore,
            observed=observed_in(observations),
        )
        rows = record.rows
        curves = as_curves(rows) | filter.training_curves(observations[0])
        ensemble = filter.weighted_members()
        summarise(curves, self.burn_in or 0, len(ensemble[0]) if ensemble else 0)
        metrics = {
            "model_runs": float(filter.model_runs),
            "model_runs_offline": filter.offline_runs,
        }
        if rows:
            present = np.ma.masked_invalid(record.innovations)
            curves["innovation_variance"] = np.ma.filled((present**2).mean(axis=1), np.nan)
            for name in {"rms_forecast", "rms_filtered", "spread"} & set(curves):
                curves[name] *= math.sqrt(dynamics.n if self.score == "norm" else 1)
        if failure:
            return Result(metrics | {"diverged_at": len(rows) + 1}, curves, failure=failure)
        errors = curves["rms_forecast" if "forecast" in self.score else "rms_filtered"]
        power = 1 if "components" in self.score else 2
        curves["rms_running"] = running_mean(errors, self.burn_in or 0, power=power)
        metrics = self._scores(curves, present[self.burn_in :]) | metrics
        return Result(metrics, curves, self.fields(model, scenario, filter.mean))

    def _observe(
        self, scenario: Scenario, times: Array, rng: np.random.Generator
    ) -> list[Observation]:
        values = np.array([scenario.H @ truth for truth in scenario.truths])
        values += math.sqrt(self.noise_var) * rng.standard_normal(values.shape)
        values[rng.random(values.shape) < self.missing_share] = np.nan
        return Observation.series(times, values, scenario.H, self.noise_var)

    def _scores(self, curves: dict[str, Array], innovations: Any) -> dict[str, float]:
        scores = {"rms": curves["rms_running"][-1]}
        lagged = (innovations[1:] * innovations[:-1]).mean() if len(innovations) > 1 else np.nan
        scores["innovation_autocorrelation"] = lagged / (innovations**2).mean()
        for name in curves:  # the model's own measures
            if name.endswith("_forecast") and name != "rms_forecast":
                scores[name.replace("_forecast", "_rms")] = (
                    np.mean(curves[name][self.burn_in :] ** 2) ** 0.5
                )
        if "chi2" in curves:
            scores["chi2_mean"] = np.ma.masked_invalid(curves["chi2"][self.burn_in :]).mean()
        return {name: float(np.ma.filled(value, np.nan)) for name, value in scores.items()}


def simulate(model: Any, state: Array, times: Array, rng: np.random.Generator) -> Array:
    """The truth at times[1:], with the model's noise."""
    dynamics, states = Dynamics(model, len(state)), state[None]
    truths = np.empty((len(times) - 1, len(state)))
    for i, (start, end) in enumerate(zip(times[:-1].tolist(), times[1:].tolist(), strict=True)):
        truths[i] = states = dynamics.add_noise(
            dynamics.advance(states, start, end), end - start, rng
        )
    if not (finite := np.isfinite(truths).all(axis=1)).all():
        raise ValueError(
            f"the truth is not finite from cycle {np.argmin(finite) + 1}: check the model"
        )
    return truths


@dataclass(kw_only=True)
class GaussianTwin(Twin):
    """The truth starts at a draw from the filter's initial distribution.

    `observed` lists components, counted from 0, or is a stride. `initial_mean` defaults to the
    model's `initial_state`.
    """

    observed: Any = 1
    initial_mean: Any = None
    initial_var: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        as_number("initial_var", self.initial_var)

    def check(self, model: Any, filter: Filter) -> None:
        mean, _ = self._setting(model)
        dynamics = Dynamics(model, len(mean))
        dynamics.noise(self.interval)
        with np.errstate(all="ignore"):
            dynamics.errors(np.ones(len(mean)))
        filter.check(dynamics, exact=self.noise_var == 0)

    def scenario(self, model: Any, times: Array, rng: np.random.Generator) -> Scenario:
        mean, H = self._setting(model)
        error = as_covariance("initial_var", self.initial_var, len(mean), "state").draw(rng, 1)[0]
        return Scenario(simulate(model, mean + error, times, rng), H, mean, self.initial_var)

    def _setting(self, model: Any) -> tuple[Array, Any]:
        mean = (
            getattr(model, "initial_state", None)
            if self.initial_mean is None
            else self.initial_mean
        )
        if mean is None:
            raise ValueError("set experiment.initial_mean, or give the model an `initial_state`")
        mean = as_finite("experiment.initial_mean", mean).ravel()
        if isinstance(self.observed, list) and self.observed:
            rows = [as_count("experiment.observed", row, 0, len(mean) - 1) for row in self.observed]
        else:
            rows = list(range(0, len(mean), as_count("experiment.observed", self.observed)))
        H = sp.eye_array(len(mean), format="csr")[rows]
        return mean, H.toarray() if len(mean) <= 100 else H
