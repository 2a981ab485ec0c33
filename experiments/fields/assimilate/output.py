"""Writing a reanalysis. Each window goes to a file of its own first, so a kill damages nothing."""

import shutil
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd

from roaf.estimator.core.checks import Array
from roaf.experiments.fields import cf
from roaf.experiments.fields.analyse.output import write_table
from roaf.experiments.fields.assimilate.cycles import Window
from roaf.experiments.fields.assimilate.errors import Merged
from roaf.experiments.fields.assimilate.setup import Setup
from roaf.experiments.fields.assimilate.sources import WITHHELD, Pictures
from roaf.experiments.fields.assimilate.windows import seconds
from roaf.experiments.fields.screening import USED
from roaf.experiments.files import atomic, read_arrays

FORMAT = 1
FIELDS = "analysis", "analysis_std", "forecast"
STATUSES = ["missing", USED, WITHHELD, "outlier", "on land", "outside the grid", "flagged"]
STATUSES += ["at another depth", "outside the time window"]
COLUMNS = ["longitude", "latitude", "value", "time", "error", "innovation", "residual", "status"]
COLUMNS += ["station", "depth", "file"]
FOLLOWED = 300  # places of a window that are kept for the picture


class Pieces:
    def __init__(self, folder: Path, setup: Setup) -> None:
        self.folder, self.setup = folder, setup
        self.pictures = setup.source if isinstance(setup.source, Pictures) else None

    def _path(self, number: int, suffix: str = "npz") -> Path:
        return self.folder / f"{number:06}.{suffix}"

    def __getitem__(self, number: int) -> dict[str, Array]:
        return read_arrays(self._path(number))

    def __iter__(self) -> Iterator[dict[str, Array]]:
        return (self[number] for number in range(len(self.setup.windows)))

    def write(self, window: Window) -> None:
        assert window.analysis is not None
        found, analysis = window.found, window.analysis.mean
        table = found.table
        table["residual"] = table["innovation"] - found.H @ (analysis - window.forecast.mean)
        fields = analysis, np.sqrt(window.analysis.variance), window.forecast.mean
        codes = pd.Categorical(table["status"], STATUSES).codes
        arrays: dict[str, Any] = dict(zip(FIELDS, fields, strict=True)) | {"codes": codes}
        arrays["stations"] = self._stations(window)
        if self.pictures:
            arrays |= {"image": table["image"].to_numpy(), "pixel": table["site"].to_numpy()}
        else:
            with atomic(self._path(window.number, "csv")) as temporary:
                write_table(_shown(table), temporary, append=True)
        with atomic(self._path(window.number)) as temporary:
            np.savez(temporary, **arrays)

    def _stations(self, window: Window) -> Array:
        """Rows of the site, whether it is withheld, its position, and its observed and analysed
        anomalies with the analysis's standard deviation."""
        assert window.analysis is not None
        found, rows = window.found, [np.zeros((0, 7))]
        anomaly = window.analysis.mean - self.setup.season(window.number)
        sites = found.table["site"].to_numpy()
        thinned = sites % (1 + len(self.pictures.lon) // FOLLOWED if self.pictures else 1) == 0
        for withheld, status in enumerate((USED, WITHHELD)):
            if (chosen := thinned & (found.table["status"] == status).to_numpy()).any():
                merged = Merged.of(found, chosen, found.table["anomaly"].to_numpy())
                places, (x, y, z) = merged.places, merged.places.positions.T
                columns = [
                    merged.sites,
                    0 * x + withheld,
                    *np.degrees([np.arctan2(y, x), np.arcsin(z)]),
                ]
                std = np.sqrt(places.H @ window.analysis.variance)
                rows.append(
                    np.column_stack([*columns, places.innovations, places.H @ anomaly, std])
                )
        return np.vstack(rows)

    def statuses(self) -> pd.Series:
        outside = self.setup.source.outside(self.setup.windows)
        counts = Counter([] if outside is None else outside["status"])
        for piece in self:
            counts.update(dict(zip(STATUSES, np.bincount(piece["codes"]).tolist(), strict=False)))
        return pd.Series(dict((+counts).most_common()))

    def write_fields(self, path: Path, settings: dict[str, Any]) -> None:
        like, sea, windows = self.setup.prior.mean, self.setup.prior.sea, self.setup.windows
        settings = settings | {
            "roaf_reanalysis_format": FORMAT,
            "observed_windows": windows.observed,
        }
        with _created(path, like, "Reanalysis", settings, windows.middles) as file:
            file.createDimension("bounds", 2)
            edges = seconds(windows.edges)
            file.createVariable("time_bounds", "f8", ("time", "bounds"))[:] = np.c_[
                edges[:-1], edges[1:]
            ]
            file["time"].bounds = "time_bounds"
            for name in FIELDS:
                _variable(file, name, "f4", like, np.float32(np.nan)).setncatts(
                    cf.attributes(name, like)
                )
            for number, piece in enumerate(self):
                for name in FIELDS:
                    file[name][number] = cf.on_map(piece[name], sea)

    def write_statuses(self, path: Path) -> None:
        """A table, or for gridded observations a NetCDF file on their own grid."""
        if self.pictures:
            self._write_flags(path, self.pictures)
            return
        outside = self.setup.source.outside(self.setup.windows)
        assert outside is not None
        write_table(_shown(outside.assign(innovation=np.nan, residual=np.nan)), path)
        with path.open("ab") as whole:
            for number in range(len(self.setup.windows)):
                with self._path(number, "csv").open("rb") as piece:
                    shutil.copyfileobj(piece, whole)

    def _write_flags(self, path: Path, pictures: Pictures) -> None:
        like, times = pictures.images.like, pictures.images.times
        order = np.flatnonzero(times.isin(pictures.times))
        order = order[np.argsort(seconds(times[order]), kind="stable")]
        place = dict(zip(order.tolist(), range(len(order)), strict=True))
        with _created(path, like, "Status of the observations", {}, times[order]) as file:
            status = _variable(file, "status", "i1", like, None)
            status.long_name, status.flag_values = "status", np.arange(len(STATUSES), dtype="i1")
            status.flag_meanings = " ".join(name.replace(" ", "_") for name in STATUSES)
            for index in range(len(order)):
                status[index] = 0
            for piece in self:
                for image in np.unique(piece["image"]):
                    codes, rows = np.zeros(len(pictures.lon), "i1"), piece["image"] == image
                    codes[piece["pixel"][rows]] = piece["codes"][rows]
                    status[place[image]] = codes.reshape(like.shape)


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    return table[[name for name in COLUMNS if name in table]]


def _created(path: Path, like: Any, title: str, settings: dict[str, Any], times: Any) -> Any:
    cf.empty_dataset(like, title, settings).to_netcdf(path)
    file = netCDF4.Dataset(path, "a")
    file.createDimension("time", None)
    for name in set(like.dims) - set(file.dimensions):
        file.createDimension(name, like.sizes[name])
    time = file.createVariable("time", "f8", "time")
    time.setncatts(cf.TIME | {"axis": "T"})
    time[:] = seconds(times)
    return file


def _variable(file: Any, name: str, kind: str, like: Any, fill: Any) -> Any:
    axes, chunks = ("time", *like.dims), (1, *like.shape)
    variable = file.createVariable(name, kind, axes, "zlib", 1, fill_value=fill, chunksizes=chunks)
    variable.set_var_chunk_cache(size=0)
    if "coordinates" in file.ncattrs():  # where xarray lists them while no variable uses them
        variable.coordinates = file.coordinates
    return variable
