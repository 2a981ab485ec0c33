"""The field that the observations correct: a given snapshot, or the history's mean and season."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from roaf.estimator.core.checks import Array
from roaf.experiments.errors import UserError
from roaf.experiments.fields.grid import Grid
from roaf.experiments.fields.options import AnalyseOptions, Options
from roaf.experiments.fields.prior import Prior, Variability
from roaf.experiments.fields.reading.cells.calendars import years_of
from roaf.experiments.fields.reading.snapshots import open_series
from roaf.experiments.fields.screening import Observations

LONG_SPAN = pd.Timedelta(days=31)


@dataclass
class Background:
    field: Array  # (sea cells,), at the time of the analysis
    observed: Array  # (rows,), at each observation's own place and time
    season_known: bool


class Climatology:
    """The history's mean and season. `level` is what the season varies about."""

    def __init__(self, prior: Prior, learned: Variability) -> None:
        self.level = prior.grid.state(prior.mean) + learned.level
        self._patterns, self._weights = learned.seasonal, learned.season.weights

    def at(self, year: float) -> Array:
        """The state at a time, which is given as a year with a fraction."""
        return self.level + self._patterns @ self._weights(np.array([year]))[0]

    def observed(self, found: Observations) -> Array:
        """The value at each row's own place and time."""
        weights = self._weights(np.nan_to_num(years_of(found.table["when"])))
        return found.H @ self.level + np.sum((found.H @ self._patterns) * weights, axis=1)


def analysis_time(found: Observations, options: Options, notes: list[str]) -> pd.Timestamp | None:
    """The middle of the window, or else of the observations."""
    if not found.dated:
        if "when" in found.table:
            notes.append("Warning: some observations have no time, so no time is used.")
        return None
    times = found.table["when"][found.used]
    first, last = times.min(), times.max()
    notes.append(f"Times: {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC.")
    if last - first > LONG_SPAN:
        notes.append(
            f"Warning: {(last - first).days:,} days of observations are merged into one map. "
            "Choose a window with --start and --end, or use `roaf assimilate`."
        )
    if all(options.period):
        first, last = options.period
    return (first + (last - first) / 2).round("s")


def choose_background(
    prior: Prior, found: Observations, time: Any, options: AnalyseOptions, notes: list[str]
) -> Background:
    """For the `time` of the analysis, which may be None."""
    if options.background is not None:
        field = read_background(prior.grid, options)
        return Background(field, found.H @ field, True)
    more = prior.variability
    if more is None or options.length_scale:
        mean = prior.grid.state(prior.mean)
        if time is not None and prior.snapshots > 1:
            notes.append("Note: the background is the history's mean, with no season.")
        return Background(mean, found.H @ mean, False)
    usual = Climatology(prior, more)
    plain = Background(usual.level, found.H @ usual.level, False)
    if time is None or not len(more.season):
        _warn_of_another_season(more.years, time, notes)
        return plain
    seasonal = Background(usual.at(years_of([time])[0]), usual.observed(found), True)
    values = found.table["value"].to_numpy()
    before, after = (np.median((values - b.observed)[found.used] ** 2) for b in (plain, seasonal))
    expected = np.median((found.H @ more.sites(prior.positions, True).variance)[found.used])
    if after > max(4 * before, 16 * expected) and found.used.sum() >= 5:
        notes.append("Warning: the observations do not fit the season of their dates; check those.")
        return plain
    notes.append(f"Background: the history's season on {time.day} {time:%B}.")
    if np.ptp(more.years) < 1:
        notes.append(
            "Warning: one year of history cannot show how years differ, so analysis_std may be "
            "too small far from the observations."
        )
    return seasonal


def _warn_of_another_season(years: Array, time: pd.Timestamp | None, notes: list[str]) -> None:
    if time is not None and len(years):
        apart = np.abs((years - years_of([time])[0] + 0.5) % 1 - 0.5).min()
        if apart > 1 / 6:
            notes.append("Warning: the history has no snapshot from this time of the year.")


def read_background(grid: Grid, options: Options) -> Array:
    """The state in `--background`."""
    given, name = options.background, options.background_var
    parts = open_series(
        given, name, options.select, "background", grid.variable, grid.standard_name
    )
    source, count = parts[0].source, sum(map(len, parts))
    if count != 1:
        raise UserError(f"--background must hold one snapshot, but {source} has {count}")
    values = next(filter(len, parts)).state(grid, 0)
    if gaps := np.isnan(values).sum():
        raise UserError(f"{source} has no value at {gaps:,} of the samples' sea cells")
    return values
