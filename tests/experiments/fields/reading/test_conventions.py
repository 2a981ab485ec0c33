"""Files as they come: positions, fill values, units, flags, depths and calendars."""

import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from roaf.experiments.analyse import analyse, learn_prior, read_observations
from roaf.experiments.fields.reading.cells.missing import masked
from roaf.experiments.fields.reading.cells.units import conversion
from roaf.experiments.fields.reading.grids import open_netcdf


def history(name="sst", units="degC"):
    rng = np.random.default_rng(1)
    values = 18 + rng.normal(size=(12, 1, 1)) + 0.3 * rng.normal(size=(12, 8, 10))
    grid = {"lat": np.arange(30.0, 38), "lon": np.arange(-40.0, -30)}
    return xr.DataArray(values, grid, ("time", "lat", "lon"), name, {"units": units})


def run(samples, text, **options):
    with open("obs.csv", "w", encoding="utf-8") as file:
        file.write(text)
    return analyse(samples, "obs.csv", **{"modes": 2, "noise_std": 0.01} | options)


LAYOUTS = ["{d}°{m}'{h}", "{d} {m} {h}", "{h}{d}° {m}′", "{d}-{m}{h}", "{d}:{m}{h}", "{h} {d} {m}"]
LAYOUTS += [
    "{d}d{m}m{h}",
    "{d}°{w}'{s}\"{h}",
    "{d} {w} {s} {h}",
    "{sign}{d} {m}",
    "{d:03}{m:05.2f}{h}",
]


@given(st.sampled_from(LAYOUTS), st.integers(0, 89), st.integers(0, 239), st.booleans())
def test_degrees_and_minutes(layout, d, quarters, negative):
    parts = {"d": d, "m": quarters / 4, "w": quarters // 4, "s": 15 * (quarters % 4)}
    parts["sign"] = "-" * negative
    lon, lat = (layout.format(**parts, h=letters[negative]) for letters in ("EW", "NS"))
    found = read_observations(pd.DataFrame({"lon": [lon], "lat": [lat], "t": [1]}))
    angle = (d + quarters / 240) * (-1 if negative else 1)
    np.testing.assert_allclose(found.iloc[0, :2], angle)


def test_positions_in_several_columns_and_impossible_ones(folder):
    text = "lat_deg,lat_min,NS,lon_deg,lon_min,lon_hem,sst\n33,45.0,N,35,30.0,W,19\n"
    assert run(history(), text).observations.iloc[0, :3].tolist() == [-35.5, 33.75, 19]
    for cell in "33 75.0 N", "33 45 E", "33.5 10 N":
        with pytest.raises(ValueError, match="line 2, column lat.*not a latitude"):
            run(history(), f"lon,lat,sst\n-35,{cell},19\n")


@pytest.mark.parametrize(
    "stored, attributes",
    [
        (np.float32([1, 2, -99.9]), {"missing_value": -99.9}),
        (np.float32([1, 2, -77]), {"missing_value": "-77"}),
        (np.float32([1, 2, -9999]), {}),
        (np.float32([1, 2, 50]), {"valid_max": np.float32(40)}),
        (np.float32([1, 2, -1e34]), {"valid_range": np.float32([270, 310])}),
        (np.int16([10, 20, -32767]), {"scale_factor": 0.1}),
        (np.int16([10, 20, 999]), {"scale_factor": 0.1, "valid_range": np.int16([0, 400])}),
        (np.int16([10, 20, 999]), {"scale_factor": 0.1, "valid_range": np.float32([0, 5])}),
    ],
)
def test_fill_conventions(folder, stored, attributes):
    import netCDF4

    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("x", 3)
        variable = file.createVariable("v", stored.dtype, "x")
        variable[:] = stored
        variable.setncatts(attributes)
    with open_netcdf(folder / "a.nc") as file:
        np.testing.assert_allclose(masked(file["v"].variable), [1, 2, np.nan])


def test_land_as_zero_and_as_filled_positions(folder):
    zeros = history()
    zeros[:, :, 6:] = 0
    assert learn_prior(zeros, 2).sea.sum() == 48
    assert learn_prior(zeros.rename("ice_fraction"), 2).sea.all()
    x, y = np.meshgrid(zeros.lon, zeros.lat)
    x[:3, 7:] = y[:3, 7:] = 9.969209968386869e36
    places = {"nav_lon": (("y", "x"), x), "nav_lat": (("y", "x"), y)}
    curved = xr.DataArray(history().values, places, ("time", "y", "x"), "sst")
    found = run(curved, "lon,lat,sst\n-35,33,19\n").dataset["analysis"]
    assert found[3, 5] == pytest.approx(19, abs=0.01) and np.isnan(found).sum() == 9


def test_the_fields_own_coordinates(folder):
    x, y = np.meshgrid(history().lon, history().lat)
    axes, east, north = ("j", "i"), {"units": "degrees_east"}, {"units": "degrees_north"}
    file = xr.Dataset({"SST": (("time", *axes), history().values)})
    for grid, shift in ("U", 0.5), ("T", 0):
        file[f"{grid}LONG"], file[f"{grid}LAT"] = (axes, x + shift, east), (axes, y + shift, north)
    with pytest.raises(ValueError, match="ULONG or TLONG"):
        learn_prior(file, 2)
    file["SST"].attrs["coordinates"] = "TLONG TLAT"
    found = run(file, "lon,lat,sst\n-35,33,19\n").dataset["analysis"]
    assert found[3, 5] == pytest.approx(19, abs=0.01)


@pytest.mark.parametrize(
    "old, new, expected",
    [
        ("cm/s", "meter second-1", (0.01, 0)),
        ("kt", "ms-1", (1852 / 3600, 0)),
        ("°F", "deg C", (5 / 9, -160 / 9)),
        ("Kelvin", "C", (1, -273.15)),
        ("hPa", "Pa", (100, 0)),
        ("PSU", "1", (1, 0)),
        ("mmol m-3", "umol/L", (1, 0)),
    ],
)
def test_units(old, new, expected):
    assert conversion(old, new, "") == pytest.approx(expected)


def test_anomalies_take_no_offset_and_a_mix_is_refused(folder):
    anomalies = history("sst_anomaly", "K").copy(data=history().values - 18)
    assert run(anomalies, "lon,lat,t [degC]\n-35,33,0.8\n").observations["value"].iloc[0] == 0.8
    for samples, value in (anomalies, 25), (anomalies.rename("sst"), 0.8):
        with pytest.raises(ValueError, match="anomalies"):
            run(samples, f"lon,lat,t [degC]\n-35,33,{value}\n")


def test_a_repeated_99_is_missing_only_where_it_is_implausible(folder):
    text = "lon,lat,sst [degC]\n-35,33,99.00\n-36,33,99.00\n-37,33,{}\n"
    assert run(history(), text.format(18)).observations["status"].tolist().count("missing") == 2
    assert set(run(history() + 81, text.format(98)).observations["status"]) == {"used"}


@pytest.mark.parametrize(
    "name, flags, dropped",
    [
        ("sst_qc", "1 2 4", 1),
        ("quality_level", "5 2 0", 2),
        ("flag", "good bad suspect", 2),
        ("salt_qc", "1 4 4", 0),
        ("flag", "0 1 1", 0),
    ],
)
def test_flags(folder, name, flags, dropped):
    text = f"lon,lat,sst,salt,{name}\n" + "".join(f"-35,33,18,35,{x}\n" for x in flags.split())
    result = run(history(), text)
    assert (result.observations["status"] == "flagged").sum() == dropped
    assert (name in result.summary()) == (name != "salt_qc")
    assert run(history(), text, ignore_flags=True).dataset.attrs["observations_used"] == 3


def test_netcdf_points_with_their_own_flags_and_calendar():
    flags = {"flag_values": [0, 1], "flag_meanings": "bad_data good_data"}
    time = {"units": "days since 2000-01-01", "calendar": "360_day"}
    columns = {"lon": ([-35, -36],), "lat": ([33, 33],), "sst": ([18.0, 18],)}
    columns |= {"sst_flag": ([0, 1], flags), "time": ([3600, 3659], time)}
    points = xr.Dataset({name: ("obs", *column) for name, column in columns.items()})
    found = read_observations(points, parse_times=True, details=True)
    assert found["flagged"].tolist() == [True, False]
    assert found["time"].dt.strftime("%F").tolist() == ["2010-01-01", "2010-02-28"]


def test_depth_selects_rows(folder):
    depth = xr.DataArray([0.0, 100], dims="depth", name="depth", attrs={"units": "m"})
    deep = xr.concat([history(), history() - 2], depth)
    text = "lon,lat,pres [dbar],sst\n" + "".join(
        f"-35,33,{z},{18 - z / 50}\n" for z in range(1, 130)
    )
    for level, value in (0, 17.98), (100, 16):
        used = run(deep, text, select={"depth": level}).observations.query("status == 'used'")
        assert used["value"].tolist() == [value]


def test_several_files_gzip_stations_and_a_background(roaf, folder):
    history()[:6].to_netcdf("a.nc"), history()[6:].to_netcdf("b.nc")
    xr.Dataset({"analysed": history()[:1], "spread": history()[:1]}).to_netcdf("l4.nc")
    (folder / "x.csv.gz").write_bytes(gzip.compress(b"station,lon,lat,t [K]\n=A1,-35,33,291.15\n"))
    (folder / "y.csv").write_text("lon,lat,t [degC]\n-36,33,19\n")
    words = [
        "analyse",
        "--samples",
        "a.nc",
        "b.nc",
        "--obs",
        "x.csv.gz",
        "y.csv",
        "--background",
        "l4.nc",
        "--out",
        "o.nc",
    ]
    assert "--background-var" in roaf(*words, status=2)
    assert "from 12 snapshots" in roaf(*words, "--background-var", "analysed")
    table = pd.read_csv("o.csv")
    assert table["value"].tolist() == pytest.approx([18, 19]) and table["station"][0] == "'=A1"
