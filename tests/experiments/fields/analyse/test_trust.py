"""With no options, the analysis is good and its error bar is true."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracle import close, gain

from roaf.estimator.learning import fitting
from roaf.estimator.learning.blend import Blend
from roaf.estimator.spatial.interpolation import interpolator
from roaf.experiments.analyse import Prior, analyse, learn_prior
from roaf.experiments.fields.checks import HeldOut
from roaf.experiments.fields.grid import Grid
from roaf.experiments.fields.maps import Map
from roaf.experiments.fields.reading.grids import degrees


def smooth(rng, count, shape, length):
    """Independent fields of unit variance, correlated over `length` cells."""
    y, x = (np.exp(-((np.subtract.outer(range(n), range(n)) / length) ** 2)) for n in shape)
    fields = y @ rng.normal(size=(count, *shape)) @ x
    return fields / fields.std()


def gridded(values, time=None):
    grid = {"lat": np.arange(values.shape[1]) - 10.0, "lon": np.arange(values.shape[2]) * 1.0}
    grid |= {} if time is None else {"time": time}
    return xr.DataArray(values, grid, ("time", "lat", "lon"), "sst", {"units": "degC"})


def sampled(truth, x, y, rng, noise=0.1):
    sea = np.isfinite(truth.values)
    H, _ = interpolator(*degrees(truth), sea, x, y)
    values = H @ truth.values[sea] + noise * rng.normal(size=len(x))
    return pd.DataFrame({"lon": x, "lat": y, "value": values})[np.diff(H.indptr) > 0]


def rms(error):
    return float(np.sqrt(np.nanmean(np.square(np.asarray(error)))))


def coverage(dataset, truth):
    error = np.abs(dataset["analysis"].values - truth.values)
    return np.mean((error < 2 * dataset["analysis_std"].values)[np.isfinite(error)])


def test_the_blend_is_a_covariance_and_is_solved_exactly(monkeypatch):
    rng = np.random.default_rng(0)
    prior = learn_prior(gridded(smooth(rng, 9, (6, 8), 2)))
    monkeypatch.setattr(fitting, "BELIEFS", fitting.Beliefs(trusted_share=0))
    cells = rng.choice(48, 7, replace=False)
    lon, lat = (each.ravel()[cells] for each in degrees(prior.mean))
    table = pd.DataFrame({"lon": lon, "lat": lat, "sst": rng.normal(size=7)})
    found = analyse(prior, table, noise_std=0).dataset
    blend = Blend(**{key[6:]: x for key, x in found.attrs.items() if key.startswith("blend_")})
    sites = prior.variability.sites(prior.positions, True)
    B = blend.covariance(sites, sites)
    assert np.linalg.eigvalsh(B)[0] > 0
    close(B.diagonal(), blend.variance(sites), 1e-5)
    K, P = gain(np.eye(48)[cells], B, np.zeros((7, 7)))
    close(
        found["increment"].values.ravel(), K @ (table["sst"] - prior.mean.values.flat[cells]), 1e-4
    )
    close(found["analysis_std"].values.ravel() ** 2, P.diagonal(), 1e-4)


def test_the_held_out_score_equals_leaving_each_out():
    rng = np.random.default_rng(0)
    root, values = rng.normal(size=(6, 9)), rng.normal(size=6)
    S, errors = root @ root.T, []
    for row in range(6):
        rest = np.delete(range(6), row)
        errors.append(
            values[row] - S[row, rest] @ np.linalg.solve(S[np.ix_(rest, rest)], values[rest])
        )
    score = HeldOut.of(np.zeros((6, 3)), values, lambda rows: S[np.ix_(rows, rows)])
    close([score.before, score.after], [rms(values), rms(errors)], 1e-7)


@pytest.mark.parametrize("scale", [1, 1e-9])
def test_a_survey_leaves_the_far_field_alone_and_its_noise_is_found(scale):
    rng = np.random.default_rng(1)
    field = gridded(scale * (20 + smooth(rng, 25, (30, 120), 4)))
    y, x = (each.ravel() * 1.0 for each in np.mgrid[-2:12, 3:17])
    result = analyse(field[:24], sampled(field[24], x, y, rng, 0.3 * scale))
    error = (result.dataset["analysis"] - field[24]).values
    assert rms(error[:, 60:]) < 1.02 * rms((error - result.dataset["increment"].values)[:, 60:])
    assert rms(error[8:22, 3:17]) < 0.6 * 0.3 * scale
    assert result.observations["error"].iloc[0] == pytest.approx(0.3 * scale, rel=0.2)
    assert 0.88 < coverage(result.dataset, field[24]) < 0.99


def test_a_short_history_that_changes_slowly_gives_a_true_error_bar():
    rng = np.random.default_rng(2)
    memory = np.exp(-((np.subtract.outer(range(90), np.arange(150) - 30) / 10) ** 2))
    field = gridded(np.tensordot(memory, smooth(rng, 150, (30, 40), 3), 1))
    table = sampled(field[-1], rng.uniform(0, 39, 80), rng.uniform(-10, 19, 80), rng)
    assert 0.88 < coverage(analyse(field[:70], table).dataset, field[-1]) < 0.995


def test_a_track_is_exact_only_if_so_declared_and_is_then_refused():
    rng = np.random.default_rng(1)
    values = 20 + np.tensordot(rng.normal(size=(12, 4)), smooth(rng, 4, (30, 60), 12), 1) / 3
    history, s = gridded(values + 0.002 * rng.normal(size=values.shape)), np.linspace(0, 1, 500)
    track = pd.DataFrame({"lon": 10 + 4 * s, "lat": 2 * np.sin(7 * s), "sst": 21 + np.sin(40 * s)})
    for modes in None, 4:
        assert np.abs(analyse(history, track, modes=modes).dataset["analysis"] - 20).max() < 5
    with pytest.raises(ValueError, match="not plausible.*--noise-std"):
        analyse(history, track, modes=4, noise_std=0)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_the_background_follows_the_season_in_any_calendar(folder, calendar):
    rng = np.random.default_rng(0)
    time = xr.date_range("1901-01-15", periods=36, freq="30D", calendar=calendar, use_cftime=True)
    length = {"standard": 365.25, "noleap": 365, "360_day": 360}[calendar]
    wave = 5 * np.cos(2 * np.pi * (14 + 30 * np.arange(36)) / length)
    history = gridded(15 + wave[:, None, None] + 0.1 * smooth(rng, 36, (8, 9), 1), time)
    history.time.encoding["units"] = "days since 1000-01-01"
    history.to_netcdf("history.nc")
    learn_prior("history.nc").save("prior.nc")
    table = pd.DataFrame({"lon": [1], "lat": [-9], "sst": [10.0], "time": ["2020-07-02"]})
    for samples in "history.nc", history, Prior.load("prior.nc"):
        found = analyse(samples, table).dataset
        assert rms(found["analysis"] - found["increment"] - 10) < 0.1
        assert found["time"] == np.datetime64("2020-07-02")
    undated = analyse(history, table.drop(columns="time")).dataset
    assert rms(undated["analysis"] - 10) < 0.3 and "time" not in undated.coords


def test_a_mislabelled_calendar_is_noticed(data):
    prior = learn_prior(
        xr.open_dataset(data("grids/ersst_north_pacific.nc"), decode_times=False).sst[:24]
    )
    assert prior.variability.years[0] == 1950 and "labelled 360_day" in prior.notes[0]


def test_months_of_observations_are_not_merged_in_silence():
    history = gridded(smooth(np.random.default_rng(0), 9, (6, 8), 2))
    table = pd.DataFrame({"lon": 1, "lat": -9, "sst": 0.5, "date": ["2022-01-15", "2022-08-15"]})
    summary = analyse(history, table).summary()
    assert "2022-01-15 00:00 to 2022-08-15" in summary and "212 days" in summary
    assert "days" not in analyse(history, table, end="2022-01").summary()


def test_crowded_observations_cost_no_more_solves_than_scattered_ones(monkeypatch):
    from roaf.estimator.spatial.geometry import unit_vectors
    from roaf.estimator.spatial.optimal_interpolation import CROWD, tiles

    cells = unit_vectors(*np.meshgrid(np.arange(0.0, 360, 2), np.arange(-80.0, 80, 2))).reshape(
        -1, 3
    )
    s = np.linspace(0, 1, 1500)
    groups = list(tiles(cells, unit_vectors(300 + s / 2, 22 + np.sin(5 * s) / 3)))
    assert len(groups) < 100 and max(len(near) for _, near in groups) <= CROWD
    assert sorted(np.concatenate([members for members, _ in groups])) == list(range(len(cells)))


def test_a_curvilinear_map_has_no_holes():
    i, j = np.meshgrid(np.arange(30), np.arange(20))
    places = {"lon": (("y", "x"), i - 0.3 * j), "lat": (("y", "x"), 0.3 * i + j)}
    chart = Map(Grid.of(xr.DataArray(0 * i, places, ("y", "x"))))
    covered = [np.flatnonzero(row >= 0) for row in chart.cells[30:-30]]
    assert all((np.diff(row) < 20).all() for row in covered)
    assert set(chart.cells.flat) == set(range(-1, 600))


@pytest.mark.slow
@pytest.mark.parametrize(
    "grid", ["ersst_north_pacific.nc", "nemo_1m_20150101-20150201_grid-T.nc", None]
)
def test_the_output_passes_a_cf_checker(roaf, folder, data, grid):
    if grid is None:
        level = {"standard_name": "ocean_sigma_coordinate", "formula_terms": "sigma: s eta: e"}
        file = gridded(smooth(np.random.default_rng(0), 9, (6, 8), 2) + 14).expand_dims(
            s_rho=[-0.05]
        )
        file = file.assign_attrs(grid_mapping="crs", units="deg C").to_dataset()
        file = file.assign_coords(lon=np.arange(235, 243), lat=np.arange(32, 38))
        file["s_rho"].attrs |= level
        file["crs"] = (), 0, {"grid_mapping_name": "latitude_longitude"}
        file.to_netcdf("history.nc")
    (folder / "obs.csv").write_text("lon,lat,sst,time\n-122,35,14,2022-02-01\n")
    samples = data(f"grids/{grid}") if grid else "history.nc"
    roaf(
        "analyse", "--samples", samples, "--obs", "obs.csv", "--length-scale", 300, "--out", "a.nc"
    )
    checker = Path(sys.executable).with_name("compliance-checker")
    report = subprocess.run([checker, "-t", "cf:1.8", "a.nc"], capture_output=True, text=True)
    assert "All tests passed" in report.stdout, report.stdout


def trial(field, count, seed):
    """Coverage, and the error over that of the best plain method, for scattered points and a
    track in the month after `count` snapshots."""
    rng = np.random.default_rng([seed, count])
    end = rng.integers(count, len(field))
    history, truth = field[end - count : end], field[end]
    x, y = (each[np.isfinite(truth.values)] for each in degrees(truth))
    cells, s = rng.choice(len(x), 60, replace=False), np.linspace(0, 0.5, 300)
    track = (each[cells[0]] + s * (each[cells[1]] - each[cells[0]]) for each in (x, y))
    prior = learn_prior(history)
    plain = learn_prior(history, len(learn_prior(history.drop_vars("time")).covariance.variances))
    for layout in (x[cells], y[cells]), track:
        table = sampled(truth, *layout, rng).assign(time=truth["time"].values)
        found = analyse(prior, table).dataset
        rivals = [analyse(plain, table, noise_std=0.1, length_scale=km) for km in (500, 1500)]
        best = min(rms(each.dataset["analysis"] - truth) for each in rivals)
        try:
            best = min(best, rms(analyse(plain, table, noise_std=0.1).dataset["analysis"] - truth))
        except ValueError as error:
            assert "not plausible" in str(error)
        yield coverage(found, truth), rms(found["analysis"] - truth) / best


@pytest.mark.slow
@pytest.mark.parametrize("count", [12, 24, 90, 380])
@pytest.mark.parametrize("name", ["ersst_north_pacific", "tropical_pacific_sst"])
def test_real_histories(data, name, count):
    """The table in docs/analyse.md is what this prints."""
    field = xr.load_dataset(data(f"grids/{name}.nc"), decode_times=False)["sst"].squeeze(drop=True)
    start = "1950-01" if name.startswith("ersst") else "1970-01"
    field["time"] = pd.date_range(start, periods=len(field), freq="MS")
    scores = np.array([list(trial(field, count, seed)) for seed in range(100, 106)])
    covered, ratios = scores.mean(axis=0).T
    print(f"\n{name}, {count}: coverage {covered.round(2)}, error ratio {ratios.round(2)}")
    print(f"single coverages {scores[..., 0].min():.2f} to {scores[..., 0].max():.2f}")
    assert (covered > 0.85).all() and (covered < 0.99).all() and (ratios < 1.05).all()
