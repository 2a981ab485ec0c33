"""The times of a table's rows, from its one or several columns of time and its zone."""

import re

import pandas as pd

from roaf.experiments.errors import UserError
from roaf.experiments.fields.options import TableOptions
from roaf.experiments.fields.reading.cells import values as parse
from roaf.experiments.fields.reading.cells.calendars import is_time
from roaf.experiments.fields.reading.tables.columns import CHOSEN, Column
from roaf.experiments.fields.reading.tables.names import PARTS
from roaf.experiments.fields.reading.tables.roles import Roles


def read_times(
    roles: Roles, options: TableOptions, convert: bool, commas: bool
) -> tuple[pd.Series | None, pd.Series | None]:
    """The times as they are given, and in UTC if `convert` asks. None if the table has none."""
    if not (columns := roles.time()):
        return None, None
    first, order, source = columns[0], options.date_order, roles.table.source
    units = str(first.stated.get("units", first.units))
    given = first.cells
    if len(columns) > 1 or re.fullmatch(PARTS["year"], first.key):
        parts = _parts(columns, source)
        given, units, order = _assembled(parts), "", "ymd" if "year" in parts else order
    if not convert:
        return given, None
    zone = options.time_zone or first.stated.get("time_zone") or first.stated.get("timezone")
    zone = None if zone is None else str(zone)
    if options.time_zone or (zone is None and not is_time(units)):  # CF's times are in UTC
        zone = column.cells if (column := roles.zone(zone)) else zone
    return given, parse.times(given, units, order, roles.table.fail, zone, commas)


def _parts(columns: list[Column], source: str) -> dict[str, Column]:
    """Each column by its name, or else by the order in which the user gave them."""
    parts: dict[str, Column] = {}
    for column in columns:
        named = [part for part, form in PARTS.items() if re.fullmatch(form, column.key)]
        if "date" in parts:
            named = [part for part in named if part != "month"]
        named = named or ["clock" if parts else "date"]
        parts[next((part for part in named if part not in parts), named[0])] = column
    if len(parts) < len(columns) or ("date" in parts and "clock" in parts and len(parts) > 2):
        in_order = [part for part in PARTS if part != "day of the year"]
        if columns[0].how != CHOSEN or len(columns) > len(in_order):
            listed = ", ".join(column.name for column in columns)
            raise UserError(f"{source}: {listed} make no one time; choose with --time-var")
        return dict(zip(in_order, columns, strict=False))
    has_day = {"date", "day of the year"} & set(parts) or {"month", "day"} <= set(parts)
    lacking = not has_day and {"day", "hour", "clock"} & set(parts)
    if lacking or not {"date", "year"} & set(parts):
        raise UserError(f"{source}: {' and '.join(parts)} make no date; choose with --time-var")
    return parts


def _assembled(parts: dict[str, Column]) -> pd.Series:
    """As text, under a header that keeps what theirs say of the zone and the order."""
    index = next(iter(parts.values())).cells.index

    def text(part: str, absent: str = "", width: int = 0) -> pd.Series:
        if part not in parts:
            return pd.Series(absent, index)
        cells = parts[part].cells
        cells = cells.astype(str).str.removeprefix("0 days ") if cells.dtype.kind in "Mm" else cells
        found = parse.text_of(cells).str.removesuffix(".0")
        return found.str.zfill(width).where(found != "", "")

    if "date" in parts:
        day = text("date")
    elif "day of the year" in parts and not {"month", "day"} <= set(parts):
        day = _joined("-", text("year"), text("day of the year", width=3))
    else:
        day = _joined("-", text("year", width=2), text("month", "01", 2), text("day", "01", 2))
    clock = text("clock")
    if "clock" not in parts:
        clock = _joined(":", *(text(part, "00", 2) for part in ("hour", "minute", "second")))
    header = " + ".join(str(column.cells.name) for column in parts.values())
    return _joined(" ", day, clock).rename(header)


def _joined(mark: str, first: pd.Series, *others: pd.Series) -> pd.Series:
    """Empty where any part is."""
    complete = first != ""
    for part in others:
        first, complete = first + mark + part, complete & (part != "")
    return first.where(complete, "")
