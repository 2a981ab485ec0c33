"""Nothing is lost: skipping, resuming and failures."""

import errno
import signal
import sys

import numpy as np
import pytest
from processes import start, wait_for

from roaf.conf import options
from roaf.experiments.planning.settings import plan
from roaf.experiments.running.checkpoint import Checkpoint, Progress
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import open_store

MODEL = """
import os, signal, time, numpy as np

def step(states, start, end, broken=False):
    if broken:
        raise KeyError("no such forcing")
    if end == 6 and len(states) > 1 and os.environ.get("STOP") == "wait":
        open("waiting", "w").close()
        time.sleep(100)
    if end == 6 and len(states) > 1 and os.environ.get("STOP") == "write":
        def torn(path, **arrays):
            path.write_bytes(b"PK half a file")
            os.kill(os.getpid(), signal.SIGKILL)
        np.savez = torn
    return 3 * np.sin(states[:, ::-1])
"""


@pytest.fixture
def own(folder, monkeypatch):
    """The words that run a user's model."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "stoppable", raising=False)
    (folder / "stoppable.py").write_text(MODEL)
    (folder / "own.yaml").write_text(
        "_target_: stoppable.step\nbroken: false\ninitial_state: [1, 2]\nnoise_cov: 0.1\n"
    )
    return "run", "experiment=twin", "model=own.yaml", "filter=enkf", "experiment.cycles=12"


def runs(experiment="twin"):
    return records(open_store(store_uri()), experiment)


def test_what_has_finished_is_skipped(roaf, own, folder):
    roaf(*own, "-m", "seed=0,1")
    assert "Skipping 2 of 3" in roaf(*own, "-m", "seed=0,1,2")
    assert "Skipping" not in roaf(*own, "--force") + roaf(*own, "L=5")
    (folder / "stoppable.py").write_text(MODEL.replace("3 *", "2 *"))
    assert "Skipping" not in roaf(*own)
    assert len(runs()) == 6 and runs()[-1].tags["sweep"] == runs()[-2].tags["sweep"]
    artifacts = open_store(store_uri()).client.list_artifacts(runs()[0].run.info.run_id)
    kept = {"config.yaml", "errors.png", "provenance.json", "sources"}  # and no checkpoint
    assert {file.path for file in artifacts} == kept


@pytest.mark.parametrize(
    "stop, sent", [("wait", signal.SIGINT), ("wait", signal.SIGKILL), ("write", None)]
)
@pytest.mark.slow
def test_a_killed_run_resumes_bit_for_bit(roaf, own, folder, stop, sent):
    process = start(*own, STOP=stop, ROAF_CHECKPOINT_SECONDS="0")
    if sent:
        wait_for((folder / "waiting").exists)
        process.send_signal(sent)
    assert "Traceback" not in process.communicate(timeout=120)[0] and process.returncode
    assert "Resuming after cycle 5" in roaf(*own)
    assert not list(folder.glob(".roaf/runs/*.npz"))
    roaf(*own, "--force")
    whole, resumed, killed = runs()
    assert killed.run.info.status == "KILLED" and resumed.metrics == whole.metrics
    np.testing.assert_array_equal(resumed.curve("rms_filtered"), whole.curve("rms_filtered"))


L96 = (
    "experiment=lorenz96_sakov experiment.cycles=9 experiment.burn_in=0 "
    "experiment.missing_share=0.01"
)


@pytest.mark.parametrize(
    "words",
    [f"{L96} filter={name}" for name in sorted(set(options("filter")) - {"chf", "kf"})]
    + [
        f"experiment=ocean size=tiny filter={name}"
        for name in ("apef", "pef_riccati L=2", "pef_local")
    ],
)
def test_every_filter_resumes_bit_for_bit(folder, words, capsys):
    def run(checkpoint):
        experiment, parts = plan(words.split())[0].build()
        return vars(experiment.run(0, **parts, checkpoint=checkpoint))

    checkpoint, cycles = Checkpoint(folder / "run.npz"), iter(range(1, 99))
    checkpoint.due = lambda: next(cycles) == 4
    whole = run(checkpoint)
    assert len(Progress.load(checkpoint.path).rows) == 4
    assert "Resuming" not in capsys.readouterr().err
    np.testing.assert_equal(run(checkpoint), whole)
    assert "Resuming after cycle 4" in capsys.readouterr().err
    assert next(cycles) <= 1 + 2 * len(whole["curves"]["rms_filtered"]) - 4  # none was repeated


def test_one_failure_does_not_stop_a_sweep(roaf, own):
    printed = roaf(*own, "-m", "model.broken=true,false", status=1)
    assert (
        "broken=True model=own_own seed=0 failed: KeyError: 'no such forcing'" in printed
        and "rms = " in printed
    )
    assert [run.run.info.status for run in runs()] == ["FINISHED", "FAILED"]


def test_a_damaged_checkpoint_and_a_full_disk(roaf, own, folder, monkeypatch):
    def full(*arguments, **arrays):
        raise OSError(errno.ENOSPC, "No space left on device")

    (job,) = plan(own[1:])
    (folder / ".roaf/runs").mkdir(parents=True)
    (folder / f".roaf/runs/{job.key}.npz").write_bytes(b"PK\x03\x04 torn")
    assert "is damaged, so the run starts again" in roaf(*own)
    monkeypatch.setenv("ROAF_CHECKPOINT_SECONDS", "0")
    monkeypatch.setattr(np, "savez", full)
    assert roaf(*own, "seed=1", status=1).count("No space left on device") == 1
    assert [run.run.info.status for run in runs()] == ["FAILED", "FINISHED"]
