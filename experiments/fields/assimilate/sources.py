"""Observations window by window: from a table, or from gridded files that are read on demand."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from roaf.estimator.core.checks import Array
from roaf.estimator.spatial.places import shared_cells
from roaf.experiments.errors import UserError, suggest
from roaf.experiments.fields import screening
from roaf.experiments.fields.assimilate.windows import Windows
from roaf.experiments.fields.options import Options
from roaf.experiments.fields.reading import grids
from roaf.experiments.fields.reading.columns import is_netcdf
from roaf.experiments.fields.reading.snapshots import Images
from roaf.experiments.fields.screening import Observations
from roaf.experiments.files import expand

WITHHELD = "withheld"
PATCH = 8  # pixels along the side of a patch that is withheld as if it were a station


class Source(Protocol):
    times: pd.DatetimeIndex  # of all that may be used

    def window(self, windows: Windows, number: int) -> Observations:
        """With a status for each row, and its `site`: the number of its station."""

    def outside(self, windows: Windows) -> pd.DataFrame | None:
        """The rows of a table that lie in no window."""

    def name(self, site: int) -> str: ...


def open_source(
    files: Any, field: xr.DataArray, options: Options, withhold: Sequence[str], notes: list[str]
) -> Source:
    """`field` is NaN on land. `withhold` is one share of the stations, or their names."""
    kind = Pictures if is_gridded(files) else Table
    return kind(files, field, options, withhold, notes)


def is_gridded(files: Any) -> bool:
    if not is_netcdf(first := expand(files)[0]):
        return False
    with grids.open_netcdf(first) as file:
        axes = [
            variable.dims
            for name, variable in file.variables.items()
            if any(grids.is_axis(kind, name, variable.attrs) for kind in grids.PLACES)
        ]
        plane = {dim for dims in axes for dim in dims}
        plane = {dim for dim in plane if not grids.is_axis("time", dim, file[dim].attrs)}
        listed = {"station", "obs", "profile", "trajectory"} & set(map(str, plane))
        return (
            sum(file.sizes[dim] > 1 for dim in plane) >= 2
            and not listed
            and "featureType" not in file.attrs
        )


def _chosen(names: Sequence[str], withhold: Sequence[str], order: Array) -> Array:
    """Whether each station is withheld. A share is spread evenly over their `order`."""
    if len(withhold) == 1 and withhold[0] not in names and "." in withhold[0]:
        try:
            share = float(withhold[0])
        except ValueError:
            share = np.nan
        if not 0 < share < 1:
            raise UserError(f"--withhold takes a share between 0 and 1 or names, not {withhold[0]}")
        count = min(max(round(share * len(names)), 1), len(names) - 1)
        ranks = (np.arange(count) + 0.5) * len(names) / max(count, 1)
        return np.isin(np.arange(len(names)), order[ranks.astype(int)])
    for name in set(withhold) - set(names):
        raise UserError(
            f"--withhold: no station in use is named {name!r}; {suggest(name, names[:50])}"
        )
    return np.isin(names, withhold)


class Table:
    """Without a column of stations, those that are nearest to one cell count as one."""

    def __init__(
        self,
        files: Any,
        field: xr.DataArray,
        options: Options,
        withhold: Sequence[str],
        notes: list[str],
    ) -> None:
        table = screening.read_tables(files, options, field, notes, dated=True)
        self.found = found = screening.locate(table, field, options, notes)
        found.drop(table["when"].isna(), "missing")
        found.require_some()
        used = found.used
        if "station" in table:
            labels = table["station"][used].astype(str)
        else:
            lon, lat = (each[np.isfinite(field.values)] for each in grids.degrees(field))
            cells, index = np.unique(shared_cells(found.H[used]), return_inverse=True)
            labels = pd.Series(np.array([f"{lon[i]:g}°E {lat[i]:g}°N" for i in cells])[index])
        sites, names = pd.factorize(labels, sort=True, use_na_sentinel=False)
        self.names = [str(name) for name in names]
        table["site"] = -1
        table.loc[used, "site"] = sites
        self.times = pd.DatetimeIndex(table["when"][used])
        places = table[used].groupby("site")[["latitude", "longitude"]].median().round()
        order = np.lexsort((places["latitude"], places["longitude"] % 360))
        found.drop(_chosen(self.names, withhold, order)[table["site"]], WITHHELD)
        found.require_some()
        self._rows: dict[int, Array] = {}

    def _numbered(self, windows: Windows, number: int) -> Array:
        if not self._rows:
            numbers = windows.of(self.found.table["when"])
            self._rows = pd.Series(numbers).groupby(numbers).indices
        return self._rows.get(number, np.zeros(0, int))

    def window(self, windows: Windows, number: int) -> Observations:
        rows = self._numbered(windows, number)
        return Observations(self.found.table.iloc[rows].copy(), self.found.H[rows])

    def outside(self, windows: Windows) -> pd.DataFrame:
        return self.found.table.iloc[self._numbered(windows, -1)]

    def name(self, site: int) -> str:
        return self.names[site]


class Pictures:
    """Each pixel that has a value is an observation."""

    def __init__(
        self,
        files: Any,
        field: xr.DataArray,
        options: Options,
        withhold: Sequence[str],
        notes: list[str],
    ) -> None:
        self.field, self.options = field, options
        self.images = images = Images(files, options.obs_var, str(field.name), options.select or {})
        start, end = options.window
        self._within = (images.times >= (start or images.times.min())) & (
            images.times <= (end or images.times.max())
        )
        self.times = images.times[self._within]
        if not len(self.times):
            raise UserError(f"{images.source} has no time between --start and --end")
        self.lon, self.lat = (each.ravel() for each in grids.degrees(images.like))
        rows, columns = np.indices(images.like.shape[-2:]) // PATCH
        self._patches = (rows * (columns.max() + 1) + columns).ravel()
        order = np.random.default_rng(0).permutation(self._patches.max() + 1)
        self._withheld = _chosen([f"patch {i}" for i in range(len(order))], withhold, order)
        self._rows(np.zeros(0, int), notes)  # says now what is wrong with the units
        notes += images.notes

    def _rows(self, images: Array, notes: list[str]) -> pd.DataFrame:
        values = np.reshape([self.images[i] for i in images], (len(images), len(self.lon)))
        image, pixel = np.nonzero(np.isfinite(values))
        columns = {"longitude": self.lon[pixel], "latitude": self.lat[pixel]}
        columns |= {"value": values[image, pixel], "when": self.images.times[images[image]]}
        table = pd.DataFrame(columns | {"image": images[image], "site": pixel}).rename_axis(
            "value number"
        )
        like = self.images.like
        table.attrs = {
            "units": like.attrs.get("units", ""),
            "name": like.name,
            "source": self.images.source,
        }
        screening.convert(table, self.field, self.options.noise_std, notes)
        return table

    def window(self, windows: Windows, number: int) -> Observations:
        images = np.flatnonzero(self._within & (windows.of(self.images.times) == number))
        table = self._rows(images, [])
        found = screening.locate(table, self.field, self.options, [], require_some=False)
        found.drop(self._withheld[self._patches[table["site"]]], WITHHELD)
        return found

    def outside(self, windows: Windows) -> None:
        return None

    def name(self, site: int) -> str:
        return f"{self.lon[site]:g}°E {self.lat[site]:g}°N"
