"""A field becomes a state by its coordinates, whatever its order in memory."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

from roaf.experiments.analyse import analyse
from roaf.experiments.fields.checks import outliers
from roaf.experiments.fields.grid import Grid
from roaf.experiments.fields.maps import Map


def slope(lon, lat):
    return 0.5 * lon + 2 * lat


def regular():
    lon, lat = np.arange(-4.0, 6, 2), np.arange(40.0, 44)
    field = xr.DataArray(slope(lon, lat[:, None]), {"lat": lat, "lon": lon}, name="sst")
    return field.assign_attrs(units="degC")


def curvilinear():
    i, j = np.meshgrid(np.arange(4.0), np.arange(4.0))
    lon, lat = i - 0.3 * j, 40 + 0.2 * i + j
    places = {"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)}
    return xr.DataArray(slope(lon, lat), places, ("y", "x"), "sst", {"units": "degC"})


def with_land(field):
    sea = np.ones(field.shape, bool)
    sea[0, 1] = False
    return Grid(field.copy(data=sea))


ARRANGEMENTS = {
    "as it is": lambda a: a,
    "upside down": lambda a: a[::-1],
    "transposed and mirrored": lambda a: a.T[::-1],
    "longitudes from 0": lambda a: a.assign_coords(lon=a.lon % 360),
    "in kelvin": lambda a: (a + 273.15).assign_attrs(units="K"),
}


@pytest.mark.parametrize("make", [regular, curvilinear])
@pytest.mark.parametrize("name", ARRANGEMENTS)
def test_a_state_follows_the_coordinates(make, name):
    grid = with_land(make())
    state = grid.state(ARRANGEMENTS[name](make()))
    np.testing.assert_allclose(state, slope(*grid.degrees.T))
    xr.testing.assert_allclose(grid.field(state), make().where(grid.mask))


def test_shuffled_axes_are_sorted_and_a_shifted_grid_is_refused():
    grid = with_land(regular())
    shuffled = regular()[[2, 0, 3, 1], [3, 4, 0, 1, 2]]
    shuffled["lon"] = shuffled["lon"] - 1e-6  # 0 then lies just short of 360
    np.testing.assert_allclose(grid.state(shuffled), slope(*grid.degrees.T))
    with pytest.raises(ValueError, match="b.nc is not on the same grid"):
        grid.state(regular().assign_coords(lat=np.arange(40.01, 44)), "b.nc")


def test_the_operator_is_exact_for_a_slope():
    grid = with_land(regular())
    lon, lat = np.array([1.3, -2, 30, np.nan]), np.array([42.6, 40, 42, 42])
    H, inside = grid.operator(lon, lat)
    np.testing.assert_allclose(H @ grid.state(regular()), [slope(1.3, 42.6), 0, 0, 0])
    assert inside[:3].tolist() == [True, True, False]


def test_a_background_in_another_order():
    history = curvilinear() + xr.DataArray(np.arange(5.0), dims="time")
    buoy = pd.DataFrame({"lon": [0], "lat": [40], "sst": [81.0]})
    background = curvilinear().T[::-1]
    found = analyse(history.rename("sst"), buoy, modes=1, noise_std=0, background=background)
    np.testing.assert_allclose(found.dataset["analysis"], curvilinear() + 1)


def test_a_map_shows_each_value_at_its_place():
    field, axes = regular()[::-1, [3, 4, 0, 1, 2]], Figure().subplots()
    grid = Grid.of(field)
    Map(grid).draw(axes, grid.state(field), "analysis", "")
    (image,) = axes.images
    assert list(image.get_extent()) == [-5, 5, 39.5, 43.5]
    np.testing.assert_allclose(image.get_array()[87::175, 70::140], regular())


@pytest.mark.parametrize("widest, dropped", [(1, 7), (3, 2), (np.inf, 1)])
def test_the_limit_for_outliers_widens_with_the_typical_misfit(widest, dropped):
    """The median misfit, 6.745, is that of a normal law with a standard deviation of 10."""
    misfits = np.array([6.745] * 5 + [-29.0, 31.0])
    assert outliers(misfits, np.ones(7), 3, np.ones(7, bool), widest).sum() == dropped
