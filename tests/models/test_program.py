"""A C program as a model, against the same model in this process."""

import gc
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
from oracle import close

from roaf.estimator import LowRank
from roaf.estimator.filters import APEF, EKF, LETKF, PEF, EnKF, Observation, run_filter
from roaf.models import Program, ProgramError
from roaf.models.program import classic

COMMAND = ["./step", "{input}", "{output}", "{start}", "{end}"]
BATCHES = Observation.series(
    [1, 2, 3, 5], np.random.default_rng(0).normal(size=(4, 4)), np.eye(8)[::2], 0.1
)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    path = tmp_path_factory.mktemp("program") / "step"
    subprocess.run(["cc", "-o", path, Path(__file__).with_name("step.c")], check=True)
    return path


@pytest.fixture
def program(built, folder):
    shutil.copy(built, "step")
    with netCDF4.Dataset("first.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("i", 8), file.createDimension("one", 1)
        for name, values in {"i": np.arange(8), "x": np.linspace(1, 2, 8), "memory": 0.5}.items():
            file.createVariable(name, "f8", "i")[:] = values
        file.createVariable("count", "f8", "one")[:] = 0
    return lambda *more, **options: Program([*COMMAND, *more], "first.nc", ["x"], **options)


class InProcess:
    """Its state has the memory too, which gets no increments."""

    positions, initial_state = np.tile(np.arange(8.0), 2), np.r_[np.linspace(1, 2, 8), [0.5] * 8]

    def advance(self, states, start, end):
        x, memory = np.split(states, 2, axis=1)
        for _ in range(int(end - start)):
            x, memory = 0.9 * np.roll(x, -1, axis=1) + 0.2 * memory, 0.5 * memory + 0.25 * x
        return np.hstack([x, memory])

    def apply_increment(self, states, increments):
        return states + increments * (np.arange(16) < 8)


@pytest.mark.parametrize("filter", [EnKF(5), LETKF(4, localisation=2)], ids=["enkf", "letkf"])
def test_the_same_curves_as_in_process(program, filter):
    modes, model, inside = np.random.default_rng(1).normal(size=(8, 8)), program(), InProcess()
    before = Path("first.nc").read_bytes()
    outer = run_filter(filter, model, BATCHES, model.initial_state, LowRank(modes, 1))
    wider = [Observation(each.time, each.values, np.eye(16)[:8:2], 0.1) for each in BATCHES]
    inner = run_filter(
        filter, inside, wider, inside.initial_state, LowRank(np.r_[modes, 0 * modes], 1)
    )
    close(outer.analyses, inner.analyses[:, :8], 1e-10)
    assert Path("first.nc").read_bytes() == before


@pytest.mark.parametrize(
    "filter", [EKF(), PEF(L=2, iterations=3), APEF(iterations=3)], ids=["ekf", "pef", "apef"]
)
def test_the_estimate_keeps_its_own_memory_beside_its_variants(program, filter):
    model, inside = program(), InProcess()
    run, state, time = (
        run_filter(filter, model, BATCHES, model.initial_state, 1),
        inside.initial_state,
        0,
    )
    for batch, forecast, analysis in zip(BATCHES, run.forecasts, run.analyses, strict=True):
        state, time = inside.advance(state[None], time, batch.time)[0], batch.time
        close(forecast, state[:8], 1e-12)
        state[:8] = analysis


def test_any_executor_a_restore_and_a_pickle_give_the_serial_result(program, folder):
    def started(**options):
        return EnKF(4).start(program(workers=1), np.ones(8), 1, **options)

    serial, sizes = started(), []
    for batch in BATCHES:
        saved, copied = serial.state(), pickle.dumps(serial)
        serial.analyse(batch)
        sizes.append(len(list(folder.rglob("*.restart"))))
    assert sizes == [4, 8, 8, 8]
    with ThreadPoolExecutor(3) as pool:
        parallel = started(executor=pool)
        [parallel.analyse(batch) for batch in BATCHES]
    restored, unpickled = started(), pickle.loads(copied)
    restored.restore(saved)
    restored.analyse(BATCHES[-1]), unpickled.analyse(BATCHES[-1])
    for other in parallel, restored, unpickled:
        np.testing.assert_array_equal(other.states, serial.states)
    del serial, parallel, restored, unpickled, other
    gc.collect()
    assert not list(folder.rglob("*.restart"))


@pytest.mark.slow
def test_a_dask_cluster(program):
    distributed = pytest.importorskip("distributed")
    start = program(), BATCHES, np.ones(8), 1
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        cluster.get_client() as client,
    ):
        run = run_filter(EnKF(4), *start, executor=client.get_executor(pure=False))
    np.testing.assert_array_equal(run.analyses, run_filter(EnKF(4), *start).analyses)


@pytest.mark.parametrize(
    "fault, named",
    [
        ("crash", "status 3"),
        ("hang", "timed out"),
        ("silent", "wrote no"),
        ("short", "cut short"),
        ("nan", "not finite"),
    ],
)
def test_a_fault_is_named_or_retried(program, folder, fault, named):
    start = BATCHES, np.ones(8), 1
    with pytest.raises(ProgramError, match=f"member 0, cycle 3 .* attempt 1: .*{named}") as caught:
        run_filter(EnKF(2), program(fault, timeout=1, retries=0, workers=1), *start)
    assert Path(str(caught.value).partition("its log is ")[2]).read_text() == f"fault: {fault}\n"
    retried = run_filter(EnKF(2), program(fault, str(folder / "once"), timeout=1), *start)
    np.testing.assert_array_equal(retried.analyses, run_filter(EnKF(2), program(), *start).analyses)


def test_an_argument_is_never_read_by_a_shell(program, folder):
    program(f"; touch {folder}/x $(touch {folder}/y) {{other}}").advance(np.ones(8), 0, 1)
    assert not {"x", "y"} & {path.name for path in folder.iterdir()}
    with pytest.raises(ValueError, match="command must be a list"):
        Program("./step {input} {output}", "first.nc", ["x"])
    with pytest.raises(ValueError, match="first.nc .* no variable temp"):
        Program(COMMAND, "first.nc", ["temp"])


def test_land_and_positions_in_netcdf4(folder):
    with netCDF4.Dataset("first.nc", "w") as file:
        for name, values in {"time": [0], "lat": [10, 11], "lon": [20, 21, 22]}.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        temp = file.createVariable("temp", "f4", ("time", "lat", "lon"), fill_value=-9)
        temp[:], file.title = [[[1, -9, 3], [4, 5, 6]]], "kept"
    model = Program(["cp", "{input}", "{output}"], "first.nc", ["temp"])
    assert model.sphere and model.positions.tolist()[:3] == [[20, 10], [22, 10], [20, 11]]
    assert model.advance(model.initial_state + 1, 0, 1).tolist() == [2, 4, 5, 6, 7]
    with netCDF4.Dataset(next(folder.rglob("*.restart"))) as file:
        assert file.title == "kept" and file["temp"][:].mask.sum() == 1


def test_a_time_level_and_land_in_hdf5(folder):
    with h5py.File("first.h5", "w") as file:
        file["core/temp"], file["core/tau"] = [[1.0, 2], [0, 0], [3, 4]], 1
    model = Program(["cp", "{input}", "{output}"], "first.h5", ["core/temp[:,tau]"], land=0)
    model.advance(model.initial_state * 10, 0, 1)
    with h5py.File(next(folder.rglob("*.restart"))) as file:
        assert (
            file["core/temp"][:].tolist() == [[1, 20], [0, 0], [3, 40]] and model.positions is None
        )


def test_from_yaml_with_a_failure_and_a_resume(program, roaf, folder, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("ROAF_CHECKPOINT_SECONDS", "0")
    text = f"_target_: roaf.models.Program\ncommand: {COMMAND}\nrestart: first.nc\nvariables: [x]\n"
    (folder / "outside.yaml").write_text(text)
    words = (
        "run",
        "experiment=twin",
        "model=outside.yaml",
        "filter=enkf",
        "L=3",
        "experiment.cycles=6",
    )
    whole, analyse, cycles = roaf(*words), EnKF._analyse, iter(range(99))

    def stopping(*arguments):
        if next(cycles) == 3:
            raise KeyboardInterrupt
        analyse(*arguments)

    monkeypatch.setattr(EnKF, "_analyse", stopping)
    roaf(*words, "--force", status=130)
    (folder / "mlflow.db").rename("earlier.db")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///second.db")
    resumed = roaf(*words)
    assert "Resuming after cycle 3" in resumed and whole.splitlines()[0] in resumed
    with open("step", "ab") as file:
        file.write(b"another build")
    assert "Skipping" not in roaf(*words)


def test_a_small_restart_with_a_long_header_is_whole(folder):
    path = folder / "small.nc"
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.history = "x" * 1000
        file.createDimension("x", 2)
        file.createVariable("state", "f8", ["x"])[:] = 1, 2
    assert classic.damage(path) is None
    path.write_bytes(path.read_bytes()[:-1])
    assert "cut short" in classic.damage(path)
