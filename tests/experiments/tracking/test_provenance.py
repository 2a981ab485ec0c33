"""What a run records of its origin, and `roaf rerun`."""

import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread

from roaf.experiments import load_runs
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import open_store

MODEL = """
import numpy as np
from shrinking_rate import FACTOR

class Shrinking:
    initial_state, noise_cov = [1.0, 0.0], 0.1

    def __init__(self, file):
        self.rate = FACTOR * np.loadtxt(file)

    def advance(self, states, start, end):
        return self.rate * states
"""


def git(*words):
    command = "git", "-c", "user.name=A", "-c", "user.email=a@example.org", *words
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


@pytest.fixture
def project(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    (folder / "shrinking.py").write_text(MODEL)
    (folder / "shrinking_rate.py").write_text("FACTOR = 1\n")
    (folder / "rate.txt").write_text("0.9")
    (folder / "mine.yaml").write_text("_target_: shrinking.Shrinking\nfile: rate.txt\n")
    git("init")
    git("add", ".")
    git("commit", "-m", "A model")
    yield folder
    for name in "shrinking", "shrinking_rate":
        sys.modules.pop(name, None)


def test_a_run_is_repeated_and_what_has_changed_is_named(roaf, project):
    roaf("run", "experiment=twin", "model=mine.yaml", "filter=ekf", "experiment.cycles=9", "seed=3")
    (run,) = records(open_store(store_uri()), "twin")
    kept = project / "mlruns/twin" / run.id / "artifacts"
    noted = json.loads((kept / "provenance.json").read_text())
    assert noted["libraries"]["numpy"] == np.__version__
    assert run.tags["mlflow.source.git.commit"] == (commit := git("rev-parse", "HEAD"))
    assert (kept / "sources/shrinking.py").read_text() == MODEL

    (project / "mine.yaml").unlink()
    printed = roaf("rerun", run.id[:8])
    assert "exactly as before" in printed and "changed" not in printed
    assert load_runs(newest=False)["name"].tolist() == [run.run.info.run_name] * 2

    (project / "rate.txt").write_text("0.5")
    (project / "shrinking_rate.py").write_text("FACTOR = 2 - 1\n")
    noted["libraries"]["numpy"] = "1.0"
    (kept / "provenance.json").write_text(json.dumps(noted))
    printed = roaf("rerun", run.id)
    for line in (
        "Code: changed",
        f"Libraries: numpy 1.0 is now {np.__version__}\n",
        f"Commits: yours {commit} is now {commit}-dirty\n",
        "Your modules: shrinking_rate has changed\n",
        "Input files: rate.txt has changed\n",
        f"rms = {load_runs()['rms'].item()}, and before rms = {run.metrics['rms']}",
    ):
        assert line in printed

    assert "has no run with the ID 'xyz'" in roaf("rerun", "xyz", status=2)
    assert "3 runs start with" in roaf("rerun", "", status=2)
    (project / "shrinking.py").unlink()
    del sys.modules["shrinking"]
    assert "artifacts/sources" in roaf("rerun", run.id, status=2)


def test_kept_states_are_stored_with_their_picture(roaf, folder):
    roaf("run", "experiment=lorenz", "filter=free", "experiment.cycles=5", "experiment.keep=true")
    states = xr.load_dataset(next(folder.rglob("states.nc")))
    squares = ((states["analysis"] - states["truth"]) ** 2).sum("variable")
    assert float(squares.mean() ** 0.5) == pytest.approx(load_runs()["rms"].item(), rel=1e-5)
    assert imread(next(folder.rglob("states.png"))).min() < 0.2
