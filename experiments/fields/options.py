"""Each option of an analysis or a reanalysis. Flags, keywords and help are derived from these.

`roaf --help` loads this module, so it imports nothing heavy until options are checked.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, TypeVar

from roaf.experiments.errors import UserError

Function = TypeVar("Function", bound=Callable[..., Any])


def _option(group: str, metavar: Any, help: str, default: Any = None, **parsing: Any) -> Any:
    """`group` is its heading in `--help`. The other arguments are those of argparse."""
    parsing |= {"metavar": metavar} if metavar else {}
    return field(default=default, metadata={"group": group, "help": help, **parsing})


_prior, _observed, _cycling = (partial(_option, g) for g in ("prior", "observations", "cycling"))
_column = partial(_option, "columns, where the file's attributes and names do not tell")


@dataclass(kw_only=True)
class TableOptions:
    """How a table is read. These come before all that the file declares."""

    obs_var: str | None = _column("NAME", "the column of values, if several fit")
    error_var: str | None = _column("NAME", "the column of standard deviations, or none")
    lon_var: str | None = _column("NAME", "the column of longitudes")
    lat_var: str | None = _column("NAME", "the column of latitudes")
    position: Sequence[float] | None = _column(
        ("LON", "LAT"), "the longitude and latitude of a table that has none", nargs=2, type=float
    )
    time_var: str | Sequence[str] | None = _column(
        "NAME", "the column of times; or date and clock; or year, month, day...; or none", nargs="+"
    )
    time_zone: str | None = _column(
        "ZONE", "of times that state none, such as UTC-7 or Europe/Paris, or a column of zones"
    )
    date_order: str | None = _column(
        None, "of dates such as 01/02/22", choices=["dmy", "mdy", "ymd"]
    )
    depth_var: str | None = _column("NAME", "the column of depths or pressures, or none")
    station_var: str | None = _column("NAME", "the column that names the stations, or none")
    flag_var: str | Sequence[str] | None = _column(
        "NAME", "the columns of quality flags, or none", nargs="+"
    )
    good_flags: Any = _column("FLAG", "the flags to keep, such as 1 2; others go", nargs="+")
    ignore_flags: bool = _column(None, "use rows whatever their quality flags say", False)

    def __post_init__(self) -> None:
        for name in "time_var", "flag_var", "good_flags":  # one word, or any collection of them
            if (given := getattr(self, name)) is not None:
                several = isinstance(given, Iterable) and not isinstance(given, str)
                setattr(self, name, [str(each) for each in (given if several else [given])])
                if not getattr(self, name):
                    raise UserError(f"{flag_of(name)} is empty; give it a value or leave it out")
        if self.position is not None and (self.lon_var or self.lat_var):
            raise UserError("--position goes with neither --lon-var nor --lat-var")
        if self.ignore_flags and (self.flag_var or self.good_flags):
            raise UserError("--ignore-flags goes with neither --flag-var nor --good-flags")


@dataclass(kw_only=True)
class Options(TableOptions):
    """What both commands take. Each is checked before any file is read."""

    var: str | None = _prior("NAME", "the variable, if several fit")
    select: Mapping[str, float] | None = _prior(
        "AXIS=VALUE", 'a level, such as depth=10, or {"depth": 10} in Python', action="append"
    )
    background: Any = _prior("FILE", "one snapshot to start from, in place of the history's mean")
    background_var: str | None = _prior("NAME", "the background's variable, if several fit")
    noise_std: float | None = _observed(
        "X", "the error where none is stated, in the field's units (fitted); 0 is exact"
    )
    start: Any = _observed("TIME", "the first time to use, such as 2022-01-31")
    end: Any = _observed("TIME", "the last time to use; a date includes its whole day")
    outlier: float | None = _observed("K", "drop innovations beyond so many standard deviations")

    def __post_init__(self) -> None:
        from roaf.estimator.core.checks import as_count, as_number

        super().__post_init__()
        for option in fields(self):
            value, flag = getattr(self, option.name), flag_of(option.name)
            if option.type == float | None and value is not None:
                as_number(flag, value, strict=option.name != "noise_std")
            elif option.type is int:
                as_count(flag, value, 0)
        if self.background_var is not None and self.background is None:
            raise UserError("--background-var needs --background")
        start, end = self.period
        if start and end and start > end:
            raise UserError(f"--start {self.start} is after --end {self.end}")

    @property
    def period(self) -> tuple[Any, Any]:
        """`start` and `end` as times in UTC, each None if it is not given."""
        from roaf.experiments.fields.reading.cells.values import moment

        return moment(self.start, "--start", False), moment(self.end, "--end", True)


@dataclass(kw_only=True)
class AnalyseOptions(Options):
    modes: int | None = _prior("M", "use just so many modes, with no blend or season")
    length_scale: float | None = _prior("KM", "in km: use optimal interpolation in place of modes")
    background_std: float | None = _prior("X", "the background's error, with a length scale")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.modes is not None and self.length_scale is not None:
            raise UserError("--modes goes with neither --length-scale nor a saved prior")
        if self.background_std is not None and self.length_scale is None:
            raise UserError("--background-std needs --length-scale")


@dataclass(kw_only=True)
class AssimilateOptions(Options):
    modes: int | None = _prior("M", "the size of the learned model (up to 30)")
    length_scale: float | None = _prior("KM", "in km, of what the modes miss (fitted)")
    samples_end: Any = _prior("TIME", "the last time of the history to learn from")
    outlier: float | None = _observed("K", "drop innovations beyond K standard deviations (5)")
    every: str = _cycling("SPAN", "day, week, month, or such as 10d or 6h", "month", required=True)
    withhold: Sequence[str] = _cycling(
        "STATION", "score at these stations, or at a share of all, such as 0.3", (), nargs="+"
    )
    smooth: int = _cycling("LAG", "later windows that correct each one (3)", 0, nargs="?", const=3)
    forecast: int = _cycling("N", "windows to run on after the last", 0)


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def takes(declared: type[TableOptions], but: str = "") -> Callable[[Function], Function]:
    """For a function with `**options`: name each option in its signature, and describe each where
    its docstring says `**options`."""

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if not str(p).startswith("*")]
        added = [each for each in fields(declared) if each.name not in (*signature.parameters, but)]
        keywords = [inspect.signature(declared).parameters[each.name] for each in added]
        function.__signature__ = signature.replace(parameters=own + keywords)
        lines = "\n    ".join(f"{each.name}: {each.metadata['help']}." for each in added)
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("**options", lines)
        return function

    return decorate
