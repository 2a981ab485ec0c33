"""A column of text as numbers or times. What could be read two ways is refused."""

import re
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from roaf.estimator.core.checks import Array
from roaf.experiments.errors import UserError
from roaf.experiments.fields.reading.cells import calendars, dates, zones
from roaf.experiments.fields.reading.cells.missing import FILLS, HUGE

Fail = Callable[[pd.Series, Any, str], NoReturn]  # (column, mask of the bad rows, what is wrong)
MISSING = r"|-?nan|nat|<na>|na|n\.a\.?|#?n/a|mm|null|none|nil|missing|-+|—|\?|\."
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
ANY_NUMBER = r"[-+−]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+−]\d+|[eE]\d+)?"  # with either decimal mark
GROUPED = r"[-+]?[1-9]\d{0,2}%s\d{3}"  # a decimal mark or a thousands mark
ROUNDING = pd.Timedelta(milliseconds=10)  # a time this near to a whole minute is that minute


def text_of(column: pd.Series) -> pd.Series:
    text = column.astype(object).where(column.notna(), "").astype(str).str.strip().str.lstrip("'")
    return text.where(~text.str.fullmatch(MISSING, case=False), "")


def has_decimal_commas(*columns: pd.Series) -> bool:
    """Whether any comma in them cannot be a thousands mark."""
    texts = [text_of(column) for column in columns if plain_numbers(column) is None]
    return any(text.str.contains(r"^[^.]*\d,\d+[^.,]*$").any() for text in texts)


def plain_numbers(column: pd.Series) -> Array | None:
    """The quick way, for a column that holds nothing but numbers with decimal points."""
    values = _plain(column)
    return None if values is None else _without_fills(values)


def _plain(column: pd.Series) -> Array | None:
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    try:
        cells = column.tolist()
        if re.search(r"[^-+.\deE]", "".join(cells), re.ASCII):
            return None
        return np.array([cell or "nan" for cell in cells], dtype=float)
    except (TypeError, ValueError):
        return None


def _without_fills(values: Array) -> Array:
    values[np.isfinite(values) & (np.abs(values) > HUGE)] = np.nan
    values[np.isin(values.round(2), FILLS)] = np.nan
    return values


def numbers(column: pd.Series, fail: Fail, commas: bool) -> Array:
    """NaN where missing. `commas` says that the file is known to use decimal commas."""
    return _without_fills(_numbers(column, fail, commas))


def _numbers(column: pd.Series, fail: Fail, commas: bool) -> Array:
    """As they are written, with any fill values."""
    values = None if commas and column.dtype.kind not in "fiu" else _plain(column)
    if values is None:
        text = text_of(column).str.replace("−", "-")
        text = text.str.replace(r"(?<=[\d.,])[dD](?=[-+]?\d+$)", "e", regex=True)  # Fortran's
        text = _with_decimal_points(column, text, fail, commas)
        if (bad := ~text.str.fullmatch(f"{NUMBER}|")).any():
            fail(column, bad, "is not a number")
        values = np.array(text.where(text != "", "nan").tolist(), dtype=float)
    if np.isinf(values).any():
        fail(column, np.isinf(values), "is not finite")
    return values


def _with_decimal_points(column: pd.Series, text: pd.Series, fail: Fail, commas: bool) -> pd.Series:
    settled = pd.Series(False, text.index)
    for mark in (
        ",",
        r"\.",
        "[ '’\u00a0\u202f]",
    ):  # 1,234.5, 1.234.567 and 1 234 speak for themselves
        group, decimals = rf"(?:{mark}\d{{3}})", rf"(?!{mark})[.,]\d+"
        fewest = 2 if mark in (",", r"\.") else 1
        form = rf"[-+]?[1-9]\d{{0,2}}(?:{group}+{decimals}|{group}{{{fewest},}})"
        if (grouped := text.str.fullmatch(form)).any():
            text = text.where(~grouped, text.str.replace(mark, "", regex=True))
            settled |= grouped.to_numpy()
    doubtful = text.str.fullmatch(GROUPED % ",") & ~settled
    if commas or (text.str.contains(",") & ~doubtful).any():
        doubtful = text.str.fullmatch(GROUPED % r"\.") & ~settled
    if doubtful.any():
        advice = "write the file with decimal points only"
        fail(column, doubtful, f"could have a decimal or a thousands mark; {advice}")
    return text.str.replace(",", ".")


def times(
    column: pd.Series,
    units: str,
    order: str | None,
    fail: Fail,
    zone: str | pd.Series | None = None,
    commas: bool = False,
) -> pd.Series:
    """In UTC, and NaT where missing.

    `order` is dmy, mdy or ymd, for dates that do not show it. `zone` is the user's zone, or a
    column of zones. A time's own zone comes first, then the user's, the header's and the column's.
    """

    def refuse(bad: Any, problem: str) -> NoReturn:
        fail(column, bad, problem)

    header, own = f"{column.name} [{units}]", np.full(len(column), "", dtype=object)
    if pd.api.types.is_datetime64_any_dtype(column):
        own[:] = "Z" if column.dt.tz or calendars.states_zone(units) else ""
        local = pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy("datetime64[us]")
    elif calendars.is_time(units):
        own[:] = "Z" if calendars.states_zone(units) else ""
        local = _counted(column, units, fail, commas)
    else:
        codes, cells = pd.factorize(column, use_na_sentinel=False)
        text = text_of(pd.Series(cells, dtype=object))
        absent = rf"(?:{MISSING}|-9{{3,}}(?:\.[09]*)?)(?: \S+)?"  # also with a time of day after it
        local, own = dates.read(
            text.where(~text.str.fullmatch(absent, case=False), ""),
            order or _order_in(header),
            lambda bad, problem: refuse(np.asarray(bad)[codes], problem),
        )
        local, own = local[codes], own[codes].astype(object)
    names = _zones(own, zone, zones.in_header(header), ~np.isnat(local), fail)
    result = pd.Series(dates.in_utc(local, names, refuse), column.index).dt.tz_localize("UTC")
    minutes = result.dt.round("min")
    result = result.mask((result - minutes).abs() <= ROUNDING, minutes)
    if (far := (result.dt.year < 1) | (result.dt.year > 9999)).any():
        refuse(far, "is not within the years 1 to 9999")
    return result


def _counted(column: pd.Series, units: str, fail: Fail, commas: bool) -> np.ndarray:
    """Times that count from an origin. −999 is a time like any other."""
    counts = _numbers(column, fail, commas)
    counts[np.abs(counts) > HUGE] = np.nan
    if np.isnan(counts).all():
        return np.full(len(counts), "NaT", "datetime64[us]")
    try:
        stored = counts.astype(np.float32) if column.dtype == np.float32 else counts
        distinct, index = np.unique(stored, return_inverse=True)
        found = calendars.timestamps(calendars.decode(distinct, units, None))[index]
    except ValueError as error:
        fail(column, np.abs(counts) == np.nanmax(np.abs(counts)), f"is no time: {error}")
    return found.tz_localize(None).to_numpy("datetime64[us]")


def _order_in(header: str) -> str | None:
    """Of a header such as `date (dd/mm/yy)`."""
    found = re.search(r"(?<![a-z])([dmy])\1*[-/._]([dmy])\2*[-/._]([dmy])\3*", header.lower())
    return order if found and (order := "".join(found.groups())) in dates.ORDERS else None


def _zones(
    own: np.ndarray, zone: str | pd.Series | None, header: str, known: np.ndarray, fail: Fail
) -> np.ndarray:
    """The name of each row's zone. The user's also stands in for a name that is unclear."""
    if isinstance(zone, str):
        if zones.zone_of(zone) is None:
            raise UserError(f"the time zone {zone!r} is unknown or unclear; {zones.ADVICE}")
        clear = [name for name in set(own) if zones.zone_of(name)]
        return np.where(pd.Series(own).isin(clear), own, zone)
    if zone is None or zones.zone_of(header):
        return np.where(own == "", header, own)
    stated = text_of(zone).str.removesuffix(".0").to_numpy(dtype=object)
    names = np.where(own == "", stated, own)
    if (lacking := known & (names == "")).any() and (header or (stated != "").any()):
        fail(zone, lacking, f"is no time zone; fill it in, or {zones.ADVICE}")
    return names


def moment(text: Any, option: str, end: bool) -> pd.Timestamp | None:
    """The start of the year, month, day or instant that `text` names, or its end."""

    def refuse(*_: Any) -> NoReturn:
        raise UserError(
            f"{option} must be a time such as 2022-01-31 or 2022-01-31T12:00, not {text!r}"
        )

    if text is None:
        return None
    if not re.match(r"\d{4}", written := str(text)):  # YAML gives 2022 as a number
        refuse()
    start = times(pd.Series([written]), "", None, refuse).iloc[0]
    whole = re.fullmatch(r"\d{4}([-/]\d\d?){0,2}|\d{8}", written)
    if not (end and whole):
        return start
    marks = 2 if len(written) == 8 and written.isdecimal() else len(re.findall("[-/]", written))
    period = start.tz_localize(None).to_period("YMD"[marks])
    return period.end_time.floor("us").tz_localize("UTC")
