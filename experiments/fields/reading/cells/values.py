"""A column of text as numbers or times. What could be read two ways is refused."""

import re
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from roaf.estimator.core.checks import Array
from roaf.experiments.errors import UserError
from roaf.experiments.fields.reading.cells import calendars
from roaf.experiments.fields.reading.cells.missing import FILLS, HUGE

Fail = Callable[[pd.Series, Any, str], NoReturn]  # (column, mask of the bad rows, what is wrong)
MISSING = r"|-?nan|nat|<na>|na|n\.a\.?|#?n/a|mm|null|none|nil|missing|-+|—|\?|\."
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
GROUPED = r"[-+]?[1-9]\d{0,2}%s\d{3}"  # a decimal mark or a thousands mark
DIGIT_DATE = r"(?:1[6-9]|20)\d\d(?:[01]\d[0-3]\d(?:\d\d){0,3})?|\d+\.\d+\.\d+\.?"


def text_of(column: pd.Series) -> pd.Series:
    text = column.astype(object).where(column.notna(), "").astype(str).str.strip().str.lstrip("'")
    return text.where(~text.str.fullmatch(MISSING, case=False), "")


def has_decimal_commas(*columns: pd.Series) -> bool:
    """Whether any comma in them cannot be a thousands mark."""
    texts = [text_of(column) for column in columns if plain_numbers(column) is None]
    return any(text.str.contains(r"^[^.]*\d,\d+[^.,]*$").any() for text in texts)


def plain_numbers(column: pd.Series) -> Array | None:
    """The quick way, for a column that holds nothing but numbers with decimal points."""
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        try:
            cells = column.tolist()
            if re.search(r"[^-+.\deE]", "".join(cells), re.ASCII):
                return None
            values = np.array([cell or "nan" for cell in cells], dtype=float)
        except (TypeError, ValueError):
            return None
    return _without_fills(values)


def _without_fills(values: Array) -> Array:
    huge = np.isfinite(values) & (np.abs(values) > HUGE)
    values[huge | np.isin(values.round(2), FILLS)] = np.nan
    return values


def numbers(column: pd.Series, fail: Fail, commas: bool) -> Array:
    """NaN where missing. `commas` says that the file is known to use decimal commas."""
    values = None if commas and column.dtype.kind not in "fiu" else plain_numbers(column)
    if values is None:
        text = _with_decimal_points(column, text_of(column), fail, commas)
        if (bad := ~text.str.fullmatch(f"{NUMBER}|")).any():
            fail(column, bad, "is not a number")
        values = _without_fills(np.array(text.where(text != "", "nan").tolist(), dtype=float))
    if np.isinf(values).any():
        fail(column, np.isinf(values), "is not finite")
    return values


def _with_decimal_points(column: pd.Series, text: pd.Series, fail: Fail, commas: bool) -> pd.Series:
    for mark in ",", r"\.":  # 1,234.5 and 1.234,5 speak for themselves
        both = text.str.fullmatch(rf"[-+]?\d{{1,3}}(?:{mark}\d{{3}})+(?!{mark})[.,]\d+")
        text = text.where(~both, text.str.replace(mark, "", regex=True).str.replace(",", "."))
    comma = text.str.contains(",")
    doubtful = text.str.fullmatch(GROUPED % ",")
    if commas or (comma & ~doubtful).any():
        doubtful = text.str.fullmatch(GROUPED % r"\.")
    if doubtful.any():
        advice = "write the file with decimal points only"
        fail(column, doubtful, f"could have a decimal or a thousands mark; {advice}")
    return text.str.replace(",", ".")


def times(column: pd.Series, units: str, order: str | None, fail: Fail) -> pd.Series:
    """In UTC, and NaT where missing. `order` is dmy or mdy, for dates that do not show it."""
    if pd.api.types.is_datetime64_any_dtype(column):
        return pd.to_datetime(column, utc=True)
    if " since " in units:
        try:
            dates = calendars.decode(numbers(column, fail, False), units, None)
        except UserError:
            raise
        except (OverflowError, ValueError):
            fail(column, column.notna(), f"is no time in {units}")
        return pd.Series(calendars.timestamps(dates), column.index)
    distinct = column.drop_duplicates()
    read = _dates_from_text(distinct, order, fail)
    return read.iloc[pd.Index(distinct).get_indexer(column)].set_axis(column.index)


def _dates_from_text(column: pd.Series, order: str | None, fail: Fail) -> pd.Series:
    text = text_of(column).str.replace(r"(?i)(\.0)?\s*(utc|gmt)$|\.0$", "", regex=True)
    if (bare := text.str.fullmatch(r"[-+]?[\d.]+") & ~text.str.fullmatch(DIGIT_DATE)).any():
        advice = "write a date, or put units such as [days since 1899-12-30] in the header"
        fail(column, bare, f"is a bare number; {advice}")
    parts = text.str.extract(r"^(\d{1,2})([-/.])(\d{1,2})\2(?:\d{4}|\d\d)(?!\d)")
    first, second = parts[0].astype(float), parts[2].astype(float)
    if order is None and first.notna().any():
        months = (second > 12).any()
        days = (first > 12).any() or ((parts[1] == ".").any() and not months)
        if days == months and (doubtful := first.notna() & (first != second)).any():
            advice = "say which with --date-order dmy or mdy"
            fail(column, doubtful, f"could be day/month or month/day; {advice}")
        order = "dmy" if days else "mdy"
    if (impossible := (second if order == "dmy" else first) > 12).any():
        fail(column, impossible, f"is not a date in the order {order}")
    if order == "dmy":
        text = text.where(first.isna(), text.str.replace(r"^(\d+)\D(\d+)\D", r"\2/\1/", regex=True))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        iso = text.str.fullmatch(r"\d{4}-\d\d-\d\d(?:[T ][\d:.]+)?|").all()
        layout = "ISO8601" if iso else "mixed"
        result = pd.to_datetime(text, format=layout, utc=True, errors="coerce")
    if (bad := (text != "") & (result.isna() | text.str.fullmatch(r"\d\d?:[\d:. APMapm]+"))).any():
        fail(column, bad, "is not a date")
    return result


def moment(text: Any, option: str, end: bool) -> pd.Timestamp | None:
    """The start of the year, month, day or instant that `text` names, or its end."""
    if text is None:
        return None
    try:
        if isinstance(text, str) and not re.match(r"\d{4}", text):
            raise ValueError
        whole = isinstance(text, str) and re.fullmatch(r"\d{4}(-\d\d?){0,2}|\d{8}", text)
        return pd.to_datetime(pd.Period(text).end_time if whole and end else text, utc=True)
    except ValueError:
        raise UserError(
            f"{option} must be a time such as 2022-01-31 or 2022-01-31T12:00, not {text!r}"
        ) from None
