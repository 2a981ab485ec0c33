"""Sweeps on a stand-in for SLURM. tests/system/slurm.py has those on a real one."""

import os
import pickle
import re
from pathlib import Path

import pytest
from submitit.core.utils import DelayedSubmission

from roaf.experiments.planning.settings import plan
from roaf.experiments.running import slurm
from roaf.experiments.running.checkpoint import Checkpoint
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import open_store
from roaf.experiments.tracking.writing import start_run

WORDS = "experiment=twin", "filter=free", "experiment.cycles=3"
SWEEP = "run", "-m", *WORDS, "seed=0,1,2", "hydra/launcher=slurm"
SBATCH = """#!/bin/sh
if grep -q partition=absent "$1"; then
    echo "sbatch: error: invalid partition specified: absent" >&2; exit 1
elif grep -q 'array=0-[3-9]' "$1"; then
    echo "sbatch: error: Batch job submission failed: Invalid job array specification" >&2; exit 1
fi
echo "$1" >> submitted
echo Submitted batch job $(wc -l < submitted)
"""


class Queue:
    """Each look at the accounts moves the first waiting task on. Arrays hold three tasks."""

    def __init__(self):
        self.fates = {}  # by task, the states or calls that it goes through instead of just running
        self.states, self.cancelled, self.broken = {}, [], set()

    def ask(self, tool, *words):
        if tool == "sacct":
            self.advance()
        if tool in self.broken:
            return None
        if tool == "scancel":
            self.cancelled.append(words)
        if tool == "squeue":  # it has forgotten the tasks that have ended
            live = {name for name, state in self.states.items() if state not in slurm.ENDED}
            return "".join(f"{name} PENDING\n" for name in live)
        return "JobID|State\n" + "".join(f"{name}|{state}\n" for name, state in self.states.items())

    def advance(self):
        paths = {path.parent.name: path for path in sorted(Path().rglob("*_submitted.pkl"))}
        self.states = dict.fromkeys(paths, "PENDING") | self.states
        for name, state in self.states.items():
            if state.split()[0] in slurm.ENDED:
                continue
            submission = DelayedSubmission.load(paths[name])
            if self.fates.get(name):
                fate = self.fates[name].pop(0)
                self.states[name] = fate(submission) if callable(fate) else fate
            else:
                result = pickle.dumps(("success", submission.result()))
                paths[name].with_name(f"{name}_0_result.pkl").write_bytes(result)
                self.states[name] = "COMPLETED"
            return


@pytest.fixture
def queue(folder, monkeypatch):
    for tool in "sbatch", "srun":
        (folder / tool).write_text(SBATCH)
        (folder / tool).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(slurm, "LONGEST_PAUSE", 0)
    monkeypatch.setattr(slurm, "RESULT_DELAY", 0)
    monkeypatch.setattr(slurm, "_ask", (queue := Queue()).ask)
    return queue


def scripts():
    return [path.read_text() for path in sorted(Path().rglob("*_submission.sh"))]


def runs():
    return records(open_store(store_uri()), "twin")


def test_a_lost_task_is_named_and_nothing_is_submitted_twice(queue, roaf):
    def run_out_of_memory(submission):
        start_run(open_store(store_uri()), *submission.args)
        return "OUT_OF_MEMORY"

    queue.fates = {"1_1": [run_out_of_memory], "1_2": ["PENDING", "SUSPENDED", "PREEMPTED"]}
    printed = roaf(*SWEEP, status=1)
    assert re.search("seed=1 failed: SLURM task 1_1 ended as OUT_OF_MEMORY.*mem_gb", printed)
    assert len(scripts()) == 1 and not queue.cancelled
    assert [run.run.info.status for run in runs()] == ["FINISHED", "KILLED", "FINISHED"]
    assert "OUT_OF_MEMORY" in runs()[1].tags["roaf.failure"]


def test_a_task_that_is_lost_after_storing_its_run_has_not_failed(queue, roaf):
    queue.fates = {"1_0": [lambda submission: submission.result() and "CANCELLED by 1000"]}
    assert "median of 3" in roaf(*SWEEP)


def test_a_cluster_without_accounts(queue, roaf):
    queue.broken, queue.fates = {"sacct"}, {"1_0": ["FAILED"]}
    printed = roaf(*SWEEP, status=1)
    assert "task 1_0 ended as UNKNOWN" in printed and "median of 2" in printed


def test_a_silent_controller_loses_no_task(queue, roaf):
    queue.broken = {"sacct", "squeue"}
    assert "median of 3" in roaf(*SWEEP)


@pytest.mark.parametrize(
    "broken, message",
    [(set(), "cancelled SLURM job 1, which still had 2"), ({"scancel"}, "`scancel 1` ends them")],
)
def test_ctrl_c(queue, roaf, broken, message):
    def interrupt(submission):
        raise KeyboardInterrupt

    queue.broken, queue.fates = broken, {"1_1": [interrupt]}
    assert message in roaf(*SWEEP, status=130)
    assert broken or ("1",) in queue.cancelled


def test_arrays_are_split_until_they_fit(queue, roaf):
    words = "seed=range(5)", "hydra/launcher=slurm", "hydra.launcher.partition=long"
    assert "median of 5" in roaf("run", "-m", *WORDS, *words)
    assert re.findall(r"array=(\S+)%", "".join(scripts())) == ["0-1", "0-1"]
    assert len(scripts()) == 3 and all("--partition=long" in script for script in scripts())


def test_a_refusal_is_passed_on(queue, roaf):
    printed = roaf(*SWEEP, "hydra.launcher.partition=absent", status=2)
    assert "SLURM refused the runs: invalid partition specified: absent" in printed


def test_without_slurm(roaf, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "needs sbatch" in roaf(*SWEEP, status=2)


@pytest.mark.parametrize("restarts, kept", [("0", False), ("1", True)])
def test_force_spares_the_checkpoint_of_a_requeued_task(roaf, monkeypatch, restarts, kept):
    (job,) = plan(WORDS)
    checkpoint, found = Path(".roaf", "runs", f"{job.key}.npz"), []
    checkpoint.parent.mkdir(parents=True)
    checkpoint.touch()
    monkeypatch.setenv("SLURM_RESTART_COUNT", restarts)
    monkeypatch.setattr(Checkpoint, "resume", lambda self: found.append(self.path.exists()))
    roaf("run", *WORDS, "--force")
    assert found == [kept]
