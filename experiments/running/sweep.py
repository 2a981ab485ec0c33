"""Running those of a list of jobs that the store does not have yet."""

from collections.abc import Iterator, Sequence
from functools import partial

from roaf.experiments.errors import UserError
from roaf.experiments.files import require_writable
from roaf.experiments.planning.jobs import Job
from roaf.experiments.running.cache import work_folder
from roaf.experiments.running.checkpoint import period
from roaf.experiments.running.executors import open_executor
from roaf.experiments.running.launchers import Launcher, WorkerDied
from roaf.experiments.running.runner import Outcome, run_job, stored
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import Record, attempts_by_key
from roaf.experiments.tracking.store import Store, open_store
from roaf.experiments.tracking.views import record_command
from roaf.experiments.tracking.writing import close_abandoned, end_run

Attempts = dict[str, list[Record]]  # by the key of their job


def run_jobs(jobs: Sequence[Job], launch: Launcher, force: bool = False) -> list[Outcome]:
    """Every job's outcome, in order."""
    _check_means(jobs)
    store = open_store(store_uri())
    with store.explained("write to"):
        store.follow_move()
        close_abandoned(store)
        earlier = attempts_by_key(store, jobs)
        kept = {key: run for key in earlier if not force and (run := stored(earlier[key]))}
        sweeps = [[job for job in jobs if job.sweep == name] for name in {j.sweep for j in jobs}]
        for sweep in sorted(sweeps, key=len):  # the UI opens on the last
            record_command(store, sweep, [kept[job.key] for job in sweep if job.key in kept])
    outcomes = {job.key: Outcome.of(job, kept[job.key], True) for job in jobs if job.key in kept}
    if outcomes:
        print(
            f"Skipping {len(outcomes)} of {len(jobs)} runs, which have finished "
            "before; --force repeats them."
        )
    try:
        while pending := [job for job in jobs if job.key not in outcomes]:
            try:
                for outcome in launch(partial(run_job, uri=store.uri, force=force), pending):
                    key = outcome.job.key
                    outcomes[key] = _settled(store, outcome, earlier) if outcome.lost else outcome
            except WorkerDied as error:
                unknown = [job for job in pending if job.key not in outcomes]
                outcomes |= {each.job.key: each for each in _recovered(store, unknown, earlier)}
                if not any(job.key in outcomes for job in unknown):
                    raise UserError(f"the launcher failed: {error}") from error
    except KeyboardInterrupt:
        close_abandoned(store)
        raise
    return [outcomes[job.key] for job in jobs]


def _check_means(jobs: Sequence[Job]) -> None:
    period()
    require_writable(work_folder(), "the folder for checkpoints, ROAF_CACHE,")
    for name in {job.executor for job in jobs}:
        with open_executor(name):
            pass


def _settled(store: Store, lost: Outcome, earlier: Attempts) -> Outcome:
    """A lost job's result if it was stored in time. Otherwise its run is closed, saying why."""
    new = _attempts_since(store, [lost.job], earlier)[lost.job.key]
    if done := stored(new):
        return Outcome.of(lost.job, done)
    for run in new:
        if run.run.info.status == "RUNNING":
            end_run(store, run.id, "KILLED", lost.failure)
    return lost


def _recovered(store: Store, jobs: Sequence[Job], earlier: Attempts) -> Iterator[Outcome]:
    """What the store knows of jobs whose launcher has died."""
    close_abandoned(store)
    attempts = _attempts_since(store, jobs, earlier)
    for job in jobs:
        if (new := attempts[job.key]) and new[0].run.info.status != "RUNNING":
            yield Outcome.of(job, new[0])


def _attempts_since(store: Store, jobs: Sequence[Job], earlier: Attempts) -> Attempts:
    known = {run.id for job in jobs for run in earlier[job.key]}
    return {
        key: [run for run in runs if run.id not in known]
        for key, runs in attempts_by_key(store, jobs).items()
    }
