"""Finding the positions, values, errors and times in a table or a NetCDF file of points."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from roaf.experiments.data import values as parse
from roaf.experiments.data.grids import is_axis, open_netcdf
from roaf.experiments.data.text import read_text
from roaf.experiments.data.units import recognise
from roaf.experiments.errors import UserError, suggest

ROLES = {
    "error": (
        r"(\w+_)?(err|errors?|std|sd|std_?dev|stdev|stderr|sigma|uncertainty|"
        r"standard_deviation|noise)(_(?!flag|qc)\w+)?"
    ),
    "longitude": r"(\w+_)?(lon|long|lng|longitude)(_(deg\w*|dd|e|east))?",
    "latitude": r"(\w+_)?(lat|latitude)(_(deg\w*|dd|n|north))?",
    "time": r"(\w+_)?(time|date|date_?time|timestamp|utc|juld)(_\w+)?",
    "part": r"yy(yy)?|yr|year|mm|mo|month|dd|dy|day|hh|hr|hour|mn|min|minute|ss|second",
    "other": (
        r"|(\w+_)?(id|name|station|buoy|platform|index|qc|flags?|quality|depth|"
        r"level|unnamed_\d+)|z|obs_n(o|umber)"
    ),
}


def split_name(name: object) -> tuple[str, str]:
    """A header cell's name and the units that it states, in brackets or as in `sst_K`."""
    text = " ".join(str(name).split())
    found = re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", text) or re.fullmatch(
        r"(.+?)[ _/,]+((?:deg\w*[ _]|°)?[^ _/]+)", text
    )
    if found and (text.endswith((")", "]")) or recognise(found[2])):
        return found[1], found[2].strip()
    return text, ""


def _key(name: object) -> str:
    return re.sub(r"\W+", "_", split_name(name)[0].lower()).strip("_")


def _role(name: object) -> str:
    for kind in "longitude", "latitude":
        if re.search(r"(?i)deg", units := split_name(name)[1]) and is_axis(
            kind, "", {"units": units}
        ):
            return kind
    return next(
        (role for role, pattern in ROLES.items() if re.fullmatch(pattern, _key(name))), "value"
    )


def _has_positions(names: list[str]) -> bool:
    return {"longitude", "latitude"} <= {
        _role(name)
        for name in names
        if name.count(" ") < 5 and not re.search("[,;\t|]", split_name(name)[0])
    }


def _from_dataset(dataset: xr.Dataset, source: object) -> pd.DataFrame:
    """One row per value, with the positions and times broadcast to it."""
    names = {}
    for name, variable in dataset.variables.items():
        role = next(
            (
                kind
                for kind in ("longitude", "latitude", "time")
                if variable.attrs.get("standard_name") == kind
            ),
            name,
        )
        units = variable.attrs.get("units")
        if (
            "bnds" not in str(name)
            and "bounds" not in str(name)
            and (name not in dataset.dims or _role(role) != "value")
        ):
            names[name] = f"{role} [{units}]" if units else str(role)
    widest = max(
        (dataset[name] for name in names if dataset[name].dtype.kind in "fiu"),
        key=lambda a: a.size,
        default=None,
    )
    if widest is None:
        raise UserError(f"{source} has no numeric variable")
    columns = {
        label: dataset[name].variable.set_dims(widest.sizes).values.ravel()
        for name, label in names.items()
        if set(dataset[name].dims) <= set(widest.dims)
    }
    return pd.DataFrame(columns).rename_axis("row")


class _Table:
    def __init__(self, data: Any) -> None:
        self.source = str(data) if isinstance(data, str | Path) else "observations"
        if isinstance(data, str | Path):
            with (path := Path(data).expanduser()).open("rb") as file:
                netcdf = file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
            if netcdf:
                with open_netcdf(path) as dataset:
                    data = dataset.load()
            else:
                data = read_text(path, _has_positions)
        if isinstance(data, xr.DataArray):
            data = data.to_dataset(name=data.name or "value")
        if isinstance(data, xr.Dataset):
            data = _from_dataset(data, self.source)
        if not isinstance(data, pd.DataFrame):
            raise UserError(
                "observations must be a file name, a DataFrame or a Dataset, "
                f"not {type(data).__name__}"
            )
        if data.index.name not in ("line", "row"):
            data = data.reset_index(drop=data.index.names == [None]).rename_axis("row")
        self.frame: pd.DataFrame = data

    def named(self, role: str) -> list[pd.Series]:
        return [column for name, column in self.frame.items() if _role(name) == role]

    def one(self, role: str, columns: list[pd.Series], advice: str) -> pd.Series:
        if len(columns) != 1:
            listed = ", ".join(
                split_name(column.name)[0]
                for column in columns or [c for _, c in self.frame.items()]
            )
            problem = (
                f"several columns could be the {role}"
                if columns
                else f"no column holds the {role}; there are"
            )
            raise UserError(f"{self.source}: {problem}: {listed}. {advice}")
        return columns[0]

    def fail(self, column: pd.Series, bad: Any, problem: str) -> NoReturn:
        row = int(np.argmax(np.asarray(bad)))
        where = (
            f"{self.frame.index.name} {self.frame.index[row]}, column {split_name(column.name)[0]}"
        )
        raise UserError(f"{self.source}, {where}: {str(column.iloc[row])[:60]!r} {problem}")

    def value(self, var: str | None, hint: object) -> pd.Series:
        if var is not None:
            columns = [c for name, c in self.frame.items() if var in (name, split_name(name)[0])]
            columns = columns or [c for name, c in self.frame.items() if _key(name) == _key(var)]
            if not columns:
                names = [split_name(name)[0] for name in self.frame]
                raise UserError(
                    f"{self.source} has no column {var!r} for --obs-var; {suggest(var, names)}"
                )
        else:
            columns = self.named("value")
            numeric = [
                c
                for c in columns
                if c.dtype.kind not in "MSb"
                and c.astype(str).str.match(r"['\s]*[-+]?[.,]?\d[^:]*$").any()
            ]
            columns = numeric or columns
            columns = [c for c in columns if _key(c.name) in ("value", _key(hint))] or columns
        return self.one("value", columns, "Name it with --obs-var.")

    def error(self, value: pd.Series) -> pd.Series | None:
        """The value's own error column, or else a general one. Not that of another column."""
        others = [
            _key(name) for name in self.frame if name != value.name and _role(name) != "error"
        ]
        columns = [c for c in self.named("error") if c.name != value.name]
        columns = [
            c
            for c in columns
            if not any(key and _key(c.name).startswith(f"{key}_") for key in [*others, "position"])
        ]
        columns = [c for c in columns if _key(value.name) in _key(c.name)] or columns
        return self.one("error", columns, "Keep one of them.") if columns else None

    def time(self) -> pd.Series | None:
        """One column, or text put together from date and time, or from year, month and so on."""
        columns, parts = self.named("time"), self.named("part")
        dates = [c for c in columns if "date" in _key(c.name) and "time" not in _key(c.name)]
        if len(columns) == 2 and len(dates) == 1:
            clock = next(c for c in columns if c is not dates[0])
            return (dates[0].astype(str) + " " + clock.astype(str)).rename(dates[0].name)
        keys = [_key(column.name) for column in parts]
        if not columns and keys and any(key[0] == "y" for key in keys):
            # `mm` is the month where it first stands, and the minute after that.
            groups = ["y.*", "mm|mo.*", "d.*", "h.*", "mm|mn|min.*", "s.*"]
            text = pd.Series("", self.frame.index, dtype=object)
            for pattern, mark in zip(groups, ["", "-", "-", " ", ":", ":"], strict=True):
                found = next((c for c in parts if re.fullmatch(pattern, _key(c.name))), None)
                parts = [c for c in parts if c is not found]
                text += mark + (
                    found.astype(str).str.zfill(2)
                    if found is not None
                    else "01"
                    if mark == "-"
                    else "00"
                )
            return text.rename("date")
        return self.one("time", columns, "Keep one of them.") if columns else None


def read_observations(
    data: Any,
    var: str | None = None,
    position: Sequence[float] | None = None,
    parse_times: bool = False,
    date_order: str | None = None,
    hint: object = None,
) -> pd.DataFrame:
    """The columns `longitude`, `latitude` and `value`, and `error` and `time` if there are any.

    `data` is a text or NetCDF file, a DataFrame or a Dataset. `position` is the longitude and
    latitude of a table that has none. Times stay as given unless `parse_times`. Of several value
    columns, the one named `hint` is taken. `attrs` holds `units`, `error_units` and `source`.
    """
    table = _Table(data)
    result, commas = pd.DataFrame(index=table.frame.index), False
    if position is not None:
        if table.named("longitude") or not (abs(position[0]) <= 360 and abs(position[1]) <= 90):
            raise UserError(
                "--position takes a longitude and a latitude, for a table that has none"
            )
        result["longitude"], result["latitude"] = map(float, position)
    else:
        advice = "For a fixed station, give --position LON LAT."
        places = {
            kind: table.one(kind, table.named(kind), advice) for kind in ("longitude", "latitude")
        }
        commas = parse.has_decimal_commas(*places.values())
        for (kind, column), letters, limit in zip(
            places.items(), ("EW", "NS"), (360, 90), strict=True
        ):
            degrees = parse.numbers(column, table.fail, parse.has_decimal_commas(column), letters)
            if (np.abs(degrees) > limit).any():
                table.fail(column, np.abs(degrees) > limit, f"is not a {kind} in degrees")
            backwards = re.fullmatch(
                rf"(?i)(deg(rees?)?|°)?[_ ]?{letters[1]}(est|outh)?", split_name(column.name)[1]
            )
            result[kind] = -degrees if backwards else degrees
    value = table.value(var, hint)
    result["value"] = parse.numbers(value, table.fail, commas)
    stated = table.frame.attrs
    attributes = {
        "source": stated.get("source", table.source),
        "units": split_name(value.name)[1] or stated.get("units", ""),
    }
    if (error := table.error(value)) is not None:
        result["error"] = parse.numbers(error, table.fail, commas)
        if (result["error"] < 0).any():
            table.fail(
                error, result["error"] < 0, "is negative, but an error is a standard deviation"
            )
        attributes["error_units"] = split_name(error.name)[1] or stated.get("error_units", "")
    if parse_times or len(table.named("time")) < 2:
        time = table.time()
        if parse_times and time is None:
            raise UserError(f"{table.source} has no time column for --start and --end")
        if time is not None:
            result["time"] = (
                parse.times(time, split_name(time.name)[1], date_order, table.fail)
                if parse_times
                else time
            )
    result.attrs = attributes
    return result
