"""Where jobs run: in this process, on every core, or through one of Hydra's launchers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import psutil
from joblib import Parallel, cpu_count, delayed

from roaf.experiments.planning.jobs import Job
from roaf.experiments.planning.settings import compose, hydra_session
from roaf.experiments.progress import progress
from roaf.experiments.running.guard import workers_guarded
from roaf.experiments.running.runner import Outcome

Task = Callable[[Job], Outcome]
Launcher = Callable[[Task, Sequence[Job]], Iterable[Outcome]]


def here(task: Task, jobs: Sequence[Job]) -> Iterator[Outcome]:
    return map(task, progress(jobs, unit="run") if len(jobs) > 1 else jobs)


def worker_count() -> int:
    return max(1, min(cpu_count(), psutil.virtual_memory().total // (3 * 10**9)))


def on_all_cores(task: Task, jobs: Sequence[Job]) -> Iterator[Outcome]:
    """The jobs start in their order, and their outcomes come as they finish."""
    pool = Parallel(worker_count(), batch_size=1, return_as="generator_unordered")
    with workers_guarded():
        yield from pool(delayed(task)(job) for job in jobs)


def chosen_by(words: Sequence[str], config_dir: Path | None) -> Launcher:
    """The launcher that the `hydra…` words choose. Hydra's are handed the jobs by number."""
    words = [word for word in words if word.lstrip("+").startswith(("hydra/", "hydra."))]
    if not words:
        return here
    with hydra_session(config_dir) as hydra:
        compose(hydra, words)

    def launch(task: Task, jobs: Sequence[Job]) -> Iterable[Outcome]:
        def numbered(config: Any) -> Outcome:
            return task(jobs[config.job])

        with hydra_session(config_dir) as hydra, workers_guarded():
            overrides = [*words, f"+job=range({len(jobs)})"]
            batches = hydra.multirun("config", numbered, overrides, with_log_configuration=False)
        return [returned.return_value for batch in batches for returned in batch]

    return launch
