"""Each figure's runs, on every core, and the figure as soon as it has them."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from tqdm import tqdm

from roaf.conf import options
from roaf.experiments.errors import UserError
from roaf.experiments.figures import draw, stored_runs
from roaf.experiments.figures.catalogue import Plot, plots
from roaf.experiments.figures.cost_runs import PANELS
from roaf.experiments.figures.results import write_results
from roaf.experiments.figures.selection import Arm
from roaf.experiments.figures.statistics import MOST_SEEDS
from roaf.experiments.files import require_writable
from roaf.experiments.planning.durations import work
from roaf.experiments.planning.jobs import Job
from roaf.experiments.planning.settings import plan
from roaf.experiments.running.launchers import Task, on_all_cores
from roaf.experiments.running.report import report_failures
from roaf.experiments.running.runner import Outcome
from roaf.experiments.running.sweep import run_jobs

BAR = "{desc} runs, {elapsed} so far"
TIME_LEFT = ", about {remaining} left"  # shown after a tenth of the work, for the spin-up blurs it


@dataclass
class Order:
    """A figure that is still to be drawn, and its jobs."""

    plot: Plot
    jobs: list[Job]


def reproduce(orders: list[Order], size: str, out: Path, force: bool) -> list[Outcome]:
    require_writable(out, "--out")
    jobs = list({job.key: job for order in orders for job in order.jobs}.values())
    outcomes = run_jobs(jobs, partial(_launch, orders=orders, size=size, out=out), force)
    report_failures(outcomes)
    runs = stored_runs(size)
    for order in orders:
        draw(order.plot, runs, out)
    write_results(runs, out / "results.md")
    return outcomes


def for_energy(size: str) -> list[Order]:
    sweeps = [sweep for sweep in options("sweep") if sweep.startswith("energy_")]
    jobs = [job for name in sweeps for job in plan([f"+sweep={name}", f"size={size}"], note=False)]
    return _for_study("ocean_energy", jobs)


def for_cost(size: str) -> list[Order]:
    jobs = [
        replace(job, sweep=f"cost_{panel.experiment}")
        for panel in PANELS
        for words, seeds in panel.settings(size)
        for job in plan([*words.split(), f"seed=range({seeds.start},{seeds.stop})"], note=False)
    ]
    return _for_study("cost", jobs)


def _for_study(name: str, jobs: list[Job]) -> list[Order]:
    jobs.sort(key=work, reverse=True)  # so that no core idles at the end
    return [Order(plot, jobs) for plot in plots() if plot.name == name]


def for_papers(size: str, only: Sequence[str] | None, count: int | None) -> list[Order]:
    """With a `count`, every arm gets that many seeds."""
    if count is not None and not 1 <= count <= MOST_SEEDS:
        raise UserError(f"--seeds must be from 1 to {MOST_SEEDS}, not {count}")
    chosen = _chosen(only)
    arms = dict.fromkeys(arm for plot in chosen for arm in plot.arms)
    jobs = {arm: _jobs(arm, size, count) for arm in arms}
    orders = [Order(plot, [job for arm in plot.arms for job in jobs[arm]]) for plot in chosen]
    return _quickest_first(orders)


def _chosen(only: Sequence[str] | None) -> list[Plot]:
    known = {str(plot.number or plot.name): plot for plot in plots() if plot.arms}
    names = [name.lstrip("0") or name for name in only or known]
    if unknown := [name for name in names if name not in known]:
        raise UserError(f"--only takes {', '.join(known)}, not {unknown[0]!r}")
    return [known[name] for name in dict.fromkeys(names)]


def _jobs(arm: Arm, size: str, count: int | None) -> list[Job]:
    if not (seeds := arm.usual_seeds(size)):
        return []
    stop = seeds.start + (count or len(seeds))
    jobs = plan([*arm.words(size).split(), f"seed=range({seeds.start},{stop})"], note=False)
    return [replace(job, sweep=f"papers_{arm.experiment}") for job in jobs]


def _quickest_first(orders: list[Order]) -> list[Order]:
    """Next is always the figure that needs the least further work."""
    ranked: list[Order] = []
    done: set[str] = set()

    def further_work(order: Order) -> float:
        return sum(work(job) for job in order.jobs if job.key not in done)

    while orders:
        ranked.append(quickest := min(orders, key=further_work))
        orders = [order for order in orders if order is not quickest]
        done.update(job.key for job in quickest.jobs)
    return ranked


def _launch(
    task: Task, jobs: Sequence[Job], orders: list[Order], size: str, out: Path
) -> Iterator[Outcome]:
    """Each figure that is drawn on the way is taken from `orders`."""
    # One ocean run goes first, so that its spin-up overlaps the quick runs.
    jobs = [*[job for job in jobs if "size" in job.names][:1], *jobs]
    waiting = {job.key: job for job in jobs}
    jobs, pause = list(waiting.values()), 0.5 if sys.stderr.isatty() else 30
    pacing = {"mininterval": pause, "maxinterval": 60, "miniters": 0, "smoothing": 0}
    with tqdm(desc=f"0/{len(jobs)}", total=sum(map(work, jobs)), bar_format=BAR, **pacing) as bar:
        for outcome in on_all_cores(task, jobs):
            yield outcome
            del waiting[outcome.job.key]
            bar.set_description_str(f"{len(jobs) - len(waiting)}/{len(jobs)}", refresh=False)
            bar.bar_format = BAR + TIME_LEFT * (bar.n > bar.total / 10)
            bar.update(work(outcome.job))
            ready = [each for each in orders if not any(job.key in waiting for job in each.jobs)]
            if ready:
                bar.clear()
                runs = stored_runs(size)
                for order in ready:
                    draw(order.plot, runs, out)
                    orders.remove(order)
