"""The static experiments, from the command line to the figure."""

import csv

import numpy as np
import pytest
import xarray as xr

from roaf.experiments.studies.reconstruct import Reconstruct
from roaf.experiments.studies.subspace import Subspace
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import open_store


@pytest.mark.parametrize(
    "options, exact",
    [({"m": 1}, 0.9467), ({"m": 2}, 0.5062), ({}, 0.4881), ({"identity_prior": True}, 0.75)],
)
def test_the_3_by_3_example(options, exact):
    metrics = Subspace(samples=100_000, **options).run(0).metrics
    assert metrics["rms_exact"] == pytest.approx(exact, abs=5e-5)
    assert metrics["rms"] == pytest.approx(exact, rel=0.01)


def test_sea_temperatures(roaf, data, folder):
    roaf(
        "run",
        "-m",
        "experiment=reconstruct",
        f"data={data('grids/ersst_north_pacific.nc')}",
        "m=5,10,20,30,60",
    )
    runs = {
        int(run.params["m"]): run.metrics for run in records(open_store(store_uri()), "reconstruct")
    }
    for m, limit in {5: 0.55, 10: 0.42, 20: 0.32, 30: 0.295, 60: 0.275}.items():
        assert runs[m]["rms"] <= limit and 0.93 < runs[m]["coverage"] < 0.96
    assert runs[30]["rms_truncated"] == pytest.approx(18.1, abs=0.05)


def snapshots(dims=("time", "lat", "lon")):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=(24, 2)) @ rng.normal(size=(2, 30))).reshape(24, 5, 6)
    values[3, 0, 0] = np.nan
    return xr.DataArray(values, dims=("time", "lat", "lon"), attrs={"units": "m$"}).transpose(*dims)


def test_two_modes_rebuild_a_field_of_rank_two(roaf, folder):
    snapshots(("lon", "time", "lat")).to_dataset(name="ssh").to_netcdf("é (1).nc")
    roaf("run", "-m", "experiment=reconstruct", "data=é (1).nc", "m=1,2", "experiment.sensors=4")
    (folder / "é (1).nc").unlink()
    moved = folder.with_name(folder.name + " moved")
    folder.rename(moved)
    roaf("figures", "--out", "drawn")
    rows = list(csv.DictReader((moved / "drawn/reconstruction.csv").read_text().splitlines()))
    assert float(rows[0]["median"]) > 0.1 and float(rows[1]["median"]) < 1e-10


def test_several_variables_are_listed(folder):
    xr.Dataset({"sst": snapshots(), "salt": snapshots()}).to_netcdf("two.nc")
    with pytest.raises(ValueError, match="experiment.var: sst, salt"):
        Reconstruct("two.nc")
    assert Reconstruct("two.nc", "salt", 2, 9, noise_std=0.1).run(0).metrics["rms"] > 0.01


@pytest.mark.parametrize(
    "words, named",
    [
        ("sed=3", "did you mean seed"),
        ("+typo=3", "typo"),
        ("experiment=subspac", "did you mean subspace"),
        ("m=x", "m=x"),
        ("-m m=4,7", "m must be from 1 to 3"),
        ("m=1,2", "run -m"),
        ("+experiment.foo=1", "experiment.foo"),
        ("samples=3", "did you mean experiment.samples"),
        ("experiment.samples=abc", "experiment.samples"),
        ("experiment=reconstruct", "data="),
        ("experiment=reconstruct data=nope.nc", "nope.nc"),
        ("seed=-1", "seed"),
    ],
)
def test_a_mistake_stops_before_any_work(roaf, folder, words, named):
    default = ["experiment=subspace"] * ("experiment=" not in words)
    printed = roaf("run", *default, *words.split(), status=2)
    assert named in printed and printed.count("\n") == 1
    assert not list(folder.iterdir())


def test_figure_9_holds_what_was_logged(roaf, folder):
    assert "rms = " in roaf("run", "experiment=subspace", "m=2", "seed=3")
    (run,) = records(open_store(store_uri()), "subspace")
    assert {"experiment": "subspace", "m": "2", "seed": "3"}.items() <= run.params.items()
    assert "experiment=subspace m=1" in roaf("figures")
    rows = list(csv.DictReader((folder / "figures/fig09_subspace.csv").read_text().splitlines()))
    assert len(rows) == 100 and float(rows[-1]["median"]) == run.metrics["rms"]
