"""Which observations can be used: their units, places, times, depths and flags."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from roaf.estimator.core.checks import Array
from roaf.estimator.spatial.geometry import unit_vectors
from roaf.experiments.errors import UserError
from roaf.experiments.fields.grid import Grid
from roaf.experiments.fields.options import Options
from roaf.experiments.fields.reading.cells.units import conversion, is_anomaly
from roaf.experiments.fields.reading.tables.declared import standard_name
from roaf.experiments.fields.reading.tables.observations import read_table
from roaf.experiments.files import expand

USED = "used"
DEPTH_REACH = 10.0, 0.05  # a level takes rows within so many metres, or that share of its depth


@dataclass
class Observations:
    """`table` is in the field's units, and its `error` is NaN where nobody has stated one. H
    interpolates the sea cells to each of its rows."""

    table: pd.DataFrame
    H: sp.csr_array

    @property
    def used(self) -> Array:
        return (self.table["status"] == USED).to_numpy()

    @property
    def placed(self) -> Array:
        """Whether each row has a sea cell around it."""
        return np.diff(self.H.indptr) > 0

    @property
    def dated(self) -> bool:
        return "when" in self.table and bool(self.table["when"][self.used].notna().all())

    @property
    def positions(self) -> Array:
        return unit_vectors(self.table["longitude"].to_numpy(), self.table["latitude"].to_numpy())

    def drop(self, rows: Any, reason: str) -> None:
        """A row keeps the first reason that it is given."""
        self.table.loc[self.used & np.asarray(rows), "status"] = reason

    def require_some(self) -> None:
        if not self.used.any():
            counts = self.table["status"].value_counts()
            reasons = ", ".join(f"{count:,} {status}" for status, count in counts.items())
            source = self.table.attrs["source"]
            raise UserError(f"{source} has no usable observation: {reasons or 'it has no rows'}")


def count_statuses(counts: pd.Series) -> str:
    dropped = ", ".join(f"{count:,} {status}" for status, count in counts.items() if status != USED)
    used = counts.get(USED, 0)
    return f"Observations: {used:,} used of {counts.sum():,}; dropped: {dropped or 'none'}."


def read_tables(
    data: Any, options: Options, grid: Grid, notes: list[str], dated: bool = False
) -> pd.DataFrame:
    """One table for all files, in the units of the grid."""
    sources = expand(data) if isinstance(data, str | Path | list | tuple) else [data]
    dated = dated or any(options.period)
    field = grid.variable, standard_name(grid.mask.attrs)
    tables = [read_table(each, options, *field, dated, details=True) for each in sources]
    with_depth = any("depth" in table for table in tables)
    for table in tables:
        notes += table.attrs.pop("notes")
        convert(table, grid, options.noise_std, notes)
        if with_depth and "depth" not in table:
            table["depthless"] = True
        if len(tables) > 1:
            table.insert(0, "file", table.attrs["source"])
    joined = pd.concat(tables)
    joined.attrs = tables[0].attrs | {"source": ", ".join(t.attrs["source"] for t in tables[:3])}
    joined.attrs["comparable"] = all(table.attrs["comparable"] for table in tables)
    return joined


def convert(table: pd.DataFrame, grid: Grid, noise_std: float | None, notes: list[str]) -> None:
    """Bring values and errors to the field's units, and mark whether they are surely alike."""
    given, source, units = table.attrs["units"], table.attrs["source"], grid.units
    known = conversion(given, units, source)
    scale, offset = known or (1.0, 0.0)
    observed, analysed = table.attrs.get("standard_name"), standard_name(grid.mask.attrs)
    if observed and analysed and observed != analysed:
        notes.append(
            f"Warning: the observations have the standard name {observed}, and the samples "
            f"{analysed}; they are taken to be the same quantity."
        )
    anomalies = is_anomaly(table.attrs["name"], observed), grid.anomalous
    offset = 0.0 if any(anomalies) else offset
    if known is None and given and units:
        notes.append(
            f"Warning: the observations are in {given!r} and the samples in {units!r}; "
            "they are taken to be the same."
        )
    elif (scale, offset) != (1, 0):
        notes.append(f"Note: the observations were converted from {given} to {units}.")
    table.attrs["comparable"] = known is not None and anomalies[0] == anomalies[1]
    table["given"] = table["value"]
    table["value"] = scale * table["value"] + offset
    unstated = np.nan if noise_std is None else float(noise_std)
    if "error" in table:
        table["error"] *= (conversion(table.attrs["error_units"], units, source) or (scale, 0))[0]
    table["error"] = table["error"].fillna(unstated) if "error" in table else unstated


def locate(table: pd.DataFrame, grid: Grid, options: Options, notes: list[str]) -> Observations:
    """Give each row its place on the grid, and its status."""
    H, inside = grid.operator(table["longitude"].to_numpy(), table["latitude"].to_numpy())
    table["status"] = USED
    found = Observations(table, H)
    for limit, beyond in zip(options.period, (pd.Series.lt, pd.Series.gt), strict=True):
        if limit is not None:
            found.drop(beyond(table["when"], limit), "outside the time window")
    needed = ["longitude", "latitude", "value", *["when"] * any(options.period)]
    found.drop(table[needed].isna().any(axis=1), "missing")
    if "flagged" in table and options.ignore_flags:
        notes[:] = [note for note in notes if "the flags in" not in note]
    elif "flagged" in table:
        found.drop(table["flagged"].eq(True), "flagged")
    found.drop(~inside, "outside the grid")
    found.drop(~found.placed, "on land")
    if "depth" in table:
        _keep_level(found, grid.level, notes)
    return found


def _keep_level(found: Observations, level: tuple[float, float] | None, notes: list[str]) -> None:
    """Of each cast, the row that is nearest to the level, if it is near at all."""
    table = found.table
    depths = table["depth"].to_numpy()
    depthless = table.pop("depthless").notna().to_numpy() if "depthless" in table else False
    if not len(stated := np.unique(depths[found.used & np.isfinite(depths)])):
        return
    if level is None and len(stated) == 1:
        if stated[0] > DEPTH_REACH[0]:
            notes.append(
                f"Warning: the observations are at a depth of {stated[0]:g} m, and the samples "
                "state no depth; they are taken to be at the same."
            )
        return
    depth, gap = level or (0.0, np.inf)
    reach = min(max(DEPTH_REACH[0], DEPTH_REACH[1] * depth), gap / 2)
    if stated.max() <= 0 > stated.min():  # heights. A station on a hill is still at the surface.
        depths, reach = -depths, np.inf if depth <= DEPTH_REACH[0] else reach
    distance = np.abs(depths - depth)
    before = found.used.sum()
    found.drop(np.isnan(depths) & ~np.asarray(depthless) & np.isfinite(reach), "missing")
    found.drop(distance > reach, "at another depth")
    cast = [table[name].to_numpy() for name in ("longitude", "latitude", "time") if name in table]
    candidates = pd.Series(np.where(found.used, distance, np.inf))
    nearest = candidates.groupby(cast, dropna=False).transform("min")
    found.drop(distance > nearest, "at another depth")
    if found.used.sum() < before:
        assumed = "" if level else ", since the samples state no depth"
        near = f"within {reach:g} m of a depth" if np.isfinite(reach) else "nearest to a height"
        notes.append(f"Note: rows are kept {near} of {depth:g} m{assumed}.")
