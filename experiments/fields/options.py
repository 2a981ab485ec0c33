"""Each option of an analysis or a reanalysis. Flags, keywords and help are derived from these.

`roaf --help` loads this module, so it imports nothing heavy until options are checked.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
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


@dataclass(kw_only=True)
class Options:
    """What both commands take. Each is checked before any file is read."""

    var: str | None = _prior("NAME", "the variable, if several fit")
    select: Mapping[str, float] | None = _prior(
        "AXIS=VALUE", 'a level, such as depth=10, or {"depth": 10} in Python', action="append"
    )
    background: Any = _prior("FILE", "one snapshot to start from, in place of the history's mean")
    background_var: str | None = _prior("NAME", "the background's variable, if several fit")
    obs_var: str | None = _observed("NAME", "the column of values, if several fit")
    position: Sequence[float] | None = _observed(
        ("LON", "LAT"), "the longitude and latitude of a table that has none", nargs=2, type=float
    )
    noise_std: float | None = _observed(
        "X", "the error where none is stated, in the field's units (fitted); 0 is exact"
    )
    start: Any = _observed("TIME", "the first time to use, such as 2022-01-31")
    end: Any = _observed("TIME", "the last time to use; a date includes its whole day")
    date_order: str | None = _observed(None, "dmy or mdy, for 01/02/2022", choices=["dmy", "mdy"])
    outlier: float | None = _observed("K", "drop innovations beyond so many standard deviations")
    ignore_flags: bool = _observed(None, "use rows whatever their quality flags say", False)

    def __post_init__(self) -> None:
        from roaf.estimator.core.checks import as_count, as_number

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


def takes(declared: type[Options], but: str = "") -> Callable[[Function], Function]:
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
