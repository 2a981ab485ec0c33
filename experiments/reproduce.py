"""`roaf reproduce`: the sweeps in `conf/sweep`, then the figures."""

from collections.abc import Sequence
from pathlib import Path

from roaf.experiments.figures import draw_all
from roaf.experiments.settings import plan
from roaf.experiments.sweep import report, run_jobs


def reproduce(sweeps: Sequence[str], size: str, out: Path) -> int:
    outcomes = run_jobs([job for name in sweeps for job in plan([f"+sweep={name}"])])
    failed = [outcome for outcome in outcomes if outcome.failure]
    if failed:
        report(failed)
    draw_all(out)
    # That a filter diverges is a result, and the figures report it.
    return int(any("diverged_at" not in outcome.metrics for outcome in failed))
