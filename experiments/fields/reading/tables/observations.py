"""Reading positions, values, errors and times from a table or a NetCDF file of points."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from roaf.estimator.core.checks import Array
from roaf.experiments.errors import UserError
from roaf.experiments.fields.options import TableOptions, takes
from roaf.experiments.fields.reading.cells import positions, quality
from roaf.experiments.fields.reading.cells import values as parse
from roaf.experiments.fields.reading.cells.units import metres
from roaf.experiments.fields.reading.grids import PLACES
from roaf.experiments.fields.reading.tables.columns import CHOSEN, Column, Table
from roaf.experiments.fields.reading.tables.declared import direction
from roaf.experiments.fields.reading.tables.moments import read_times
from roaf.experiments.fields.reading.tables.names import ADJUSTED, PRESSURE, SHORT
from roaf.experiments.fields.reading.tables.roles import Roles


@takes(TableOptions, but="obs_var")
def read_observations(
    data: Any,
    var: str | None = None,
    position: Sequence[float] | None = None,
    parse_times: bool = False,
    date_order: str | None = None,
    hint: object = None,
    details: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Read point observations into a table with fixed column names.

    Args:
        data: A text or NetCDF file, a DataFrame or a Dataset.
        var: The column of values, if several fit.
        position: The longitude and latitude of a table that has none.
        parse_times: Convert the times. Otherwise they stay as given.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2022.
        hint: Of several value columns, the one with this name is taken.
        details: Add, where the file has them, `station`, `depth` in metres, `flagged`, and `when`:
            the times in UTC, if they can be read. `attrs["notes"]` says how.
        **options

    Returns:
        The columns `longitude`, `latitude` and `value`, and `error` and `time` if there are any.
            Its `attrs` hold `units`, `error_units` and `source`.

    Examples:
        >>> table = read_observations(pd.DataFrame({"Lon": [10], "Lat": [50], "ssh [cm]": [3.0]}))
        >>> table["value"].tolist(), table.attrs["units"]
        ([3.0], 'cm')
    """
    options = {"obs_var": var, "position": position, "date_order": date_order, **options}
    return read_table(data, TableOptions(**options), hint, "", parse_times, details)


def read_table(
    data: Any, options: TableOptions, field: object, standard_name: str, dated: bool, details: bool
) -> pd.DataFrame:
    """As `read_observations`, for a `field` of that name and standard name."""
    table, notes = Table(data, options, field), list[str]()
    roles = Roles(table, field, standard_name)
    result, commas = _places(roles, options.position, notes)
    result["value"] = parse.numbers(roles.value.cells, table.fail, commas)
    attributes = {
        "source": table.attrs.get("source", table.source),
        "units": roles.value.units or table.attrs.get("units", ""),
    }
    if error := roles.error():
        result["error"] = parse.numbers(error.cells, table.fail, commas)
        if (negative := result["error"] < 0).any():
            table.fail(error.cells, negative, "is negative, but an error is a standard deviation")
        attributes["error_units"] = error.units or table.attrs.get("error_units", "")
    try:
        given, when = read_times(roles, options, dated or details, commas)
        if given is None and dated:
            advice = "name it with --time-var"
            raise UserError(
                f"{table.source} has no time column, but its dates are needed; {advice}"
            )
    except UserError as problem:
        if dated or options.time_var or options.time_zone:
            raise
        roles.taken.pop("zone", None)
        unread = roles.taken.pop("time", [])
        given, when = unread[0][0].cells if len(unread) == 1 else None, None
        notes.append(f"Warning: the times are not used, since {problem}.")
    if given is not None:
        result["time"] = when if dated else given
    if details:
        if when is not None:
            result["when"] = when
        _add_details(result, roles, options, commas, notes)
        attributes |= {"name": roles.value.name, "notes": roles.describe() + notes}
        attributes["standard_name"] = roles.value.standard_name
    result.attrs = attributes
    return result


def _places(
    roles: Roles, position: Sequence[float] | None, notes: list[str]
) -> tuple[pd.DataFrame, bool]:
    """Also whether they show that the file has decimal commas."""
    table, result, texts = roles.table, pd.DataFrame(index=roles.table.index), []
    if position is not None:
        if table.having("longitude") or not (abs(position[0]) <= 360 and abs(position[1]) <= 90):
            raise UserError(
                "--position takes a longitude and a latitude, for a table that has none"
            )
        result["longitude"], result["latitude"] = map(float, position)
        return result, False
    for kind in PLACES:
        column, *further = roles.place(kind)
        parts = [each.cells for each in further]
        texts.append(positions.joined(column.cells, parts) if parts else column.cells)
        degrees = positions.angles(texts[-1], kind, table.fail)
        backwards = rf"(?i)(deg(rees?)?|°)?[_ ]?{positions.LETTERS[kind][1]}(est|outh)?"
        result[kind] = -degrees if re.fullmatch(backwards, column.units) else degrees
        other = SHORT[PLACES[kind == "longitude"]]
        if column.how != CHOSEN and re.fullmatch(other, column.key):
            notes.append(
                f"Warning: {column.name} is read as the {kind}, since the file declares it so; "
                "if that is wrong, give --lon-var and --lat-var."
            )
    return result, parse.has_decimal_commas(*texts)


def _add_details(
    result: pd.DataFrame, roles: Roles, options: TableOptions, commas: bool, notes: list[str]
) -> None:
    table, value = roles.table, roles.value
    if station := roles.station():
        names = [x.decode(errors="replace") if isinstance(x, bytes) else x for x in station.cells]
        result.insert(0, "station", names)
    if depth := roles.depth():
        result["depth"] = _depths(depth, table, commas, notes)
    flags = [] if options.ignore_flags else roles.flags()
    for column in flags:
        good = roles.good_for(column, options.good_flags)
        bad, note = quality.rejected(column.cells, column.name, column.stated, good)
        result["flagged"] = result.get("flagged", False) | bad
        notes.append(note)
    if options.good_flags and not flags:
        advice = "name it with --flag-var"
        raise UserError(f"{table.source} has no column of flags for --good-flags; {advice}")
    for column in table.having("value"):
        if re.fullmatch(value.key + ADJUSTED, column.key) and column.holds_numbers():
            advice = f"--obs-var {column.name} takes the adjusted ones"
            notes.append(f"Note: {value.name} holds raw values; {advice}.")


def _depths(column: Column, table: Table, commas: bool, notes: list[str]) -> Array:
    """In metres below the surface. Heights above it are negative."""
    numbers, scale = parse.numbers(column.cells, table.fail, commas), metres(column.units)
    if scale is None or re.search("_number|_coordinate", column.standard_name):
        if len(np.unique(numbers[np.isfinite(numbers)])) <= 1:
            return np.full(len(numbers), np.nan)
        raise UserError(
            f"{table.source}: the depth {column.name} is in {column.units or 'model levels'}; "
            "give it in m or dbar, name another with --depth-var, or give --depth-var none"
        )
    pressure = re.match(PRESSURE, column.key) or "pressure" in column.standard_name
    if not column.units:
        notes.append(
            f"Note: {column.name} states no units; {'dbar' if pressure else 'm'} is taken."
        )
    if (positive := direction(column.stated)) not in ("up", "down"):
        return scale * np.abs(numbers)
    depths = scale * (numbers if positive == "down" else -numbers)
    under_water = positive == "down" or pressure or "dep" in column.key + column.standard_name
    if under_water and (depths < -1).any() and not (depths > 0).any():
        notes.append(
            f"Note: {column.name} is labelled positive {positive}, which would put every row above "
            "the surface, and is read the other way."
        )
        return -depths
    return depths
