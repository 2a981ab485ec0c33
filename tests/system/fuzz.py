"""Feeds damaged cells to the parsers. Each must give a value or a message, and no warning.

Usage: fuzz.py PROCESSOR_SECONDS [SEED]
"""

import random
import sys
import time
import traceback
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr

from roaf.experiments.errors import UserError
from roaf.experiments.fields.reading.cells import calendars, positions, units, values

DATES = (
    "2020-02-29T23:59:60.5Z|2020-03-29 02:30|2020-10-25|31/12/99 11:59 PM|1.2.2020 6.30|22-01-16|"
    "20200229235959|2020-366|2020-W53-7|Wed Jul 1 12:00:00 CEST 2020|16JAN2022:06:30:00|Jan 2020|"
    "March 3rd, 2021 at 9:05 am GMT-07:00|9999-12-31 24:00|0001-01-01 00:00+14:00|20200101 630"
)
NUMBERS = "0|-1.5|7,6e-06|1.234,5|1 234 567|1.5D+03|-999|1e20|NaN|25567.0417|1600000000000000000"
ANGLES = "35.5W|35°30.0'N|W 35 30 00|03530.0W|-35:30:15.5|35d30m15sS|89,5|1e1|-0 30"
ORIGINS = (
    "days since 1950-01-01|hours since 2020-01-01 18|ns since 1970-01-01T00:00:00.000000001Z|"
    "months since 0000-1-31|years after 2020-02-29|3 hr @ 20200101T0600|d since 01-JAN-1950|"
    "seconds since 1992-10-8 15:15:42.5 -6:00|days since -4713-01-01 12:00|days since 1582-10-04"
)
ZONES = "UTC|PDT|CST|+05:30|-8|GMT+2|Europe/Paris|America/St_Johns|5.75|"
UNITS = "degC|°F|uM|m s-1|MG/L|kg/m³|1e-3|dbar|mb|Sv|lg(re 1 mW)|K @ 273.15|%|days since 2000-1-1"
CALENDARS = "standard|noleap|360_day|julian|all_leap|proleptic_gregorian|none|tai"
PIECES = [*"0123456789" * 3, *"-+.,:/ '\"()[]eEdDTZNSW°−٣²ſİ\t\n\0", "00", "9" * 12, "e308", "inf"]


def damaged(rng, samples):
    choices = samples.split("|")
    text = rng.choice(choices)
    for _ in range(rng.choice([0, 0, 1, 1, 1, 2, 4])):
        start = rng.randint(0, len(text))
        piece = rng.choice([rng.choice(PIECES)] * 4 + ["", rng.choice(choices)[start:]])
        text = text[:start] + piece + text[start + rng.choice([0, 1, 1, 3]) :]
    return text


def cells(rng, samples):
    if rng.random() < 0.1:  # as a DataFrame may hold them
        size = rng.choice([1, -1]) * 10 ** rng.uniform(-3, 25)
        return [
            rng.choice([size, round(size), np.inf, None, True]) for _ in range(rng.randrange(3))
        ]
    return [damaged(rng, samples) for _ in range(rng.choice([1, 1, 2, 3]))]


def fail(column, bad, problem):
    assert len(bad) == len(column) and np.any(bad), "the message names no row"
    raise UserError(problem)


def number(column, commas):
    found = values.numbers(pd.Series(column), fail, commas)
    assert len(found) == len(column) and not np.isinf(found).any()


def angle(column, kind):
    found = positions.angles(pd.Series(column), kind, fail)
    assert len(found) == len(column) and not (np.abs(found) > positions.LIMITS[kind]).any()


def times(column, counted, order, zone):
    zone = pd.Series(zone * len(column)) if isinstance(zone, list) else zone
    found = values.times(pd.Series(column), counted, order, fail, zone)
    assert len(found) == len(column) and str(found.dt.tz) == "UTC"
    assert all(
        f"{each:%Y-%m-%d}" for each in found.dropna()
    )  # the summary must be able to print it


def moment(text, end):
    assert f"{values.moment(text, '--end', end):%Y-%m-%d}"


def history(count, counted, calendar):
    time = xr.Variable("time", [count], {"units": counted, "calendar": calendar})
    found = calendars.read_dates(time)
    assert found is None or found.times.notna().all()


def unit(given, wanted):
    units.cf_spelling(given), units.metres(given)
    found = units.conversion(given, wanted, "the file")
    assert found is None or (np.isfinite(found).all() and found[0] > 0)


def trials(rng):
    """Each parser, with its arguments."""
    zone = rng.choice([None, None, damaged(rng, ZONES), [damaged(rng, ZONES)]])
    order = rng.choice([None, None, "dmy", "mdy", "ymd"])
    yield number, (cells(rng, NUMBERS), rng.random() < 0.3)
    yield angle, (cells(rng, ANGLES), rng.choice(list(positions.LIMITS)))
    yield times, (cells(rng, DATES), rng.choice(["", "", damaged(rng, ZONES)]), order, zone)
    yield times, (cells(rng, NUMBERS), damaged(rng, ORIGINS), None, zone)
    yield moment, (damaged(rng, DATES), rng.random() < 0.5)
    count = rng.choice([1, -1]) * 10 ** rng.uniform(-2, 12)
    yield history, (count, damaged(rng, ORIGINS), damaged(rng, CALENDARS))
    yield unit, (damaged(rng, UNITS), damaged(rng, UNITS))


def main(seconds, seed=None):
    seed = int(seed or random.randrange(10**6))
    print(f"seed {seed}", flush=True)
    rng, outcomes, faults = random.Random(seed), Counter(), {}
    end = time.process_time() + float(seconds)
    warnings.simplefilter("error")
    while time.process_time() < end:
        for parser, arguments in trials(rng):
            try:
                parser(*arguments)
                outcomes["values"] += 1
            except UserError:
                outcomes["messages"] += 1
            except Exception as error:
                outcomes["faults"] += 1
                frames = traceback.extract_tb(error.__traceback__)
                own = [each for each in frames if "site-packages" not in each.filename][-1]
                call = f"{parser.__name__}{arguments!r}: {error!r} in {own.name}, line {own.lineno}"
                faults.setdefault((own.filename, own.lineno, type(error)), call)
    print(*faults.values(), dict(outcomes), sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
