"""Observations window by window: from a table, or from gridded files that are read on demand.

Each source gives its rows a status and a `site`, which is the number of their station or pixel.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from roaf.estimator.core.checks import Array
from roaf.estimator.spatial.places import shared_cells
from roaf.experiments.errors import UserError, suggest
from roaf.experiments.fields import screening
from roaf.experiments.fields.assimilate.windows import Windows
from roaf.experiments.fields.grid import Grid
from roaf.experiments.fields.options import AssimilateOptions, flag_of
from roaf.experiments.fields.reading import grids
from roaf.experiments.fields.reading.images import ImageFile, read_flags
from roaf.experiments.fields.reading.tables.datasets import holds_images
from roaf.experiments.fields.reading.tables.declared import standard_name
from roaf.experiments.fields.screening import Observations
from roaf.experiments.files import expand

WITHHELD = "withheld"
PATCH = 8  # pixels along the side of a patch that is withheld as if it were a station


def is_gridded(files: Any) -> bool:
    return holds_images(expand(files)[0])


def _chosen(names: Sequence[str], withhold: Sequence[str], order: Array) -> Array:
    """Whether each station is withheld. A share is spread evenly over their `order`."""
    if len(withhold) == 1 and withhold[0] not in names and "." in withhold[0]:
        share = pd.to_numeric(withhold[0], errors="coerce")
        if not 0 < share < 1:
            raise UserError(f"--withhold takes a share between 0 and 1 or names, not {withhold[0]}")
        count = min(max(round(share * len(names)), 1), len(names) - 1)
        ranks = (np.arange(count) + 0.5) * len(names) / max(count, 1)
        return np.isin(np.arange(len(names)), order[ranks.astype(int)])
    for name in set(withhold) - set(names):
        advice = suggest(name, names[:50])
        raise UserError(f"--withhold: no station in use is named {name!r}; {advice}")
    return np.isin(names, withhold)


class Stations:
    """The rows of tables. If they name no stations, those nearest to one cell count as one."""

    def __init__(self, data: Any, grid: Grid, options: AssimilateOptions, notes: list[str]) -> None:
        table = screening.read_tables(data, options, grid, notes, dated=True)
        self.found = found = screening.locate(table, grid, options, notes)
        found.drop(table["when"].isna(), "missing")
        found.require_some()
        used = found.used
        if "station" in table:
            labels = table["station"][used].astype(str)
        else:
            cells, index = np.unique(shared_cells(found.H[used]), return_inverse=True)
            labels = pd.Series(np.array([grid.name_of(cell) for cell in cells])[index])
        sites, names = pd.factorize(labels, sort=True, use_na_sentinel=False)
        self.names = [str(name) for name in names]
        table["site"] = -1
        table.loc[used, "site"] = sites
        self.times = pd.DatetimeIndex(table["when"][used])
        places = table[used].groupby("site")[["latitude", "longitude"]].median().round()
        order = np.lexsort((places["latitude"], places["longitude"] % 360))
        found.drop(_chosen(self.names, options.withhold, order)[table["site"]], WITHHELD)
        found.require_some()
        self._rows: dict[int, Array] = {}

    def window(self, windows: Windows, number: int) -> Observations:
        """The number −1 gives the rows that lie in no window."""
        if not self._rows:
            numbers = windows.of(self.found.table["when"])
            self._rows = pd.Series(numbers).groupby(numbers).indices
        rows = self._rows.get(number, np.zeros(0, int))
        return Observations(self.found.table.iloc[rows].copy(), self.found.H[rows])

    def name_of(self, site: int) -> str:
        return self.names[site]


class Images:
    """Dated snapshots on a grid of their own, `pixels`. Each value is an observation."""

    def __init__(self, data: Any, grid: Grid, options: AssimilateOptions, notes: list[str]) -> None:
        self.grid, self.options = grid, options
        files = [ImageFile(path, options, grid) for path in expand(data)]
        self.pixels, self.source = Grid.of(files[0].series.field), str(files[0].path)
        times = files[0].times.append([file.times for file in files[1:]])
        start, end = options.period
        within = np.flatnonzero((times >= (start or times.min())) & (times <= (end or times.max())))
        if not len(within):
            raise UserError(f"{self.source} has no time between --start and --end")
        images = [(file, index) for file in files for index in range(len(file.series))]
        self.times, self._images = times[within], [images[number] for number in within]
        patches = self.pixels.patches(PATCH)
        order = np.random.default_rng(0).permutation(patches.max() + 1)
        names = [f"patch {number}" for number in range(len(order))]
        self._withheld = _chosen(names, options.withhold, order)[patches]
        notes += [line for file in files for line in file.roles.describe()]
        self._table(np.zeros(0, int), notes)  # says now what is wrong with the units
        notes += read_flags(self._images)
        for name in "position", "station_var", "depth_var":
            if str(getattr(options, name)).lower() != "none":
                notes.append(f"Warning: {flag_of(name)} is for tables, and is not used for images.")

    def _table(self, images: Array, notes: list[str]) -> pd.DataFrame:
        values, errors = np.empty((2, len(images), self.pixels.size))
        flagged = np.empty(values.shape, bool)
        for row, (file, index) in enumerate(self._images[number] for number in images):
            values[row] = file.series.state(self.pixels, index)
            errors[row] = file.errors(self.pixels, index)
            flagged[row] = file.flagged(self.pixels, index)
        seen = rows, pixel = np.nonzero(np.isfinite(values))
        table = pd.DataFrame(self.pixels.degrees[pixel], columns=list(grids.PLACES))
        table = table.assign(value=values[seen], error=errors[seen], flagged=flagged[seen])
        table = table.assign(when=self.times[images[rows]], image=images[rows], site=pixel)
        table = table.rename_axis("value number")
        table.attrs = {"units": self.pixels.units, "name": self.pixels.variable}
        table.attrs["standard_name"] = standard_name(self.pixels.mask.attrs)
        table.attrs["error_units"] = self.grid.units
        table.attrs["source"] = self.source
        screening.convert(table, self.grid, self.options.noise_std, notes)
        return table

    def window(self, windows: Windows, number: int) -> Observations:
        table = self._table(np.flatnonzero(windows.of(self.times) == number), [])
        found = screening.locate(table, self.grid, self.options, [])
        found.drop(self._withheld[table["site"]], WITHHELD)
        return found

    def name_of(self, site: int) -> str:
        return self.pixels.name_of(site)
