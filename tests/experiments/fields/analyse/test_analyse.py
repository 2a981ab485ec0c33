import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracle import close, gain

from roaf.estimator import LowRank, estimate
from roaf.estimator.spatial.interpolation import interpolator
from roaf.experiments.analyse import analyse, learn_prior

OBS = pd.DataFrame(
    {"lon": [-7.0, 3.0, 10.0], "lat": [41.0, 46.5, 44.0], "sst [degC]": [15.5, 14.0, 15.2]}
)


def history(count=30):
    rng, lon, lat = np.random.default_rng(0), np.arange(-10.0, 14, 2), np.arange(40.0, 50)
    values = 15 + (rng.normal(size=(count, 3)) @ rng.normal(size=(3, 120))).reshape(count, 10, 12)
    values += 0.1 * rng.normal(size=values.shape)
    values[:, 7:, :3] = np.nan
    return xr.DataArray(
        values, {"lat": lat, "lon": lon}, ("time", "lat", "lon"), "sst", {"units": "degC"}
    )


def field(samples, obs=OBS, **options):
    result = analyse(samples, obs, **{"modes": 3, "noise_std": 0.2} | options).dataset["analysis"]
    return result.assign_coords(lon=(result.lon + 180) % 360 - 180).sortby(["lat", "lon"]).values


def test_the_prior_in_blocks_equals_the_librarys(monkeypatch):
    monkeypatch.setattr("roaf.experiments.fields.reading.snapshots.BLOCK", 700)
    values = history().values[:, np.isfinite(history()[0].values)]
    close(
        learn_prior(history(), 5).covariance.toarray(),
        LowRank.from_samples(values, 5).toarray(),
        1e-11,
    )
    assert len(learn_prior(history()).covariance.variances) == 3


VARIANTS = {
    "axes reordered": lambda a: a.transpose("lon", "time", "lat"),
    "latitude falling": lambda a: a[:, ::-1],
    "longitudes from 0": lambda a: a.assign_coords(lon=a.lon % 360).sortby("lon"),
    "a depth of length 1": lambda a: a.expand_dims(depth=[5.0]),
    "times that cannot be decoded": lambda a: a.assign_coords(
        time=("time", range(30), {"units": "moons since never"})
    ),
    "an unnamed sample axis": lambda a: a.rename(time="n"),
    "an empty snapshot": lambda a: xr.concat([a, a[:1] * np.nan], "time"),
    "an unmarked fill value": lambda a: a.fillna(9.96921e36),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_grid_variants(name, folder):
    VARIANTS[name](history()).to_netcdf("grid.nc")
    np.testing.assert_allclose(field("grid.nc"), field(history()), atol=1e-9)


def test_packed_files_behind_a_glob(folder):
    packing = {
        "sst": {"dtype": "int16", "scale_factor": 0.001, "add_offset": 15, "_FillValue": -32767}
    }
    history()[:20].to_netcdf("part1.nc", encoding=packing)
    (history()[20:29, ::-1] + 273.15).assign_attrs(units="K").fillna(-99).assign_attrs(
        missing_value=-99.0
    ).to_netcdf("part2.nc")
    history()[29].to_netcdf("part10.nc")
    np.testing.assert_allclose(field("part*.nc"), field(history()), atol=5e-3)
    history()[:, 1:].to_netcdf("part3.nc")
    with pytest.raises(ValueError, match="part3.nc is not on the same grid"):
        field("part*.nc")


def test_gaps_depths_units_and_backgrounds():
    gappy = history()
    gappy[:5, 2, 2] = np.nan
    close(learn_prior(gappy, 3).mean.values[2, 2], gappy.values[5:, 2, 2].mean())
    deep = xr.concat([history() + 5, history()], pd.Index([0, 10], name="depth"))
    with pytest.raises(ValueError, match="further axis depth.*0, 10"):
        field(deep)
    np.testing.assert_allclose(field(deep, select={"depth": 10}), field(history()))
    kelvin = OBS.iloc[:, :2].assign(sst=OBS.iloc[:, 2] + 273.15)
    np.testing.assert_allclose(
        field(history(), kelvin.rename(columns={"sst": "sst (K)"})), field(history())
    )
    with pytest.raises(ValueError, match="absurdly far"):
        field(history(), kelvin)
    result = analyse(history(), OBS, modes=3, background=history()[4]).dataset
    np.testing.assert_allclose(result["analysis"] - result["increment"], history()[4])


def test_centimetres_scale_the_errors_too():
    metres = history().assign_attrs(units="m")
    obs = OBS.iloc[:, :2].assign(**{"ssh [cm]": 100 * OBS.iloc[:, 2], "error": 20.0})
    np.testing.assert_allclose(field(metres, obs, noise_std=None), field(history()))


def test_statuses_and_repeated_places():
    text = {
        "lon": [0, 0, -9, 50, 0, 2, 4],
        "lat": [42, 42, 48, 42, 43, 43, 44],
        "sst": [15, 16, 15, 15, np.nan, 60, 15],
    }
    obs = pd.DataFrame(text).assign(time=["2020-01-31 18:00"] * 6 + ["2020-02-01"])
    result = analyse(history(), obs, modes=3, noise_std=0.5, outlier=5, end="2020-01")
    assert result.observations["status"].tolist() == [
        "used",
        "used",
        "on land",
        "outside the grid",
        "missing",
        "outlier",
        "outside the time window",
    ]
    merged = pd.DataFrame({"lon": [0], "lat": [42], "sst": [15.5]})
    np.testing.assert_allclose(
        result.dataset["analysis"], field(history(), merged, noise_std=0.5 / 2**0.5)
    )
    with pytest.raises(ValueError, match="row 2.*absurdly far"):
        analyse(history(), OBS.assign(**{"sst [degC]": [15, 15, 999]}))
    assert "times their expected size" in analyse(history(), OBS + [0, 0, 9]).summary()


def test_interpolation_across_the_seam_and_on_a_rotated_grid():
    lon, lat = np.meshgrid(np.arange(1.0, 360, 2), [10.0, 0.0])
    H, inside = interpolator(lon, lat, lon > 0, np.array([-0.5, 5]), np.array([2.5, 16]))
    close([H[[0]] @ (lon.ravel() == 359), H[[0]] @ lat.ravel()], [[0.75], [2.5]])
    assert inside.tolist() == [True, False]
    i, j = np.meshgrid(np.arange(30), np.arange(20))
    lon, lat = (179 + 0.1 * i - 0.05 * j + 180) % 360 - 180, 50 + 0.03 * i + 0.08 * j
    s, t = np.r_[np.random.default_rng(0).uniform(0, 19, (50, 2)), [[-1, 5]]].T
    H, inside = interpolator(lon, lat, i >= 0, 179 + 0.1 * s - 0.05 * t, 50 + 0.03 * s + 0.08 * t)
    np.testing.assert_allclose(
        [(H @ i.ravel())[:50], (H @ j.ravel())[:50]], [s[:50], t[:50]], atol=2e-3
    )
    assert inside.sum() == 50


def test_optimal_interpolation_against_the_haversine_formula():
    snapshot = history()[0].fillna(15)
    obs = pd.DataFrame(
        {"lon": [-4.0, 6.0], "lat": [42.0, 47.0], "sst": [16.0, 14.0], "error": [0, 0.5]}
    )
    result = analyse(snapshot, obs, length_scale=400, background_std=2).dataset
    lon, lat = (np.radians(a.ravel()) for a in np.meshgrid(snapshot.lon, snapshot.lat))
    a = (
        np.sin((lat - lat[:, None]) / 2) ** 2
        + np.cos(lat) * np.cos(lat[:, None]) * np.sin((lon - lon[:, None]) / 2) ** 2
    )
    H = np.eye(120)[[27, 92]]
    K, P = gain(H, 4 * np.exp(-2 * 6371 * a**0.5 / 400), np.diag([0, 0.25]))
    close(result["increment"].values.ravel(), K @ ([16, 14] - H @ snapshot.values.ravel()))
    close(result["analysis_std"].values.ravel() ** 2, P.diagonal())
    with pytest.raises(ValueError, match="--length-scale"):
        analyse(snapshot, obs)


def test_dense_observations_fall_back_to_their_nearest_cells(monkeypatch):
    rng, truth = np.random.default_rng(0), history()[0].fillna(15)
    x, y = xr.DataArray(rng.uniform(-4, 12, 400)), xr.DataArray(rng.uniform(40, 49, 400))
    obs = pd.DataFrame({"lon": x, "lat": y, "sst": truth.interp(lon=x, lat=y)})
    monkeypatch.setattr("roaf.experiments.fields.analyse.methods.LONGEST_CHAIN", 20)
    result = analyse(history()[1:], obs, modes=3, noise_std=0.3)
    assert "nearest cells" in result.summary()
    assert result.observations["residual"].std() < 0.6 * result.observations["innovation"].std()


def test_the_command_protects_files_and_text(roaf, folder):
    history().to_netcdf("history.nc")
    OBS.assign(time=["=1+1", "@x", "2020-01-01"]).to_csv("obs.csv", index=False)
    command = "analyse", "--obs", "obs.csv", "--noise-std", 0.2
    samples = "--samples", "history.nc"
    assert "blended with a correlation" in roaf(
        *command, *samples, "--out", "a.nc", "--save-prior", "p.nc"
    )
    assert pd.read_csv("a.csv")["time"].tolist() == ["'=1+1", "'@x", "2020-01-01"]
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert "--overwrite" in roaf(*command, *samples, "--out", "a.nc", status=2)
    for out in "history.nc", "obs.nc":
        assert "is an input" in roaf(*command, *samples, "--out", out, "--overwrite", status=2)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    roaf(*command, "--prior", "p.nc", "--out", "b.nc")
    first, second = xr.load_dataset("a.nc"), xr.load_dataset("b.nc")
    xr.testing.assert_allclose(first, second)
    assert (first.attrs["snapshots"], first.attrs["samples"], first["increment"].units) == (
        30,
        "history.nc",
        "degC",
    )


@pytest.mark.parametrize("modes", [None, 20])
@pytest.mark.slow
def test_ersst_equals_the_library_and_its_errors_are_honest(roaf, data, modes):
    sst = xr.load_dataset(data("grids/ersst_north_pacific.nc"), decode_times=False)["sst"][:, 0]
    sst[:624].to_netcdf("history.nc")
    sea = np.isfinite(sst.values).all(axis=0)
    values, cells = sst.values[:, sea].astype(float), np.linspace(0, 716, 30).round().astype(int)
    lon, lat = (a[sea][cells] for a in np.meshgrid(sst.longitude, sst.latitude))
    months = [
        pd.DataFrame({"lon": lon - 360, "lat": lat, "sst": month[cells]}) for month in values[624:]
    ]
    months[5].to_csv("obs.csv", index=False)
    roaf(
        "analyse",
        "--samples",
        "history.nc",
        "--obs",
        "obs.csv",
        "--out",
        "a.nc",
        "--modes",
        20,
        "--noise-std",
        0,
    )
    expected = estimate(
        np.eye(717)[cells],
        values[629, cells],
        LowRank.from_samples(values[:624], 20),
        values[:624].mean(axis=0),
    )
    close(xr.load_dataset("a.nc")["analysis"].values[sea], expected.mean, 1e-9)
    close(xr.load_dataset("a.nc")["analysis_std"].values[sea] ** 2, expected.variance, 1e-9)

    prior, within = learn_prior("history.nc", modes), []
    for month, truth in zip(months[::5], values[624::5], strict=True):
        found = analyse(prior, month, noise_std=0).dataset
        within.append(
            np.abs(found["analysis"].values[sea] - truth)
            <= 2 * found["analysis_std"].values[sea] + 1e-9
        )
    print(
        f"{len(prior.covariance.variances)} modes, {len(within)} months: "
        f"{np.mean(within):.1%} within 2 std"
    )
    assert 0.92 < np.mean(within) < 0.97


@pytest.mark.parametrize(
    "grid, options",
    [
        ("sst.ltm.1971-2000.nc", []),
        ("nemo_1m_20150101-20150201_grid-T.nc", ["--length-scale", 500]),
    ],
)
def test_the_public_grids_with_a_buoy(roaf, data, grid, options):
    files = "--samples", data(f"grids/{grid}"), "--obs", data("observations/erddap_buoy_wtmp.csv")
    assert "10,190 used of 10,195; dropped: 5 missing" in roaf(
        "analyse", *files, *options, "--noise-std", 0.5, "--out", "a.nc"
    )
    assert abs(pd.read_csv("a.csv")["residual"].mean()) < 0.1
