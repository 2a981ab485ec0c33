"""What a command prints and draws once its runs have ended."""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.experiments.errors import one_line
from roaf.experiments.figures.selection import newest
from roaf.experiments.figures.sweeps.cells import Cell, cells_of, in_order
from roaf.experiments.figures.sweeps.picture import write_sweep
from roaf.experiments.planning.jobs import Job
from roaf.experiments.running.runner import Outcome, stored
from roaf.experiments.tracking.curves import suggestion
from roaf.experiments.tracking.location import shown, store_uri
from roaf.experiments.tracking.records import attempts_by_key
from roaf.experiments.tracking.store import open_store

COLUMNS = "rms", "rms_exact", "rms_truncated", "rms_mean", "model_runs"


def report(outcomes: Sequence[Outcome], impossible: Sequence[tuple[Job, str]] = ()) -> None:
    """The `impossible` jobs, each with its reason, are marked in a sweep's picture."""
    settings = _by_setting(outcomes)
    width = max(map(len, settings))
    for name, group in settings.items():
        print(f"{name:<{width}}  {_scores(group)}")
    report_failures(outcomes)
    sweep = outcomes[0].job.sweep
    if sweep:
        _draw(sweep, outcomes, impossible)
    if any(outcome.metrics for outcome in outcomes):
        named = f", as the sweep {sweep}" * bool(sweep)
        print(f"Stored in {shown(store_uri())}{named}. See `roaf ui` or `roaf figures`.")
    if advice := suggestion([outcome.job for outcome in outcomes]):
        print(advice)


def report_failures(outcomes: Sequence[Outcome]) -> None:
    sys.stdout.flush()
    for outcome in outcomes:
        if outcome.failure:
            print(f"roaf: {outcome.job.name} failed: {outcome.failure}", file=sys.stderr)


def _by_setting(outcomes: Sequence[Outcome]) -> dict[str, list[Outcome]]:
    """The runs that differ only in their seed, under a name that no other group has."""
    groups: dict[tuple[str, ...], list[Outcome]] = {}
    for outcome in outcomes:
        groups.setdefault(outcome.job.overrides, []).append(outcome)
    jobs = [group[0].job for group in groups.values()]
    several_seeds = len(groups) < len(outcomes)
    names = [job.name.rpartition(" seed=")[0] if several_seeds else job.name for job in jobs]
    if len(set(names)) < len(names):
        common = set.intersection(*map(set, groups))
        names = [" ".join(word for word in words if word not in common) for words in groups]
    return dict(zip(names, groups.values(), strict=True))


def _scores(group: Sequence[Outcome]) -> str:
    """Medians over the seeds that finished, with the range of `rms`."""
    finished = [outcome.metrics for outcome in group if not outcome.failure]
    cells = []
    for name in COLUMNS:
        if values := [metrics[name] for metrics in finished if name in metrics]:
            cells.append(f"{name} = {np.median(values):.{6 if name == 'model_runs' else 4}g}")
            if name == "rms" and len(group) > 1:
                cells[-1] += f" (median of {len(values)}, {min(values):.4g} to {max(values):.4g})"
    if failed := len(group) - len(finished):
        cells.append(f"{failed} of {len(group)} FAILED" if len(group) > 1 else "FAILED")
    if all(outcome.skipped for outcome in group):
        cells.append("(skipped)")
    return "  ".join(cells)


def _draw(sweep: str, outcomes: Sequence[Outcome], impossible: Sequence[tuple[Job, str]]) -> None:
    """Draw the sweep's picture, and keep a copy with its first run that finished."""
    cells = cells_of((outcome.job for outcome in outcomes), impossible)
    for outcome in outcomes:
        cells[outcome.job.overrides].add(outcome.job, outcome.metrics, outcome.failure)
    if not any(cell.scores for cell in cells.values()):
        return
    store, path = open_store(store_uri()), Path("figures", f"sweep_{sweep}.png")
    attempts = attempts_by_key(store, [outcome.job for outcome in outcomes])

    def running(cell: Cell) -> Array:
        runs = [run for job in cell.jobs if (run := stored(attempts[job.key]))]
        return newest(runs).curves("rms_running")

    try:
        write_sweep(path, in_order(cells.values()), running)
    except OSError as error:  # the runs are safe, so this is no failure of the sweep
        print(f"roaf: no comparison was drawn: {one_line(error)}", file=sys.stderr)
        return
    finished = (stored(attempts[each.job.key]) for each in outcomes if not each.failure)
    if first := next(finished):
        store.client.log_artifact(first.id, str(path))
    print(f"Drew {path}")
