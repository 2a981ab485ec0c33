"""Running a list of jobs, here or through one of Hydra's launchers, and reporting on them."""

import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from roaf.experiments.checkpoint import period
from roaf.experiments.errors import UserError, one_line
from roaf.experiments.executors import open_executor
from roaf.experiments.jobs import Job
from roaf.experiments.progress import progress
from roaf.experiments.records import attempts
from roaf.experiments.runner import Outcome, run_job, stored
from roaf.experiments.settings import compose, hydra_session
from roaf.experiments.store import database, open_store, store_uri
from roaf.experiments.tracking import close_abandoned

Launch = Callable[[Sequence[Job]], Iterable[Outcome]]


def check(jobs: Sequence[Job]) -> None:
    """Build each distinct setting once, so that an impossible value stops the whole sweep."""
    period()
    for job in {repr(job.settings): job for job in jobs}.values():
        job.build()
    for name in {job.executor for job in jobs}:
        with open_executor(name):
            pass


def run_jobs(
    jobs: Sequence[Job], launch: Launch | None = None, force: bool = False
) -> list[Outcome]:
    """Every job's outcome, in order. `launch` runs those that the store does not have yet."""
    uri = store_uri()
    store = open_store(uri)
    close_abandoned(store)
    earlier = {job.key: attempts(store, job) for job in jobs}
    outcomes = {
        job.key: done for job in jobs if not force and (done := stored(job, earlier[job.key]))
    }
    if outcomes:
        print(
            f"Skipping {len(outcomes)} of {len(jobs)} runs, which have finished "
            "before; --force repeats them."
        )

    def here(pending: Sequence[Job]) -> Iterable[Outcome]:
        return (
            run_job(job, uri, force)
            for job in (progress(pending, unit="run") if len(pending) > 1 else pending)
        )

    try:
        while pending := [job for job in jobs if job.key not in outcomes]:
            try:
                for outcome in (launch or here)(pending):
                    outcomes[outcome.job.key] = outcome
            except Exception as error:  # a worker was killed, and took the launcher down with it
                close_abandoned(store)
                known = len(outcomes)
                for job in (job for job in pending if job.key not in outcomes):
                    new = attempts(store, job)[: -len(earlier[job.key]) or None]
                    if new and new[0].run.info.status != "RUNNING":
                        run = new[0]
                        outcomes[job.key] = Outcome(job, run.metrics, run.tags.get("roaf.failure"))
                if len(outcomes) == known:
                    raise UserError(f"the launcher failed: {one_line(error)}") from error
    except KeyboardInterrupt:
        close_abandoned(store)
        raise
    return [outcomes[job.key] for job in jobs]


def hydra_launcher(words: Sequence[str], config_dir: Path | None, force: bool) -> Launch | None:
    """The launcher that the `hydra…` words choose, if any. It is handed the jobs by number."""
    words = [word for word in words if word.lstrip("+").startswith(("hydra/", "hydra."))]
    if not words:
        return None
    with hydra_session(config_dir) as hydra:
        compose(hydra, words)
    uri = store_uri()

    def launch(jobs: Sequence[Job]) -> Iterable[Outcome]:
        def task(config: Any) -> Outcome:
            return run_job(jobs[config.job], uri, force)

        with hydra_session(config_dir) as hydra:
            overrides = [*words, f"+job=range({len(jobs)})"]
            batches = hydra.multirun("config", task, overrides, with_log_configuration=False)
        return [returned.return_value for batch in batches for returned in batch]

    return launch


def report(outcomes: Sequence[Outcome], table: bool = True) -> None:
    width = max(len(outcome.job.name) for outcome in outcomes)
    for outcome in outcomes if table else ():
        names = ("rms", "rms_exact", "rms_truncated", "rms_mean", "model_runs")
        values = "  ".join(
            f"{name} = {outcome.metrics[name]:.{6 if name == 'model_runs' else 4}g}"
            for name in names
            if name in outcome.metrics
        )
        print(
            f"{outcome.job.name:<{width}}  "
            f"{'FAILED' if outcome.failure else values}{'  (skipped)' * outcome.skipped}"
        )
    sys.stdout.flush()
    for outcome in outcomes:
        if outcome.failure:
            print(f"roaf: {outcome.job.name} failed: {outcome.failure}", file=sys.stderr)
    if table and any(outcome.metrics for outcome in outcomes):
        uri, sweep = store_uri(), outcomes[0].job.sweep
        print(
            f"Stored in {database(uri) or uri}{f', as the sweep {sweep}' * bool(sweep)}. "
            "See `roaf ui` or `roaf figures`."
        )
