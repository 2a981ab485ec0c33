"""Launchers and executors give the serial results."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from processes import free_port, listening, start, wait_for

from roaf.estimator.filters import EnKF, Observation, run_filter
from roaf.experiments.planning.settings import compose, hydra_session
from roaf.experiments.running.executors import open_executor
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import ENVIRONMENT, open_store
from roaf.models import Lorenz96

SWEEP = "run", "-m", "experiment=lorenz", "filter=enkf", "seed=0,1"


def scores(experiment="lorenz"):
    return sorted(
        run.metrics["rms"] for run in records(open_store(store_uri()), experiment) if run.finished
    )


@pytest.mark.slow
def test_joblib(roaf):
    process = start(*SWEEP, "hydra/launcher=cores")
    printed = process.communicate(timeout=200)[0]
    assert process.returncode == 0 and "median of 2" in printed, printed
    parallel = scores()
    roaf(*SWEEP, "--force")
    assert scores() == sorted(2 * parallel)


@pytest.mark.slow
def test_a_crashed_worker_does_not_stop_the_sweep(folder):
    (folder / "crash.py").write_text(
        "import os\ndef step(x, start, end, die):\n    return os._exit(1) if die == 0 else x\n"
    )
    (folder / "crash.yaml").write_text("_target_: crash.step\ndie: 0\ninitial_state: [1]\n")
    words = (
        "experiment=twin model=crash.yaml filter=free model.die=range(5) "
        "hydra/launcher=cores hydra.launcher.n_jobs=2"
    )
    process = start("run", "-m", *words.split())
    printed = process.communicate(timeout=200)[0]
    assert (
        process.returncode == 1
        and "die=0 model=own_crash seed=0 failed" in printed
        and "Traceback" not in printed
    ), printed
    assert len(scores("twin")) >= 3
    assert "RUNNING" not in {
        run.run.info.status for run in records(open_store(store_uri()), "twin")
    }


@pytest.mark.slow
def test_submitit_with_a_tracking_server(roaf, monkeypatch):
    roaf(*SWEEP)
    serial, port = scores(), free_port()
    command = [
        sys.executable,
        "-m",
        "mlflow",
        "server",
        "--backend-store-uri",
        store_uri(),
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--workers",
        "1",
    ]
    environment = os.environ | ENVIRONMENT | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    server = psutil.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    try:
        wait_for(lambda: listening(port))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        roaf(*SWEEP, "--force", "hydra/launcher=submitit_local")
        assert scores() == sorted(2 * serial)
        assert (
            np.isfinite(records(open_store(store_uri()), "lorenz")[0].curve("rms_filtered")).sum()
            == 100
        )
    finally:
        for process in [*server.children(recursive=True), server]:
            process.kill()


def test_the_slurm_config_composes():
    with hydra_session() as hydra:
        launcher = compose(
            hydra, ["hydra/launcher=slurm", "hydra.launcher.partition=long"]
        ).hydra.launcher
    assert launcher._target_.endswith("SlurmLauncher") and launcher.timeout_min > 60


def filtered(model, executor):
    batches = Observation.series(0.05 * np.arange(1, 7), np.ones((6, 8)), np.eye(8), 1)
    return run_filter(EnKF(4), model, batches, np.zeros(8), 1, executor=executor).analyses


def test_threads():
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(filtered(Lorenz96(8), pool), filtered(Lorenz96(8), None))


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(roaf, folder):
    distributed = pytest.importorskip("distributed")
    marker = folder / "killed"

    def mortal(states, start, end):
        if start > 0.12 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return Lorenz96(8).advance(states, start, end)

    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        address = cluster.scheduler_address
        with open_executor(address) as executor:
            np.testing.assert_array_equal(filtered(mortal, executor), filtered(Lorenz96(8), None))
        assert marker.exists()

        run = (
            "run",
            "filter=pef_online",
            "L=2",
            "filter.iterations=5",
            "experiment.cycles=5",
            "--force",
        )
        roaf(*run), roaf(*run, f"executor={address}")
        assert scores()[0] == scores()[1]

        grid = {"lat": [0.0, 1, 2], "lon": [0.0, 1]}
        xr.DataArray(
            np.random.default_rng(0).normal(size=(9, 3, 2)), grid, ("time", *grid), "sst"
        ).to_netcdf("h.nc")
        pd.DataFrame({"lon": [0.5], "lat": [1], "sst": [1]}).to_csv("o.csv", index=False)
        analyse = "analyse", "--samples", "h.nc", "--obs", "o.csv", "--modes", 2, "--out"
        roaf(*analyse, "here.nc"), roaf(*analyse, "there.nc", "--executor", address)
        xr.testing.assert_allclose(
            xr.load_dataset("here.nc"), xr.load_dataset("there.nc"), rtol=1e-12
        )
        assert cluster.scheduler.n_tasks > 40
