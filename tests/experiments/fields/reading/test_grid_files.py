"""Projected grids, axes and fields that are known by their attributes, and damaged files."""

import gzip

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roaf.experiments.analyse import Prior, analyse, learn_prior, read_observations
from roaf.experiments.errors import UserError
from roaf.experiments.fields.reading import snapshots
from roaf.experiments.fields.reading.grids import open_netcdf
from roaf.experiments.fields.reading.snapshots import open_series, read_snapshots

RADIUS = 6371e3
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
DAYS = {"units": "days since 2020-01-01"}
POLAR = {
    "grid_mapping_name": "polar_stereographic",
    "straight_vertical_longitude_from_pole": -45.0,
    "latitude_of_projection_origin": 90.0,
    "scale_factor_at_projection_origin": 1.0,
    "earth_radius": RADIUS,
}
X, Y = np.arange(-200.0, 300, 100), np.arange(-1500.0, -1900, -100)  # km


def values(count=12):
    rng = np.random.default_rng(0)
    return 5 + rng.normal(0, 0.5, (count, 1, 1)) + rng.normal(0, 0.2, (count, 4, 5))


def projected(mapping=POLAR, x=X, y=Y, units="km", count=12):
    axes = {"time": ("time", np.arange(count), DAYS)}
    axes["east"] = "east", x, {"standard_name": "projection_x_coordinate", "units": units}
    axes["north"] = "north", y, {"axis": "Y", "units": units}
    field = ("time", "north", "east"), values(count), {"grid_mapping": "map", "units": "degC"}
    return xr.Dataset({"sst": field, "map": ((), 0, mapping)}, axes)


def polar_degrees():
    """Snyder (1987), equations 20-14 and 20-16, on a sphere."""
    x, y = np.meshgrid(1e3 * X, 1e3 * Y)
    lat = 90 - 2 * np.degrees(np.arctan(np.hypot(x, y) / (2 * RADIUS)))
    return np.c_[np.degrees(np.arctan2(x, -y)).ravel() - 45, lat.ravel()]


def degrees(file):
    return read_snapshots(file, None, None).grid.degrees


def test_a_polar_grid_in_metres_or_kilometres_with_a_false_origin():
    shifted = projected(POLAR | {"false_easting": 2000.0}, x=X + 2000)
    extended = projected().assign(earth=((), 0, {"grid_mapping_name": "latitude_longitude"}))
    extended["sst"].attrs["grid_mapping"] = "earth: lat lon map: east north"
    in_metres = projected(x=1e3 * X, y=1e3 * Y, units="m").set_coords("map")["sst"]
    for file in projected(), shifted, extended, in_metres:
        np.testing.assert_allclose(degrees(file), polar_degrees(), atol=1e-8)
    staggered = projected(x=X + 50, count=1).rename(east="face", sst="u")["u"]
    found = read_observations(projected(count=1).assign(u=staggered), "sst")
    np.testing.assert_allclose(found[["longitude", "latitude"]], polar_degrees(), atol=1e-8)


@pytest.mark.slow
def test_the_origin_of_other_projections():
    x, y = np.arange(5.0), np.arange(4.0)
    cone = {"grid_mapping_name": "lambert_conformal_conic", "standard_parallel": 25.0}
    cone |= {"longitude_of_central_meridian": -95.0, "latitude_of_projection_origin": 40.0}
    assert degrees(projected(cone, x, y))[0] == pytest.approx([-95, 40])
    pole = {"grid_mapping_name": "rotated_latitude_longitude"}
    pole |= {"grid_north_pole_longitude": -162.0, "grid_north_pole_latitude": 39.25}
    rotated = projected(pole).rename(east="lon", north="lat").assign_coords(lon=x, lat=y)
    assert degrees(rotated)[[0, 5]].ravel() == pytest.approx([18, 50.75, 18, 51.75])
    rotated = rotated.rename(lon="rlon", lat="rlat")
    rotated["rlon"].attrs, rotated["rlat"].attrs = EAST, NORTH
    assert degrees(rotated)[0] == pytest.approx([18, 50.75])
    utm = projected({"epsg_code": "EPSG:32631"}, x + 500, y)
    assert degrees(utm)[0] == pytest.approx([3, 0])
    view = {"grid_mapping_name": "geostationary", "perspective_point_height": 35786e3}
    view |= {"longitude_of_projection_origin": -75.0, "sweep_angle_axis": "x"}
    seen = degrees(projected(view | {"earth_radius": RADIUS}, x / 20, y / 20, "rad"))
    arc = np.arcsin((1 + 35786e3 / RADIUS) * np.sin(0.05)) - 0.05  # by the law of sines
    assert seen[1] == pytest.approx([-75 + np.degrees(arc), 0]) and np.isnan(seen[4]).all()


@pytest.mark.parametrize(
    "file, message",
    [
        (projected(units=""), "need units"),
        (projected({"grid_mapping_name": "flat"}), "grid_mapping map of sst cannot be used"),
        (projected().drop_vars("map"), "no longitude"),
    ],
)
def test_a_mapping_that_is_of_no_use_is_refused(file, message):
    with pytest.raises(UserError, match=message):
        degrees(file)


def test_an_analysis_keeps_the_mapping(folder):
    learn_prior(projected(), 2).save("prior.nc")
    lon, lat = polar_degrees()[7]
    table = pd.DataFrame({"lon": [lon], "lat": [lat], "sst": [5.5]})
    background = projected(count=1).isel(north=slice(None, None, -1))
    result = analyse(Prior.load("prior.nc"), table, noise_std=1e-3, background=background).dataset
    assert result["analysis"][1, 2] == pytest.approx(5.5, abs=0.01)
    np.testing.assert_allclose(result["analysis"] - result["increment"], values(1)[0])
    assert POLAR.items() <= result[result["analysis"].attrs["grid_mapping"]].attrs.items()
    assert result["east"].values.tolist() == X.tolist()


@pytest.mark.slow
def test_projected_images_are_assimilated(roaf, folder):
    projected(count=40).to_netcdf("history.nc")
    projected(count=2).to_netcdf("images.nc")
    words = "--samples history.nc --obs images.nc --every day --noise-std 0.01 --out out.nc"
    roaf("assimilate", *words.split())
    assert not (folder / "out.csv").exists()  # as it would if the pixels were taken for stations
    with xr.open_dataset("out.nc", decode_coords="all") as result:
        np.testing.assert_allclose(result["analysis"], values(2), atol=0.1)
        assert result["analysis"]["map"].attrs["grid_mapping_name"] == "polar_stereographic"


def plain():
    axes = {"a": ("a", np.arange(12), DAYS), "b": ("b", np.arange(4.0), NORTH)}
    axes["c"] = "c", np.arange(5.0), EAST
    return xr.Dataset({"sst": (("a", "b", "c"), values())}, axes)


def test_attributes_beat_names():
    expected = read_snapshots(plain(), None, None)
    swapped = plain().rename(b="lon", c="lat", a="level")
    decoy = plain().assign(lon_shift=(("b", "c"), np.ones((4, 5))))
    apart = plain().drop_vars("a").assign(stamp=("a", np.arange(12), DAYS))
    forecast = plain().assign_coords(valid=("a", np.arange(12), DAYS | {"standard_name": "time"}))
    forecast["a"] = "a", np.arange(12) - 5, DAYS | {"standard_name": "forecast_reference_time"}
    radians = plain().rename(b="lat", c="lon")
    for name in "lon", "lat":
        radians[name] = name, np.radians(radians[name].values), {"units": "radians"}
    for file in swapped, decoy, apart, forecast, radians:
        found = read_snapshots(file, None, None)
        np.testing.assert_allclose(found.grid.degrees, expected.grid.degrees)
        np.testing.assert_array_equal(found.values, expected.values)
        assert found.dates.times.equals(pd.date_range("2020", periods=12, tz="UTC", unit="s"))


@pytest.mark.parametrize("name, stated", [("t", {"positive": "down"}), ("p", {"units": "dbar"})])
def test_levels_are_not_taken_for_snapshots(name, stated):
    file = plain().rename(a=name).assign_coords({name: (name, np.arange(12.0), stated)})
    with pytest.raises(UserError, match=f"--select {name}="):
        read_snapshots(file, None, None)


def test_the_field_is_chosen_by_what_the_file_declares():
    def chosen(file, *hints):
        return open_series(file, None, None, "background", *hints)[0].field.name

    sst = plain()["sst"]
    file = xr.Dataset({"long_wave": sst.assign_attrs(units="W m-2", ancillary_variables="spread")})
    assert chosen(file.assign(spread=sst, ice=sst.assign_attrs(flag_values=[0, 1]))) == "long_wave"
    file = xr.Dataset(
        {"sst": sst, "tos": sst.assign_attrs(standard_name="sea_surface_temperature")}
    )
    assert chosen(file, "sst") == "sst"
    assert chosen(file, "sst", "sea_surface_temperature") == "tos"


@pytest.mark.parametrize("kind", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize(
    "records, types", [(3, ["f8"]), (None, ["i1"]), (None, ["i2", "i1", "f4"])]
)
def test_a_classic_file_needs_its_last_byte(tmp_path, kind, records, types):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=f"NETCDF3_{kind}") as file:
        file.title = "odd"
        file.createDimension("time", records), file.createDimension("x", 3)
        for name in types:
            file.createVariable(name, name, ("time", "x")).limits = np.array([1, 2, 3], "i2")
            file[name][:3] = np.full((3, 3), 1 / 3 if name[0] == "f" else 7)
    whole = path.read_bytes().rstrip(b"\0")
    path.write_bytes(whole)
    with open_netcdf(path) as file:
        assert file[types[-1]].values.all()
    for length in range(4, len(whole), 1 + len(whole) // 20), [len(whole) - 1]:
        for size in length:
            path.write_bytes(whole[:size])
            with pytest.raises(UserError, match="a.nc is .*cut short"):
                open_netcdf(path)


@pytest.mark.parametrize("block", [snapshots.BLOCK, 100])
def test_compressed_files_that_are_cut_or_damaged(tmp_path, monkeypatch, block):
    monkeypatch.setattr(snapshots, "BLOCK", block)
    plain().to_netcdf(tmp_path / "a.nc", encoding={"sst": {"zlib": True}})
    found = read_snapshots(tmp_path / "a.nc", None, None).values
    np.testing.assert_array_equal(found, values().reshape(12, -1))
    whole = (tmp_path / "a.nc").read_bytes()
    middle = whole.index(b"\x78\x5e") + 100  # within zlib's stream
    forms = {"cut": whole[:-1], "holed": whole[:middle] + bytes(50) + whole[middle + 50 :]}
    for name, raw in (forms | {"packed": gzip.compress(whole)[:-99]}).items():
        (path := tmp_path / f"{name}.nc").write_bytes(raw)
        with pytest.raises(UserError, match=f"{name}.nc.*(cut short|unpack it)"):
            np.asarray(read_snapshots(path, None, None).values)
        with pytest.raises(UserError, match=f"{name}.nc.*cut short"):
            read_observations(path)
