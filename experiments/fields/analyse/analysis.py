"""One analysis, on xarray and pandas objects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roaf.estimator.core.checks import Array
from roaf.estimator.spatial.places import Places
from roaf.experiments.errors import UserError
from roaf.experiments.fields import cf, checks, screening
from roaf.experiments.fields.analyse import methods
from roaf.experiments.fields.analyse.methods import Method, Solution
from roaf.experiments.fields.background import Background, analysis_time, choose_background
from roaf.experiments.fields.learning import learn_prior
from roaf.experiments.fields.options import AnalyseOptions, takes
from roaf.experiments.fields.prior import Prior
from roaf.experiments.fields.reading.snapshots import read_snapshots
from roaf.experiments.fields.screening import USED, Observations, count_statuses

FORMAT = 1


@dataclass
class Analysis:
    """What `analyse` returns.

    Attributes:
        dataset: `analysis`, `analysis_std` and `increment`, each (y, x).
        observations: Each row's status, innovation and residual, in the field's units.
        notes: What was assumed, or left out.
        prior: The prior that was used.

    Examples:
        >>> import xarray as xr
        >>> values = np.arange(5.0)[:, None, None] * np.ones((2, 3))
        >>> grid = {"lat": [0, 1], "lon": [0, 1, 2]}
        >>> history = xr.DataArray(values, grid, ("time", "lat", "lon"), "ssh")
        >>> buoy = pd.DataFrame({"lon": [1], "lat": [0], "ssh": [3.0]})
        >>> result = analyse(history, buoy, modes=1, noise_std=0)
        >>> result.dataset["analysis_std"].shape, len(result.observations)
        ((2, 3), 1)
    """

    dataset: xr.Dataset
    observations: pd.DataFrame
    notes: list[str]
    prior: Prior

    def summary(self) -> str:
        """The text that `roaf analyse` prints."""
        used = self.observations[self.observations["status"] == USED]
        before, after = (np.sqrt(np.mean(used[name] ** 2)) for name in ("innovation", "residual"))
        units = self.dataset["analysis"].attrs.get("units", "")
        misfit = f"RMS misfit: {before:.4g} before, {after:.4g} after" + f" ({units})" * bool(units)
        counts = count_statuses(self.observations["status"].value_counts())
        return "\n".join([counts, f"{misfit}.", *self.notes])


@takes(AnalyseOptions)
def analyse(samples: Any, observations: Any, **options: Any) -> Analysis:
    """Combine a prior with point observations, as `roaf analyse` does.

    Args:
        samples: The history: a DataArray (time, y, x), a Dataset, file names or a glob. Or a
            `Prior`.
        observations: A DataFrame, a Dataset or file names.
        **options

    Returns:
        The analysed field, and what became of each observation.

    Examples:
        >>> import xarray as xr
        >>> values = np.arange(5.0)[:, None, None] * np.ones((2, 3))
        >>> grid = {"lat": [0, 1], "lon": [0, 1, 2]}
        >>> history = xr.DataArray(values, grid, ("time", "lat", "lon"), "ssh")
        >>> buoy = pd.DataFrame({"lon": [1], "lat": [0], "ssh": [3.0]})
        >>> result = analyse(history, buoy, modes=1, noise_std=0)
        >>> result.dataset["analysis"].values.round(6)
        array([[3., 3., 3.],
               [3., 3., 3.]])
    """
    chosen, notes = AnalyseOptions(**options), list[str]()
    prior, table = _read(samples, observations, chosen, notes)
    found = screening.locate(table, prior.grid, chosen, notes)
    found.require_some()
    time = analysis_time(found, chosen, notes)
    background = choose_background(prior, found, time, chosen, notes)
    method = _choose_method(prior, background, chosen)
    _screen(found, background, method, chosen.outlier, notes)
    solution = method.solve(_rows_in_use(found), notes)
    _verify(solution, background, found, prior.grid.units, notes)
    dataset = cf.dataset(
        prior.grid,
        "Analysis",
        _settings(prior, found, chosen) | solution.settings,
        analysis=background.field + solution.increment,
        analysis_std=np.sqrt(solution.variance),
        increment=solution.increment,
    )
    return Analysis(
        dataset if time is None else cf.with_time(dataset, time),
        _table(found, solution.increment),
        sorted(dict.fromkeys([solution.description, *prior.notes, *notes]), key=_gravity),
        prior,
    )


def _read(
    samples: Any, observations: Any, options: AnalyseOptions, notes: list[str]
) -> tuple[Prior, pd.DataFrame]:
    """The table comes first, so that a fault in it does not wait for a long history."""
    if isinstance(samples, Prior):
        if options.modes is not None:
            raise UserError("--modes goes with neither --length-scale nor a saved prior")
        return samples, screening.read_tables(observations, options, samples.grid, notes)
    snapshots = read_snapshots(samples, options.var, options.select)
    table = screening.read_tables(observations, options, snapshots.grid, notes)
    return learn_prior(snapshots, 0 if options.length_scale else options.modes), table


def _choose_method(prior: Prior, background: Background, options: AnalyseOptions) -> Method:
    if options.length_scale:
        std = None if prior.covariance is None else methods.cell_std(prior.covariance)
        if options.background_std is not None:
            std = np.full(len(background.field), options.background_std)
        return methods.Length(prior, options.length_scale, std)
    if prior.covariance is None:
        raise UserError(
            "one snapshot gives no covariance: pass more, or --length-scale "
            "KM for optimal interpolation"
        )
    if prior.variability is None:
        return methods.Modes(prior, prior.covariance)
    method = methods.Blended(prior, prior.variability, background.season_known)
    if not method.cells.typical[0] > 1e-24 * np.mean(background.field**2):
        raise UserError(
            "the snapshots do not vary, and so give no covariance: pass --length-scale KM and "
            "--background-std X"
        )
    return method


def _rows_in_use(found: Observations) -> Places:
    rows = found.table[found.used]
    innovations, errors = rows["innovation"].to_numpy(), rows["error"].to_numpy()
    return Places.of(found.positions[found.used], found.H[found.used], innovations, errors)


def _screen(
    found: Observations, background: Background, method: Method, limit: Any, notes: list[str]
) -> None:
    """Refuse absurd observations, and drop those beyond `limit` standard deviations, if given."""
    table, screened = found.table, limit is not None
    innovations = np.where(found.placed, table["value"] - background.observed, np.nan)
    table["innovation"] = innovations
    expected = method.expected(found.H)
    checks.refuse_absurd(found, expected, background.field, screened, notes)
    if isinstance(method, methods.Length) and method.std is None:
        method.estimate_std(_rows_in_use(found), screened, notes)
        expected = method.expected(found.H)
    expected = expected + table["error"].fillna(0).to_numpy() ** 2
    if screened:  # a short history understates the variance, and only the blend is fitted to that
        widest = np.inf if isinstance(method, methods.Blended) and found.used.sum() >= 10 else 1
        found.drop(checks.outliers(innovations, expected, limit, found.used, widest), "outlier")
        found.require_some()
    checks.check_size(innovations[found.used], expected[found.used], notes)


def _verify(
    solution: Solution, background: Background, found: Observations, units: str, notes: list[str]
) -> None:
    places = solution.places
    checks.refuse_implausible(
        background.field, solution.background_std, solution.increment, places.innovations, units
    )
    fitted = "fitted, since none is stated" if places.unstated.any() else "from the stated errors"
    error = np.sqrt(np.median(places.noise))
    notes.append(
        f"Error of a typical observed place: {error:.3g} {units}".rstrip() + f", {fitted}."
    )
    found.table["error"] = found.table["error"].fillna(error)
    score = checks.HeldOut.of(
        places.positions,
        places.innovations,
        lambda rows: solution.among(rows) + np.diag(places.noise[rows]),
    )
    notes += score.describe(units)
    solution.settings |= {f"held_out_{name}": value for name, value in vars(score).items()}


def _gravity(note: str) -> int:
    """Facts come first in a summary, then notes, and warnings last."""
    return note.startswith("Note") + 2 * note.startswith("Warning")


def _table(found: Observations, increment: Array) -> pd.DataFrame:
    table = found.table.drop(columns=["when", "given", "flagged"], errors="ignore")
    table["residual"] = table["innovation"] - found.H @ increment
    table["status"] = table.pop("status")
    further = [name for name in ("station", "depth", "file") if name in table]
    return table[[*table.columns.drop(further), *further]]


def _settings(prior: Prior, found: Observations, options: AnalyseOptions) -> dict[str, Any]:
    """The attributes that say how an analysis was made."""
    settings = vars(options) | {"var": None, "background": None, "select": options.select or None}
    settings |= {"variable": prior.grid.variable, "snapshots": prior.snapshots}
    settings |= {"observations_used": int(found.used.sum()), "roaf_analysis_format": FORMAT}
    if found.dated:
        times = found.table["when"][found.used]
        settings["time_coverage_start"] = times.min().isoformat()
        settings["time_coverage_end"] = times.max().isoformat()
    return settings
