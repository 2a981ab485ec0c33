"""One analysis, on xarray and pandas objects."""

from collections.abc import Mapping, Sequence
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
from roaf.experiments.fields.options import Options
from roaf.experiments.fields.prior import Prior
from roaf.experiments.fields.reading.snapshots import read_snapshots
from roaf.experiments.fields.screening import USED, Observations

FORMAT = 1


@dataclass
class Analysis:
    """What `analyse` returns.

    Attributes:
        dataset: `analysis`, `analysis_std` and `increment`, each (y, x).
        observations: Each row's status, innovation and residual.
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

    dataset: xr.Dataset  # analysis, analysis_std and increment
    observations: pd.DataFrame  # in the field's units, with innovation, residual and status
    notes: list[str]  # what was chosen, and warnings
    prior: Prior

    def summary(self) -> str:
        """The text that `roaf analyse` prints."""
        used = self.observations[self.observations["status"] == USED]
        before, after = (np.sqrt(np.mean(used[name] ** 2)) for name in ("innovation", "residual"))
        units = self.dataset["analysis"].attrs.get("units", "")
        misfit = f"RMS misfit: {before:.4g} before, {after:.4g} after" + f" ({units})" * bool(units)
        return "\n".join(
            [count_statuses(self.observations["status"].value_counts()), f"{misfit}.", *self.notes]
        )


def count_statuses(counts: pd.Series) -> str:
    dropped = ", ".join(f"{count:,} {status}" for status, count in counts.items() if status != USED)
    used = counts.get(USED, 0)
    return f"Observations: {used:,} used of {counts.sum():,}; dropped: {dropped or 'none'}."


def analyse(
    samples: Any,
    observations: Any,
    *,
    var: str | None = None,
    select: Mapping[str, float] | None = None,
    modes: int | None = None,
    length_scale: float | None = None,
    background: Any = None,
    background_var: str | None = None,
    background_std: float | None = None,
    obs_var: str | None = None,
    position: Sequence[float] | None = None,
    noise_std: float | None = None,
    start: Any = None,
    end: Any = None,
    date_order: str | None = None,
    outlier: float | None = None,
    ignore_flags: bool = False,
) -> Analysis:
    """Combine a prior with point observations, as `roaf analyse` does.

    Args:
        samples: The history: a DataArray (time, y, x), a Dataset, file names or a glob. Or a
            `Prior`.
        observations: A DataFrame, a Dataset or file names.
        var: The variable, if several fit.
        select: A level of any further axis, such as `{"depth": 10}`.
        modes: Use just so many modes, with no blend and no season.
        length_scale: In km: use optimal interpolation in place of modes.
        background: One snapshot (y, x) that replaces the mean.
        background_var: Its variable, if several fit.
        background_std: Its error, with `length_scale`; estimated by default.
        obs_var: The column of values, if several fit.
        position: The longitude and latitude of a table that has none.
        noise_std: The error where the table gives none, in the field's units; fitted by default. 0
            is exact.
        start: The first time to use.
        end: The last time to use. A date includes its whole day.
        date_order: "dmy" or "mdy", for dates such as 01/02/2022.
        outlier: Drop innovations beyond so many standard deviations.
        ignore_flags: Use rows whatever their quality flags say.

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
    given = locals()
    options = Options(**{name: given[name] for name in Options.__dataclass_fields__})
    notes: list[str] = []
    prior, table = _read(samples, observations, options, notes)
    found = screening.locate(table, prior.mean, options, notes)
    time = analysis_time(found, options, notes)
    first_guess = choose_background(prior, found, time, options, notes)
    method = _choose_method(prior, first_guess, options)
    _screen(found, first_guess, method, options, notes)
    solution = method.solve(rows_in_use(found), notes)
    _verify(solution, first_guess, found, str(prior.mean.attrs.get("units", "")), notes)
    dataset = _dataset(prior, first_guess, solution, found, options)
    return Analysis(
        dataset if time is None else cf.with_time(dataset, time),
        _table(found, solution.increment),
        sorted(dict.fromkeys([solution.description, *prior.notes, *notes]), key=_is_remark),
        prior,
    )


def _read(
    samples: Any, observations: Any, options: Options, notes: list[str]
) -> tuple[Prior, pd.DataFrame]:
    """The table comes first, so that a fault in it does not wait for a long history."""
    if isinstance(samples, Prior):
        if options.modes is not None:
            raise UserError("--modes goes with neither --length-scale nor a saved prior")
        return samples, screening.read_tables(observations, options, samples.mean, notes)
    snapshots = read_snapshots(samples, options.var, options.select)
    table = screening.read_tables(observations, options, snapshots.field, notes)
    return learn_prior(snapshots, 0 if options.length_scale else options.modes), table


def _choose_method(prior: Prior, background: Background, options: Options) -> Method:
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


def rows_in_use(found: Observations) -> Places:
    rows = found.table[found.used]
    innovations, errors = rows["innovation"].to_numpy(), rows["error"].to_numpy()
    return Places.of(found.positions[found.used], found.H[found.used], innovations, errors)


def _screen(
    found: Observations, background: Background, method: Method, options: Options, notes: list[str]
) -> None:
    """Compare the observations with the background, and drop or refuse what lies too far off."""
    table, screened = found.table, options.outlier is not None
    placed = np.diff(found.H.indptr) > 0
    table["innovation"] = np.where(placed, table["value"] - background.observed, np.nan)
    expected = method.expected(found.H)
    checks.refuse_absurd(found, expected, background.field, screened, notes)
    if isinstance(method, methods.Length) and method.std is None:
        method.estimate_std(rows_in_use(found), screened, notes)
        expected = method.expected(found.H)
    expected = expected + table["error"].fillna(0).to_numpy() ** 2
    if options.outlier is not None:
        squares = table["innovation"].to_numpy() ** 2 / np.maximum(expected, 1e-300)
        # A short history understates the variance.
        fitted = isinstance(method, methods.Blended) and found.used.sum() >= 10
        usual = max(checks.robust_variance(squares[found.used]), 1) if fitted else 1
        found.drop(squares > options.outlier**2 * usual, "outlier")
        found.require_some()
    checks.check_size(table["innovation"].to_numpy()[found.used], expected[found.used], notes)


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


def _is_remark(note: str) -> int:
    return note.startswith("Note") + 2 * note.startswith("Warning")


def _table(found: Observations, increment: Array) -> pd.DataFrame:
    table = found.table.drop(columns=["when", "given", "flagged"], errors="ignore")
    table["residual"] = table["innovation"] - found.H @ increment
    table["status"] = table.pop("status")
    further = [name for name in ("station", "depth", "file") if name in table]
    return table[[*table.columns.drop(further), *further]]


def _dataset(
    prior: Prior, background: Background, solution: Solution, found: Observations, options: Options
) -> xr.Dataset:
    hidden = "var", "background", "window"
    settings = {name: value for name, value in vars(options).items() if name not in hidden}
    settings |= solution.settings | {"select": options.select or None}
    settings |= {"variable": prior.mean.name, "snapshots": prior.snapshots}
    settings |= {"observations_used": int(found.used.sum()), "roaf_analysis_format": FORMAT}
    if found.dated:
        times = found.table["when"][found.used]
        settings["time_coverage_start"] = times.min().isoformat()
        settings["time_coverage_end"] = times.max().isoformat()
    dataset = cf.empty_dataset(prior.mean, "Analysis", settings)
    fields = {
        "analysis": background.field + solution.increment,
        "analysis_std": np.sqrt(solution.variance),
        "increment": solution.increment,
    }
    for name, values in fields.items():
        dataset[name] = (
            prior.mean.dims,
            cf.on_map(values, prior.sea),
            cf.attributes(name, prior.mean),
        )
    return dataset
