"""A store and an analysis that the first release writes, taken from git, still open."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import open_store

RELEASE = "9ebea89"
WRITE = """
from roaf.experiments import cli
assert "first" in cli.__file__
assert not cli.main("run experiment=lorenz filter=pef".split())
assert not cli.main("analyse --samples history.nc --obs buoy.csv --modes 1 --out old.nc".split())
"""


@pytest.mark.slow
def test_its_run_and_its_analysis(roaf, folder):
    command = "git", "archive", RELEASE, "estimator", "models", "conf", "experiments"
    source = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    if source.returncode:
        pytest.skip(f"needs the commit {RELEASE} in the git history")
    with tarfile.open(fileobj=io.BytesIO(source.stdout)) as archive:
        archive.extractall(folder / "first/roaf", filter="data")
    values = np.arange(5.0)[:, None, None] * np.ones((2, 3))
    grid = {"lat": [0, 1], "lon": [0, 1, 2]}
    xr.DataArray(values, grid, ("time", "lat", "lon"), "ssh").to_netcdf("history.nc")
    (folder / "buoy.csv").write_text("lon,lat,ssh,error\n1,0,3,0\n")
    old = os.environ | {"PYTHONPATH": str(folder / "first")}
    subprocess.run([sys.executable, "-c", WRITE], env=old, check=True)

    (run,) = records(open_store(store_uri()), "lorenz")
    assert run.finished and run.tags["roaf.format"] == "1"
    roaf("figures")
    assert "PEF" in (folder / "figures/fig02_lorenz_rms.csv").read_text("utf-8")

    again = "--background old.nc --background-var analysis --modes 1 --out new.nc"
    roaf("analyse", "--samples", "history.nc", "--obs", "buoy.csv", *again.split())
    new = xr.load_dataset("new.nc")
    np.testing.assert_allclose(new["analysis"] - new["increment"], 3, atol=1e-6)
