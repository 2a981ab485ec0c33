"""Running one job, and recording it."""

from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from roaf.experiments.errors import one_line
from roaf.experiments.jobs import Job
from roaf.experiments.store import open_store
from roaf.experiments.tracking import end_run, finish_run, start_run


@dataclass
class Outcome:
    job: Job
    metrics: dict[str, float]
    failure: str | None = None


def run_job(job: Job, uri: str) -> Outcome:
    store = open_store(uri)
    experiment, parts = job.build()
    run_id = start_run(store, job)
    try:
        # BLAS rounds differently on one thread and on two, and chaos amplifies the difference.
        with threadpool_limits(1):
            result = experiment.run(job.config["seed"], **parts)
    except Exception as error:
        end_run(store, run_id, "FAILED", one_line(error))
        return Outcome(job, {}, one_line(error))
    finish_run(store, run_id, job, result)
    return Outcome(job, result.metrics, result.failure)
