"""Which jobs of a sweep can run, and why the others cannot."""

import sys
from collections.abc import Sequence

from roaf.experiments.errors import UserError, one_line
from roaf.experiments.planning.build import Mistake
from roaf.experiments.planning.inputs import require_data
from roaf.experiments.planning.jobs import Job

# The largest value of each key in roaf's own classes. They are far beyond any use, and only keep a
# slip of the finger from filling the memory or running for years.
LIMITS = {
    "cycles": 10**7,
    "climate": 10**6,
    "iterations": 10**6,
    "L": 10**6,
    "lag": 10**6,
    "m": 10**6,
    "n": 10**8,
    "nx": 10**4,
    "ny": 10**4,
    "observations": 10**7,
    "samples": 10**8,
    "size": 10**4,
    "spin_up_years": 1000,
}
MOST_STEPS = 10**8  # of the model, in one cycle
MOST_NAMED = 20  # impossible settings


class NothingPossible(UserError):
    """No job can run, although none has a typing mistake."""


def split_possible(jobs: Sequence[Job]) -> tuple[list[Job], list[tuple[Job, str]]]:
    """The jobs that can run, and the others with their reasons. Each setting is built once.

    Raises UserError for a typing mistake, and if no job can run.
    """
    settings = [repr(job.settings) for job in jobs]
    distinct = dict(zip(settings, jobs, strict=True))
    errors: dict[str, ValueError] = {}
    for setting, job in distinct.items():
        try:
            _try(job)
        except ValueError as error:
            if isinstance(error, Mistake) and not error.key:
                raise
            if len(distinct) > 1:
                require_data(job.config)
            errors[setting] = error.with_traceback(None)
    _refuse_wrong_types(distinct, errors)
    if errors and len(errors) == len(distinct):
        setting, first = next(iter(errors.items()))
        which = f"none of the {len(errors)} settings can run; {_cell(distinct[setting])}: "
        raise NothingPossible(which * (len(errors) > 1) + one_line(first)) from first
    pairs = list(zip(settings, jobs, strict=True))
    return (
        [job for setting, job in pairs if setting not in errors],
        [(job, one_line(errors[setting])) for setting, job in pairs if setting in errors],
    )


def name_impossible(impossible: Sequence[tuple[Job, str]]) -> None:
    lines = list(dict.fromkeys(f"{_cell(job)}: {reason}" for job, reason in impossible))
    for line in lines[:MOST_NAMED]:
        print(f"Skipping the impossible {line}", file=sys.stderr)
    if len(lines) > MOST_NAMED:
        print(f"Skipping {len(lines) - MOST_NAMED} more impossible settings.", file=sys.stderr)


def keep_possible(jobs: Sequence[Job]) -> list[Job]:
    """The jobs that can run. The other settings are named on the standard error stream."""
    possible, impossible = split_possible(jobs)
    name_impossible(impossible)
    return possible


def _refuse_wrong_types(jobs: dict[str, Job], errors: dict[str, ValueError]) -> None:
    """A value of the wrong type is a typing mistake, unless another job of the sweep takes it, as
    some filters take `inflation=adaptive`."""
    wrong = {setting: error for setting, error in errors.items() if isinstance(error, Mistake)}
    for key in dict.fromkeys(error.key for error in wrong.values()):
        refusing = {setting: error for setting, error in wrong.items() if error.key == key}
        taken = {job.settings.get(key) for setting, job in jobs.items() if setting not in wrong}
        for setting, error in refusing.items():
            if jobs[setting].settings.get(key, "") not in taken:
                raise error


def _try(job: Job) -> None:
    """Build the job, unless it is huge."""
    sizes = {
        f"{part}.{name}": value
        for part, node in job.config.items()
        if isinstance(node, dict) and str(node.get("_target_")).startswith("roaf.")
        for name, value in node.items()
        if type(value) in (int, float)
    }
    for key, value in sizes.items():
        if value > (limit := LIMITS.get(key.partition(".")[2], value)):
            raise UserError(f"{key} is {value:,}, and the limit is {limit:,}")
    for key in "model.dt", "truth.dt":
        if 0 < sizes.get(key, 0) < sizes.get("experiment.interval", 0) / MOST_STEPS:
            raise UserError(
                f"experiment.interval / {key} is over the limit of {MOST_STEPS:,} steps"
            )
    job.build()


def _cell(job: Job) -> str:
    return job.name.rpartition(" seed=")[0]
