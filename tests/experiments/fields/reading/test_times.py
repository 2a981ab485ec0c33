"""Times in every unit, origin, zone and spelling, and the windows that they fall in."""

from datetime import UTC, date, datetime, timedelta, timezone

import cf_units
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from roaf.experiments.errors import UserError
from roaf.experiments.fields.assimilate.windows import Windows
from roaf.experiments.fields.reading.cells import calendars, values


def fail(column, bad, problem):
    raise UserError(f"row {np.argmax(np.asarray(bad))} of {column.name} {problem}")


def read(*cells, name="time", units="", order=None, zone=None):
    zone = pd.Series(zone, name="zone") if isinstance(zone, list) else zone
    found = values.times(pd.Series(cells, name=name), units, order, fail, zone)
    return found.dt.strftime("%F %T").fillna("").str.removesuffix(":00").tolist()


def history(numbers, units, **attributes):
    found = calendars.read_dates(xr.Variable("time", numbers, {"units": units} | attributes))
    return found and found.times.strftime("%F %H:%M:%S").str.removesuffix(":00").tolist()


@pytest.mark.parametrize("step", ["ms since", "Hours Since", "3 hr after", "weeks from", "d @"])
def test_units_and_origins_agree_with_udunits(step):
    origins = ["2020-01-01 18", "2020-1-1T6:30", "2020-02-29 15:15:42.5 -6:00", "20200101T183000"]
    origins += ["2020-01-01 00:00:00 +0530", "2020-01-01 12:00 UTC", "2020-03", "1-1-1 00:00:0.0"]
    origins += ["2020-01-01 06:00:00 0:00", "2020-01-01 06:00 +2", "2020-01-01T06:00:00Z"]
    epoch = cf_units.Unit("seconds since 1970-01-01")
    for origin in origins:
        units = f"{step} {origin}"
        udunits = cf_units._udunits2
        system, utf8 = cf_units._ud_system, cf_units.UT_UTF8
        converter = udunits.get_converter(
            epoch.ut_unit, udunits.parse(system, units.encode(), utf8)
        )
        count = udunits.convert_double(converter, 1_600_000_020.0)
        assert read(count, units=units) == history([count], units) == ["2020-09-13 12:27"], units


@pytest.mark.parametrize("unit", ["days", "minutes", "milliseconds", "microseconds", "nanoseconds"])
def test_what_xarray_writes(unit):
    times = xr.Variable("time", np.array(["2003-04-01", "2004-02-29"], "datetime64[ns]"))
    times.encoding["units"] = f"{unit} since 2003-01-01 00:00:00.000000000"
    stored = xr.coders.CFDatetimeCoder().encode(times)
    assert history(stored.values, **stored.attrs) == ["2003-04-01 00:00", "2004-02-29 00:00"]


@pytest.mark.parametrize(
    "numbers, units, expected",
    [
        ([0, 1, 2], "months since 2020-01-31", ["2020-01-31", "2020-02-29", "2020-03-31"]),
        ([1, 4], "years since 2020-02-29", ["2021-02-28", "2024-02-29"]),
        ([20 + 60 / 366, 21 + 59 / 365], "years since 2000-01-01", ["2020-03-01", "2021-03-01"]),
        ([2458849.5], "days since -4713-01-01 12:00", ["2020-01-01"]),
        ([31], "days since 01-JAN-1950 00:00:00", ["1950-02-01"]),
        ([-999, -9999], "days since 2020-01-01", ["2017-04-07", "1992-08-16"]),
    ],
)
def test_calendar_counts(numbers, units, expected):
    expected = [f"{day} 00:00" for day in expected]
    assert history(numbers, units) == read(*map(str, numbers), units=units) == expected


def test_only_a_declared_fill_is_no_time():
    time = xr.Variable("t", [-999.0, -1.0], {"units": "days since 2020-1-1", "missing_value": -1})
    np.testing.assert_array_equal(calendars.counts_of(time), [-999, np.nan])
    assert read("2020-01-01", "-999", "nan nan", None) == ["2020-01-01 00:00", "", "", ""]


def test_a_rounding_short_of_the_hour():
    hours = [f"2020-01-01 {hour:02}:00" for hour in range(24)]
    days = 25567 + np.arange(24) / 24
    assert history(days.astype(np.float32), "days since 1950-01-01") == hours
    assert read(*(f"{day:.4f}" for day in days), units="days since 1950-01-01") == hours
    assert history([3600 - 3e-6], "seconds since 2020-01-01") == hours[1:2]
    assert read("2020-01-01 00:59:59.999") == read(pd.Timestamp(hours[1]) - pd.Timedelta(300))
    assert read("2020-01-01 00:59:59.999", "2020-01-01 00:59:59") == [
        hours[1],
        "2020-01-01 00:59:59",
    ]


FORMS = ["%Y-%m-%dT%H:%M:%S", "%Y%m%dT%H%M%S", "%Y%m%d%H%M", "%Y/%m/%d %H:%M", "%Y-%jT%H:%M"]
FORMS += ["%d-%b-%y %H:%M", "%B %d, %Y %I:%M %p", "%a, %d %b %Y %H:%M:%S", "%d%b%Y:%H:%M:%S"]
FORMS += ["%d/%m/%y %H:%M", "%d.%m.%Y %H.%M", "%Y-%m-%d %H%M", "%Y-%m-%d_%H:%M:%S"]


@settings(max_examples=60)
@given(
    st.datetimes(datetime(1950, 1, 1), datetime(2025, 1, 1)),
    st.sampled_from(FORMS),
    st.sampled_from(["%z", " %z", " %Z", " GMT%z", " (%Z)"]),
    st.integers(-48, 56),
)
def test_an_instant_reads_alike_in_every_form(time, form, mark, quarters):
    time = time.replace(second=0, microsecond=0, tzinfo=UTC)
    local = time.astimezone(timezone(timedelta(minutes=15 * quarters)))
    assert read(local.strftime(form + mark), order="dmy") == [f"{time:%F %H:%M}"]


@pytest.mark.parametrize(
    "cell, more",
    [
        ("2020-07-01 12:00 GMT+02:00", {}),
        ("2020-07-01 03:00 PDT", {}),
        ("Wed Jul  1 12:00:00 CEST 2020", {}),
        ("Wed Jul 01 2020 12:00:00 GMT+0200 (Central European Summer Time)", {}),
        ("2020-07-01 12:00 Europe/Paris", {}),
        ("2020-07-01 10 am", {}),
        ("2020-07-01 12:00", {"units": "UTC+2"}),
        ("2020-07-01 03:00", {"name": "Date Time, GMT-07:00"}),
        ("2020-07-01 05:00", {"name": "time_est"}),
        ("2020-07-01 03:00", {"zone": ["PDT"]}),
        ("2020-07-01 15:30", {"zone": [5.5]}),
        ("2020-07-01 06:00", {"zone": ["America/New_York"], "name": "local_time"}),
        ("2020-07-01 10:00", {"zone": ["PDT"], "units": "UTC"}),
        ("2020-07-01 12:00", {"zone": "europe/paris", "units": "UTC"}),
        ("2020-07-01 18:00 CST", {"zone": "+08:00"}),
        ("2020-07-01T10:00Z", {"zone": "+08:00"}),
        (pd.Timestamp("2020-07-01 12:00"), {"zone": "+2"}),
        (12, {"zone": "+2", "units": "hours since 2020-07-01"}),
        (12, {"zone": "+5", "units": "hours since 2020-07-01 00:00 +02:00"}),
        ("01/07/20 10:00", {"units": "dd/mm/yy hh:mm"}),
    ],
)
def test_zones(cell, more):
    assert read(cell, **more) == ["2020-07-01 10:00"]


def test_the_hour_that_comes_twice():
    cells = [f"2020-10-25 {clock}" for clock in ("02:00", "02:30", "02:00", "03:00")]
    found = read(*cells, zone="Europe/Paris")
    assert [text[-5:] for text in found] == ["00:00", "00:30", "01:00", "02:00"]


def test_short_years_and_clocks():
    assert read("25/12/68", "29/02/00") == ["1968-12-25 00:00", "2000-02-29 00:00"]
    assert read("98-01-16") == read("16 Jan 98") == ["1998-01-16 00:00"]
    assert read("05-01-16", order="ymd") == ["2005-01-16 00:00"]
    assert read(f"1 Jan {(date.today().year + 2) % 100}") < [str(date.today())]
    assert read("20200229 30", "20200229 2400") == ["2020-02-29 00:30", "2020-03-01 00:00"]
    assert read("2020-366", "2016-12-31 23:59:60") == ["2020-12-31 00:00", "2017-01-01 00:00"]


@pytest.mark.parametrize(
    "cells, more, message",
    [
        (["2020-02-29", "2020-02-29", "2021-02-29"], {}, "row 2 .* not a date"),
        (["2021-366"], {}, "not a date"),
        (["2021-13-01 12:00+01"], {}, "not a date"),
        (["9999-12-31 24:00"], {}, "years 1 to 9999"),
        (["now"], {}, "not a date"),
        (["5 Jan"], {}, "not a date"),
        (["22-01-16"], {}, "--date-order dmy or ymd"),
        (["22/01/16", "22/01/17"], {}, "--date-order dmy or ymd"),
        (["13/01/2020", "01/13/2020"], {}, "row 1 .* order dmy"),
        (["2020-07-01 12:00 IST"], {}, "zone 'IST'.*--time-zone"),
        (["2020-07-01 12:00 (Pacific Standard Time)"], {}, "not a date"),
        (["2020-07-01 12.3"], {}, "not a date"),
        (["2020-07-01 12:00"], {"name": "Time (NPT)"}, "zone 'NPT'"),
        (["2020-07-01 12:00"], {"units": "local"}, "--time-zone"),
        (["2020-07-01", "2020-07-02"], {"zone": ["PDT", ""]}, "row 1 of zone"),
        (["2020-07-01"], {"zone": "Mars"}, "'Mars' is unknown"),
        (["2020-03-29 02:30"], {"zone": "Europe/Paris"}, "clocks changed"),
        (["2020-10-25 02:30"], {"zone": "Europe/Paris"}, "clocks changed"),
        ([1], {"units": "metres since 2020-01-01"}, "no unit of time"),
        ([1], {"units": "days since launch"}, "origin 'launch'"),
        ([1, 1e15], {"units": "days since 2020-01-01"}, "row 1 .* no time"),
    ],
)
def test_doubtful_times_are_refused(cells, more, message):
    with pytest.raises(UserError, match=message):
        read(*cells, **more)


def test_the_ends_of_a_period():
    assert values.moment("2020-02", "--end", True).ceil("s") == pd.Timestamp("2020-03-01T00Z")
    assert values.moment(2020, "--end", True).ceil("s") == pd.Timestamp("2021-01-01T00Z")
    assert values.moment("2020-02-01 12:00 GMT+2", "--end", True) == pd.Timestamp("2020-02-01T10Z")


@pytest.mark.parametrize(
    "every, edges",
    [
        ("6h", ["2020-01-01 03:00", "2020-01-01 09:00", "2020-01-01 15:00"]),
        ("month", ["2020-01-31 06:00", "2020-02-29 06:00", "2020-03-31 06:00"]),
    ],
)
def test_windows_begin_at_the_start(every, edges):
    edges = pd.to_datetime(edges, utc=True)
    windows = Windows.covering(every, edges[0], edges[-1] - pd.Timedelta("1s"), 0, exact=True)
    assert list(windows.edges) == list(edges) and f"{edges[0]:%F %H:%M}" in windows.describe()
