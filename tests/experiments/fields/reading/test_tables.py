"""A table's ordinary variants read alike, and its ambiguous ones are refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from roaf.experiments.analyse import read_observations

ROWS = [(-121.664, 34.75, 13.4), (10.5, -3.0, np.nan), (200.0, 60.125, -1.25)]
TIMES = pd.to_datetime(["2022-01-16 06:30", "2022-02-01 00:00", "2022-03-05 18:00"], utc=True)
DATES = [
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y-%m-%d %H:%M",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%d.%m.%Y %H:%M",
    "%Y%m%d%H%M",
    "%d %b %Y %H:%M",
]


def read(folder, text, encoding="utf-8", **options):
    (folder / "obs.csv").write_bytes(text.encode(encoding))
    return read_observations(folder / "obs.csv", **options)


@settings(max_examples=150)
@given(st.data())
@pytest.mark.slow
def test_generated_variants(tmp_path_factory, data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    separator, missing, date = (
        pick(",", ", ", ";", "\t", "   "),
        pick("NaN", "NA", "MM", "-999", "-999.0", ""),
        pick(*DATES),
    )
    mark, quoted = pick(".", ","), pick(False, True)
    names = [
        pick("lon", "Longitude", "LONG"),
        pick("lat", "LATITUDE"),
        pick("sst", "Température"),
        pick("time", "Date"),
    ]
    units, where = (
        ["degrees_east", "degrees_north", pick("°C", "degree_C"), "UTC"],
        pick("row", "{} ({})", "{}[{}]", None),
    )
    table = [
        [where.format(*pair) for pair in zip(names, units, strict=True)]
        if where not in ("row", None)
        else names
    ]
    table += [units] * (where == "row")
    for row, time in zip(ROWS, TIMES, strict=True):
        table.append(
            [missing if np.isnan(x) else str(x).replace(".", mark) for x in row]
            + [time.strftime(date)]
        )
    order = data.draw(st.permutations(range(4)))

    def cell(text):
        clash = separator.strip() in text if separator.strip() else " " in text or not text
        return f'"{text}"' if quoted or clash else text

    lines = [separator.join(cell(row[i]) for i in order) for row in table]
    lines.insert(-1, pick("", "# a remark, with 1, 2 commas"))
    preamble = pick(
        [], ["Buoy export, 2022", ""], ["# lon and lat are in degrees"], [f"sep={separator}"]
    )
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    text = pick("\n", "\r\n", "\r").join([*preamble, *lines, *pick([], ["", ""])])
    found = read(tmp_path_factory.getbasetemp(), text, encoding, parse_times=True)
    np.testing.assert_array_equal(found[["longitude", "latitude", "value"]], ROWS)
    assert list(found["time"]) == list(TIMES) and found.attrs["units"] == (
        units[2] if where else ""
    )


@pytest.mark.parametrize(
    "text, expected",
    [
        ("lon,lat,t\n121.5W,3.5°S,−2\n", [-121.5, -3.5, -2]),
        ("# lon lat t\n1 2 3\n", [1, 2, 3]),
        ("id,lon (degrees_west),lat,station name,t,\n7,1,2,Cape Cod,3,\n", [-1, 2, 3]),
        ("lon,lat,t,t_err,depth\n1,2,3,0.5,10\n", [1, 2, 3, 0.5]),
        ('lon,lat,t\n1,2,"1,234.5"\n', [1, 2, 1234.5]),
    ],
)
def test_other_spellings(tmp_path, text, expected):
    assert read(tmp_path, text).iloc[0].tolist() == expected


@pytest.mark.parametrize(
    "text, message",
    [
        ("lon,lat,t\n1,2,3\n\n1,2,abc\n", "line 4, column t: 'abc' is not a number"),
        ("lon,lat,t\n1,2,3,5\n", "line 2: 4 columns"),
        ("lon lat t e\n1 2 3\n", "line 2: 3 columns"),
        ("lon,lat,t\n1,120,3\n", "line 2, column lat"),
        ("lon;lat;t\n1;2;1,234\n", "line 2, column t.*thousands"),
        ("lon,lat,t,error\n1,2,3,-1\n", "line 2, column error"),
        ("lon,lat,sst,salt\n1,2,3,4\n", "sst, salt.*--obs-var"),
        ("lon,lat,t,date\n1,2,3,01/02/2022\n", "line 2, column date.*--date-order"),
        ("lon,lat,t,date\n1,2,3,44562\n", "line 2, column date.*bare number"),
        ("lon,lat,t,date\n1,2,3,soon\n", "line 2, column date"),
        ("1,2,3\n4,5,6\n", "no header"),
        ("", "no header"),
        ("id,lon,lat,t\nA,1,2,3\nTotal,1,2,3\n", "line 3.*totals"),
        ("x,y,t\n1,2,3\n", "longitude.*x, y, t"),
    ],
)
def test_doubt_is_named(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"obs.csv.*{message}"):
        read(tmp_path, text, parse_times="date" in text)


def test_netcdf_stations(tmp_path):
    sst = xr.DataArray([[1.0, 2], [3, np.nan]], dims=("time", "station"), attrs={"units": "K"})
    xr.Dataset(
        {"sst": sst, "LONGITUDE": ("station", [5.0, 6]), "LATITUDE": ("station", [7.0, 8])},
        {"time": TIMES[:2].tz_localize(None)},
    ).to_netcdf(tmp_path / "points.nc")
    found = read_observations(tmp_path / "points.nc", parse_times=True)
    np.testing.assert_array_equal(
        found.iloc[:, :3], [[5, 7, 1], [6, 8, 2], [5, 7, 3], [6, 8, np.nan]]
    )
    assert found.attrs["units"] == "K" and found["time"].iloc[2] == TIMES[1]


def test_the_buoy_files(data):
    buoy = read_observations(data("observations/erddap_buoy_wtmp.csv"), parse_times=True)
    assert (len(buoy), buoy["value"].isna().sum(), buoy.attrs["units"]) == (10195, 5, "degree_C")
    with pytest.raises(ValueError, match="--position"):
        read_observations(data("observations/ndbc_44013.txt"))
    ndbc = read_observations(data("observations/ndbc_44013.txt"), "WTMP", (-70.65, 42.35), True)
    assert ndbc.iloc[1].tolist() == [-70.65, 42.35, 13.8, pd.Timestamp("2022-06-05 12:50Z")]
    assert ndbc.attrs["units"] == "degC"
