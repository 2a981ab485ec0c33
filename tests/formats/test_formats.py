"""Files that earlier commits wrote still open."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mlflow.entities import Metric, Param

from roaf.experiments import load_curves
from roaf.experiments.analyse import Prior, analyse
from roaf.experiments.planning.settings import plan
from roaf.experiments.running.checkpoint import Checkpoint, Progress
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.store import open_store

FORMATS = Path(__file__).parent


@pytest.mark.parametrize("version", [1, 2])
def test_a_checkpoint_still_resumes(capsys, version):
    """Each file is from cycle 4 of this run, in the paper's form."""
    experiment, parts = plan(["experiment=twin", "filter=apef", "experiment.cycles=8"])[0].build()
    paper = replace(parts["filter"], form="paper")
    checkpoint = Checkpoint(FORMATS / f"checkpoint-{version}.npz")
    assert len(Progress.load(checkpoint.path).rows) == 4
    checkpoint.due = lambda: False
    assert experiment.run(0, **parts, checkpoint=checkpoint).metrics == pytest.approx(
        experiment.run(0, parts["model"], paper).metrics
    )
    assert "Resuming after cycle 4" in capsys.readouterr().err


def test_the_prior_of_format_1_still_opens(folder):
    """The file was learned from snapshots t = 0 to 4 of t (y + 1) + x, with one land cell."""
    prior = Prior.load(FORMATS / "prior-1.nc")
    np.testing.assert_allclose(prior.mean, [[np.nan, 3, 4], [4, 5, 6]])
    slopes = np.array([1, 1, 2, 2, 2])
    np.testing.assert_allclose(prior.covariance.toarray(), 2.5 * np.outer(slopes, slopes))
    assert (prior.snapshots, prior.mean.name, prior.mean.units) == (5, "ssh", "m")
    xr.load_dataset(FORMATS / "prior-1.nc").assign_attrs(roaf_prior_format=99).to_netcdf("later.nc")
    with pytest.raises(ValueError, match="later release"):
        Prior.load("later.nc")


def test_the_prior_of_format_2_keeps_its_season():
    """The file was learned from two years of 10 + 3 cos(2π years), with a noise of 0.1."""
    table = pd.DataFrame({"lon": [0], "lat": [0], "sst": [7.0], "time": ["2020-07-02"]})
    found = analyse(Prior.load(FORMATS / "prior-2.nc"), table).dataset
    np.testing.assert_allclose(found["analysis"] - found["increment"], 7, atol=0.15)


def test_a_run_of_format_2_still_loads_and_repeats(roaf):
    """`rows.json` is what MLflow's tables held of it, but for the thinned curves."""
    rows = json.loads((FORMATS / "run-2/rows.json").read_text("utf-8"))
    store = open_store(store_uri())
    client = store.client
    run_id = client.create_run(store.experiment_id("lorenz"), tags=rows["tags"]).info.run_id
    metrics = [Metric(name, value, 0, 0) for name, value in rows["metrics"].items()]
    client.log_batch(run_id, metrics, [Param(*param) for param in rows["params"].items()])
    client.log_artifacts(run_id, str(FORMATS / "run-2"))
    client.set_terminated(run_id)
    errors = load_curves("lorenz")["rms_filtered"]
    assert errors.shape == (1, 120)
    assert float((errors**2).mean() ** 0.5) == pytest.approx(rows["metrics"]["rms"])
    assert "Your modules: the same" in roaf("rerun", run_id)
