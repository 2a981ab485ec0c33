"""Running a list of jobs, and reporting on them."""

from collections.abc import Sequence

from tqdm import tqdm

from roaf.experiments.jobs import Job
from roaf.experiments.runner import Outcome, run_job
from roaf.experiments.store import database, store_uri


def check(jobs: Sequence[Job]) -> None:
    """Build each distinct setting once, so that an impossible value stops the whole sweep."""
    for job in {repr(job.settings): job for job in jobs}.values():
        job.build()


def run_jobs(jobs: Sequence[Job]) -> list[Outcome]:
    uri = store_uri()
    return [
        run_job(job, uri)
        for job in tqdm(jobs, unit="run", disable=len(jobs) == 1 or None, leave=False)
    ]


def report(outcomes: Sequence[Outcome]) -> None:
    width = max(len(outcome.job.name) for outcome in outcomes)
    for outcome in outcomes:
        values = [
            f"{name} = {value:.4g}"
            for name, value in outcome.metrics.items()
            if name.startswith("rms")
        ]
        text = f"FAILED: {outcome.failure}" if outcome.failure else "  ".join(values)
        print(f"{outcome.job.name:<{width}}  {text}")
    uri = store_uri()
    print(f"Stored in {database(uri) or uri}. See them with `roaf ui` or `roaf figures`.")
