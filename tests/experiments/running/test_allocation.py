"""Workers, threads and memory keep to what a batch job or a container was given."""

import os
import sys
from types import SimpleNamespace

import joblib
import psutil
import pytest
import xarray as xr

from roaf.estimator.core import memory
from roaf.experiments.running.executors import open_executor
from roaf.experiments.running.launchers import chosen_by, worker_count
from roaf.models import Program
from roaf.models.cores import usable_cores

GIB = 2**30


@pytest.fixture
def node(tmp_path, monkeypatch):
    """64 cores and 256 GiB. Call it with SLURM's variables."""
    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=256 * GIB))
    monkeypatch.setattr(memory, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "GROUPS", tmp_path)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def grant(**variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))

    return grant


@pytest.mark.parametrize(
    "granted, cores, gibibytes, workers",
    [
        ({}, 64, 256, 64),
        ({"CPUS_PER_TASK": 4, "CPUS_ON_NODE": 8, "MEM_PER_CPU": 1024}, 4, 8, 2),
        ({"CPUS_ON_NODE": 8, "MEM_PER_NODE": 102400}, 8, 100, 8),
        ({"CPUS_PER_TASK": 2, "MEM_PER_CPU": 512}, 2, 1, 1),
        ({"CPUS_PER_TASK": "", "MEM_PER_NODE": 0}, 64, 256, 64),
    ],
)
def test_a_slurm_job(node, granted, cores, gibibytes, workers):
    node(**granted)
    assert (usable_cores(), memory.memory_limit() / GIB) == (cores, gibibytes)
    assert worker_count() == workers
    with open_executor("threads") as pool:
        assert pool._max_workers == cores


def test_a_program_runs_on_the_granted_cores(node, tmp_path):
    node(CPUS_PER_TASK=3)
    xr.Dataset({"temp": ("x", [1.0, 2.0])}).to_netcdf(restart := tmp_path / "restart.nc")
    command = [sys.executable, "{input}", "{output}"]
    assert Program(command, restart, ["temp"], folder=tmp_path).workers == 3


def test_joblib_counts_from_the_granted_cores(node):
    node(CPUS_PER_TASK=4)
    assert chosen_by(["hydra/launcher=cores"], None).keywords == {"workers": 4}
    launcher = chosen_by(["hydra/launcher=joblib", "hydra.launcher.n_jobs=-2"], None)
    assert launcher.words == ["hydra/launcher=joblib", "hydra.launcher.n_jobs=3"]


@pytest.mark.parametrize(
    "own, files",
    [
        ("0::/job/step", {"job/memory.max": 2 * GIB, "job/step/memory.max": "max"}),
        ("0::/", {"memory.max": 2 * GIB}),
        ("5:cpu:/\n4:memory:/job", {"memory/job/memory.limit_in_bytes": 2 * GIB}),
    ],
)
def test_a_control_group(node, tmp_path, own, files):
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    with pytest.raises(memory.TooLarge, match="needs 8.0 GB of memory and there are 2.1 GB"):
        memory.require_memory(1e9, "this", "ask for less")


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_affinity():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert usable_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)
