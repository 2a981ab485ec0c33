"""`roaf assimilate` on a wave whose truth is known, and on the tropical Pacific."""

import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

from roaf.experiments.fields.assimilate.cycles import Reanalysis
from roaf.experiments.fields.assimilate.output import Pieces
from roaf.experiments.fields.assimilate.setup import Setup
from roaf.experiments.fields.assimilate.windows import Windows
from roaf.experiments.fields.options import AssimilateOptions
from roaf.experiments.planning.build import build
from roaf.experiments.planning.settings import plan
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import open_store
from roaf.models.learned import LinearInverse

ROOT = Path(__file__).resolve().parents[4]
FILTERS = sorted(path.stem for path in (ROOT / "conf/filter").glob("*.yaml"))
WORDS = "assimilate", "--samples", "history.nc", "--every", "month", "--overwrite", "--obs"


def wave(months):
    """A season, a noisy wave that travels east across the date line, and local weather."""
    rng, lon, lat = np.random.default_rng(0), np.arange(170.0, 194, 2), np.arange(-6.0, 7, 2)
    amplitudes = [0j]
    for _ in range(months):
        amplitudes.append(0.95 * np.exp(-0.8j) * amplitudes[-1] + [0.3, 0.3j] @ rng.normal(size=2))
    values = np.real(np.outer(amplitudes[1:], np.exp(1j * lon / 4)))[:, None] + 0 * lat[:, None]
    values += 25 + 2 * np.cos(np.pi / 6 * np.arange(months))[:, None, None]
    values += 0.1 * rng.normal(size=values.shape)
    values[:, 0, 0] = np.nan
    time = pd.date_range("1980-01-01", periods=months, freq="MS") + pd.Timedelta(days=15)
    grid = {"time": time, "lat": lat, "lon": lon}
    return xr.DataArray(values, grid, name="sst", attrs={"units": "degC"})


@pytest.fixture
def truth(folder):
    """Writes ten years of history, and two more at six buoys, with a gap and a gross error."""
    field, rng = wave(144), np.random.default_rng(1)
    field[:120].to_netcdf("history.nc")
    lon, lat = (
        xr.DataArray(x, dims="station") for x in ([172, 176, 180, 184, 188, 190], [0, 2] * 3)
    )
    table = field[120:].sel(lon=lon, lat=lat).to_dataframe().reset_index()
    table["sst"] += 0.2 * rng.normal(size=len(table))
    table["lon"] = (table["lon"] + 180) % 360 - 180
    table.loc[30, "sst"] += 8
    table[table["time"].dt.strftime("%Y-%m") != "1990-10"].to_csv("obs.csv", index=False)
    return field[120:]


def error(truth, name="analysis", path="out.nc"):
    return float(
        np.nanmean((xr.load_dataset(path)[name].values[: len(truth)] - truth.values) ** 2) ** 0.5
    )


def test_the_model_is_recovered_and_takes_any_step():
    rng, matrix = np.random.default_rng(0), np.array([[0.8, 0.3], [-0.3, 0.7]])
    states = [np.zeros(2)]
    for _ in range(4000):
        states.append(matrix @ states[-1] + rng.normal(size=2))
    model = LinearInverse.fit(
        np.array(states[:-1]), np.array(states[1:]), np.cov(states, rowvar=False), 30
    )
    np.testing.assert_allclose(model.matrix, matrix, atol=0.03)
    np.testing.assert_allclose(model.noise_cov(30), np.eye(2), atol=0.1)
    np.testing.assert_allclose(
        model.advance(model.advance(np.eye(2), 0, 10), 10, 30), model.matrix.T
    )
    growing = np.array(states) * 1.01 ** np.arange(4001)[:, None]
    assert (
        max(
            abs(
                np.linalg.eigvals(
                    LinearInverse.fit(growing[:-1], 2 * growing[1:], np.eye(2), 1).matrix
                )
            )
        )
        < 1
    )


@pytest.mark.parametrize("every, count", [("month", 3), ("week", 5), ("10d", 4), ("12h", 62)])
def test_windows(every, count):
    times = pd.to_datetime(["2000-01-31 13:00", "2000-03-02 00:00", None], utc=True)
    windows = Windows.covering(every, times[0], times[1], 2)
    assert windows.of(times).tolist() == [0, count - 1, -1] and len(windows) == count + 2


def test_a_reanalysis_with_gaps_a_gross_error_and_a_forecast(roaf, folder, truth):
    printed = roaf(*WORDS, "obs.csv", "--out", "out.nc", "--forecast", 3, "--withhold", 3)
    out, table = xr.load_dataset("out.nc"), pd.read_csv("out.csv")
    assert "linear inverse model" in printed and out.sizes["time"] == 27
    assert error(truth) < 0.2 < error(truth, "forecast") < 0.5
    within = abs(out["analysis"][:24].values - truth.values) < 2 * out["analysis_std"][:24].values
    assert 0.88 < within[np.isfinite(truth.values)].mean() < 0.995
    assert table["status"].value_counts().to_dict() == {"used": 114, "withheld": 23, "outlier": 1}
    assert table.query("status == 'outlier'")["line"].tolist() == [32]
    np.testing.assert_array_equal(out["analysis"][[9, 24]], out["forecast"][[9, 24]])
    assert (out["analysis_std"].mean(["lat", "lon"]).diff("time")[-3:] > 0).all()
    withheld = table.query("status == 'withheld'")
    assert out.attrs["rms"] == pytest.approx(np.mean(withheld["residual"] ** 2) ** 0.5)
    assert out.attrs["rms"] < out.attrs["forecast_rms"] < out.attrs["season_rms"]
    assert {path.name for path in folder.glob("*out*")} == {"out.nc", "out.png", "out.csv"}

    changed = pd.read_csv("obs.csv")
    changed.loc[changed["station"] == 3, "sst"] += 1
    changed.to_csv("obs.csv", index=False)
    roaf(*WORDS, "obs.csv", "--out", "again.nc", "--forecast", 3, "--withhold", 3)
    np.testing.assert_array_equal(xr.load_dataset("again.nc")["analysis"], out["analysis"])


@pytest.fixture(scope="module")
def in_two_units(tmp_path_factory):
    """A year of the wave at six buoys, in its own units and in thousandths of them."""
    field, setups = wave(132), []
    buoys = field[120:, 3, 1::2] + 0.2 * np.random.default_rng(1).normal(size=(12, 6))
    for scale in 1, 1000:
        path = tmp_path_factory.mktemp("units") / "obs.csv"
        (scale * buoys).to_dataframe().to_csv(path)
        setups.append(Setup(scale * field[:120], path, AssimilateOptions(modes=4)))
    return setups, np.array([setups[0].grid.state(month) for month in field[120:]])


def filter_of(words):
    (job,) = plan(["experiment=reanalysis", *f"filter={words}".split()])
    return build("filter", job.config["filter"])


def analyses(setup, filter):
    means = []
    _, failure = Reanalysis(setup, filter).run(
        lambda window: means.append(window.analysis.mean) or {}
    )
    assert failure is None
    return np.array(means)


@pytest.mark.slow
@pytest.mark.parametrize("words", [*FILTERS, "enkf filter.localisation=2000"])
def test_no_filter_has_a_default_in_another_models_units(folder, in_two_units, words):
    """A length must reach beyond the next cell, and a size must follow the field's units."""
    (setup, scaled), truth = in_two_units
    assert (getattr(filter_of(words), "localisation", None) or np.inf) > 2 * 222
    try:
        Reanalysis(setup, filter_of(words))
    except ValueError as error:
        assert re.search("layer", str(error))
        return
    found, usual = analyses(setup, filter_of(words)), [setup.season(k) for k in range(12)]
    thousandths = analyses(scaled, filter_of(words))
    assert np.std(thousandths / 1000 - found) < 0.02
    assert words == "free" or np.std(found - truth) < 0.4 * np.std(usual - truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    "target, words", [("serial_filter.Serial", "L=60 --smooth"), ("particles.Particles", "L=500")]
)
def test_a_users_filter_gets_error_bars_and_scores(roaf, folder, truth, monkeypatch, target, words):
    """The manual's filters come near the Kalman filter, which is exact for the learned model."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    page = (ROOT / "docs/own-filter.md").read_text(encoding="utf-8")
    for name, code in re.findall(r"```python file=(\S+)\n(.*?)```", page, re.S):
        (folder / name).write_text(code, encoding="utf-8")
    (folder / "own.yaml").write_text(f"_target_: {target}\nL: 2\n")
    size, *smooth = words.split()
    shared = *WORDS, "obs.csv", "--withhold", 0.3, "--modes", 2, *smooth
    roaf(*shared, "--out", "kf.nc")
    roaf(*shared, "--out", "out.nc", "--filter", "own.yaml", size)
    own, exact = xr.load_dataset("out.nc"), xr.load_dataset("kf.nc")
    assert error(truth) < 1.15 * error(truth, path="kf.nc")
    ratio = own["analysis_std"] / exact["analysis_std"]
    assert abs(ratio - 1).mean() < 0.1 and abs(ratio - 1).max() > 1e-3  # so it is the filter's own
    # A normal law with the standard deviation s has a mean CRPS of s / √π.
    assert own.attrs["crps_mean"] == pytest.approx(own.attrs["rms"] / np.pi**0.5, rel=0.15)
    assert len(own.attrs["rank_histogram"]) == int(size[2:]) + 1


@pytest.mark.parametrize(
    "words", ["--smooth", "--smooth 2 --filter enkf --withhold 0.3", "--filter apef"]
)
@pytest.mark.slow
def test_a_stopped_run_resumes_bit_for_bit(roaf, truth, monkeypatch, words):
    words = *WORDS, "obs.csv", *words.split(), "--out"
    roaf(*words, "whole.nc")
    write, written = Pieces.write, []

    def stopping(pieces, window):
        written.append(window.number)
        if written == list(range(12)):
            raise KeyboardInterrupt
        write(pieces, window)

    monkeypatch.setattr(Pieces, "write", stopping)
    monkeypatch.setenv("ROAF_CHECKPOINT_SECONDS", "0")
    roaf(*words, "out.nc", status=130)
    assert not Path("out.nc").exists() and "Resuming after" in roaf(*words, "out.nc")
    assert written == [*range(12), *range(11, 24)]
    xr.testing.assert_identical(xr.load_dataset("out.nc"), xr.load_dataset("whole.nc"))
    assert Path("out.csv").read_bytes() == Path("whole.csv").read_bytes()


def test_smoothing_fills_an_empty_window(roaf, truth):
    spreads = []
    for more in [], ["--smooth"]:
        roaf(*WORDS, "obs.csv", "--out", "out.nc", *more)
        spreads.append(xr.load_dataset("out.nc")["analysis_std"][9].mean())
    assert spreads[1] < 0.85 * spreads[0] and error(truth) < 0.2


def test_cloudy_images_as_their_own_short_history(roaf, folder):
    field = wave(20).assign_coords(time=pd.date_range("2020-03-01", periods=20))
    cloudy = field.where(np.random.default_rng(0).random(field.shape) < 0.5)
    cloudy.to_netcdf("sky.nc")
    cloudy[12:].to_netcdf("late.nc")
    cloudy[:12, ::-1].to_netcdf("early.nc")
    files = "--samples", "sky.nc", "--obs", "late.nc", "early.nc"
    printed = roaf("assimilate", *files, "--every", "day", "--out", "out.nc")
    assert "damped persistence" in printed and error(field) < 0.3
    status = xr.load_dataset("out_status.nc")["status"]
    meanings = np.array(status.attrs["flag_meanings"].split())[status.values]
    np.testing.assert_array_equal(meanings, np.where(np.isfinite(cloudy), "used", "missing"))


def test_the_noise_of_an_image_is_found(folder):
    rng = np.random.default_rng(0)
    smooth = gaussian_filter(rng.normal(size=(10, 60, 70)), (1, 8, 8))
    grid = {
        "time": pd.date_range("2020", periods=10),
        "lat": np.arange(60) / 9,
        "lon": np.arange(70) / 9,
    }
    values = smooth / smooth.std() + 0.3 * rng.normal(size=smooth.shape)
    xr.DataArray(values, grid, name="sst").to_netcdf("sky.nc")
    errors = Setup("sky.nc", "sky.nc", AssimilateOptions(every="day")).errors
    assert errors.unresolved**0.5 == pytest.approx(0.3, rel=0.15)


def test_a_users_own_model(roaf, folder, truth, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (folder / "still.py").write_text("def step(states, start, end):\n    return states\n")
    (folder / "still.yaml").write_text("_target_: still.step\nnoise_cov: 0.03\n")
    roaf(*WORDS, "obs.csv", "--out", "out.nc", "--model", "still.yaml")
    out = xr.load_dataset("out.nc")
    at_buoy = {"lon": 180, "lat": 0}
    assert abs(out["analysis"].sel(at_buoy).values - truth.sel(at_buoy).values).mean() < 0.5
    assert abs(out["forecast"][1:].values - out["analysis"][:-1].values)[:, 1:].max() < 0.7


@pytest.mark.parametrize(
    "words, named",
    [
        ("--every fortnight", "--every"),
        ("--withhold nobody", "nobody"),
        ("--withhold 1.5", "between 0 and 1"),
        ("--filter pef --smooth", "cannot smooth"),
        ("--filter chf", "layer"),
        ("--modes 500", "modes"),
        ("--start 2050", "no usable observation"),
    ],
)
def test_what_is_wrong_is_named(roaf, folder, truth, words, named):
    assert named in roaf(*WORDS, "obs.csv", "--out", "out.nc", *words.split(), status=2)
    assert not list(folder.glob("*out*"))


@pytest.mark.slow
def test_a_sweep_over_modes_and_filters(roaf, truth):
    roaf(
        "run",
        "-m",
        "experiment=reanalysis",
        "data=history.nc",
        "experiment.obs=obs.csv",
        "m=1,4",
        "filter=kf,enkf",
        "L=20",
    )
    runs = {
        (run.params["filter"], run.params["m"]): run
        for run in records(open_store(store_uri()), "reanalysis")
    }
    assert runs["kf", "4"].metrics["rms"] < runs["kf", "1"].metrics["rms"]
    assert np.nansum(runs["enkf", "4"].curve("rank_histogram")) == pytest.approx(1)


@pytest.mark.slow
def test_memory_does_not_grow_and_the_files_are_cf(roaf, folder):
    rng, peaks = np.random.default_rng(0), []
    grid = {
        "time": pd.date_range("2020", periods=10),
        "lat": np.arange(80) / 9,
        "lon": np.arange(90) / 9,
    }
    xr.DataArray(rng.normal(size=(10, 80, 90)), grid, name="sst").to_netcdf("a.nc")
    for ahead in 0, 0, 80:
        tracemalloc.start()
        roaf(
            "assimilate",
            "--samples",
            "a.nc",
            "--obs",
            "a.nc",
            "--end",
            "2020-01-01",
            "--every",
            "day",
            "--forecast",
            ahead,
            "--out",
            "o.nc",
            "--overwrite",
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.5 * 80 * 7200 * 8
    for name in "o.nc", "o_status.nc":
        command = [Path(sys.executable).with_name("compliance-checker"), "-t", "cf:1.8", name]
        assert "All tests passed" in (
            report := subprocess.run(command, capture_output=True, text=True).stdout
        ), report


@pytest.mark.slow
def test_the_tropical_pacific_scored_by_hand(roaf, data):
    """Monthly means of 15 days or more, at every third site."""
    table = pd.read_csv(data("observations/tao_sst.csv.gz"), parse_dates=["time"]).query(
        "time >= '1990'"
    )
    table["lon"] %= 360
    site = 100 * (table["lon"] / 5).round() + table["lat"].round()
    withheld = site.isin(np.unique(site)[::3])
    table[~withheld].to_csv("obs.csv", index=False)
    history = "--samples", data("grids/tropical_pacific_sst.nc"), "--samples-end", 1989
    roaf("assimilate", *history, "--obs", "obs.csv", "--every", "month", "--out", "out.nc")
    month = 12 * (table["time"].dt.year - 1990) + table["time"].dt.month - 1
    groups = table.assign(month=month)[withheld].groupby([site, month])
    means = groups[["month", "lon", "lat", "sst (degC)"]].mean()[groups.size() >= 15]
    at = {name: xr.DataArray(means[name].to_numpy()) for name in means}
    out = xr.load_dataset("out.nc").drop_vars("time_bounds").assign_coords(time=np.arange(102))
    found = out.interp(time=at["month"], lon=at["lon"], lat=at["lat"])
    errors = {
        name: (found[name] - at["sst (degC)"]).dropna("dim_0") for name in ("analysis", "forecast")
    }
    assert np.mean(errors["analysis"] ** 2) < 0.33**2 and np.mean(errors["forecast"] ** 2) < 0.45**2
    assert (
        0.88 < np.mean(abs(errors["analysis"]) < 2 * found["analysis_std"].dropna("dim_0")) < 0.99
    )
