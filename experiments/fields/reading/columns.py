"""A file of points as a table, and which of its columns holds what."""

import re
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from roaf.experiments.errors import UserError, suggest
from roaf.experiments.fields.reading import calendars, positions
from roaf.experiments.fields.reading.grids import PLACES, is_axis, open_netcdf
from roaf.experiments.fields.reading.missing import masked
from roaf.experiments.fields.reading.text import read_text
from roaf.experiments.fields.reading.units import is_suffix, metres

SHORT = {"longitude": "(lon|long|lng|longitude)", "latitude": "(lat|latitude)"}
SIDE = "(hem\\w*|dir\\w*|ref|n_?s|e_?w)"
# The first pattern that a column's name matches gives its role. All the rest could be values.
ROLES = {
    "error": (
        r"(\w+_)?(err|errors?|std|sd|std_?dev|stdev|stderr|sigma|uncertainty|"
        r"standard_deviation|noise)(_(?!flag|qc)\w+)?"
    ),
    "flag": r"(\w+_)?(qc|qf|flags?|quality)(_\w+)?",
    "longitude": rf"(\w+_)?{SHORT['longitude']}(_?(deg\w*|dd?|e|east))?",
    "latitude": rf"(\w+_)?{SHORT['latitude']}(_?(deg\w*|dd?|n|north))?",
    "angle": rf"({SHORT['longitude']}|{SHORT['latitude']})_?(min\w*|sec\w*|{SIDE})|n_?s|e_?w",
    "time": r"(\w+_)?(time|date|date_?time|timestamp|utc|juld)(_\w+)?",
    "part": r"yy(yy)?|yr|year|mm|mo|month|dd|dy|day|hh|hr|hour|mn|min|minute|ss|second",
    "depth": r"((obs|sample|sensor|instrument|ctd)_)?(depth?h?|z)",
    "station": r"(station|stn|site|buoy|mooring|platform|wmo)(_(id|name|number|no|code))?",
    "label": r"(\w+_)?(id|name|station|buoy|platform)",
    "other": r"|(\w+_)?(index|depth|level|unnamed_\d+)|obs_n(o|umber)",
}


def split_name(name: object) -> tuple[str, str]:
    """A header cell's name and the units that it states, in brackets or as in `sst_K`."""
    text = " ".join(str(name).split())
    found = re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", text) or re.fullmatch(
        r"(.+?)[ _/,]+((?:deg\w*[ _]|°)?[^ _/]+|c?m/s)", text
    )
    if found and (text.endswith((")", "]")) or is_suffix(found[2])):
        return found[1], found[2].strip()
    return text, ""


def key(name: object) -> str:
    return re.sub(r"\W+", "_", split_name(name)[0].lower()).strip("_")


def role_of(name: object) -> str:
    units = split_name(name)[1]
    for kind in PLACES:
        if re.search(r"(?i)deg", units) and is_axis(kind, "", {"units": units}):
            return kind
        if re.fullmatch(SHORT[kind], key(name)) and re.fullmatch(r"(?i)min\w*|sec\w*", units):
            return "angle"
    if re.fullmatch(r"(ctd_?)?(pres|prs|press|pressure)", key(name)) and metres(units or "?") == 1:
        return "depth"  # in decibars, and so not the air's
    return next((role for role, form in ROLES.items() if re.fullmatch(form, key(name))), "value")


def _has_positions(names: list[str]) -> bool:
    short = [name for name in names if name.count(" ") < 5]
    single = [name for name in short if not re.search("[,;\t|]", split_name(name)[0])]
    return set(PLACES) <= set(map(role_of, single))


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def _from_dataset(dataset: xr.Dataset, source: object) -> pd.DataFrame:
    """One row per value, with the positions and times broadcast to it."""
    variables, meanings = {}, {}
    for name, variable in dataset.variables.items():
        stated = variable.attrs.get("standard_name")
        label = str(stated if stated in (*PLACES, "time", "depth") else name)
        is_index = name in dataset.dims and role_of(label) == "value"
        if is_index or re.search("bnds|bounds", str(name)):
            continue
        units = str(variable.attrs.get("units", ""))
        if variable.dtype.kind in "fiu" and role_of(label) not in ("station", "label"):
            variable = xr.Variable(variable.dims, masked(variable), variable.attrs)
        if (dates := _dates(variable, units)) is not None:
            variable, units = dates, ""
        label += f" [{units}]" * bool(units)
        variables[label] = variable
        if (flags := variable.attrs.get("flag_values")) is not None:
            codes = re.findall(r"-?\d+", " ".join(map(str, np.ravel(flags))))
            words = str(variable.attrs.get("flag_meanings", "")).split()
            meanings[label] = dict(zip(map(float, codes), words, strict=False))
    numeric = [each for each in variables.values() if each.dtype.kind in "fiu"]
    if not numeric:
        raise UserError(f"{source} has no numeric variable")
    widest = max(numeric, key=lambda each: each.size)
    fitting = {label: v for label, v in variables.items() if set(v.dims) <= set(widest.dims)}
    frame = pd.DataFrame({k: v.set_dims(widest.sizes).values.ravel() for k, v in fitting.items()})
    frame.attrs["meanings"] = meanings
    return frame.rename_axis("row")


def _dates(variable: xr.Variable, units: str) -> xr.Variable | None:
    """CF times or cftime's dates, read in their own calendar."""
    values = variable.values.ravel()
    if " since " in units and values.dtype.kind == "f":
        distinct, index = np.unique(values, return_inverse=True)
        try:
            dates = calendars.decode(distinct, units, variable.attrs.get("calendar"))
        except (OverflowError, ValueError):
            return None
        times = calendars.timestamps(dates)[index]
    elif values.size and type(values[0]).__module__.startswith("cftime"):
        times = calendars.timestamps(list(values))
    else:
        return None
    return xr.Variable(variable.dims, times.tz_localize(None).to_numpy().reshape(variable.shape))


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
            data = _from_dataset(data, self.source)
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
