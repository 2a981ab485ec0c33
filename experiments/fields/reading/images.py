"""Gridded observations with their errors and flags, which take their roles as in a table."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from roaf.estimator.core.checks import Array
from roaf.experiments.errors import UserError, suggest
from roaf.experiments.fields.grid import Grid
from roaf.experiments.fields.options import Options, flag_of
from roaf.experiments.fields.reading import damage
from roaf.experiments.fields.reading.axes import PLACES, is_axis
from roaf.experiments.fields.reading.cells import quality, values
from roaf.experiments.fields.reading.cells.missing import GapRule
from roaf.experiments.fields.reading.cells.units import conversion
from roaf.experiments.fields.reading.grids import open_netcdf
from roaf.experiments.fields.reading.snapshots import SAMPLE, Series, open_series
from roaf.experiments.fields.reading.tables.columns import DECLARED, GUESSED, Column, Table
from roaf.experiments.fields.reading.tables.declared import standard_name
from roaf.experiments.fields.reading.tables.roles import Roles

AXES = {"longitude": "lon_var", "latitude": "lat_var", "time": "time_var"}


class ImageFile:
    """One file's images, which are read on demand. `grid` is that of the analysis."""

    def __init__(self, path: Path, options: Options, grid: Grid) -> None:
        self.path, self.options, self.grid = path, options, grid
        self.dataset = _with_chosen_axes(opened := open_netcdf(path), options, path)
        self._data = path if self.dataset is opened else self.dataset
        self.series = self._open_values()
        self.roles = roles = self._roles(str(self.series.field.name))
        for kind in PLACES:
            with suppress(UserError):  # the series has them. Here they only tell whose flags count.
                roles.place(kind)
        with suppress(UserError):
            roles.time()
        self.times, self.error = self._times(), roles.error()
        self.flags = [] if options.ignore_flags else roles.flags()
        if options.good_flags and not self.flags:
            raise UserError(f"{path} has no flags for --good-flags; name them with --flag-var")
        with damage.reading(path):
            beside = [*self.flags, *([self.error] if self.error else [])]
            self._gaps = {c.name: GapRule.of(self.dataset[c.name].variable) for c in beside}
        for column in self.flags:  # which often exceed their valid range
            self._gaps[column.name] = GapRule(self._gaps[column.name].fills)
        self.bad: dict[str, list[Any]] = {}  # the codes of each flag variable, from `read_flags`

    def _open_values(self) -> Series:
        def opened(name: str | None) -> Series:
            hints = self.grid.variable, self.grid.standard_name
            (series,) = open_series(self._data, name, self.options.select, "observations", *hints)
            return replace(series, source=self.path)

        try:
            return opened(self.options.obs_var)
        except UserError as error:  # as when only their names tell the errors and flags apart
            try:
                name = self._roles(self.options.obs_var).value.name
            except UserError:
                raise error from None
            return opened(name)

    def _roles(self, value: str | None) -> Roles:
        corner = self.dataset.isel(dict.fromkeys(self.dataset.dims, slice(2)))
        try:
            table = Table(corner, replace(self.options, obs_var=value), self.grid.variable)
        except UserError as error:
            raise UserError(str(error).replace("observations", str(self.path), 1)) from None
        table.source, standard = str(self.path), standard_name(self.grid.mask.attrs)
        roles = Roles(table, self.grid.variable, standard)
        declared = roles.value.standard_name == standard != ""
        if self.options.obs_var is None:
            roles.taken["value"] = [(roles.value, DECLARED if declared else GUESSED)]
        return roles

    def _times(self) -> pd.DatetimeIndex:
        if (dates := self.series.dates) is None:
            example = "such as `days since 2000-01-01`"
            raise UserError(f"{self.path}: {self.series.field.name} has no dates, {example}")
        if self.options.time_zone is None:
            return dates.times

        def fail(column: pd.Series, bad: Any, problem: str) -> NoReturn:
            raise UserError(f"{self.path}: the time {column[np.asarray(bad)].iloc[0]} {problem}")

        units = "".join(str(c.stated.get("units", "")) for c, _ in self.roles.taken.get("time", []))
        local = pd.Series(dates.times.tz_localize(None), name="time")
        return pd.DatetimeIndex(values.times(local, units, None, fail, self.options.time_zone))

    def _beside(self, column: Column, index: int) -> Array:
        """Another variable at the level and the time of an image, as (y, x)."""
        variable, field = self.dataset[column.name].variable, self.series.field
        plane, select = {dim: field.sizes[dim] for dim in field.dims[-2:]}, self.options.select
        at: dict[Hashable, int] = {}
        for dim in set(variable.dims) - set(plane):
            if select and dim in select:
                at[dim] = int(np.abs(self.dataset[dim].values - select[str(dim)]).argmin())
            else:
                at[dim] = index if variable.sizes[dim] > 1 else 0
        with damage.reading(self.path):
            cells = variable.isel(at).set_dims(plane).values
        return self._gaps[column.name](cells) if cells.dtype.kind in "fiu" else cells

    def _on(self, pixels: Grid, image: Array) -> Array:
        like = self.series.field.isel({SAMPLE: 0}, missing_dims="ignore")
        return pixels.aligned(like.copy(data=image), self.path).values[pixels.mask.values]

    def errors(self, pixels: Grid, index: int) -> Array:
        """Standard deviations in the analysis's units, and NaN where none is stated."""
        if not self.error:
            return np.full(pixels.size, np.nan)
        errors = self._on(pixels, self._beside(self.error, index))
        if (errors < 0).any():
            where = f"{self.error.name} at {pixels.name_of(int(np.argmax(errors < 0)))}"
            raise UserError(
                f"{self.path}: {where} is negative, but an error is a standard deviation"
            )
        scale = conversion(self.error.units, self.grid.units, self.path)
        return errors * (scale or self.grid.conversion(self.series.field, self.path))[0]

    def codes(self, column: Column, index: int) -> pd.Series:
        return pd.Series(pd.unique(self._beside(column, index).ravel()), dtype=object)

    def flagged(self, pixels: Grid, index: int) -> Array:
        if not self.flags:
            return np.zeros(pixels.size, bool)
        bad = np.zeros(self.series.field.shape[-2:], bool)
        for column in self.flags:
            codes = pd.Series(self._beside(column, index).ravel())
            bad |= codes.isin(self.bad[column.name]).to_numpy().reshape(bad.shape)
        return self._on(pixels, bad)


def read_flags(images: Sequence[tuple[ImageFile, int]]) -> list[str]:
    """Settle which codes are bad, and say so. A variable is judged over all the images, since one
    alone may show too few codes to tell the scale."""
    alike: dict[str, list[tuple[ImageFile, Column, pd.Series]]] = {}
    for file, index in images:
        for column in file.flags:
            entry = file, column, file.codes(column, index)
            alike.setdefault(repr(column.stated), []).append(entry)
    notes = []
    for group in alike.values():
        file, column, _ = group[0]
        codes = pd.concat([each for *_, each in group]).drop_duplicates()
        good = file.roles.good_for(column, file.options.good_flags)
        bad, note = quality.rejected(codes, column.name, column.stated, good)
        for file, *_ in group:
            file.bad[column.name] = codes[bad].tolist()
        notes.append(note)
    return notes


def _with_chosen_axes(dataset: xr.Dataset, options: Options, path: Path) -> xr.Dataset:
    """Each variable that the user names as a position or the time becomes the only one."""
    chosen = {}
    for kind, option in AXES.items():
        if (given := getattr(options, option)) is not None:
            name = given if isinstance(given, str) else " ".join(given)
            if name not in dataset.variables:
                advice = suggest(name, map(str, dataset.variables))
                raise UserError(f"{path} has no variable {name!r} for {flag_of(option)}; {advice}")
            chosen[name] = kind
    if not chosen:
        return dataset
    rivals = [
        name
        for name, each in dataset.variables.items()
        if name not in chosen and any(is_axis(kind, name, each.attrs) for kind in chosen.values())
    ]
    dataset = dataset.drop_vars(rivals).set_coords(list(chosen))
    for name, kind in chosen.items():
        described = dataset[name].attrs | {"standard_name": kind}
        if kind in PLACES and "rad" not in str(described.get("units")):
            described = {"standard_name": kind}
        dataset = dataset.assign_coords({name: (dataset[name].dims, dataset[name].data, described)})
        if dataset[name].ndim == 1 and kind == "time" and name not in dataset.dims:
            dataset = dataset.swap_dims({dataset[name].dims[0]: name})
    return dataset
