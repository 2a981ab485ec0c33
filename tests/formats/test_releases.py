"""What the releases, taken from git, offer and store: it all still loads."""

import ast
import csv
import io
import os
import re
import subprocess
import sys
import tarfile
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
import xarray as xr

from roaf.experiments import load_curves, load_runs
from roaf.experiments.planning.versions import code_version
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import open_store

WRITE = """
from pathlib import Path
from roaf.experiments import cli
assert "released" in cli.__file__
# The paper's form is the one that has not changed since. The first release has no key for it.
form = "form:" in (Path(cli.__file__).parents[1] / "conf/filter/apef.yaml").read_text("utf-8")
words = "run experiment=twin filter=apef experiment.cycles=8" + " filter.form=paper" * form
assert not cli.main(words.split())
assert not cli.main("run experiment=lorenz filter=pef".split())
assert not cli.main("analyse --samples history.nc --obs buoy.csv --modes 1 --out old.nc".split())
"""


@pytest.fixture(params=["9ebea89", "5d0c591"])
def release(request, tmp_path):
    """The folder of its package."""
    command = "git", "archive", request.param, "estimator", "models", "conf", "experiments"
    source = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    if source.returncode:
        pytest.skip(f"needs the commit {request.param} in the git history")
    with tarfile.open(fileobj=io.BytesIO(source.stdout)) as archive:
        archive.extractall(tmp_path / "released/roaf", filter="data")
    return tmp_path / "released/roaf"


def test_its_public_names(release):
    names = []
    for path in release.rglob("*.py"):
        module = ".".join(path.relative_to(release.parent).with_suffix("").parts)
        for listed in re.findall(r"(?m)^__all__ \+?= (\[[^]]*\])", path.read_text("utf-8")):
            names += [(module.removesuffix(".__init__"), name) for name in ast.literal_eval(listed)]
    assert len(names) > 30
    assert [each for each in names if not hasattr(import_module(each[0]), each[1])] == []


def test_its_targets(release):
    text = "".join(path.read_text("utf-8") for path in release.rglob("*.yaml"))
    targets = set(re.findall(r"_target_: (roaf\S+)", text))
    assert len(targets) > 20 and all(callable(resolve_name(target)) for target in targets)


def test_an_old_path_is_the_same_module_with_the_same_version():
    old, new = "roaf.experiments.twin", "roaf.experiments.studies.twin"
    assert import_module(old) is import_module(new)
    assert code_version([f"{old}.GaussianTwin"]) == code_version([new])


@pytest.mark.slow
def test_its_run_and_its_analysis(release, roaf, folder):
    values = np.arange(5.0)[:, None, None] * np.ones((2, 3))
    grid = {"lat": [0, 1], "lon": [0, 1, 2]}
    xr.DataArray(values, grid, ("time", "lat", "lon"), "ssh").to_netcdf("history.nc")
    (folder / "buoy.csv").write_text("lon,lat,ssh,error\n1,0,3,0\n")
    old = os.environ | {"PYTHONPATH": str(release.parent)}
    subprocess.run([sys.executable, "-c", WRITE], env=old, check=True)

    (run,) = records(open_store(store_uri()), "lorenz")
    assert run.finished and run.tags["roaf.format"] == "1"
    roaf("figures")
    table = (folder / "figures/fig02_lorenz_rms.csv").read_text("utf-8")
    *_, last = csv.DictReader(table.splitlines())
    assert float(last["median"]) == pytest.approx(run.metrics["rms"])

    assert load_runs("lorenz")[["filter", "seed", "rms"]].values.tolist() == [
        ["pef", 0, run.metrics["rms"]]
    ]
    errors = load_curves("lorenz")["rms_filtered"]
    assert float((errors**2).mean() ** 0.5) == pytest.approx(run.metrics["rms"])
    before = load_runs("twin").iloc[0]
    printed = roaf("rerun", before["run_id"])
    assert "Code: changed" in printed and "not recorded" in printed
    (repeated,) = load_runs("twin").itertuples()
    assert repeated.run_id != before["run_id"] and repeated.name == before["name"]
    assert repeated.rms == pytest.approx(before["rms"], rel=1e-9)
    roaf(
        "run", "experiment=lorenz", "filter=pef"
    )  # with today's keys, it takes the old one's place
    assert len(load_runs("lorenz")) == 1 and len(load_runs("lorenz", newest=False)) == 2

    again = "--background old.nc --background-var analysis --modes 1 --out new.nc"
    roaf("analyse", "--samples", "history.nc", "--obs", "buoy.csv", *again.split())
    new = xr.load_dataset("new.nc")
    np.testing.assert_allclose(new["analysis"] - new["increment"], 3, atol=1e-6)
