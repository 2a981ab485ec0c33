"""Tuning: a sweep on some seeds, and then its winners on others."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from roaf.experiments.errors import UserError
from roaf.experiments.figures.sweeps.cells import Cell, cells_of, in_order, keys_of, named, swept
from roaf.experiments.figures.sweeps.tuning import Contest, contests, table, write_tuning
from roaf.experiments.files import require_writable
from roaf.experiments.planning.jobs import Job, key_of
from roaf.experiments.planning.possible import name_impossible, split_possible
from roaf.experiments.planning.settings import plan
from roaf.experiments.planning.words import Words
from roaf.experiments.progress import progress
from roaf.experiments.running.launchers import Launcher, Task, chosen_by, on_all_cores
from roaf.experiments.running.report import report_failures
from roaf.experiments.running.runner import Outcome
from roaf.experiments.running.sweep import run_jobs
from roaf.experiments.tracking.location import shown, store_uri

Cells = Mapping[tuple[str, ...], Cell]  # by their jobs' overrides


@dataclass
class Request:
    """`settings` and `over` are the words before and after `--over`."""

    settings: list[str]
    over: list[str]
    tuning_seeds: list[int]
    scoring_seeds: list[int]
    config_dir: Path | None = None

    @property
    def words(self) -> list[str]:
        words = [*self.settings, *self.over]
        return words if "curves" in map(key_of, words) else ["curves=compact", *words]

    @property
    def tuned(self) -> list[str]:
        """The keys after `--over`, without those that only say how to run."""
        keys = map(key_of, Words.sort(self.over).settings)
        return [key for key in keys if key not in ("curves", "executor")]


def tune(request: Request, out: Path, force: bool) -> bool:
    """Whether it went well: some setting has a score, and no run failed but by diverging."""
    require_writable(out, "--out")
    jobs, cells = _planned(request)
    launcher = _launcher(request)
    rows = contests(in_order(cells.values()), request.tuned)

    contested = {cell for row in rows if len(row.candidates) > 1 for cell in row.candidates}
    trials = _picked(jobs, cells, contested, request.tuning_seeds, "tuning")
    outcomes = _run("Tuning", trials, launcher, force)
    for outcome in outcomes:
        cells[outcome.job.overrides].add(outcome.job, outcome.metrics, outcome.failure)

    winners = {row.best for row in rows if row.best}
    finals = _picked(jobs, cells, winners, request.scoring_seeds, "scoring")
    scored = _run("Scoring", finals, launcher, force)
    for row in rows:
        best = row.best
        for outcome in (each for each in scored if cells[each.job.overrides] is best):
            row.result.add(outcome.job, outcome.metrics, outcome.failure)

    _print_results(rows, [cell for cell in cells.values() if cell.diverged or cell.failed])
    broken = [
        each for each in outcomes + scored if each.failure and "diverged_at" not in each.metrics
    ]
    report_failures(broken)
    counts = len(request.tuning_seeds), len(request.scoring_seeds)
    print(f"Wrote {', '.join(map(str, write_tuning(out, rows, request.tuned, *counts)))}")
    print(f"The runs are stored in {shown(store_uri())}. See `roaf ui`.")
    return not broken and any(row.result.scores for row in rows)


def _planned(request: Request) -> tuple[list[Job], Cells]:
    """The possible jobs, on both sets of seeds, and an empty cell for each setting."""
    keys = [*map(key_of, request.settings), *request.tuned]
    if repeated := [key for key in request.tuned if keys.count(key) > 1]:
        raise UserError(f"{repeated[0]} is given twice; put it either before --over or after it")
    if Words.sort(request.over).sweeps:
        raise UserError("a +sweep= file belongs before --over")
    if Words.sort(request.words).sweeper:
        raise UserError("roaf tune searches a grid; use hydra/sweeper with `roaf run -m`")
    seeds = ",".join(map(str, request.tuning_seeds + request.scoring_seeds))
    jobs = plan([*request.words, f"seed={seeds}"], config_dir=request.config_dir)
    jobs, impossible = split_possible(jobs)
    cells = cells_of(jobs, impossible, keep=["L", *request.tuned])
    if unused := [key for key in request.tuned if key not in keys_of(cells.values())]:
        raise UserError(f"--over {unused[0]} applies to none of these runs")
    if not set(request.tuned) & set(swept(cells.values())):
        raise UserError("--over needs a key with several values, such as inflation=1.02,1.06")
    name_impossible(impossible)
    return jobs, cells


def _picked(
    jobs: Sequence[Job], cells: Cells, wanted: set[Cell], seeds: list[int], stage: str
) -> list[Job]:
    """The jobs of the `wanted` cells on these seeds, as a sweep of their own."""
    return [
        replace(job, sweep=f"{stage}-{job.sweep}")
        for job in jobs
        if cells[job.overrides] in wanted and job.config["seed"] in seeds
    ]


def _run(stage: str, jobs: list[Job], launcher: Launcher, force: bool) -> list[Outcome]:
    if not jobs:
        return []
    settings = len({job.overrides for job in jobs})
    print(f"{stage}: {len(jobs)} runs, {len(jobs) // settings} for each setting.", flush=True)
    return run_jobs(jobs, launcher, force)


def _launcher(request: Request) -> Launcher:
    kinds = Words.sort(request.words)
    if not kinds.launcher:
        return _on_all_cores
    return chosen_by(kinds.launcher + kinds.search_path, request.config_dir)


def _on_all_cores(task: Task, jobs: Sequence[Job]) -> Iterable[Outcome]:
    return progress(on_all_cores(task, jobs), total=len(jobs), unit="run")


def _print_results(rows: Sequence[Contest], losers: Sequence[Cell]) -> None:
    lines = table(rows)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print()
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())
    print()
    if any(row.edges for row in rows):
        print("* On the edge of the grid, so a better value may lie beyond it:")
    for row in (row for row in rows if row.edges):
        ends = [f"{key}={row.chosen[key]} is the {end}" for key, end in row.edges.items()]
        print(f"  {named(row.values)}: {' and '.join(ends)} that was tried")
    if losers:
        print(
            f"Settings that diverged or failed on a tuning seed, and could not win: {len(losers)}"
        )
    sys.stdout.flush()
