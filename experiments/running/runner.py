"""Running one job, and recording it, unless the store already has it."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from filelock import FileLock
from threadpoolctl import ThreadpoolController

from roaf.experiments.errors import one_line, show_traceback
from roaf.experiments.planning.jobs import Job
from roaf.experiments.running.cache import work_folder
from roaf.experiments.running.checkpoint import Checkpoint
from roaf.experiments.running.executors import open_executor
from roaf.experiments.tracking.records import Record, attempts
from roaf.experiments.tracking.store import Store, open_store
from roaf.experiments.tracking.writing import complete_history, end_run, finish_run, start_run


@dataclass
class Outcome:
    job: Job
    metrics: dict[str, float]
    failure: str | None = None
    skipped: bool = False
    seconds: float = 0.0
    lost: bool = False  # its process ended without a word, so the store may know better

    @classmethod
    def of(cls, job: Job, run: Record, skipped: bool = False) -> "Outcome":
        failure = None if run.finished else run.tags.get("roaf.failure", "diverged")
        return cls(job, run.metrics, failure, skipped)


Task = Callable[[Job], Outcome]


def stored(runs: list[Record]) -> Record | None:
    """The attempt that gave a result. A divergence is one too, since it would repeat."""
    return next((run for run in runs if run.ended), None)


def run_job(job: Job, uri: str, force: bool = False) -> Outcome:
    """Never raises an Exception: whatever goes wrong is this job's failure."""
    try:
        store, folder = open_store(uri), work_folder() / "runs"
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / f"{job.key}.lock"):  # a twin waits here, and is then skipped
            earlier = attempts(store, job)
            for run in earlier:
                if run.run.info.status == "RUNNING":
                    end_run(store, run.id, "KILLED", "stopped before it finished")
            if not force and (done := stored(earlier)):
                complete_history(job, done)
                return Outcome.of(job, done, skipped=True)
            checkpoint = Checkpoint(folder / f"{job.key}.npz")
            if force and not _requeued():
                checkpoint.remove()
            return _run(job, store, checkpoint)
    except Exception as error:
        show_traceback(error)
        return Outcome(job, {}, one_line(error))


def _run(job: Job, store: Store, checkpoint: Checkpoint) -> Outcome:
    job.require_same_code()
    began = time.monotonic()
    experiment, parts = job.build()
    run_id = start_run(store, job)
    try:
        # BLAS rounds differently on one thread and on two, and chaos amplifies the difference.
        with (
            _libraries().limit(limits=1),
            open_executor(job.executor) as executor,
            _interruptible(),
        ):
            extras = {"checkpoint": checkpoint, "executor": executor} if parts else {}
            result = experiment.run(job.config["seed"], **parts, **extras)
        finish_run(store, run_id, job, result)
    except BaseException as error:
        stopped = not isinstance(error, Exception)
        with suppress(Exception):  # the store may be what failed; a later command closes the run
            end_run(
                store,
                run_id,
                "KILLED" if stopped else "FAILED",
                "interrupted" if stopped else one_line(error),
            )
        raise
    checkpoint.remove()
    return Outcome(job, result.metrics, result.failure, seconds=time.monotonic() - began)


def _requeued() -> bool:
    """Whether SLURM has started this task before. Its checkpoint is then its own work."""
    return os.environ.get("SLURM_RESTART_COUNT", "0") != "0"


@cache
def _libraries() -> Any:
    return ThreadpoolController()  # finding them takes as long as a Lorenz run


@contextmanager
def _interruptible() -> Iterator[None]:
    """Let a plain `kill` act as Ctrl-C, unless a launcher has its own use for it."""
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    )
    if ours:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
