"""One table of observations, written in each NetCDF layout, is read back as that table."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from roaf.experiments.analyse import read_observations
from roaf.experiments.errors import UserError
from roaf.experiments.fields.reading.tables.datasets import holds_images

DESCRIBED = {
    "longitude": {"units": "degrees_east"},
    "latitude": {"units": "degrees_north"},
    "hours": {"units": "hours since 2020-01-01"},
    "depth": {"units": "m", "positive": "down"},
    "value": {"units": "degC"},
    "station": {"cf_role": "timeseries_id"},
}
NAMES = {
    "longitude": "e",
    "latitude": "n",
    "hours": "h",
    "depth": "d",
    "value": "v",
    "station": "s",
}
# What belongs to each instance, and to each profile of one. The rest belongs to the samples.
FEATURES = {
    "timeSeries": (["station", "longitude", "latitude", "depth"], []),
    "trajectory": (["station"], []),
    "profile": (["station", "longitude", "latitude", "hours"], []),
    "timeSeriesProfile": (["station", "longitude", "latitude"], ["hours"]),
    "trajectoryProfile": (["station"], ["longitude", "latitude", "hours"]),
}


def survey(feature, counts):
    """`counts[i][j]` is the number of samples in profile j of instance i."""
    numbers = [
        (i, j) for i, each in enumerate(counts) for j, n in enumerate(each) for _ in range(n)
    ]
    table = pd.DataFrame(numbers, columns=["instance", "cast"])
    table["profile"] = table.groupby(["instance", "cast"]).ngroup()
    of_instance, of_profile = FEATURES[feature]
    for shift, name in enumerate(DESCRIBED):
        owner = "instance" if name in of_instance else "profile" if name in of_profile else None
        table[name] = shift + 1.0 + (table[owner] if owner else np.arange(len(table)))
    return table.assign(station=[f"buoy {'x' * i}".strip() for i in table["instance"]])


def variable(name, dims, values):
    if name == "station":
        values = np.array([text.ljust(9).encode() for text in np.ravel(values)]).reshape(
            np.shape(values)
        )
    return NAMES[name], (dims, np.asarray(values), DESCRIBED[name])


def ragged(table, feature, indexed):
    of_instance, of_profile = FEATURES[feature]
    instances = table.groupby("instance").first()
    parts = dict(variable(name, "i", instances[name]) for name in of_instance)
    if of_profile:
        table = table.sort_values(["cast", "instance"], kind="stable")
        profiles = table.groupby("profile", sort=False)
        parts |= dict(variable(name, "p", profiles[name].first()) for name in of_profile)
        parts["owner"] = "p", profiles["instance"].first().values, {"instance_dimension": "i"}
        parts["length"] = "p", profiles.size().values, {"sample_dimension": "o"}
    elif indexed:
        table = table.sample(frac=1, random_state=0)
        parts["owner"] = "o", table["instance"].values, {"instance_dimension": "i"}
    else:
        parts["length"] = "i", table.groupby("instance").size().values, {"sample_dimension": "o"}
    rest = [name for name in DESCRIBED if name not in of_instance + of_profile]
    return xr.Dataset(parts | dict(variable(name, "o", table[name]) for name in rest))


def incomplete(table, feature):
    of_instance, of_profile = FEATURES[feature]
    levels = ["instance", "cast"] if of_profile else ["instance"]
    table = table.assign(sample=table.groupby(levels).cumcount())
    parts = {}
    for name in DESCRIBED:
        dims = levels[:1] if name in of_instance else levels + ["sample"] * (name not in of_profile)
        values = table.groupby(dims)[name].first().to_xarray().values
        parts |= [variable(name, [f"n{dim[0]}" for dim in dims], values)]
    return xr.Dataset(parts)


def read(data, **more):
    found = read_observations(data, details=True, **more).dropna(subset="value")
    if "when" in found:
        found["hours"] = (found["when"] - pd.Timestamp("2020", tz="UTC")) / pd.Timedelta("1h")
    return found.sort_values("value")


def assert_same(found, table):
    for name in DESCRIBED:
        assert found[name].tolist() == table[name].tolist(), name


@pytest.mark.parametrize("feature", FEATURES)
@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.integers(1, 3), min_size=1, max_size=3), min_size=2, max_size=3))
def test_every_form_of_a_feature_gives_one_table(feature, counts):
    table = survey(feature, counts)
    for form in ragged(table, feature, False), ragged(table, feature, True):
        assert_same(read(form), table)
    assert_same(read(incomplete(table, feature)), table)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_ragged_file_with_padded_names(tmp_path, kind):
    table = survey("trajectoryProfile", [[2, 1], [3]])
    ragged(table, "trajectoryProfile", True).to_netcdf(tmp_path / "a.nc", format=kind)
    assert_same(read(tmp_path / "a.nc"), table)
    assert not holds_images(tmp_path / "a.nc")


def test_orthogonal_single_and_point_forms():
    table = survey("timeSeriesProfile", [[2, 2], [2, 2]])
    table["hours"], table["depth"] = table["cast"] + 1.0, np.tile([5.0, 9], 4)
    form = incomplete(table, "timeSeriesProfile")
    form = form.assign(h=form["h"][0], d=form["d"][0, 0]).transpose("nc", "ns", "ni")
    assert_same(read(form), table)
    assert_same(read(form.isel(ni=1).assign(crs=0)), table[table["instance"] == 1])
    assert_same(read(xr.Dataset(dict(variable(k, "o", table[k]) for k in DESCRIBED))), table)


def test_space_that_is_not_yet_in_use_belongs_to_no_station():
    form = ragged(survey("timeSeries", [[2], [1]]), "timeSeries", True).sortby("v")
    form["owner"] = form["owner"].where(form["v"] != 6)
    np.testing.assert_array_equal(read(form)["longitude"], [1, np.nan, 2])
    form = ragged(survey("timeSeries", [[2], [1]]), "timeSeries", False).pad(o=(0, 2))
    np.testing.assert_array_equal(read_observations(form)["longitude"], [1, 1, 2, np.nan, np.nan])


@pytest.mark.parametrize(
    "pointer, message",
    [
        (("i", [2, 2], {"sample_dimension": "o"}), "add up to 4, but the axis o has 3"),
        (("i", [1, 1], {"sample_dimension": "o"}), "add up to 2, but the axis o has 3"),
        (("i", [1.5, 1.5], {"sample_dimension": "o"}), "whole numbers"),
        (("i", [2, 1], {"sample_dimension": "obs"}), "the axis obs"),
        (("o", [1, 1, 2], {"instance_dimension": "i"}), "numbered from 0 to 1"),
        (((), 0), "nothing ties v, along o"),
    ],
)
def test_links_that_do_not_fit_are_refused(pointer, message):
    form = ragged(survey("timeSeries", [[2], [1]]), "timeSeries", False).assign(length=pointer)
    with pytest.raises(UserError, match=message):
        read(form, var="v")


def test_precise_positions_beat_nominal_ones_and_numbers_name_stations():
    form = ragged(survey("timeSeries", [[2], [1]]), "timeSeries", False)
    form["fix_e"] = "o", [1.1, 1.2, 2.1], DESCRIBED["longitude"]
    form["s"] = "i", [41001.0, 41002.0], DESCRIBED["station"]
    found = read(form)
    assert found["longitude"].tolist() == [1.1, 1.2, 2.1]
    assert found["station"].astype(str).tolist() == ["41001", "41001", "41002"]
    form["v"].attrs["coordinates"] = "h e n"
    assert read(form)["longitude"].tolist() == [1, 1, 2]


def test_times_in_an_unknown_calendar_are_not_read_in_another():
    form = ragged(survey("timeSeries", [[2], [1]]), "timeSeries", False)
    with pytest.raises(UserError, match="h has no times in the calendar lunar"):
        read(form.assign(h=form["h"].assign_attrs(calendar="lunar")))


def test_each_quantity_on_a_ragged_axis_of_its_own():
    form = xr.Dataset({"lon": ("casts", [1.0, 2, 3]), "lat": ("casts", [4.0, 5, 6])})
    quantities = {"z": [2, 1, 2], "heat": [2, 0, 2], "salt": [0, 1, 2]}
    for name, counts in quantities.items():
        form[f"{name}_row_size"] = "casts", counts, {"sample_dimension": f"{name}_obs"}
        form[name] = f"{name}_obs", 10.0 * np.arange(sum(counts))
    assert read(form, var="heat")["depth"].tolist() == [0, 10, 30, 40]
    assert read(form, var="salt")["longitude"].tolist() == [2, 3, 3]
    with pytest.raises(UserError, match="heat, salt"):
        read(form)


@pytest.mark.parametrize("count", [3, 1, 2])
def test_positions_on_axes_of_their_own(tmp_path, count):
    axes = {"TIME": ("TIME", [0.0, 1, 2], DESCRIBED["hours"])}
    axes |= {"LONGITUDE": [10.0, 11, 12][:count], "LATITUDE": [50.0, 49, 48][:count]}
    parts = {"TEMP": (("TIME", "DEPTH"), [[7.0], [8], [9]])}
    parts["POSITION_QC"] = "POSITION", [1, 4, 1][:count]
    xr.Dataset(parts, axes).to_netcdf(path := tmp_path / "a.nc")
    assert not holds_images(path)
    if count == 2:
        with pytest.raises(UserError, match=r"TIME \(3\).*LATITUDE \(2\)"):
            read(path)
    else:
        found = read(path)
        assert found["latitude"].tolist() == ([50, 49, 48] if count == 3 else [50] * 3)
        assert found["flagged"].tolist() == [False, count == 3, False]


def write(path, columns, spell):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("Location", 3)
        for (group, name), values in columns.items():
            kind = str if isinstance(values[0], str) else np.asarray(values).dtype
            file.createVariable(spell(group, name), kind, "Location")[:] = np.array(values)
    return path


@pytest.mark.parametrize("spell", ["{}/{}".format, "{1}@{0}".format])
def test_ioda(tmp_path, spell):
    columns = {("MetaData", "longitude"): [1.0, 2, 3], ("MetaData", "latitude"): [4.0, 5, 6]}
    columns["MetaData", "datetime"] = [f"2020-01-01T0{hour}:00:00Z" for hour in range(3)]
    columns["MetaData", "stationIdentification"] = ["a  ", "b  ", "c  "]
    columns["MetaData", "sensorZenithAngle"] = [30.0, 31, 32]
    columns["ObsValue", "waterTemperature"] = [7.0, 8, 9]
    columns["hofx", "waterTemperature"] = [0.0, 0, 0]
    columns["ObsError", "waterTemperature"] = [0.1, 0.2, 0.3]
    columns["PreQC", "waterTemperature"] = [0, 1, 0]
    found = read(write(tmp_path / "a.nc", columns, spell))
    expected = {"longitude": [1, 2, 3], "hours": [0, 1, 2], "station": list("abc")}
    expected |= {"value": [7, 8, 9], "error": [0.1, 0.2, 0.3], "flagged": [False, True, False]}
    assert found[list(expected)].to_dict("list") == expected
    columns["ObsValue", "salinity"] = [35.0, 36, 37]
    found = read(write(tmp_path / "b.nc", columns, spell), var="salinity")
    assert "error" not in found and "flagged" not in found


def test_positions_and_values_in_different_groups(tmp_path):
    columns = {("navigation", "lon"): [1.0, 2, 3], ("navigation", "lat"): [4.0, 5, 6]}
    path = write(tmp_path / "a.nc", columns | {("data", "sst"): [7.0, 8, 9]}, "{}/{}".format)
    assert read_observations(path).to_numpy().tolist() == [[1, 4, 7], [2, 5, 8], [3, 6, 9]]


def test_a_real_drifter(data):
    path = data("observations/GL_TS_DC_2300691.nc")
    found = read_observations(path, "TEMP", details=True).dropna(subset="value")
    with netCDF4.Dataset(path) as file:
        times, levels = np.nonzero(~np.ma.getmaskarray(file["TEMP"][:]))
        np.testing.assert_allclose(found["longitude"], file["LONGITUDE"][:][times])
        np.testing.assert_allclose(found["depth"], file["DEPH"][:][times, levels])
    assert len(found) > 500
