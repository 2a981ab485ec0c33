"""`roaf rerun`: a stored run is repeated from its stored settings, and compared with itself."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping

from roaf.experiments.errors import UserError

SUMMARY = "repeat a stored run, and say what has changed since"


def options(parser: ArgumentParser) -> None:
    parser.add_argument("run_id", metavar="RUN_ID", help="its ID in MLflow, or the start of that")


def main(arguments: Namespace) -> int:
    from roaf.experiments.running.launchers import chosen_by
    from roaf.experiments.running.report import report_failures
    from roaf.experiments.running.sweep import run_jobs
    from roaf.experiments.tracking.location import require_existing, store_uri
    from roaf.experiments.tracking.provenance import SOURCES, changes, stored_job
    from roaf.experiments.tracking.records import attempts, find
    from roaf.experiments.tracking.store import open_store

    require_existing(store_uri())
    store = open_store(store_uri())
    run = find(store, arguments.run_id)
    job = stored_job(run)
    try:
        job.build()
    except UserError as error:
        copy = f"{run.run.info.artifact_uri}/{SOURCES}"
        hint = f"; if the run kept your modules, they are in {copy}" * ("_target_" in str(error))
        raise UserError(f"{run.run.info.run_name} cannot be repeated: {error}{hint}") from error
    print(f"Repeating {run.run.info.run_name}, of experiment={job.names['experiment']}")
    for topic, change in changes(run, job).items():
        print(f"{topic}: {change}", flush=True)
    (outcome,) = run_jobs([job], chosen_by([], None), force=True)
    report_failures([outcome])
    print(f"Score: {_compared(run.metrics, outcome.metrics)}")
    if outcome.metrics:
        print(f"Stored as the run {attempts(store, job)[0].id}.")
    return int(bool(outcome.failure))


def _compared(before: Mapping[str, float], now: Mapping[str, float]) -> str:
    old, new = _score(before), _score(now)
    if old == new:
        return f"{new}, exactly as before"
    if before.get("rms") and math.isfinite(now.get("rms", math.nan)):
        return (
            f"{new}, and before {old}; a change of {100 * (now['rms'] / before['rms'] - 1):+.2g}%"
        )
    return f"{new}, and before {old}"


def _score(metrics: Mapping[str, float]) -> str:
    if "diverged_at" in metrics:
        return f"diverged at cycle {metrics['diverged_at']:.0f}"
    return f"rms = {float(metrics['rms'])}" if "rms" in metrics else "none"
