"""`roaf reproduce`: the sweeps in `conf/sweep` on every core, then the figures."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import psutil
from joblib import Parallel, cpu_count, delayed
from tqdm import tqdm

from roaf.experiments.figures import draw_all
from roaf.experiments.jobs import Job
from roaf.experiments.runner import Outcome, run_job
from roaf.experiments.settings import plan
from roaf.experiments.store import store_uri
from roaf.experiments.sweep import report, run_jobs

BAR = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed} so far, {remaining} left"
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


def cost(job: Job) -> float:
    """A rough guess, in Lorenz runs, to order the jobs and to tell the time remaining."""
    if "size" not in job.names:
        return 1.0
    if "filter" not in job.names:
        return 2.0  # a climate, which shares the control run of the filters
    model, name = job.config["model"], job.names["filter"]
    runs = job.short.get("L", 0) + (3 if name == "apef" else 1)
    return 1 + runs * model["nx"] * model["ny"] * job.config["experiment"]["cycles"] / 1e4


def reproduce(sweeps: Sequence[str], size: str, out: Path, force: bool) -> int:
    jobs = [job for name in sweeps for job in plan([f"+sweep={name}", f"size={size}"], note=False)]
    jobs = list({job.key: job for job in jobs}.values())  # sweeps may overlap
    outcomes = run_jobs(jobs, lambda pending: _on_all_cores(pending, size, out, force), force)
    report(outcomes, table=False)
    draw_all(out, size, hints=False)  # whatever is missing now was not asked for
    # That a filter diverges is a result, and the figures report it.
    return int(any(each.failure and "diverged_at" not in each.metrics for each in outcomes))


def _on_all_cores(jobs: Sequence[Job], size: str, out: Path, force: bool) -> Iterator[Outcome]:
    quick, slow = [job for job in jobs if cost(job) == 1], [job for job in jobs if cost(job) > 1]
    # One ocean run goes first, so that its spin-up overlaps the quick runs. Those with no filter
    # follow, to cache the truths. Then the longest come first, so that no core idles at the end.
    slow.sort(key=lambda job: 0 if job.names.get("filter") == "free" else 1 / cost(job))
    jobs, waiting = slow[:1] + quick + slow[1:], len(quick)
    first = any(job.names["experiment"] == "lorenz" for job in quick)  # the quick figures' runs
    weights = {job.key: cost(job) * (8 if job in slow[:1] else 1) for job in jobs}
    workers = max(1, min(cpu_count(), psutil.virtual_memory().total // (3 * 10**9)))
    pool = Parallel(workers, batch_size=1, return_as="generator_unordered")
    pause = 0.5 if sys.stderr.isatty() else 30
    with tqdm(
        total=sum(weights.values()),
        bar_format=BAR,
        smoothing=0,
        mininterval=pause,
        maxinterval=60,
        miniters=0,
    ) as bar:
        tasks = (delayed(run_job)(job, store_uri(), force) for job in jobs)
        for count, outcome in enumerate(pool(tasks), 1):
            yield outcome
            bar.set_description_str(f"{count}/{len(jobs)} runs", refresh=False)
            bar.update(min(weights[outcome.job.key], bar.total - bar.n))
            if cost(outcome.job) == 1 and (waiting := waiting - 1) == 0 and slow and first:
                bar.clear()
                draw_all(out, size, only=("fig01", "fig02", "fig09"))
