"""A filter run over the windows, through the one cycling loop."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from roaf.estimator.core.checks import Array
from roaf.estimator.filters import KF, Filter, Observation
from roaf.estimator.filters.cycling import Cycle
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.parts.roots import anomalies_of, variances_of
from roaf.estimator.filters.smoothing import Smoother, require_smoothing
from roaf.estimator.gaussian import log_density
from roaf.estimator.scores import desroziers
from roaf.experiments.fields.assimilate import spaces
from roaf.experiments.fields.assimilate.errors import Merged
from roaf.experiments.fields.assimilate.residual import Residual
from roaf.experiments.fields.assimilate.setup import OUTLIER, Setup
from roaf.experiments.fields.checks import outliers
from roaf.experiments.fields.screening import Observations
from roaf.experiments.running.checkpoint import Checkpoint, Progress, run_cycles


@dataclass
class Field:
    """On the sea cells."""

    mean: Array
    variance: Array


@dataclass
class Window:
    """One window, from its forecast to its final analysis."""

    number: int
    found: Observations
    forecast: Field
    residual: Residual  # its forecast
    merged: Merged | None = None  # the anomalies that are assimilated, with their error variances
    ensemble: tuple[Array, Array] | None = None  # the analysed members less their mean, and weights
    analysis: Field | None = None


class Reanalysis:
    """`sink(window)` gets each window once its analysis is final, and returns what it measured."""

    def __init__(self, setup: Setup, filter: Filter, model: Any = None) -> None:
        self.setup, errors, days = setup, setup.errors, setup.windows.days
        self.modal = spaces.modal_space(setup.learned, errors.modes, days)
        if model is not None:
            start = setup.season(0)
            self.space = spaces.own_space(model, setup.grid, start, setup.learned, errors.modes)
        elif filter.is_local:
            self.space = spaces.grid_space(self.modal, setup.learned.memory, days, setup.grid)
        else:
            self.space, filter = self.modal, _fitted(filter, len(self.modal.mean))
        self.filter = filter
        self.filter.check(Dynamics(self.space.model, len(self.space.mean)))
        if setup.options.smooth:
            require_smoothing(self.filter, setup.options.smooth)
        # A user's model has no residual, so what the modes miss counts as the observations' error.
        self.climate = errors.residual * self.space.anomalous
        self.unmodelled = errors.residual - self.climate
        self.waiting: list[Window] = []

    def run(
        self,
        sink: Callable[[Window], dict[str, float]],
        seed: int = 0,
        checkpoint: Checkpoint | None = None,
        executor: Executor | None = None,
    ) -> tuple[list[dict[str, float]], str | None]:
        """What each window measured, and why the run stopped early, if it did."""
        self._start(seed, executor)
        self.rows: list[dict[str, float]] = []

        def finish(window: Window) -> None:
            self.rows[window.number] |= sink(window)

        def smoothed(mean: Array, root: Array) -> None:
            window = self.waiting.pop(0)
            window.analysis = self._analysis(window, mean, root)[0]
            if (ensemble := self.filter.weighted_members()) is not None:
                window.ensemble = anomalies_of(root, ensemble[1]), ensemble[1]
            finish(window)

        lag = self.setup.options.smooth
        smoother = Smoother(self.filter, lag, smoothed) if lag else None
        self._past = smoother.past if smoother else []
        failure = run_cycles(
            self.filter,
            self._batches,
            [self._analyse, smoother or (lambda cycle: finish(self.waiting.pop()))],
            count=len(self.setup.windows),
            unit="window",
            checkpoint=checkpoint,
            snapshot=self._snapshot,
            restore=self._restore,
        )
        if smoother and not failure:
            smoother.finish()
        return self.rows, failure

    def _start(self, seed: int, executor: Executor | None) -> None:
        setup, space, days = self.setup, self.space, self.setup.windows.days
        mean, cells = space.mean, setup.grid.positions
        self.residual = Residual(0 * self.climate, self.climate, cells, setup.errors.length)
        if setup.start is not None:
            wanted = setup.start - self._offset(0)
            dense = not sp.issparse(space.basis)
            mean = np.linalg.lstsq(space.basis, wanted)[0] if dense else space.basis.T @ wanted
            self.residual.mean = wanted - space.on_cells(mean)
        self.filter.start(space.model, mean, space.cov, seed, 0.0, days, executor=executor)
        # A filter with no covariance of its own gets its error bars from a Kalman filter beside it.
        self.shadow = None
        if self.filter.error_root() is None:
            self.shadow = KF().start(self.modal.model, self.modal.mean, self.modal.cov)

    def _offset(self, number: int) -> Array:
        """The mean and the season if the filter's state is an anomaly from them, and else 0."""
        return self.setup.season(number) * self.space.anomalous

    def _time(self, number: int) -> float:
        """In days, from a start one window before the first. A user's model gets the months' true
        lengths."""
        windows = self.setup.windows
        if self.space.anomalous:
            return windows.days + number * windows.days
        return windows.days + (windows.middles[number] - windows.middles[0]) / pd.Timedelta(days=1)

    def _root_on_cells(self, root: Array | None) -> Array:
        if root is not None:
            return self.space.on_cells(root)
        assert self.shadow is not None
        return self.modal.on_cells(self.shadow.root)

    def _batches(self, numbers: Any) -> Iterator[Observation]:
        """Each window's observations, screened against its forecast."""
        for number in numbers:
            time, memory = self._time(number), self.setup.learned.memory
            state = self.space.on_cells(self.filter.forecast(time)) + self._offset(number)
            if self.shadow:
                self.shadow.forecast(time)
            residual = self.residual.decayed(memory, self.climate)
            root = self._root_on_cells(self.filter.error_root())
            forecast = Field(state + residual.mean, variances_of(root) + residual.variance)
            window = self._screened(number, forecast, residual)
            self.waiting.append(window)
            self.rows.append({})
            yield self._batch(window, time, root)

    def _screened(self, number: int, forecast: Field, residual: Residual) -> Window:
        found, errors = self.setup.window(number), self.setup.errors
        table, anomalies = found.table, found.table["anomaly"].to_numpy()
        innovations = anomalies - found.H @ (forecast.mean - self.setup.season(number))
        table["innovation"] = np.where(found.placed, innovations, np.nan)
        own = np.maximum(table["error"].fillna(0).to_numpy() ** 2, errors.scatter)
        spread = forecast.variance + self.unmodelled
        expected = found.H @ spread + own + errors.unresolved
        limit = self.setup.options.outlier or OUTLIER
        widest = 3 if table["site"][found.used].nunique() >= 5 else 1
        found.drop(outliers(innovations, expected, limit, found.used, widest), "outlier")
        window = Window(number, found, forecast, residual)
        if found.used.any():
            window.merged = merged = Merged.of(found, found.used, anomalies)
            unmodelled = merged.places.H @ self.unmodelled * ~merged.places.exact
            merged.places.noise = errors.noise(merged) + unmodelled
        return window

    def _batch(self, window: Window, time: float, root: Array) -> Observation:
        if window.merged is None:
            return Observation(time, np.zeros(0), np.zeros((0, len(self.space.mean))), 1.0)
        places, number = window.merged.places, window.number
        left = self.setup.season(number) - self._offset(number) - window.residual.mean
        noise = window.residual.as_noise(places, self.filter.NEEDS_INDEPENDENT_NOISE)
        if self.shadow:
            H = places.H @ self.modal.basis
            self.shadow.analyse(Observation(time, np.zeros(len(places)), H, noise))
        if (variances := places.noise + places.H @ window.residual.variance).all():
            innovations = self._misfits(window, window.forecast.mean)
            density = log_density(innovations, variances, (places.H @ root.T).T)
            self.rows[number]["log_likelihood"] = density / len(places)
        values = places.innovations + places.H @ left
        return Observation(time, values, places.H @ self.space.basis, noise)

    def _misfits(self, window: Window, field: Array) -> Array:
        """The window's merged observations less a field at their places."""
        assert window.merged is not None
        places = window.merged.places
        return places.innovations - places.H @ (field - self.setup.season(window.number))

    def _analysis(self, window: Window, state: Array, root: Array | None) -> tuple[Field, Residual]:
        """The whole field for an estimate of the state, and the residual that goes with it."""
        mean, residual = self.space.on_cells(state) + self._offset(window.number), window.residual
        root = self._root_on_cells(root)
        if window.merged is not None:
            places, misfits = window.merged.places, self._misfits(window, mean)
            residual, corrected = residual.analysed(places, misfits, (places.H @ root.T).T)
            root = root - corrected
        variance = variances_of(root) + residual.variance + self.unmodelled
        return Field(mean + residual.mean, variance), residual

    def _analyse(self, cycle: Cycle) -> None:
        window, row, root = self.waiting[-1], self.rows[-1], self.filter.error_root()
        window.analysis, self.residual = self._analysis(window, cycle.analysis, root)
        if (ensemble := self.filter.weighted_members()) is not None:
            window.ensemble = ensemble[0] - cycle.analysis, ensemble[1]
        row |= {name: x for name, x in cycle.diagnostics.items() if name in ("chi2", "gain")}
        if window.merged is not None:
            before = self._misfits(window, window.forecast.mean)
            after = self._misfits(window, window.analysis.mean)
            row |= {"desroziers": desroziers(before, after), "places": len(before)}
            row["innovation_variance"] = float(np.mean(before**2))

    def _snapshot(self) -> Progress:
        state = {f"filter/{name}": value for name, value in self.filter.state().items()}
        state["residual"] = np.array([self.residual.mean, self.residual.variance])
        if self.shadow:
            state |= {f"shadow/{name}": value for name, value in self.shadow.state().items()}
        for index, (window, past) in enumerate(zip(self.waiting, self._past, strict=True)):
            parts = window.forecast, window.residual
            state[f"window/{index}"] = np.array([[each.mean, each.variance] for each in parts])
            state[f"past/{index}"] = past
        return Progress(state, self.rows, [])

    def _restore(self, saved: Progress) -> None:
        def part(prefix: str) -> dict[str, Array]:
            named = [key for key in saved.state if key.startswith(prefix)]
            return {key.removeprefix(prefix): saved.state[key] for key in named}

        self.filter.restore(part("filter/"))
        if self.shadow:
            self.shadow.restore(part("shadow/"))
        self.residual.mean, self.residual.variance = saved.state["residual"]
        self.rows = [{name: x for name, x in row.items() if not np.isnan(x)} for row in saved.rows]
        pending = len(part("past/"))
        for index in range(pending):
            forecast, (mean, variance) = saved.state[f"window/{index}"]
            residual = replace(self.residual, mean=mean, variance=variance)
            window = self._screened(len(self.rows) - pending + index, Field(*forecast), residual)
            self.waiting.append(window)
            self._past.append(saved.state[f"past/{index}"])


def _fitted(filter: Filter, n: int) -> Filter:
    """A Schur filter cannot follow more vectors than there are modes. Its samples get the size of
    a forecast's error, which is about 1 in each mode."""
    names = {setting.name for setting in fields(filter)}
    if not {"L", "amplitude"} <= names:
        return filter
    settings: dict[str, Any] = vars(filter)
    L = min(settings["L"], n)
    changes: dict[str, Any] = {"L": L, "amplitude": settings["amplitude"] or (2.0 * L) ** 0.5}
    return replace(filter, **changes)
