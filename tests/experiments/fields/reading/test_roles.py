"""Which column takes each role: the user's options, then the file's attributes, then a guess."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from roaf.experiments.analyse import analyse, learn_prior, read_observations

SEA = "sea_water_temperature"


def prior(name="temp", depth=None, **attributes):
    rng = np.random.default_rng(3)
    values = 15 + rng.normal(size=(10, 1, 1)) + 0.4 * rng.normal(size=(10, 4, 5))
    grid = {"lat": np.arange(40.0, 44), "lon": np.arange(5.0, 10)}
    grid |= {} if depth is None else {"depth": ((), depth, {"units": "m"})}
    attributes = {"units": "degC"} | attributes
    return learn_prior(xr.DataArray(values, grid, ("time", "lat", "lon"), name, attributes), 3)


def points(**variables):
    """Each is its values, or its values and attributes. All rows are at one place."""
    pairs = {k: v if isinstance(v, tuple) else (v, {}) for k, v in variables.items()}
    count = len(next(iter(pairs.values()))[0])
    places = {"lon": ([6.0] * count, {}), "lat": ([41.0] * count, {})}
    return xr.Dataset({name: ("row", *pair) for name, pair in (places | pairs).items()})


def read(data, **options):
    return read_observations(data, details=True, **options)


def used(result):
    return result.observations.query("status == 'used'")["value"].tolist()


# Two casts. The first has a bad row at the top, so that its second row is the one to use.
CASTS = pd.DataFrame(
    {
        "longitude": [6.25] * 3 + [8.5] * 2,
        "latitude": [41.5] * 3 + [42.25] * 2,
        "time": pd.to_datetime(["2021-03-04 23:00"] * 3 + ["2021-03-05 05:00"] * 2),
        "depth": [1.0, 4, 60, 2, 80],
        "station": ["a"] * 3 + ["b"] * 2,
        "value": [19.0, 15.5, 13, 16.25, 12],
        "error": [0.25, 0.25, 0.5, 0.125, 0.5],
        "flag": [4, 1, 1, 1, 1],
    }
)
USUAL = {"longitude": "LON", "latitude": "Latitude", "time": "time", "depth": "pres"}
USUAL |= {"station": "station", "value": "temp", "error": "temp_err", "flag": "temp_qc"}
OPTIONS = {"longitude": "lon_var", "latitude": "lat_var", "value": "obs_var"}
DECLARATIONS = {
    "longitude": [{"standard_name": "longitude"}, {"units": "degreeE"}],
    "latitude": [{"standard_name": "latitude"}, {"_CoordinateAxisType": "Lat"}],
    "time": [{}, {"axis": "T"}, {"standard_name": "time"}],
    "depth": [
        {"units": "m", "positive": "down"},
        {"units": "cm", "positive": "UP"},
        {"units": "m", "axis": "Z"},
        {"units": "m", "standard_name": "height"},
        {"units": "dbar", "standard_name": "sea_water_pressure"},
    ],
    "station": [{"cf_role": "timeseries_id"}, {"standard_name": "platform_id"}],
    "value": [{"standard_name": SEA}],
    "error": [{"standard_name": f"{SEA} standard_error"}],
    "flag": [{"flag_values": [1, 4], "flag_meanings": "good bad"}],
}


@pytest.fixture(scope="module")
def plain():
    """The analysis of the two rows that should be left, with nothing to recognise or drop."""
    rows = CASTS.iloc[[1, 3]][["longitude", "latitude", "time", "value", "error"]]
    return analyse(prior(standard_name=SEA), rows)


@settings(max_examples=30, deadline=None, derandomize=True, phases=[Phase.generate])
@given(data=st.data())
def test_one_table_in_many_forms_gives_one_analysis(plain, tmp_path_factory, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    form = pick("dataset", "netcdf", "text")
    variables, options, ways = {}, {}, {}
    for number, role in enumerate(data.draw(st.permutations(list(CASTS)))):
        way = ways[role] = pick("name", "option", *["attributes"] * 2 * (form != "text"))
        name, values = USUAL[role] if way == "name" else f"v{number}", CASTS[role].to_numpy()
        stated = dict(pick(*DECLARATIONS[role])) if way == "attributes" else {}
        if way == "option":
            options[OPTIONS.get(role, f"{role}_var")] = name
        if role == "value":
            stated["units"], offset = pick(("degC", 0), ("K", 273.15))
            values = values + offset
        elif role == "depth":
            upward = stated.get("positive") == "UP" or stated.get("standard_name") == "height"
            values = values * (-1 if upward else 1) * (100 if stated.get("units") == "cm" else 1)
        elif role == "time" and way == "attributes":
            stated["units"], step = pick(
                ("hours since 2021-03-01", "h"), ("s since 2021-03-01", "s")
            )
            values = (values - np.datetime64("2021-03-01")) / np.timedelta64(1, step)
        elif role == "time":
            hours, zone = pick((0, None), (9, "+09:00"), (-8, "America/Los_Angeles"))
            values = (CASTS[role] + pd.Timedelta(hours=hours)).dt.strftime("%F %R").to_numpy(str)
            if zone and pick(False, True):
                options["time_zone"] = zone
            elif zone:
                variables[pick("tz", "remark")] = "row", [zone] * len(CASTS), {}
        variables[name] = "row", values, stated
        if way != "name" and pick(False, True):  # a decoy, with the name that a guess would take
            wrong = CASTS[role].iloc[::-1].to_numpy()
            variables[USUAL[role]] = "row", wrong.astype(str) if role == "time" else wrong, {}
            if role == "flag" and way == "attributes":  # which would count as well
                del variables[USUAL[role]]
    if "temp" in variables and ways["value"] != "name":  # what is named after it would be its own
        del variables["temp"]
        variables["value"] = "row", np.zeros(len(CASTS)), {}
    table, path = xr.Dataset(variables), tmp_path_factory.getbasetemp() / f"casts.{form}"
    if form == "netcdf":
        table.to_netcdf(path)
    elif form == "text":
        units = {k: f"{k} [{v.units}]" for k, v in table.items() if "units" in v.attrs}
        table.to_pandas().rename(columns=units).to_csv(path, index=False, sep=pick(",", ";"))
    result = analyse(plain.prior, table if form == "dataset" else path, **options)
    xr.testing.assert_allclose(result.dataset, plain.dataset, atol=1e-9)
    assert result.observations["station"].tolist() == CASTS["station"].tolist()
    assert result.observations["status"].iloc[0] == "flagged"


def test_the_summary_says_how_each_role_was_found():
    table = points(a=[15.0], b=[16.0], h=([2.0], {"axis": "Z", "units": "m"}), sigma=[0.5])
    lines = analyse(prior(), table, obs_var="b").summary().splitlines()
    assert [line for line in lines if line.startswith("Columns")] == [
        "Columns, as you chose: value = b.",
        "Columns, as the file declares: depth = h.",
        "Columns, by a guess: longitude = lon, latitude = lat, error = sigma.",
    ]


@pytest.mark.parametrize("name", ["water_level", "mixed_layer_depth", "z", "sigma", "pres"])
def test_the_column_named_like_the_field_is_the_value(name):
    found = read(points(**{name: [1.0, 2], "wind": [3.0, 4]}), hint=name)
    assert found["value"].tolist() == [1, 2] and list(found) == ["longitude", "latitude", "value"]


def test_no_other_column_stands_in_for_the_value():
    assert read(points(temp=[np.nan], salt=[35.0]), hint="temp")["value"].isna().all()
    with pytest.raises(ValueError, match="water_level, surge.*--obs-var"):
        read(points(water_level=[1.0], surge=[2.0]), hint="ssh")


def test_standard_names_choose_the_value_and_are_compared():
    air = [14.0], {"standard_name": "air_temperature"}
    table = points(temp=air, t2=([16.0], {"standard_name": SEA}))
    result = analyse(prior(standard_name=SEA), table, noise_std=0.5)
    assert used(result) == [16] and "standard name" not in result.summary()
    result = analyse(prior(standard_name=SEA), table, noise_std=0.5, obs_var="temp")
    assert f"standard name air_temperature, and the samples {SEA}" in result.summary()


def test_errors_and_flags_go_with_the_variable_that_lists_them():
    meanings = {"flag_values": [0, 1], "flag_meanings": "good bad"}
    table = points(
        t=([1.0, 2], {"ancillary_variables": "std_a check_a"}),
        s=([3.0, 4], {"ancillary_variables": "std_b check_b"}),
        std_a=[0.1, 0.1],
        std_b=[0.2, 0.2],
        check_a=([0, 1], meanings),
        check_b=([1, 0], meanings),
        sensor=([0, 1], {"flag_values": [0, 1], "flag_meanings": "missing_label thermistor"}),
    )
    for name, error, flagged in ("t", 0.1, [False, True]), ("s", 0.2, [True, False]):
        found = read(table, var=name)
        assert found["error"][0] == error and found["flagged"].tolist() == flagged


def test_attributes_that_were_copied_or_made_up_do_not_mislead():
    north = {"standard_name": "latitude", "units": "degrees_north"}
    table = points(
        temp=([15.0], {"standard_name": SEA}),
        temp_error=([0.5], {"standard_name": SEA}),
        lat=([41.0], north),
        lat_error=([0.01], north),
        lon=([6.0], {"standard_name": "east_position"}),
    )
    assert read(table).iloc[0].tolist() == [6, 41, 15, 0.5]


@pytest.mark.parametrize(
    "name, values, stated, depths",
    [
        ("k", [0, -30], {"positive": "up", "units": "m"}, [0, 30]),
        ("k", [-3, 30], {"positive": "down", "units": "m"}, [-3, 30]),
        ("k", [0, -30], {"positive": "down", "units": "m"}, [0, 30]),
        ("depth", [5, 30], {"positive": "up", "units": "m"}, [5, 30]),
        ("level", [0, 10], {"units": "ft"}, [0, 3.048]),
        ("PRES", [5, 1000], {}, [5, 1000]),
        ("pressure", [1, 3], {"units": "bar"}, [10, 30]),
        ("pres", [1013, 998], {}, None),
        ("pres", [101300, 99800], {"units": "Pa"}, None),
        ("pres", [700, 650], {"units": "hPa"}, None),
        ("flux", [5, 30], {"positive": "down", "units": "W m-2"}, None),
        ("z", [5, 30], {"standard_name": "sea_floor_depth_below_geoid", "positive": "down"}, None),
    ],
)
def test_what_is_a_depth(name, values, stated, depths):
    found = read(points(temp=[15.0, 14], **{name: (values, stated)}), var="temp")
    assert (
        "depth" not in found if depths is None else found["depth"].tolist() == pytest.approx(depths)
    )


def test_a_height_is_the_axis_unless_it_is_only_the_stations_altitude():
    for heights, depths in ([-2.0, -40], [2, 40]), ([120.0, 120], [7, 9]):
        up = heights, {"standard_name": "height", "units": "m"}
        assert read(points(temp=[15.0, 14], h=up, depth=[7.0, 9]))["depth"].tolist() == depths


def test_adjusted_values_take_the_adjusted_pressure_and_its_flags():
    axis = {"axis": "Z", "units": "decibar"}
    raw = {"PRES": ([12.0, 30], axis), "PRES_QC": [1, 4], "TEMP": [15.0, 14]}
    table = points(
        **raw, PRES_ADJUSTED=[4.0, 22], PRES_ADJUSTED_QC=[4, 1], TEMP_ADJUSTED=[16.0, 13]
    )
    for name, depths, flagged in ("TEMP", [12, 30], [0, 1]), ("TEMP_ADJUSTED", [4, 22], [1, 0]):
        found = read(table, var=name)
        assert found["depth"].tolist() == depths and found["flagged"].tolist() == flagged
        assert ("holds raw values" in str(found.attrs["notes"])) == (name == "TEMP")


def test_heights_and_depths_in_an_analysis(folder):
    hills = points(temp=[15.0, 16, 14], alt=([300.0, 900, 950], {"positive": "up", "units": "m"}))
    hills["lon"][0] = 8
    assert used(analyse(prior(), hills, noise_std=0.5)) == [15, 16]
    deep = points(temp=[15.0], depth=[400.0])
    assert "at a depth of 400 m" in analyse(prior(), deep, noise_std=0.5).summary()
    assert used(analyse(prior(depth=0.0), deep, noise_std=0.5, depth_var="none")) == [15]
    (folder / "casts.csv").write_text("lon,lat,depth,temp\n6,41,1,15\n6,41,90,13\n")
    (folder / "ship.csv").write_text("lon,lat,temp\n7,42,16\n")
    assert used(analyse(prior(), ["casts.csv", "ship.csv"], noise_std=0.5)) == [15, 16]


@pytest.mark.parametrize(
    "columns, options",
    [
        ({"t": ([26.5], {"units": "hours since 2020-06-01"})}, {}),
        ({"when": pd.to_datetime(["2020-06-02 02:30"])}, {}),
        ({"zeit": ["2020-06-02T04:30+02:00"]}, {}),
        ({"date": ["2020-06-01"], "time": ["22:30"], "zone": ["EDT"]}, {}),
        ({"date": ["2020-06-01"], "time_edt": ["22:30"]}, {}),
        ({"time": ["2020-06-01 22:30"], "utc_offset": [-4]}, {}),
        ({"time": ["2020-06-01 22:30"], "shift": [-4]}, {"time_zone": "shift"}),
        ({"time_local": ["2020-06-01 22:30"], "time_utc": ["2020-06-02 02:30"], "tz": ["EDT"]}, {}),
        ({"time": ["2020-06-01 22:30"], "zone": [-4]}, {}),
        ({"time": ["2020-06-02 02:30"], "zone": [12], "product": ["ADT"]}, {}),
        ({"time": ["2020-06-02 04:30"], "x": ["MESZ"]}, {}),
        ({"year": [2020], "doy": [154], "hour": [2], "minute": [30]}, {}),
        ({"year": [2020], "month": [6], "day": [2], "time": ["02:30"]}, {}),
        ({"date": ["2020-06-02"], "hour": [2], "min": [30]}, {}),
        ({"date": ["2020-06-02 02:30"], "hour": [2]}, {}),
        ({"date": pd.to_datetime(["2020-06-02"]), "time": pd.to_timedelta(["02:30:00"])}, {}),
        ({"yr": [20], "mo": [6], "dy": [2], "hr": [2], "mn": [30]}, {}),
        ({"a": [2020], "b": [6], "c": [2], "d": [2], "e": [30]}, {"time_var": list("abcde")}),
        ({"tag": ["02.06.2020"], "uhr": ["02:30"]}, {"time_var": ["tag", "uhr"]}),
    ],
)
def test_what_is_a_time(columns, options):
    found = read(points(temp=[15.0], **columns), var="temp", parse_times=True, **options)
    assert found["time"].tolist() == [pd.Timestamp("2020-06-02 02:30Z")]


def test_good_flags_are_for_the_values_own():
    table = points(temp=[15.0, 15, 15], temp_qc=[7, 8, 7], position_qc=[1, 1, 4])
    assert read(table, good_flags=7)["flagged"].tolist() == [False, True, True]
    assert read(table, good_flags=[8], flag_var="temp_qc")["flagged"].tolist() == [1, 0, 1]
    assert "flagged" not in read(table, flag_var="none")


@pytest.mark.parametrize(
    "columns, options, message",
    [
        ({"deep": [1]}, {"depth_var": "dep"}, "no column 'dep' for --depth-var; did you mean deep"),
        ({}, {"error_var": "temp"}, "temp cannot be both the value and the error"),
        ({}, {"good_flags": [1]}, "no column of flags for --good-flags"),
        ({}, {"time_var": "lat"}, "latitude.*--lat-var"),
        ({"t": ["soon"]}, {"time_var": "t"}, "column t: 'soon'"),
        ({"time": ["2020-01-01"]}, {"time_zone": "Mars"}, "--time-zone"),
        ({"year": [2020], "hour": [3]}, {"parse_times": True}, "year and hour make no date"),
        ({"error_variance": [4.0]}, {}, "looks like a variance"),
        ({"std": [1.0], "err": [2.0]}, {}, "std, err.*--error-var"),
        ({}, {"lon_var": "lon", "position": (1, 2)}, "--position goes with neither"),
    ],
)
def test_a_role_that_cannot_be_given_is_named(columns, options, message):
    with pytest.raises(ValueError, match=message):
        read(points(temp=[15.0], **columns), var="temp", **options)


def test_a_real_float(data):
    path = data("observations/5900865_prof.nc")
    found = read(path, var="TEMP_ADJUSTED")
    with xr.open_dataset(path) as file:
        np.testing.assert_array_equal(found["depth"], np.abs(file["PRES_ADJUSTED"].values.ravel()))
        np.testing.assert_array_equal(found["error"], file["TEMP_ADJUSTED_ERROR"].values.ravel())
    assert set(found["station"].str.strip()) == {"5900865"}
    assert not [note for note in found.attrs["notes"] if note.startswith("Warning")]


def test_a_real_float_gives_one_row_of_each_cast_to_the_surface(data):
    path = data("observations/5900865_prof.nc")
    grid = {"lat": np.arange(-30.0, 1, 10), "lon": np.arange(70.0, 131, 10)}
    values = 28 + np.random.default_rng(0).normal(size=(10, 4, 7))
    field = xr.DataArray(values, grid, ("time", "lat", "lon"), "sst", {"units": "degC"})
    result = analyse(field, path, obs_var="TEMP_ADJUSTED", modes=3, error_var="none", noise_std=1)
    with xr.open_dataset(path) as file:
        top = file.isel(N_LEVELS=0)
        assert used(result) == top["TEMP_ADJUSTED"].values[top["PRES_ADJUSTED"] <= 10].tolist()
    assert len(used(result)) == 78
