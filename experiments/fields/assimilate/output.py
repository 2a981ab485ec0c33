"""Writing a reanalysis. Each window goes to a file of its own first, so a kill damages nothing."""

import shutil
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from roaf.estimator.core.checks import Array
from roaf.experiments.fields import cf
from roaf.experiments.fields.assimilate.cycles import Window
from roaf.experiments.fields.assimilate.errors import Merged
from roaf.experiments.fields.assimilate.setup import Setup
from roaf.experiments.fields.assimilate.sources import WITHHELD, Images
from roaf.experiments.fields.assimilate.windows import seconds
from roaf.experiments.fields.results import write_table
from roaf.experiments.fields.screening import USED
from roaf.experiments.files import atomic, read_arrays, writing
from roaf.experiments.running.checkpoint import Checkpoint, Progress

FORMAT = 1
FIELDS = "analysis", "analysis_std", "forecast"
STATUSES = ["missing", USED, WITHHELD, "outlier", "on land", "outside the grid", "flagged"]
STATUSES += ["at another depth", "outside the time window"]
COLUMNS = ["longitude", "latitude", "value", "time", "error", "innovation", "residual", "status"]
COLUMNS += ["station", "depth", "file"]
FOLLOWED = 300  # places of a window that are kept for the picture


class Pieces:
    """The windows that are finished, and the outputs that are joined from them."""

    def __init__(self, folder: Path, setup: Setup, out: Path) -> None:
        self.folder, self.setup, self.out = folder, setup, out
        self.images = setup.source if isinstance(setup.source, Images) else None

    def _path(self, number: int, suffix: str = "npz") -> Path:
        return self.folder / f"{number:06}.{suffix}"

    def __getitem__(self, number: int) -> dict[str, Array]:
        return read_arrays(self._path(number))

    def __iter__(self) -> Iterator[dict[str, Array]]:
        return (self[number] for number in range(len(self.setup.windows)))

    def is_whole(self, number: int) -> bool:
        try:
            self[number]
        except (OSError, ValueError):
            return False
        return bool(self.images) or self._path(number, "csv").exists()

    def write(self, window: Window) -> None:
        assert window.analysis is not None
        found, analysis = window.found, window.analysis.mean
        table = found.table
        table["residual"] = table["innovation"] - found.H @ (analysis - window.forecast.mean)
        fields = analysis, np.sqrt(window.analysis.variance), window.forecast.mean
        codes = pd.Categorical(table["status"], STATUSES).codes
        arrays: dict[str, Any] = dict(zip(FIELDS, fields, strict=True)) | {"codes": codes}
        arrays["stations"] = self._stations(window)
        if self.images:
            arrays |= {"image": table["image"].to_numpy(), "pixel": table["site"].to_numpy()}
        else:
            with writing(self.out), atomic(self._path(window.number, "csv")) as temporary:
                write_table(_shown(table), temporary, header=False)
        with writing(self.out), atomic(self._path(window.number)) as temporary:
            np.savez(temporary, **arrays)

    def _stations(self, window: Window) -> Array:
        """Rows of the site, whether it is withheld, its position, and its observed and analysed
        anomalies with the analysis's standard deviation."""
        assert window.analysis is not None
        found, rows = window.found, [np.zeros((0, 7))]
        anomaly = window.analysis.mean - self.setup.season(window.number)
        sites = found.table["site"].to_numpy()
        thinned = sites % (1 + self.images.pixels.size // FOLLOWED if self.images else 1) == 0
        for withheld, status in enumerate((USED, WITHHELD)):
            if (chosen := thinned & (found.table["status"] == status).to_numpy()).any():
                merged = Merged.of(found, chosen, found.table["anomaly"].to_numpy())
                places, (x, y, z) = merged.places, merged.places.positions.T
                lon, lat = np.degrees([np.arctan2(y, x), np.arcsin(z)])
                std = np.sqrt(places.H @ window.analysis.variance)
                values = places.innovations, places.H @ anomaly, std
                rows.append(np.column_stack([merged.sites, 0 * x + withheld, lon, lat, *values]))
        return np.vstack(rows)

    def _in_no_window(self) -> pd.DataFrame:
        table = self.setup.source.window(self.setup.windows, -1).table
        return table.assign(innovation=np.nan, residual=np.nan)

    def statuses(self) -> pd.Series:
        counts = Counter([] if self.images else self._in_no_window()["status"])
        for piece in self:
            counts.update(dict(zip(STATUSES, np.bincount(piece["codes"]).tolist(), strict=False)))
        return pd.Series(dict((+counts).most_common()))

    def write_fields(self, settings: dict[str, Any], path: Path) -> None:
        grid, windows = self.setup.grid, self.setup.windows
        settings = settings | {"roaf_reanalysis_format": FORMAT}
        settings["observed_windows"] = windows.observed
        edges, middles = seconds(windows.edges), seconds(windows.middles)
        with cf.open_series(path, grid, "Reanalysis", settings, middles) as file:
            file.createDimension("bounds", 2)
            bounds = file.createVariable("time_bounds", "f8", ("time", "bounds"))
            bounds[:], file["time"].bounds = np.c_[edges[:-1], edges[1:]], "time_bounds"
            for name in FIELDS:
                cf.add_series(file, grid, name, "f4", cf.attributes(name, grid))
            for number, piece in enumerate(self):
                for name in FIELDS:
                    file[name][number] = grid.field(piece[name]).values

    def write_statuses(self, path: Path) -> None:
        """A table, or for gridded observations a NetCDF file on their own grid."""
        if self.images:
            return self._write_flags(path, self.images)
        write_table(_shown(self._in_no_window()), path)
        with path.open("ab") as whole:
            for number in range(len(self.setup.windows)):
                with self._path(number, "csv").open("rb") as piece:
                    shutil.copyfileobj(piece, whole)

    def _write_flags(self, path: Path, images: Images) -> None:
        grid, times = images.pixels, seconds(images.times)
        ranks = np.argsort(np.argsort(times, kind="stable"))
        described = {"long_name": "status", "flag_values": np.arange(len(STATUSES), dtype="i1")}
        described["flag_meanings"] = " ".join(name.replace(" ", "_") for name in STATUSES)
        with cf.open_series(path, grid, "Status of the observations", {}, np.sort(times)) as file:
            cf.add_series(file, grid, "status", "i1", described)
            for rank in ranks:
                file["status"][rank] = 0
            for piece in self:
                for image in np.unique(piece["image"]):
                    codes, rows = np.zeros(grid.size), piece["image"] == image
                    codes[piece["pixel"][rows]] = piece["codes"][rows]
                    file["status"][ranks[image]] = grid.field(codes).values


class PiecesCheckpoint(Checkpoint):
    """It counts only while the windows that it has finished are there."""

    def __init__(self, pieces: Pieces) -> None:
        super().__init__(pieces.folder / "progress.npz")
        self.pieces = pieces

    def resume(self) -> Progress | None:
        with suppress(OSError, ValueError):  # the base class says what is wrong with the file
            saved = Progress.load(self.path)
            waiting = sum(name.startswith("past/") for name in saved.state)  # for the smoother
            if not all(map(self.pieces.is_whole, range(len(saved.rows) - waiting))):
                print("roaf: a finished window is lost, so the run starts again", file=sys.stderr)
                self.path.unlink()
        return super().resume()

    def write(self, reached: Progress) -> None:
        with writing(self.pieces.out):
            super().write(reached)


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    return table[[name for name in COLUMNS if name in table]]
