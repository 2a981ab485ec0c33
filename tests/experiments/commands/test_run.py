"""What `roaf run` and `roaf ui` print, and how they end."""

import csv
import http.client
import re
import subprocess
import sys

import numpy as np
import psutil
import pytest
from processes import ROAF, free_port, listening, start, wait_for

from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import open_store


def test_a_sweep_ends_with_medians_and_a_picture(roaf, folder):
    printed = roaf("run", "-m", "experiment=lorenz", "filter=pef,enkf", "L=3", "seed=range(3)")
    store = open_store(store_uri())
    runs = records(store, "lorenz")
    scores = [run.metrics["rms"] for run in runs if run.params["filter"] == "enkf"]
    (row,) = (line for line in printed.splitlines() if line.startswith("enkf L=3 "))
    assert f"rms = {np.median(scores):.4g} (median of 3, {min(scores):.4g} to" in row
    picture = folder / re.search(r"Drew (.*)", printed)[1]
    kept = [file.path for run in runs for file in store.client.list_artifacts(run.id)]
    assert picture.exists() and kept.count(picture.name) == 1
    assert runs[0].curve("rms_running")[-1] == pytest.approx(runs[0].metrics["rms"])


def test_the_numbers_beside_the_picture_have_every_cell(roaf, folder):
    roaf("run", "-m", "experiment=lorenz", "experiment.cycles=5", "filter=pef,enkf,ekf", "L=2,5")
    (path,) = folder.glob("figures/*.csv")
    with path.open(encoding="utf-8", newline="") as file:
        rows = {(row["filter"], row["L"]): row for row in csv.DictReader(file)}
    assert "from 1 to 3" in rows.pop(("pef", "5"))["impossible"]
    assert {cell: float(row["rms"]) for cell, row in rows.items()} == {
        (run.params["filter"], run.params.get("L", "")): run.metrics["rms"]
        for run in records(open_store(store_uri()), "lorenz")
    }


@pytest.mark.parametrize(
    "words, named",
    [("seed=range(5,2)", "seed"), ("seed=-1", "seed"), ("executor=nowhere", "executor")],
)
def test_what_is_known_beforehand_is_said_beforehand(roaf, folder, words, named):
    assert named in roaf("run", "-m", "experiment=lorenz", words, status=2)
    assert not (folder / "mlflow.db").exists()


@pytest.mark.slow
def test_an_unusable_folder_is_named_before_any_run(roaf, folder):
    (folder / "plain").write_text("a file")
    assert "--out" in roaf("reproduce", "--out", "plain/figures", status=2)
    assert not (folder / "mlflow.db").exists()


@pytest.mark.slow
def test_a_closed_pipe_is_quiet(folder):
    words = [*ROAF, "run", "--cfg"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141


@pytest.mark.slow
def test_workers_end_with_their_parent(folder):
    (folder / "slow.py").write_text(
        "import os, time\ndef step(x, start, end):\n"
        "    open(f'{os.getpid()}.pid', 'w').close()\n    time.sleep(300)\n"
    )
    (folder / "slow.yaml").write_text("_target_: slow.step\ninitial_state: [1]\n")
    words = "experiment=twin model=slow.yaml filter=free seed=0,1 hydra/launcher=cores"
    with start("run", "-m", *words.split(), "hydra.launcher.n_jobs=2") as parent:
        wait_for(lambda: len(list(folder.glob("*.pid"))) == 2)
        parent.kill()
    workers = [int(path.stem) for path in folder.glob("*.pid")]

    def alive(pid):
        return psutil.pid_exists(pid) and psutil.Process(pid).status() != "zombie"

    assert parent.pid not in workers
    wait_for(lambda: not any(map(alive, workers)), 30)


@pytest.mark.slow
def test_the_ui_starts_again_on_the_port_that_it_gave_up(roaf):
    roaf("run", "experiment=subspace")
    port = free_port()
    for _ in range(2):
        with start("ui", "--port", port) as server:
            assert any(line.startswith("Open") for line in server.stdout)
            tab = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
            tab.request("GET", "/health")
            assert tab.getresponse().read() == b"OK"
            server.terminate()
        wait_for(lambda: not listening(port))
        tab.close()


def test_a_named_file_goes_before_a_library_of_its_name(roaf, folder, monkeypatch):
    (folder / "libraries").mkdir()
    (folder / "libraries/namesake.py").write_text("")
    monkeypatch.setattr(sys, "path", [str(folder / "libraries"), *sys.path])
    (folder / "namesake.py").write_text("def stay(states, start, end):\n    return states\n")
    (folder / "mine.yaml").write_text("_target_: namesake.stay\ninitial_state: [1.0]\n")
    assert "rms = " in roaf("run", "experiment=twin", "model=mine.yaml", "filter=ekf")
