"""Reading positions, values, errors and times from a table or a NetCDF file of points."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from roaf.experiments.errors import UserError
from roaf.experiments.fields.reading.cells import positions, quality
from roaf.experiments.fields.reading.cells import values as parse
from roaf.experiments.fields.reading.cells.units import metres
from roaf.experiments.fields.reading.grids import PLACES
from roaf.experiments.fields.reading.tables.columns import Columns
from roaf.experiments.fields.reading.tables.names import split_name


def read_observations(
    data: Any,
    var: str | None = None,
    position: Sequence[float] | None = None,
    parse_times: bool = False,
    date_order: str | None = None,
    hint: object = None,
    details: bool = False,
) -> pd.DataFrame:
    """Read point observations into a table with fixed column names.

    Args:
        data: A text or NetCDF file, a DataFrame or a Dataset.
        var: The column of values, if several fit.
        position: The longitude and latitude of a table that has none.
        parse_times: Convert the times. Otherwise they stay as given.
        date_order: "dmy" or "mdy", for dates such as 01/02/2022.
        hint: Of several value columns, the one with this name is taken.
        details: Add, where the file has them, `station`, `depth` in metres, `flagged`, and `when`:
            the times in UTC, if they can be read. `attrs["notes"]` says how.

    Returns:
        The columns `longitude`, `latitude` and `value`, and `error` and `time` if there are any.
            Its `attrs` hold `units`, `error_units` and `source`.

    Examples:
        >>> table = read_observations(pd.DataFrame({"Lon": [10], "Lat": [50], "ssh [cm]": [3.0]}))
        >>> table["value"].tolist(), table.attrs["units"]
        ([3.0], 'cm')
    """
    table = Columns(data)
    result, commas = _places(table, position)
    value, stated = table.value(var, hint), table.frame.attrs
    result["value"] = parse.numbers(value, table.fail, commas)
    attributes = {
        "source": stated.get("source", table.source),
        "units": split_name(value.name)[1] or stated.get("units", ""),
    }
    if (error := table.error(value)) is not None:
        result["error"] = parse.numbers(error, table.fail, commas)
        if (negative := result["error"] < 0).any():
            table.fail(error, negative, "is negative, but an error is a standard deviation")
        attributes["error_units"] = split_name(error.name)[1] or stated.get("error_units", "")
    notes = _add_times(result, table, parse_times, details, date_order)
    if details:
        notes += _add_details(result, table, value, commas)
        attributes |= {"name": split_name(value.name)[0], "notes": notes}
    result.attrs = attributes
    return result


def _places(table: Columns, position: Sequence[float] | None) -> tuple[pd.DataFrame, bool]:
    """Also whether they show that the file has decimal commas."""
    result = pd.DataFrame(index=table.frame.index)
    if position is not None:
        if table.named("longitude") or not (abs(position[0]) <= 360 and abs(position[1]) <= 90):
            raise UserError(
                "--position takes a longitude and a latitude, for a table that has none"
            )
        result["longitude"], result["latitude"] = map(float, position)
        return result, False
    columns = {kind: table.place(kind) for kind in PLACES}
    for kind, column in columns.items():
        degrees = positions.angles(column, kind, table.fail)
        backwards = rf"(?i)(deg(rees?)?|°)?[_ ]?{positions.LETTERS[kind][1]}(est|outh)?"
        result[kind] = -degrees if re.fullmatch(backwards, split_name(column.name)[1]) else degrees
    return result, parse.has_decimal_commas(*columns.values())


def _add_times(
    result: pd.DataFrame, table: Columns, required: bool, wanted: bool, order: str | None
) -> list[str]:
    try:
        if (time := table.time()) is None:
            if required:
                raise UserError(f"{table.source} has no time column, but its dates are needed")
            return []
        result["time"] = time
        if required or wanted:
            when = parse.times(time, split_name(time.name)[1], order, table.fail)
            for name in ["time"] * required + ["when"] * wanted:
                result[name] = when
    except UserError as error:
        if required:
            raise
        return [f"Warning: the times are not used, since {error}."]
    return []


def _add_details(result: pd.DataFrame, table: Columns, value: pd.Series, commas: bool) -> list[str]:
    if (station := table.station()) is not None:
        names = [x.decode(errors="replace") if isinstance(x, bytes) else x for x in station]
        result.insert(0, "station", names)
    depths = [column for column in table.named("depth") if column.name != value.name]
    if depths:
        scale = metres(units := split_name(depths[0].name)[1])
        if scale is None:
            raise UserError(f"{table.source}: the depth is in {units}; give it in m or dbar")
        result["depth"] = scale * np.abs(parse.numbers(depths[0], table.fail, commas))
    notes = []
    for column in table.flags(value):
        stated = table.frame.attrs.get("declared", {}).get(column.name, {})
        bad, note = quality.rejected(column, split_name(column.name)[0], stated)
        result["flagged"] = result.get("flagged", False) | bad
        notes.append(note)
    return notes
