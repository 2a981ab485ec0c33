"""Running jobs as SLURM arrays, and following each task until it has ended.

This takes the settings of Hydra's submitit launcher. That launcher itself stops following its
tasks when the first is lost, and cancels none of them.
"""

import getpass
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf
from submitit import AutoExecutor
from submitit.core.utils import FailedJobError
from submitit.helpers import Checkpointable
from submitit.slurm.slurm import SlurmInfoWatcher

from roaf.experiments.errors import UserError
from roaf.experiments.planning.jobs import Job
from roaf.experiments.running.runner import Outcome, Task

LARGEST_ARRAY = 1000  # SLURM's default limit is 1,001
SHORTEST_PAUSE, LONGEST_PAUSE = 1.0, 30.0  # seconds between two looks at the queue
RESULT_DELAY = 15.0  # seconds that a network file system may take to show a task's result
TOO_MANY = "Invalid job array specification|MaxSubmitJob|job submit limit"
ENDED = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "OUT_OF_MEMORY", "TIMEOUT"}
ENDED_UNLESS_REQUEUED = {"NODE_FAIL", "PREEMPTED"}
FORGOTTEN = "UNKNOWN"
ADVICE = {
    "OUT_OF_MEMORY": "; raise hydra.launcher.mem_gb",
    "TIMEOUT": "; raise hydra.launcher.timeout_min",
}


@dataclass
class Requeueable(Checkpointable):
    """submitit puts a task of this kind back in the queue shortly before its time is up."""

    task: Task
    environment: dict[str, str]

    def __call__(self, job: Job) -> Outcome:
        os.environ.update(self.environment)
        return self.task(job)


@dataclass
class Slurm:
    """A launcher. Arrays follow one another, so `array_parallelism` holds for the whole sweep."""

    settings: dict[str, Any]  # hydra.launcher
    environment: dict[str, str]  # hydra.job.env_set
    array_size: int | None = None

    def __post_init__(self) -> None:
        if missing := [name for name in ("sbatch", "srun") if not shutil.which(name)]:
            raise UserError(f"a sweep on SLURM needs {missing[0]}, which is not on PATH")

    def __call__(self, task: Task, jobs: Sequence[Job]) -> Iterator[Outcome]:
        executor, size = self._executor(), self.array_size or LARGEST_ARRAY
        while jobs:
            array = jobs[:size]
            try:
                submitted = executor.map_array(Requeueable(task, self.environment), array)
            except FailedJobError as error:
                if len(array) == 1 or not re.search(TOO_MANY, str(error)):
                    reason = "; ".join(str(error).replace("sbatch: error: ", "").splitlines())
                    raise UserError(f"SLURM refused the runs: {reason}") from error
                size = len(array) // 2
                continue
            jobs = jobs[size:]
            yield from _follow(dict(zip(submitted, array, strict=True)), later=len(jobs))

    def _executor(self) -> Any:
        settings = {key: value for key, value in self.settings.items() if key != "_target_"}
        # With a longer notice, a short task would be told to stop before it has begun.
        if settings["signal_delay_s"] > 30 * settings["timeout_min"]:
            settings["signal_delay_s"] = 15 * settings["timeout_min"]
        executor = AutoExecutor(
            settings.pop("submitit_folder"),
            cluster="slurm",
            slurm_max_num_timeout=settings.pop("max_num_timeout"),
        )
        general = {field.name for field in fields(BaseQueueConf)}
        executor.update_parameters(
            **{key if key in general else f"slurm_{key}": value for key, value in settings.items()}
        )
        return executor


def _follow(waiting: dict[Any, Job], later: int) -> Iterator[Outcome]:
    """The outcomes of one array's tasks, as they end. Whatever stops this cancels the rest."""
    array = next(iter(waiting)).job_id.partition("_")[0]
    began = time.monotonic()
    ended_at: dict[str, float] = {}
    try:
        rest = f", and {later} more will follow" * bool(later)
        print(f"SLURM job {array} has {len(waiting)} of the runs{rest}.", flush=True)
        while waiting:
            time.sleep(min(SHORTEST_PAUSE + (time.monotonic() - began) / 20, LONGEST_PAUSE))
            ended = _ended(array, [task.job_id for task in waiting])
            now = time.monotonic()
            ended_at = {name: ended_at.get(name, now) for name in ended}
            for task in list(waiting):
                if task.paths.result_pickle.exists():
                    yield _result(task, waiting.pop(task))
                elif task.job_id in ended and now - ended_at[task.job_id] >= RESULT_DELAY:
                    yield _lost(task, waiting.pop(task), ended[task.job_id])
    finally:
        if waiting:
            _cancel(array, len(waiting))


def _result(task: Any, job: Job) -> Outcome:
    try:
        outcome = task.task(0).result()
    except FailedJobError:
        return _lost(task, job, "FAILED")
    if "timed-out too many times" in (outcome.failure or ""):
        return replace(
            outcome,
            failure=f"SLURM task {task.job_id} ran out of time, with no requeue left; raise "
            "hydra.launcher.timeout_min or hydra.launcher.max_num_timeout",
        )
    return outcome


def _lost(task: Any, job: Job, state: str) -> Outcome:
    reason = f"SLURM task {task.job_id} ended as {state}, with no result{ADVICE.get(state, '')}"
    if logs := [path for path in (task.paths.stderr, task.paths.stdout) if path.exists()]:
        reason += f"; its log is {logs[0]}"
    return Outcome(job, {}, reason, lost=True)


def _ended(array: str, names: Sequence[str]) -> dict[str, str]:
    """The last state of those tasks that will not run again.

    The accounts are asked first, since that spares the controller. A cluster may keep none.
    """
    accounts = _ask("sacct", "-o", "JobID,State,NodeList", "--parsable2", "-j", array)
    rows = SlurmInfoWatcher().read_info(accounts or "")
    states = {name: rows.get(name, {}).get("State", FORGOTTEN).split()[0] for name in names}
    ended = {name: state for name, state in states.items() if state in ENDED}
    doubtful = [name for name in names if states[name] in {FORGOTTEN, *ENDED_UNLESS_REQUEUED}]
    if not doubtful:
        return ended
    listing = _ask("squeue", "-h", "-r", "-t", "all", "-u", getpass.getuser(), "-o", "%i %T")
    if listing is None:  # a controller that does not answer has not lost the tasks
        return ended
    queue = dict(re.findall(r"(\S+) (\S+)", listing))
    for name in doubtful:
        if (state := queue.get(name, states[name])) in {FORGOTTEN, *ENDED, *ENDED_UNLESS_REQUEUED}:
            ended[name] = state
    return ended


def _cancel(array: str, count: int) -> None:
    """submitit ignores a plain cancellation, so running tasks get a Ctrl-C to close their runs."""
    _ask("scancel", "--state=PENDING", array)
    _ask("scancel", "--state=RUNNING", "--signal=INT", array)
    if _ask("scancel", array) is None:
        message = f"SLURM job {array} still has {count} of the runs; `scancel {array}` ends them"
    else:
        message = f"cancelled SLURM job {array}, which still had {count} of the runs"
    print(f"roaf: {message}", file=sys.stderr)


def _ask(*command: str) -> str | None:
    """What one of SLURM's commands prints, or None if it fails."""
    try:
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return None
