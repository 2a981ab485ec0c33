"""`roaf reproduce`: the sweeps in `conf/sweep` on every core, then the figures."""

import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from tqdm import tqdm

from roaf.conf import options
from roaf.experiments.commands.run import report_failures
from roaf.experiments.figures import draw_all
from roaf.experiments.files import require_writable
from roaf.experiments.planning.jobs import Job
from roaf.experiments.planning.settings import plan
from roaf.experiments.running.durations import TimeLeft, own_seconds
from roaf.experiments.running.launchers import Task, on_all_cores, worker_count
from roaf.experiments.running.runner import Outcome
from roaf.experiments.running.sweep import run_jobs

BAR = "{n}/{total} runs, {elapsed} so far, about {desc} left"
PAPERS = (
    "subspace_modes",
    "subspace_identity",
    "lorenz_pef",
    "lorenz_enkf",
    "ocean_main",
    "ocean_filters",
    "ocean_five_vectors",
    "ocean_paper_adaptation",
    "ocean_small_perturbations",
    "ocean_published_enoi",
    "ocean_riccati",
)
COST = "cost_layered", "cost_qg", "cost_lorenz96"  # how the names of those sweeps start


def main(arguments: Namespace) -> int:
    size, out = arguments.size, arguments.out
    require_writable(out, "--out")
    study = COST if arguments.cost else ("energy_",) if arguments.energy else None
    sweeps = [name for name in options("sweep") if name.startswith(study)] if study else PAPERS
    jobs = [job for name in sweeps for job in plan([f"+sweep={name}", f"size={size}"], note=False)]
    jobs = list({job.key: job for job in reversed(jobs)}.values())[::-1]  # sweeps may overlap
    outcomes = run_jobs(jobs, partial(_launch, size=size, out=out), arguments.force)
    report_failures(outcomes)
    draw_all(out, size, hints=False)  # whatever is missing now was not asked for
    # That a filter diverges is a result, and the figures report it.
    return int(any(each.failure and "diverged_at" not in each.metrics for each in outcomes))


def _launch(task: Task, jobs: Sequence[Job], size: str, out: Path) -> Iterator[Outcome]:
    quick = [job for job in jobs if "size" not in job.names]
    oceans = [job for job in jobs if "size" in job.names]
    # One ocean run goes first, so that its spin-up overlaps the quick runs. The free runs follow,
    # to cache the truths. Then the longest come first, so that no core idles at the end.
    oceans.sort(key=lambda job: (job.names.get("filter") != "free", -own_seconds(job)))
    jobs = oceans[:1] + quick + oceans[1:]
    early = bool(oceans) and any(job.names["experiment"] == "lorenz" for job in quick)
    if oceans:
        print("The slowest ocean runs go first, so the count may stand still for some minutes.")
    left = TimeLeft(jobs, worker_count())
    pause = 0.5 if sys.stderr.isatty() else 30
    pacing = {"mininterval": pause, "maxinterval": 60, "miniters": 0}
    with tqdm(desc=_minutes(left), total=len(jobs), bar_format=BAR, **pacing) as bar:
        waiting = {job.key for job in quick}
        for outcome in on_all_cores(task, jobs):
            yield outcome
            left.finish(outcome.job, outcome.seconds)
            bar.set_description_str(_minutes(left), refresh=False)
            bar.update()
            waiting.discard(outcome.job.key)
            if early and not waiting:
                early = False
                bar.clear()
                draw_all(out, size, only=("fig01", "fig02", "fig09"))


def _minutes(left: TimeLeft) -> str:
    return f"{left.seconds / 60:.0f} min" if left.seconds > 90 else f"{left.seconds:.0f} s"
