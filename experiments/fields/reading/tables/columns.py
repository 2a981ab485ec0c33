"""A file of points as columns, each with the role that it could take and the reason why."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from roaf.experiments.errors import UserError, suggest
from roaf.experiments.fields.options import TableOptions, flag_of
from roaf.experiments.fields.reading.cells.units import metres
from roaf.experiments.fields.reading.cells.values import MISSING
from roaf.experiments.fields.reading.grids import PLACES
from roaf.experiments.fields.reading.tables.datasets import from_dataset, is_netcdf, read_netcdf
from roaf.experiments.fields.reading.tables.declared import declared_role, standard_name
from roaf.experiments.fields.reading.tables.names import PRESSURE, key, role_of, split_name
from roaf.experiments.fields.reading.tables.text import read_text

CHOSEN, DECLARED, GUESSED = "as you chose", "as the file declares", "by a guess"
OPTIONS = {"value": "obs_var", "longitude": "lon_var", "latitude": "lat_var"}
OPTIONS |= {role: f"{role}_var" for role in ("error", "time", "depth", "station", "flag")}


@dataclass(eq=False)
class Column:
    """`stated` has its variable's attributes. A text file states units at most."""

    cells: pd.Series
    stated: dict[str, Any]

    def __post_init__(self) -> None:
        name, self.units = split_name(self.cells.name)
        self.name = str(self.stated.get("variable", name))
        self.key, self.standard_name = key(self.name), standard_name(self.stated)
        self.guess = "value" if self._is_air_pressure() else role_of(self.cells.name)
        declared = declared_role({"units": self.units} | self.stated)
        if declared and not self._is_mislabelled(declared):
            self.role, self.how = declared, DECLARED
        else:
            self.role, self.how = self.guess, GUESSED

    def _is_mislabelled(self, declared: str) -> bool:
        """Errors and flags often copy their variable's attributes, and writers make up standard
        names for positions, times and stations."""
        if declared in ("error", "flag") or "axis_role" in self.stated:
            return False
        if self.guess in ("error", "flag"):
            return bool(re.search(r"(err(or)?|std|_sd|_sigma|uncertainty|qc|flags?)$", self.key))
        named = self.guess in (*PLACES, "station", "label") or self.key in ("time", "date")
        return declared == "value" and named

    def _is_air_pressure(self) -> bool:
        """By its units, or else by values that a barometer could show."""
        if not re.fullmatch(PRESSURE, self.key):
            return False
        decibars = metres(self.units)
        if self.units and (decibars == 1 or not decibars or 0.005 < decibars < 0.5):
            return decibars != 1  # hPa, kPa and inches of mercury are the air's
        sizes = pd.to_numeric(pd.Series(self.sample()).str.replace(",", "."), errors="coerce")
        low, high = sizes[sizes > -900].astype(float).quantile([0.05, 0.5])
        scales = [100 * decibars] if self.units and decibars else [1, 0.01]  # to hPa
        return any(low * scale > 850 and high * scale < 1090 for scale in scales)

    def sample(self) -> list[str]:
        """Some of its distinct cells, as text. None is empty."""
        cells = self.cells.iloc[:: max(len(self.cells) // 200, 1)].dropna().unique()
        texts = (x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in cells)
        return [text.strip() for text in texts if not re.fullmatch(MISSING, text.strip(), re.I)]

    def holds(self, form: str) -> bool:
        """Whether it is text, and its cells look like this."""
        texts = self.sample() if self.cells.dtype.kind in "OSU" else []
        return bool(texts) and all(re.fullmatch(form, text) for text in texts)

    def holds_numbers(self) -> bool:
        if self.cells.dtype.kind in "fiuMmSb":
            return self.cells.dtype.kind in "fiu" and bool(self.cells.notna().any())
        return any(re.match(r"['\s]*[-+]?[.,]?\d[^:]*$", str(cell)) for cell in self.cells)


def narrow(columns: list[Column], *tests: Callable[[Column], Any]) -> list[Column]:
    """Keep those that pass each test in turn. A test that none passes is skipped."""
    for test in tests:
        columns = [column for column in columns if test(column)] or columns
    return columns


class Table:
    """The columns of a file. One that an option names has that role, and no other has it."""

    def __init__(self, data: Any, options: TableOptions, hint: object = None) -> None:
        self.source = str(data) if isinstance(data, str | Path) else "observations"
        frame = _frame(data, self.source, options, hint).copy(deep=False)
        self.attrs, frame.attrs = frame.attrs, {}  # pandas would copy them at every step
        self.index, declared = frame.index, self.attrs.get("declared", {})
        self.columns = [Column(cells, declared.get(label, {})) for label, cells in frame.items()]
        self.chosen: dict[str, list[Column]] = {}
        for role, option in OPTIONS.items():
            if (names := getattr(options, option)) is not None:
                self.choose(role, names if isinstance(names, list) else [names], flag_of(option))

    def find(self, name: object) -> list[Column]:
        """By its exact name, or else whatever the case and the punctuation."""
        exact = [each for each in self.columns if name in (each.cells.name, each.name)]
        return exact or [each for each in self.columns if each.key == key(name)]

    def choose(self, role: str, names: list[str], flag: str) -> None:
        self.chosen[role] = []
        if str(names[0]).lower() == "none" and len(names) == 1 and role not in ("value", *PLACES):
            return
        for name in names:
            if not (found := self.find(name)):
                advice = suggest(str(name), [each.name for each in self.columns])
                raise UserError(f"{self.source} has no column {name!r} for {flag}; {advice}")
            column = self.one(role, found, "Give its whole header.")
            if column.how == CHOSEN and {column.role, role} != {"value", "depth"}:
                problem = f"{column.name} cannot be both the {column.role} and the {role}"
                raise UserError(f"{self.source}: {problem}; change {flag}")
            column.role, column.how = role, CHOSEN
            self.chosen[role].append(column)

    def having(self, *roles: str) -> list[Column]:
        return [each for role in roles for each in self.columns if each.role == role]

    def one(self, role: str, columns: list[Column], advice: str = "") -> Column:
        if len(columns) == 1:
            return columns[0]
        problem = f"no column holds the {role}; there are"
        problem = f"several columns could be the {role}" if columns else problem
        listed = ", ".join(column.name for column in columns or self.columns)
        advice = advice or f"Name it with {flag_of(OPTIONS[role])}."
        raise UserError(f"{self.source}: {problem}: {listed}. {advice}")

    def fail(self, column: pd.Series, bad: Any, problem: str) -> NoReturn:
        row = int(np.argmax(np.asarray(bad)))
        where = f"{self.index.name} {column.index[row]}, column {split_name(column.name)[0]}"
        raise UserError(f"{self.source}, {where}: {str(column.iloc[row])[:60]!r} {problem}")


def _frame(data: Any, source: str, options: TableOptions, hint: object) -> pd.DataFrame:
    def is_header(names: list[str]) -> bool:
        short = [name for name in names if name.count(" ") < 5]
        single = [name for name in short if not re.search("[,;\t|]", split_name(name)[0])]
        return all(
            key(chosen) in map(key, single) if chosen else kind in map(role_of, single)
            for kind, chosen in zip(PLACES, (options.lon_var, options.lat_var), strict=True)
        )

    if isinstance(data, str | Path):
        if is_netcdf(path := Path(data).expanduser()):
            data = read_netcdf(path, options.obs_var, hint)
        else:
            data = read_text(path, is_header)
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "value")
    if isinstance(data, xr.Dataset):
        data = from_dataset(data, source, options.obs_var, hint)
    if not isinstance(data, pd.DataFrame):
        kinds = "a file name, a DataFrame or a Dataset"
        raise UserError(f"observations must be {kinds}, not {type(data).__name__}")
    if data.index.name not in ("line", "row"):
        data = data.reset_index(drop=data.index.names == [None]).rename_axis("row")
    return data
