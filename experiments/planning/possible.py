"""Which jobs of a sweep can run, and why the others cannot."""

import sys
from collections.abc import Sequence

from roaf.experiments.errors import UserError, one_line
from roaf.experiments.planning.build import Mistake
from roaf.experiments.planning.jobs import Job


def split_possible(jobs: Sequence[Job]) -> tuple[list[Job], list[tuple[Job, str]]]:
    """The jobs that can run, and the others with their reasons. Each setting is built once.

    Raises UserError for a typing mistake, and if no job can run.
    """
    settings = [repr(job.settings) for job in jobs]
    distinct = dict(zip(settings, jobs, strict=True))
    errors = {setting: error for setting, job in distinct.items() if (error := _error(job))}
    for setting, error in errors.items():
        if isinstance(error, Mistake):
            # `inflation=adaptive` is no mistake if another filter of the sweep takes it.
            value = distinct[setting].settings.get(error.key)
            if value is None or not any(
                job.settings.get(error.key) == value
                and getattr(errors.get(other), "key", None) != error.key
                for other, job in distinct.items()
            ):
                raise error
    if errors and len(errors) == len(distinct):
        setting, error = next(iter(errors.items()))
        if len(errors) == 1:
            raise error
        first = f"{_cell(distinct[setting])}: {one_line(error)}"
        raise UserError(f"none of the {len(errors)} settings can run; {first}") from error
    pairs = list(zip(settings, jobs, strict=True))
    return (
        [job for setting, job in pairs if setting not in errors],
        [(job, one_line(errors[setting])) for setting, job in pairs if setting in errors],
    )


def keep_possible(jobs: Sequence[Job]) -> list[Job]:
    """The jobs that can run. The other settings are named on the standard error stream."""
    possible, impossible = split_possible(jobs)
    for line in dict.fromkeys(f"{_cell(job)}: {reason}" for job, reason in impossible):
        print(f"Skipping the impossible {line}", file=sys.stderr)
    return possible


def _error(job: Job) -> ValueError | None:
    try:
        job.build()
    except ValueError as error:
        return error
    return None


def _cell(job: Job) -> str:
    return job.name.rpartition(" seed=")[0]
