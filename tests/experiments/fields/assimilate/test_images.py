"""Images' flags and errors count as they do when `roaf analyse` reads the file as a table."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roaf.experiments.errors import UserError
from roaf.experiments.fields import screening
from roaf.experiments.fields.assimilate.setup import Setup
from roaf.experiments.fields.assimilate.sources import Images
from roaf.experiments.fields.assimilate.windows import Windows
from roaf.experiments.fields.grid import Grid
from roaf.experiments.fields.options import AssimilateOptions

PLANE = {"lat": np.arange(30.0, 33), "lon": np.arange(-40.0, -36)}
GRID = Grid.of(xr.DataArray(np.ones((3, 4)), PLANE, name="sst", attrs={"units": "degC"}))
AXES = "time", "lat", "lon"
LEVELS = np.arange(24, dtype="i1").reshape(2, 3, 4) % 6
ERRORS = 0.1 + np.arange(24.0).reshape(2, 3, 4) / 100


def scene(**more):
    variables = {
        "skin": (AXES, 290 + ERRORS, {"units": "K"}),
        "quality_level": (AXES, LEVELS),
        "sses_standard_deviation": (AXES, 1000 * ERRORS, {"units": "mK"}),
    }
    times = pd.to_datetime(["2020-01-01T01:00", "2020-01-02T01:00"])
    return xr.Dataset(variables | more, PLANE | {"time": times})


def read(*datasets, **given):
    """The rows of all images, and the notes."""
    paths = [f"image{number}.nc" for number in range(len(datasets))]
    for dataset, path in zip(datasets, paths, strict=True):
        dataset.to_netcdf(path)
    images = Images(paths, GRID, AssimilateOptions(**given), notes := [])
    windows = Windows.covering("7d", images.times.min(), images.times.max(), 0)
    return images.window(windows, 0).table, "\n".join(notes)


@pytest.mark.parametrize(
    "given, kept, errors",
    [
        ({}, LEVELS >= 4, ERRORS),
        ({"good_flags": [3, 5]}, np.isin(LEVELS, [3, 5]), ERRORS),
        ({"ignore_flags": True, "error_var": "none", "noise_std": 2}, LEVELS >= 0, 0 * ERRORS + 2),
        ({"flag_var": "mine", "good_flags": 0, "obs_var": "skin"}, LEVELS % 2 == 0, ERRORS),
    ],
)
def test_both_commands_see_the_same_rows(folder, given, kept, errors):
    more = {"mine": (AXES, LEVELS % 2)} if "flag_var" in given else {}
    rows, _ = read(scene(**more), **given)
    options = AssimilateOptions(**given)
    table = screening.read_tables("image0.nc", options, GRID, [])
    for each in rows, screening.locate(table, GRID, options, []).table:
        assert each["status"].tolist() == np.where(kept, "used", "flagged").ravel().tolist()
        np.testing.assert_allclose(each["error"], errors.ravel())
        np.testing.assert_allclose(each["value"], 16.85 + ERRORS.ravel())


def test_flags_follow_their_pixels_through_levels_and_flipped_files(folder):
    codes = np.array([LEVELS[0] % 2, 1 + 3 * (LEVELS[1] % 2)])  # the first alone tells no scale
    level = scene(skin_qc=(AXES, codes)).drop_vars("quality_level")
    both = xr.concat([level.assign(skin_qc=0 * level.skin_qc + 9), level], "depth")
    both = both.assign_coords(depth=[0.0, 10])
    turned = both.isel(time=[1], lat=slice(None, None, -1)).transpose("lon", ...)
    rows, notes = read(both.isel(time=[0]), turned, select={"depth": 10})
    assert (rows["status"] == "flagged").tolist() == (codes == 4).ravel().tolist()
    np.testing.assert_allclose(rows["error"], ERRORS.ravel())
    assert notes.count("the flags in skin_qc") == 1 and "Warning" not in notes


def test_a_flag_for_a_whole_image(folder):
    rows, _ = read(scene(time_qc=("time", [1, 4])).drop_vars("quality_level"))
    assert rows["status"].tolist() == ["used"] * 12 + ["flagged"] * 12


def test_the_user_names_the_axes_and_the_zone(folder):
    seen = "time", [5.0, 29], {"units": "hours since 2021-06-01"}
    odd = scene(seen=seen).rename(lon="a", lat="b")
    rows, _ = read(odd, lon_var="a", lat_var="b", time_var="seen", time_zone="UTC+2")
    assert rows["when"].dt.strftime("%F %H").unique().tolist() == ["2021-06-01 03", "2021-06-02 03"]
    assert rows["longitude"][:4].tolist() == PLANE["lon"].tolist()
    assert (rows["status"] == "used").tolist() == (LEVELS >= 4).ravel().tolist()


@pytest.mark.parametrize(
    "given, message",
    [
        ({"flag_var": "qualty_level"}, "image0.nc has no .* for --flag-var; did you mean"),
        ({"time_var": "when"}, "image0.nc has no variable 'when' for --time-var"),
        ({"flag_var": "none", "good_flags": 1}, "no flags for --good-flags"),
        ({"error_var": "bias", "obs_var": "skin"}, "bias at -40°E 30°N is negative"),
    ],
)
def test_bad_options_are_named(folder, given, message):
    with pytest.raises(UserError, match=message):
        read(scene(bias=(AXES, -ERRORS)), **{"obs_var": "skin"} | given)


def test_one_clear_image_among_many_is_enough(folder):
    days, rng = pd.date_range("2020-01-01", periods=30), np.random.default_rng(0)
    sst = xr.DataArray(rng.normal(size=(30, 3, 4)), {"time": days} | PLANE, name="sst")
    levels = xr.full_like(sst, 1).where(sst.time != days[1], 5)
    xr.Dataset({"sst": sst, "quality_level": levels}).to_netcdf("sky.nc")
    setup = Setup(sst, "sky.nc", AssimilateOptions(every="day"))
    assert [setup.window(number).used.sum() for number in range(3)] == [0, 12, 0]
