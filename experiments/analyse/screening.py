"""Which observations can be used, and whether they are plausible."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from roaf.estimator.core.checks import Array
from roaf.experiments.analyse.interpolation import interpolator
from roaf.experiments.data.units import conversion
from roaf.experiments.errors import UserError

USED = "used"


def convert(table: pd.DataFrame, units: object, noise_std: float | None, notes: list[str]) -> bool:
    """Bring values and errors to the field's units. Returns whether both sides stated theirs."""
    given, source = table.attrs["units"], table.attrs["source"]
    known = conversion(given, units, source)
    scale, offset = known or (1.0, 0.0)
    if known is None and given and units:
        notes.append(
            f"Warning: the observations are in {given!r} and the samples in {units!r}; "
            "they are taken to be the same."
        )
    elif (scale, offset) != (1, 0):
        notes.append(f"Note: the observations were converted from {given} to {units}.")
    table["value"] = scale * table["value"] + offset
    if "error" in table:
        table["error"] *= (conversion(table.attrs["error_units"], units, source) or (scale, 0))[0]
        table["error"] = table["error"].fillna(np.nan if noise_std is None else noise_std)
    else:
        table["error"] = float(noise_std or 0)
        if noise_std is None:
            notes.append(
                "Warning: the observations have no error column and there is no "
                "--noise-std, so they count as exact."
            )
    return known is not None


def locate(
    table: pd.DataFrame, window: list[Any], lon: Array, lat: Array, sea: Array
) -> sp.csr_array:
    """H for every row, and each row's status."""
    x, y = table["longitude"].to_numpy(), table["latitude"].to_numpy()
    H, inside = interpolator(lon, lat, sea, np.nan_to_num(x), np.nan_to_num(y))
    missing = (
        table[["longitude", "latitude", "value", "error", *(["time"] if any(window) else [])]]
        .isna()
        .any(axis=1)
    )
    early, late = (
        np.zeros(len(table), bool) if t is None else beyond(table["time"], t)
        for t, beyond in zip(window, (pd.Series.lt, pd.Series.gt), strict=True)
    )
    reasons = {
        "outside the time window": early | late,
        "missing": missing,
        "outside the grid": ~inside,
        "on land": np.diff(H.indptr) == 0,
    }
    table["status"] = np.select(
        [np.asarray(mask) for mask in reasons.values()], list(reasons), USED
    )
    require_some(table)
    return sp.csr_array(sp.diags_array(np.isfinite(x + y).astype(float)) @ H)


def require_some(table: pd.DataFrame) -> Array:
    used = (table["status"] == USED).to_numpy()
    if not used.any():
        reasons = ", ".join(
            f"{count:,} {status}" for status, count in table["status"].value_counts().items()
        )
        raise UserError(
            f"{table.attrs['source']} has no usable observation: {reasons or 'it has no rows'}"
        )
    return used


def refuse_absurd(
    table: pd.DataFrame, expected: Array, mean: Array, comparable: bool, screened: bool
) -> None:
    """Misfits far beyond both the prior's spread and the field's own range are wrong units or
    fill values."""
    used = (table["status"] == USED).to_numpy()
    rows, errors = table[used], table["error"].to_numpy()[used] ** 2
    spread = np.mean(expected[used] - errors) + mean.var()
    if spread <= 1e-20 * np.mean(mean**2):  # a constant background gives no scale
        return
    sizes, source = (
        np.abs(rows["innovation"].to_numpy()) / np.sqrt(spread + errors),
        table.attrs["source"],
    )
    if np.median(sizes) > 7 and not comparable:
        raise UserError(
            f"the values in {source} (median {rows['value'].median():.4g}) are absurdly far from "
            f"the prior ({(rows['value'] - rows['innovation']).median():.4g}): state the units of "
            "both, as in a column `sst [K]` and a NetCDF attribute `units`"
        )
    if sizes.max() > 30 * max(np.median(sizes), 1) and not screened:
        row = rows.iloc[sizes.argmax()]
        raise UserError(
            f"{source}, {table.index.name} {row.name}: the value "
            f"{row['value']:g} is absurdly far from the "
            f"prior ({row['value'] - row['innovation']:.4g}); if it means "
            "missing, empty it or pass --outlier 5"
        )


def check_size(innovations: Array, expected: Array, notes: list[str]) -> None:
    """Few observations scatter more, and so are given more room."""
    ratio = np.sqrt(np.sum(innovations**2) / max(expected.sum(), 1e-300))
    if ratio > 2 + 1.5 / len(innovations) or (ratio < 0.2 and len(innovations) >= 10):
        notes.append(
            f"Warning: the innovations are {ratio:.2g} times their expected size. Check the units, "
            "the errors, and that the samples resemble the observed time."
        )
