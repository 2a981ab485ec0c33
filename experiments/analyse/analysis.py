"""One analysis, on xarray and pandas objects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from roaf.estimator.core.checks import Array, as_number
from roaf.estimator.lowrank import observe, row_squares
from roaf.estimator.optimal_interpolation import unit_vectors
from roaf.experiments.analyse import screening, solve
from roaf.experiments.analyse.prior import Prior, learn_prior
from roaf.experiments.analyse.screening import USED
from roaf.experiments.data.grids import unmarked_fill_to_nan
from roaf.experiments.data.observations import read_observations
from roaf.experiments.data.snapshots import as_snapshots, degrees, on_grid
from roaf.experiments.data.values import moment
from roaf.experiments.errors import UserError

FORMAT = 1


@dataclass
class Analysis:
    dataset: xr.Dataset  # analysis, analysis_std and increment
    observations: pd.DataFrame  # in the field's units, with innovation, residual and status
    notes: list[str]  # what was chosen, and warnings
    prior: Prior

    def summary(self) -> str:
        counts, used = (
            self.observations["status"].value_counts(),
            self.observations.query("status == 'used'"),
        )
        dropped = ", ".join(
            f"{count:,} {status}" for status, count in counts.items() if status != USED
        )
        before, after = (np.sqrt(np.mean(used[name] ** 2)) for name in ("innovation", "residual"))
        units = self.dataset["analysis"].attrs.get("units", "")
        return "\n".join([
            f"Observations: {len(used):,} used of {counts.sum():,}; dropped: {dropped or 'none'}.",
            f"RMS misfit: {before:.4g} before, {after:.4g} after {units}".strip() + ".",
            *self.notes,
        ])  # fmt: skip


def analyse(
    samples: Any,
    observations: Any,
    *,
    var: str | None = None,
    select: Mapping[str, float] | None = None,
    modes: int | None = None,
    length_scale: float | None = None,
    background: Any = None,
    background_std: float | None = None,
    obs_var: str | None = None,
    position: Sequence[float] | None = None,
    noise_std: float | None = None,
    start: Any = None,
    end: Any = None,
    date_order: str | None = None,
    outlier: float | None = None,
) -> Analysis:
    """Combine a prior with point observations. The keywords are the options of `roaf analyse`.

    `samples` is a DataArray, a Dataset, a file name, a glob or a `Prior`. `observations` is a
    DataFrame, a Dataset or a file name.
    """
    positive = {
        "--length-scale": length_scale,
        "--background-std": background_std,
        "--outlier": outlier,
    }
    for name, value in (positive | {"--noise-std": noise_std}).items():
        if value is not None:
            as_number(name, value, strict=name in positive)
    if modes is not None and (length_scale is not None or isinstance(samples, Prior)):
        raise UserError("--modes goes with neither --length-scale nor a saved prior")
    if background_std is not None and length_scale is None:
        raise UserError("--background-std needs --length-scale")
    window = [
        None if t is None else moment(t, name, name == "--end")
        for name, t in (("--start", start), ("--end", end))
    ]
    if not isinstance(samples, Prior):
        samples = as_snapshots(samples, var, select or {})
    name = str(samples.mean.name if isinstance(samples, Prior) else samples.name)
    table = read_observations(observations, obs_var, position, any(window), date_order, name)
    prior = (
        samples
        if isinstance(samples, Prior)
        else learn_prior(samples, 0 if length_scale else modes)
    )
    if prior.covariance is None and length_scale is None:
        raise UserError(
            "one snapshot gives no covariance: pass more, or --length-scale "
            "KM for optimal interpolation"
        )

    notes: list[str] = []
    sea, (lon, lat) = np.isfinite(prior.mean.values), degrees(prior.mean)
    mean = (
        prior.mean.values[sea]
        if background is None
        else _background(background, prior, sea, select or {})
    )
    comparable = screening.convert(table, prior.mean.attrs.get("units"), noise_std, notes)
    H = screening.locate(table, window, lon, lat, sea)
    table["innovation"] = np.where(np.diff(H.indptr) > 0, table["value"] - H @ mean, np.nan)

    std = _prior_std(prior, background_std) if length_scale else None
    expected = _expected(prior, H, std) + table["error"].to_numpy() ** 2
    screening.refuse_absurd(table, expected, mean, comparable, outlier is not None)
    if length_scale and std is None:
        std = np.full(len(mean), _std_from_innovations(table, outlier is not None, notes))
        expected = expected + std[0] ** 2
    if outlier is not None:
        far = (table["status"] == USED) & (table["innovation"] ** 2 > outlier**2 * expected)
        table.loc[far, "status"] = "outlier"
    used = screening.require_some(table)
    screening.check_size(table["innovation"].to_numpy()[used], expected[used], notes)

    rows = table[used]
    points = unit_vectors(rows["longitude"].to_numpy(), rows["latitude"].to_numpy())
    first, *merged = solve.merge(
        points.round(10) + 0.0, rows["innovation"].to_numpy(), rows["error"].to_numpy() ** 2, notes
    )
    if length_scale and std is not None:
        cells = unit_vectors(lon[sea], lat[sea])
        increment, variance = solve.with_length(
            length_scale, std, cells, points[first], H[used][first], merged[0], merged[1], notes
        )
        notes.insert(0, f"Prior: optimal interpolation with a length of {length_scale:g} km.")
    else:
        assert prior.covariance is not None
        increment, variance = solve.with_modes(
            prior.covariance, H[used][first], merged[0], merged[1], notes
        )
        modes, how = (
            len(prior.covariance.variances),
            ", chosen by cross-validation" * prior.cross_validated,
        )
        notes.insert(
            0,
            f"Prior: {modes} modes{how}, from {prior.snapshots:,} snapshots "
            f"of {len(mean):,} sea cells.",
        )
    table["residual"] = table["innovation"] - H @ increment
    table["status"] = table.pop("status")

    settings: dict[str, Any] = positive | {
        "modes": modes,
        "noise_std": noise_std,
        "obs_var": obs_var,
        "position": position,
    }
    settings |= {"start": start, "end": end, "date_order": date_order, "select": select or None}
    settings |= {"variable": name, "snapshots": prior.snapshots, "observations_used": len(rows)}
    fields = {
        "analysis": mean + increment,
        "analysis_std": np.sqrt(variance),
        "increment": increment,
    }
    return Analysis(_dataset(prior.mean, sea, fields, settings), table, notes, prior)


def _background(background: Any, prior: Prior, sea: Array, select: Mapping[str, float]) -> Array:
    try:
        field = as_snapshots(background, str(prior.mean.name), select, "background")
    except UserError:  # it may call the variable something else, or be a single level already
        field = as_snapshots(background, None, {}, "background")
    source = background if not isinstance(background, xr.DataArray | xr.Dataset) else "background"
    if len(field) != 1:
        raise UserError(f"--background must hold one snapshot, but {source} has {len(field)}")
    values = unmarked_fill_to_nan(on_grid(field, prior.mean, source).values[0])[sea]
    if np.isnan(values).any():
        raise UserError(
            f"{source} has no value at {np.isnan(values).sum():,} of the samples' sea cells"
        )
    return values


def _prior_std(prior: Prior, given: float | None) -> Array | None:
    if given is not None:
        return np.full(int(np.isfinite(prior.mean.values).sum()), given)
    if (M := prior.covariance) is None:
        return None
    return np.sqrt(row_squares(M.modes, np.diag(np.sqrt(M.variances))) + M.diagonal)


def _expected(prior: Prior, H: sp.csr_array, std: Array | None) -> Array:
    """The prior's variance at each observation."""
    if std is not None:
        return (H @ std) ** 2
    if (M := prior.covariance) is None:
        return np.zeros(H.shape[0])
    seen, _ = observe(H, M.modes, np.diag(np.sqrt(M.variances)), False)
    return np.einsum("ij,ij->i", seen, seen) + H.multiply(H) @ M.diagonal


def _std_from_innovations(table: pd.DataFrame, robust: bool, notes: list[str]) -> float:
    used = table[table["status"] == USED]
    squares = used["innovation"] ** 2
    total = (
        squares.median() / 0.455 if robust else squares.mean()
    )  # the median of χ² with one degree
    std = float(max(total - (used["error"] ** 2).mean(), total / 10) ** 0.5)
    notes.append(
        "Note: the background's error is estimated from the innovations as "
        f"{std:.3g}; --background-std sets it."
    )
    return std


def _dataset(
    like: xr.DataArray, sea: Array, fields: dict[str, Array], settings: dict[str, Any]
) -> xr.Dataset:
    label, standard = like.attrs.get("long_name", like.name), like.attrs.get("standard_name")
    described = {
        "analysis": (f"analysed {label}", standard),
        "analysis_std": (
            f"standard deviation of the error of analysed {label}",
            standard and f"{standard} standard_error",
        ),
        "increment": (f"analysis minus background of {label}", None),
    }
    dataset = xr.Dataset(
        attrs={
            "Conventions": "CF-1.8",
            "title": f"Analysis of {label}",
            "source": f"roaf {version('roaf')}",
        }
    )
    for name, values in fields.items():
        grid = np.full(sea.shape, np.nan)
        grid[sea] = values
        attributes = {
            "long_name": described[name][0],
            "standard_name": described[name][1],
            "units": like.attrs.get("units"),
        }
        dataset[name] = xr.DataArray(
            grid,
            like.coords,
            like.dims,
            attrs={key: text for key, text in attributes.items() if text},
        )
    for coordinate in dataset.coords:
        dataset[coordinate].encoding["_FillValue"] = None
    given = {
        key.lstrip("-").replace("-", "_"): value
        for key, value in settings.items()
        if value is not None
    }
    dataset.attrs |= {"roaf_analysis_format": FORMAT} | {
        key: v if isinstance(v, int | float) else str(v) for key, v in given.items()
    }
    return dataset
