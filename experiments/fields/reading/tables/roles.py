"""Which column takes each role: the user's choice, else the file's word, else a guess."""

import re
from functools import cached_property
from typing import Any

from roaf.experiments.errors import UserError
from roaf.experiments.fields.reading.cells.calendars import is_time
from roaf.experiments.fields.reading.cells.units import metres
from roaf.experiments.fields.reading.cells.zones import UNCLEAR, zone_of
from roaf.experiments.fields.reading.tables.columns import (
    CHOSEN,
    DECLARED,
    GUESSED,
    Column,
    Table,
    narrow,
)
from roaf.experiments.fields.reading.tables.declared import direction, linked
from roaf.experiments.fields.reading.tables.names import ADJUSTED, PRESSURE, SHORT, SIDE, key

ISO_TIME = r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?"
CLOCK = r"\d\d?:\d\d.*|\d{1,4}"
TOO_COMMON = "ADT", "MDT", "WEST", "WET", "Z"  # zones, but in a table more often something else


class Roles:
    """`field` and `standard_name` are those of the variable that is analysed. `taken` keeps each
    role's columns, and how each was found, for the summary."""

    def __init__(self, table: Table, field: object, standard_name: str) -> None:
        self.table = table
        self.taken: dict[str, list[tuple[Column, str]]] = {}
        self._field = key(field or ""), standard_name

    @cached_property
    def value(self) -> Column:
        return self._take("value", *self._value(*self._field))[0]

    def _take(self, role: str, columns: list[Column], how: str | None = None) -> list[Column]:
        self.taken[role] = [(column, how or column.how) for column in columns]
        return columns

    def _free(self, *roles: str) -> list[Column]:
        return [column for column in self.table.having(*roles) if column is not self.value]

    def _is_linked(self, column: Column) -> bool:
        return column.name in linked(self.value.stated)

    def _value(self, field: str, standard_name: str) -> tuple[list[Column], str]:
        table = self.table
        if "value" in table.chosen:
            return table.chosen["value"], CHOSEN
        free = [c for c in table.columns if c.how != CHOSEN and "axis" not in c.stated]
        values = table.having("value")
        alike = [c for c in free if standard_name and c.standard_name == standard_name]
        if alike := [c for c in alike if c.role in ("value", "depth", "other")]:
            alike = narrow(alike, Column.holds_numbers, lambda c: c.key == field)
            return [table.one("value", alike)], DECLARED
        named = [c for c in values if c.key in (field, "value")]
        named = named or [c for c in free if field and c.key == field and c.holds_numbers()]
        pressures = [c for c in table.having("depth") if re.fullmatch(PRESSURE, c.key)]
        columns = narrow(named or values or pressures, Column.holds_numbers)
        return [table.one("value", columns)], GUESSED

    def place(self, kind: str) -> list[Column]:
        """The degrees, and then the minutes, seconds and hemisphere that have their own columns."""
        columns = self.table.chosen.get(kind) or narrow(
            self._free(kind),
            self._is_linked,
            lambda c: c.standard_name == kind,
            lambda c: c.how == DECLARED,
            lambda c: "axis" in c.stated,
        )
        advice = f"Name it with --{kind[:3]}-var. For a fixed station, give --position LON LAT."
        degrees, name = self.table.one(kind, columns, advice), SHORT[kind]
        alone = {"longitude": "e_?w", "latitude": "n_?s"}[kind]
        further = [
            column
            for form in (f"{name}_?min.*", f"{name}_?sec.*", f"{name}_?{SIDE}_|{alone}_")
            for column in self._free("angle")
            if re.fullmatch(form, f"{column.key}_{column.units.lower()}")
        ]
        return self._take(kind, [degrees, *further])

    def time(self) -> list[Column]:
        """One column; or those of the day, and then those of the time of day; or none."""
        if "time" in self.table.chosen:
            return self._take("time", self.table.chosen["time"])
        named, parts = self._free("time"), self._free("part")
        whole = [c for c in named if c.cells.dtype.kind == "M" or is_time(c.units)]
        whole += [c for c in named if c not in whole and c.holds(ISO_TIME)]
        declared = [c for c in whole if c.how == DECLARED]
        dates = [c for c in named if "date" in c.key and "time" not in c.key]
        clocks = [c for c in named if c not in dates + whole]
        if len(dates) == 1 and set(declared) <= set(dates) and not is_time(dates[0].units):
            if len(clocks) == 1 and len(named) == 2:
                return self._take("time", dates + clocks)
            hours = [c for c in parts if re.fullmatch("h.*|mn|min.*|s.*", c.key)]
            timed = any(re.search(r"\d:\d", x) and "00:00:00" not in x for x in dates[0].sample())
            if named == dates and any(c.key[0] == "h" for c in hours) and not timed:
                return self._take("time", dates + hours)
        only_clock = len(named) == 1 and named == clocks and named[0].holds(CLOCK)
        if (not named or only_clock) and any(column.key[0] == "y" for column in parts):
            return self._take("time", parts + named)
        unnamed = self._free("value", "other", "part")
        columns = narrow(
            named or [c for c in unnamed if c.cells.dtype.kind == "M" or c.holds(ISO_TIME)],
            lambda c: c in declared or (c.key == "time" and c.cells.dtype.kind == "M"),
            self._is_linked,
            lambda c: c.standard_name != "forecast_reference_time",
            lambda c: c.standard_name == "time" or "axis" in c.stated,
            lambda c: c.key in ("time", "juld"),
            lambda c: re.search("utc|gmt", f"{c.key} {c.units.lower()}"),
            lambda c: c.guess == "time",
        )
        return self._take("time", [self.table.one("time", columns)] if columns else [])

    def zone(self, chosen: str | None) -> Column | None:
        """The column of time zones, be it known by its name or by its cells."""
        if chosen is not None:
            return next(iter(self._take("zone", self.table.find(chosen)[:1], CHOSEN)), None)
        columns = self._free("zone") or list(filter(_holds_zones, self._free("value", "other")))
        columns = narrow(columns, lambda c: "offset" in c.key, lambda c: c.holds(r"[^/]*"))
        if columns:
            return self._take("zone", [self.table.one("zone", columns, "Use --time-zone.")])[0]
        return None

    def depth(self) -> Column | None:
        """An adjusted value goes with the adjusted pressure, and a raw one with the raw."""
        own = [c for c in self._free("other") if c.key == f"{self.value.key}_depth"]
        levels = [c for c in self._free("other", "value") if re.fullmatch("lev(el)?", c.key)]
        columns = self._free("depth") + own + [c for c in levels if c.units and metres(c.units)]
        # A station's own depth, or that of the sea floor, is no axis.
        columns = [c for c in columns if not re.match("bot|water_dep|sea_?floor", c.key)]
        columns = narrow(
            columns,
            Column.holds_numbers,
            lambda c: metres(c.units) and not re.search("_number|_coordinate", c.standard_name),
            lambda c: is_adjusted(c) == is_adjusted(self.value),
            self._is_linked,
            lambda c: c in own,
            # A station's altitude gives way to the depth of its sensor.
            lambda c: direction(c.stated) != "up" or any(x[0] == "-" for x in c.sample()),
            lambda c: "axis" in c.stated,
            lambda c: c.how == DECLARED,
        )
        return next(iter(self._take("depth", self.table.chosen.get("depth", columns[:1]))), None)

    def station(self) -> Column | None:
        columns = narrow(
            self._free("station") or self._free("label"),
            lambda c: "cf_role" in c.stated,
            lambda c: c.how == DECLARED,
        )
        chosen = self.table.chosen.get("station", columns[:1])
        return next(iter(self._take("station", chosen)), None)

    def error(self) -> Column | None:
        """The value's own error, or else a general one. Not that of another column."""
        if "error" in self.table.chosen:
            return next(iter(self._take("error", self.table.chosen["error"])), None)
        own, known = self.value.standard_name, {c.standard_name for c in self.table.columns}

        def fits(column: Column) -> bool:
            """Unless its standard name is that of another quantity's error."""
            quantity, _, modifier = column.standard_name.partition(" ")
            foreign = modifier and quantity != own and (own or quantity in known)
            return not foreign or self._is_linked(column) or self.value.key in column.key

        columns = narrow(
            [column for column in self._about("error", [self.value], "position") if fits(column)],
            self._is_linked,
            lambda c: c.how == DECLARED,
            lambda c: self.value.key in c.key,
            lambda c: not _is_variance(c),
        )
        if not columns:
            return None
        if _is_variance(column := self.table.one("error", columns)):
            raise UserError(
                f"{self.table.source}: {column.name} looks like a variance, but an error is a "
                "standard deviation. Give its square root, or --error-var none."
            )
        return self._take("error", [column], DECLARED if self._is_linked(column) else None)[0]

    def flags(self) -> list[Column]:
        """Those of the value, and of the position, time and depth that were taken for it."""
        if "flag" in self.table.chosen:
            return self._take("flag", self.table.chosen["flag"])
        roles = "longitude", "latitude", "time", "depth", "station"
        owners = [self.value, *(c for role in roles for c, _ in self.taken.get(role, []))]
        stated = {name for owner in owners for name in linked(owner.stated)}
        columns = [
            c
            for c in self._about("flag", owners)
            # CF's flags also list instruments, sources and the like.
            if c.name in stated
            or c.guess == "flag"
            or "flag" in c.standard_name
            or re.search(r"(?i)good|bad|fail|suspect|quality", str(c.stated.get("flag_meanings")))
        ]
        self.taken["flag"] = [(c, DECLARED if c.name in stated else c.how) for c in columns]
        return columns

    def good_for(self, column: Column, good: Any) -> Any:
        """The user's good flags are for the value. Its position, time and depth have their own."""
        auxiliary = re.match("pos|lon|lat|time|juld|dep[th]|pres", column.key)
        own = column.how == CHOSEN or column.key.startswith(f"{self.value.key}_") or not auxiliary
        return good if own or len(self.taken["flag"]) == 1 else None

    def _about(self, role: str, owners: list[Column], *foreign: str) -> list[Column]:
        """The columns of a role, but for those that belong to other columns than the `owners`."""
        others = [c for c in self.table.columns if c not in owners and c.role != role]
        others = [c for c in others if c.role != "flag" and (c.role != "error" or "_" in c.key)]
        own, names = [c.key for c in owners], [*(c.key for c in others), *foreign]

        def belongs(column: Column) -> bool:
            if any(column.name in linked(owner.stated) for owner in owners):
                return True
            if any(column.name in linked(other.stated) for other in others):
                return False
            form = r"{0}_\w+|(qc|qf|flag|err|error|std|sd|sigma)_{0}"
            named = [name for name in own + names if re.fullmatch(form.format(name), column.key)]
            return not named or max(named, key=len) in own

        return [column for column in self._free(role) if belongs(column)]

    def describe(self) -> list[str]:
        """A line for each way in which roles were found."""
        lines = []
        for way in CHOSEN, DECLARED, GUESSED:
            found = {
                role: " + ".join(column.name for column, how in columns if how == way)
                for role, columns in self.taken.items()
            }
            if listed := ", ".join(f"{role} = {names}" for role, names in found.items() if names):
                lines.append(f"Columns, {way}: {listed}.")
        return lines


def is_adjusted(column: Column) -> bool:
    return bool(re.search(f"{ADJUSTED}$", column.key))


def _holds_zones(column: Column) -> bool:
    """A bare number may as well be the zone of a map, unless a column `zone` gives it a sign."""
    named = "zone" in column.key
    cells = set(column.sample()) if named or column.cells.dtype.kind in "OSU" else set()
    if all(re.fullmatch(r"[-+]?[\d.,]+", cell) for cell in cells):
        return named and any(re.match("[-+]", cell) for cell in cells) and all(map(zone_of, cells))
    if not named and cells <= set(TOO_COMMON):
        return False
    return all(zone_of(cell) or cell in UNCLEAR for cell in cells)


def _is_variance(column: Column) -> bool:
    return column.how == GUESSED and bool(re.search(r"(^|_)(co)?var(iance)?(_|$)", column.key))
