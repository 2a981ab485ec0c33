"""The field that the observations correct: a given snapshot, or the history's mean and season."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from roaf.estimator.core.checks import Array
from roaf.experiments.errors import UserError
from roaf.experiments.fields.options import Options
from roaf.experiments.fields.prior import Prior
from roaf.experiments.fields.reading.calendars import years_of
from roaf.experiments.fields.reading.snapshots import on_grid, read_snapshots
from roaf.experiments.fields.screening import Observations

LONG_SPAN = pd.Timedelta(days=31)


@dataclass
class Background:
    field: Array  # (sea cells,), at the time of the analysis
    observed: Array  # (rows,), at each observation's own place and time
    season_known: bool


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
    if all(options.window):
        first, last = options.window
    return (first + (last - first) / 2).round("s")


def choose_background(
    prior: Prior, found: Observations, time: pd.Timestamp | None, options: Options, notes: list[str]
) -> Background:
    if options.background is not None:
        field = read_background(prior, options)
        return Background(field, found.H @ field, True)
    mean, more = prior.mean.values[prior.sea], prior.variability
    if more is None or options.length_scale:
        if time is not None and prior.snapshots > 1:
            notes.append("Note: the background is the history's mean, with no season.")
        return Background(mean, found.H @ mean, False)
    level = mean + more.level
    plain = Background(level, found.H @ level, False)
    if time is None or not len(more.season):
        _warn_of_another_season(more.years, time, notes)
        return plain
    weights = more.season.weights(np.nan_to_num(years_of(found.table["when"])))
    seasonal = Background(
        level + more.seasonal @ more.season.weights(years_of([time]))[0],
        found.H @ level + np.sum((found.H @ more.seasonal) * weights, axis=1),
        True,
    )
    values = found.table["value"].to_numpy()
    before, after = (np.median((values - b.observed)[found.used] ** 2) for b in (plain, seasonal))
    usual = np.median((found.H @ more.sites(prior.positions, True).variance)[found.used])
    if after > max(4 * before, 16 * usual) and found.used.sum() >= 5:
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


def read_background(prior: Prior, options: Options) -> Array:
    """The sea cells of `--background`."""
    given, name = options.background, options.background_var

    def read(var: str | None) -> xr.DataArray:
        return read_snapshots(given, var, options.select, "background", "--background-var").field

    try:
        field = read(name or str(prior.mean.name))
    except UserError:  # it may call the variable something else
        field = read(name)
    source = "background" if isinstance(given, xr.DataArray | xr.Dataset) else given
    if len(field) != 1:
        raise UserError(f"--background must hold one snapshot, but {source} has {len(field)}")
    values = on_grid(field, prior.mean, source)[0][prior.sea]
    if gaps := np.isnan(values).sum():
        raise UserError(f"{source} has no value at {gaps:,} of the samples' sea cells")
    return values
