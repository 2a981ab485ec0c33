"""A file of points as a table, and which of its columns holds what."""

import re
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from roaf.experiments.errors import UserError, suggest
from roaf.experiments.fields.reading.cells import positions
from roaf.experiments.fields.reading.grids import PLACES, open_netcdf
from roaf.experiments.fields.reading.tables.datasets import from_dataset, is_netcdf
from roaf.experiments.fields.reading.tables.names import SHORT, SIDE, key, role_of, split_name
from roaf.experiments.fields.reading.tables.text import read_text


def _has_positions(names: list[str]) -> bool:
    short = [name for name in names if name.count(" ") < 5]
    single = [name for name in short if not re.search("[,;\t|]", split_name(name)[0])]
    return set(PLACES) <= set(map(role_of, single))


class Columns:
    """A table, and the column that has each role."""

    def __init__(self, data: Any) -> None:
        self.source = str(data) if isinstance(data, str | Path) else "observations"
        if isinstance(data, str | Path):
            if is_netcdf(path := Path(data).expanduser()):
                with open_netcdf(path) as dataset:
                    data = dataset.load()
            else:
                data = read_text(path, _has_positions)
        if isinstance(data, xr.DataArray):
            data = data.to_dataset(name=data.name or "value")
        if isinstance(data, xr.Dataset):
            data = from_dataset(data, self.source)
        if not isinstance(data, pd.DataFrame):
            kinds = "a file name, a DataFrame or a Dataset"
            raise UserError(f"observations must be {kinds}, not {type(data).__name__}")
        if data.index.name not in ("line", "row"):
            data = data.reset_index(drop=data.index.names == [None]).rename_axis("row")
        self.frame: pd.DataFrame = data

    def named(self, role: str) -> list[pd.Series]:
        return [column for name, column in self.frame.items() if role_of(name) == role]

    def one(self, role: str, columns: list[pd.Series], advice: str) -> pd.Series:
        if len(columns) == 1:
            return columns[0]
        if columns:
            problem, names = f"several columns could be the {role}", [c.name for c in columns]
        else:
            problem, names = f"no column holds the {role}; there are", list(self.frame)
        listed = ", ".join(split_name(name)[0] for name in names)
        raise UserError(f"{self.source}: {problem}: {listed}. {advice}")

    def fail(self, column: pd.Series, bad: Any, problem: str) -> NoReturn:
        row = int(np.argmax(np.asarray(bad)))
        where = f"{self.frame.index.name} {column.index[row]}, column {split_name(column.name)[0]}"
        raise UserError(f"{self.source}, {where}: {str(column.iloc[row])[:60]!r} {problem}")

    def place(self, kind: str) -> pd.Series:
        """With the minutes, the seconds and the hemisphere, if they have columns of their own."""
        degrees = self.one(kind, self.named(kind), "For a fixed station, give --position LON LAT.")
        alone = {"longitude": "e_?w", "latitude": "n_?s"}[kind]
        name = SHORT[kind]
        further = [
            column
            for form in (f"{name}_?min.*", f"{name}_?sec.*", f"{name}_?{SIDE}_|{alone}_")
            for column in self.named("angle")
            if re.fullmatch(form, f"{key(column.name)}_{split_name(column.name)[1].lower()}")
        ]
        return positions.joined(degrees, further) if further else degrees

    def value(self, var: str | None, hint: object) -> pd.Series:
        if var is not None:
            columns = [c for name, c in self.frame.items() if var in (name, split_name(name)[0])]
            columns = columns or [c for name, c in self.frame.items() if key(name) == key(var)]
            if not columns:
                advice = suggest(var, [split_name(name)[0] for name in self.frame])
                raise UserError(f"{self.source} has no column {var!r} for --obs-var; {advice}")
        else:
            pressures = [c for c in self.named("depth") if key(c.name)[0] == "p"]
            columns = self.named("value") or pressures
            columns = [c for c in columns if _holds_numbers(c)] or columns
            columns = [c for c in columns if key(c.name) in ("value", key(hint))] or columns
        return self.one("value", columns, "Name it with --obs-var.")

    def _about(self, value: pd.Series, role: str, foreign: list[str]) -> list[pd.Series]:
        """The columns of a role, but for those that are named after one of the `foreign`."""
        own = key(value.name)

        def owner(column: pd.Series) -> str:
            names = [name for name in (own, *foreign) if key(column.name).startswith(f"{name}_")]
            return max(names, key=len, default=own)

        return [c for c in self.named(role) if c.name != value.name and owner(c) == own]

    def error(self, value: pd.Series) -> pd.Series | None:
        """The value's own error column, or else a general one. Not that of another column."""
        others = [key(name) for name in self.frame if role_of(name) != "error"]
        columns = self._about(value, "error", [*others, "position"])
        columns = [c for c in columns if key(value.name) in key(c.name)] or columns
        return self.one("error", columns, "Keep one of them.") if columns else None

    def flags(self, value: pd.Series) -> list[pd.Series]:
        """Those of the value, its position or its time. Not those of other values."""
        return self._about(value, "flag", [key(column.name) for column in self.named("value")])

    def station(self) -> pd.Series | None:
        return next(iter(self.named("station") + self.named("label")), None)

    def time(self) -> pd.Series | None:
        """One column, or text put together from date and time, or from year, month and so on."""
        columns, parts = self.named("time"), self.named("part")
        dates = [c for c in columns if "date" in key(c.name) and "time" not in key(c.name)]
        if len(columns) == 2 and len(dates) == 1:
            clock = next(c for c in columns if c is not dates[0])
            return (dates[0].astype(str) + " " + clock.astype(str)).rename(dates[0].name)
        if not columns and any(key(column.name)[0] == "y" for column in parts):
            return _from_parts(parts)
        columns = [c for c in columns if key(c.name) in ("time", "juld")] or columns
        return self.one("time", columns, "Keep one of them.") if columns else None


def _holds_numbers(column: pd.Series) -> bool:
    if column.dtype.kind in "fiuMSb":
        return column.dtype.kind in "fiu" and column.notna().any()
    return any(re.match(r"['\s]*[-+]?[.,]?\d[^:]*$", str(cell)) for cell in column)


def _from_parts(parts: list[pd.Series]) -> pd.Series:
    """`mm` is the month where it first stands, and the minute after that."""
    forms = ["y.*", "mm|mo.*", "d.*", "h.*", "mm|mn|min.*", "s.*"]
    text = pd.Series("", parts[0].index, dtype=object)
    for form, mark in zip(forms, ["", "-", "-", " ", ":", ":"], strict=True):
        found = next((c for c in parts if re.fullmatch(form, key(c.name))), None)
        parts = [c for c in parts if c is not found]
        if found is None:
            text += mark + ("01" if mark == "-" else "00")
        else:
            text += mark + found.astype(str).str.removesuffix(".0").str.zfill(2)
    return text.rename("date")
