"""The times of a table's rows, from its one or several columns of time and its zone."""

import re

import pandas as pd

from roaf.experiments.errors import UserError
from roaf.experiments.fields.options import TableOptions
from roaf.experiments.fields.reading.cells import values as parse
from roaf.experiments.fields.reading.cells import zones
from roaf.experiments.fields.reading.cells.calendars import is_time
from roaf.experiments.fields.reading.tables.columns import CHOSEN, Column
from roaf.experiments.fields.reading.tables.roles import Roles

PARTS = ["y.*", "mm|mo.*", "d.*", "h.*", "mm|mn|min.*", "s.*"]  # `mm` is a month, then a minute


def read_times(
    roles: Roles, options: TableOptions, convert: bool, commas: bool
) -> tuple[pd.Series | None, pd.Series | None]:
    """The times as they are given, and in UTC if `convert` asks. None if the table has none."""
    if not (columns := roles.time()):
        return None, None
    first, order, source = columns[0], options.date_order, roles.table.source
    units = str(first.stated.get("units", first.units))
    if len(columns) > len(PARTS) and first.how == CHOSEN:
        raise UserError(f"{source}: --time-var takes at most year, month, day, h, min and s")
    if len(columns) > 2 or any(re.fullmatch("yy(yy)?|yr|year", each.key) for each in columns):
        given, units, order = _from_parts(columns), "", "ymd"
    elif len(columns) == 2:
        header = f"{first.cells.name} and {columns[1].cells.name}"
        given, units = _joined([each.cells for each in columns], ["", " "]).rename(header), ""
    else:
        given = first.cells
    if not convert:
        return given, None
    zone = options.time_zone or first.stated.get("time_zone") or first.stated.get("timezone")
    zone = None if zone is None else str(zone)
    if options.time_zone or (zone is None and not is_time(units)):  # CF's times are in UTC
        zone = column.cells if (column := roles.zone(zone)) else zone
    return given, parse.times(given, units, order, roles.table.fail, zone, commas)


def _from_parts(columns: list[Column]) -> pd.Series:
    """The user gives them in order. Others are known by their names."""
    parts, left = [], list(columns)
    for place, form in enumerate(PARTS):
        found = next((c for c in left if c.how == CHOSEN or re.fullmatch(form, c.key)), None)
        left = [column for column in left if column is not found]
        cells = found.cells if found else pd.Series(int(place < 3), columns[0].cells.index)
        text = parse.text_of(cells).str.removesuffix(".0")
        parts.append(text.str.zfill(2).where(text != "", ""))
    zone = zones.in_header(" ".join(str(column.cells.name) for column in columns))
    return _joined(parts, ["", "-", "-", " ", ":", ":"]).rename(f"date {zone}".strip())


def _joined(parts: list[pd.Series], marks: list[str]) -> pd.Series:
    """Empty where any part is missing."""
    whole, complete = pd.Series("", parts[0].index, dtype=object), True
    for part, mark in zip(parts, marks, strict=True):
        text = parse.text_of(part.astype(str) if part.dtype.kind == "M" else part)
        whole, complete = whole + mark + text, complete & (text != "").to_numpy()
    return whole.where(complete, "")
