"""A twin run's measures: a row for each cycle, and from the rows its curves and scores."""

import math
from collections.abc import Iterable

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.filters import Filter, Observation
from roaf.estimator.filters.cycling import Cycle, as_curves
from roaf.estimator.filters.smoothing import Smoother
from roaf.estimator.scores import MEASURES, Evidence, running_mean, summarise
from roaf.experiments.running.checkpoint import Progress
from roaf.experiments.studies.parts.keeping import Keeper

SIZES = {"rms_forecast", "rms_filtered", "rms_smoothed", "spread", "spread_smoothed"}
NOT_BY_CYCLE = {*MEASURES, "rank_histogram"}  # means so far, and a curve by rank
PAST, KEPT = "twin/past/", "twin/kept/"  # what a checkpoint holds beside the filter's state


class Recorder:
    """A sink that compares each cycle of a started filter with the truth.

    With a `lag` it also smooths, and with a `keeper` it keeps the estimates.
    """

    def __init__(
        self, filter: Filter, truths: Array, lag: int | None, keeper: Keeper | None
    ) -> None:
        self.filter, self.truths, self.keeper = filter, truths, keeper
        self.rows: list[dict[str, float]] = []
        self.innovations: list[Array] = []
        self._evidence = Evidence(filter)
        self._smoother = None if lag is None else Smoother(filter, lag, self._score_smoothed)
        self._waiting = self._smoother.past if self._smoother else []

    def before(self, batch: Observation) -> Observation:
        """Look at the forecast for a batch."""
        return self._evidence.before(batch)

    def __call__(self, cycle: Cycle) -> None:
        index = cycle.number - 1
        row = cycle.diagnostics | self._evidence.after(cycle, self.truths[index])
        row |= self._errors("forecast", cycle.forecast, index)
        row |= self._errors("filtered", cycle.analysis, index)
        self.rows.append(row)
        self.innovations.append(cycle.innovation)
        if self.keeper:
            self.keeper.add(("analysis", "spread"), cycle.analysis, self.filter.error_root())
        if self._smoother:
            self._smoother(cycle)

    def finish(self) -> None:
        """Smooth the last cycles, with the fewer that follow them."""
        if self._smoother:
            self._smoother.finish()

    def snapshot(self) -> Progress:
        state = self.filter.state()
        state |= {f"{PAST}{index}": past for index, past in enumerate(self._waiting)}
        if self.keeper:
            state |= {KEPT + name: maps for name, maps in self.keeper.state().items()}
        return Progress(state, self.rows, self.innovations)

    def restore(self, saved: Progress) -> None:
        state = dict(saved.state)
        past, kept = _take(state, PAST), _take(state, KEPT)
        self.filter.restore(state)
        self.rows, self.innovations = saved.rows, saved.innovations
        self._waiting[:] = [past[str(index)] for index in range(len(past))]
        if self.keeper:
            self.keeper.restore(kept)

    def curves(self, burn_in: int, score: str) -> dict[str, Array]:
        """Of the cycles so far."""
        curves = as_curves(self.rows)
        ensemble = self.filter.weighted_members()
        summarise(curves, burn_in, len(ensemble[0]) if ensemble else 0)
        if self.rows:
            squares = np.ma.masked_invalid(self.innovations) ** 2
            curves["innovation_variance"] = np.ma.filled(squares.mean(axis=1), np.nan)
        for name in SIZES & curves.keys():
            curves[name] *= math.sqrt(self.filter.dynamics.n if score == "norm" else 1)
        return curves

    def _errors(self, stage: str, estimate: Array, index: int) -> dict[str, float]:
        dynamics = self.filter.dynamics
        errors = dynamics.errors(dynamics.difference(estimate, self.truths[index]))
        return {f"{name}_{stage}": value for name, value in errors.items()}

    def _score_smoothed(self, mean: Array, root: Array) -> None:
        index = len(self.rows) - len(self._waiting) - 1
        self.rows[index] |= self._errors("smoothed", mean, index)
        self.rows[index]["spread_smoothed"] = self.filter.dynamics.size(root, 1) if len(root) else 0
        if self.keeper:
            self.keeper.add(("smoothed", "smoothed_spread"), mean, root)


def running_score(errors: Array, burn_in: int, score: str) -> Array:
    return running_mean(errors, burn_in, power=1 if "components" in score else 2)


def scores(
    curves: dict[str, Array], innovations: list[Array], burn_in: int, score: str
) -> dict[str, float]:
    """A finished run's numbers, but for the headline, over the cycles after `burn_in`."""
    present = np.ma.masked_invalid(innovations)[burn_in:]
    lagged = (present[1:] * present[:-1]).mean() if len(present) > 1 else np.nan
    found = {"innovation_autocorrelation": lagged / (present**2).mean()}
    for name, curve in curves.items():  # the model's own measures
        if name.endswith("_forecast") and name != "rms_forecast":
            found[name.replace("_forecast", "_rms")] = np.mean(curve[burn_in:] ** 2) ** 0.5
    if "rms_smoothed" in curves:
        found["smoothed_rms"] = running_score(curves["rms_smoothed"], burn_in, score)[-1]
    # A metric must not take the name of a curve.
    names = [name for name in curves if name not in NOT_BY_CYCLE and f"{name}_mean" not in curves]
    means = _means(curves[name][burn_in:] for name in names)
    found |= {f"{name}_mean": mean for name, mean in zip(names, means, strict=True)}
    return {name: float(np.ma.filled(value, np.nan)) for name, value in found.items()}


def _means(curves: Iterable[Array]) -> Array:
    """Of the entries that are present in each curve, and NaN if there are none."""
    return np.ma.masked_invalid(list(curves)).mean(axis=1).filled(np.nan)


def _take(state: dict[str, Array], prefix: str) -> dict[str, Array]:
    """Remove the entries whose names have that prefix, and return them without it."""
    names = [name for name in state if name.startswith(prefix)]
    return {name.removeprefix(prefix): state.pop(name) for name in names}
