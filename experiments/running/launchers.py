"""Where jobs run: in this process, on every core, on SLURM, or through a launcher of Hydra's."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from omegaconf import OmegaConf

from roaf.estimator.core.memory import memory_limit
from roaf.experiments.errors import UserError, one_line
from roaf.experiments.planning.jobs import Job
from roaf.experiments.planning.settings import compose, hydra_session
from roaf.experiments.progress import progress
from roaf.experiments.running.guard import workers_guarded
from roaf.experiments.running.runner import Outcome, Task
from roaf.models.cores import usable_cores

Launcher = Callable[[Task, Sequence[Job]], Iterable[Outcome]]
ON_THIS_MACHINE = "BasicLauncher", "JoblibLauncher", "LocalLauncher"


class WorkerDied(Exception):
    """A launcher has stopped and left nothing queued, so its other jobs may be launched again."""


def here(task: Task, jobs: Sequence[Job]) -> Iterator[Outcome]:
    return map(task, progress(jobs, unit="run") if len(jobs) > 1 else jobs)


def worker_count() -> int:
    """One for each core, if each can have 3 GB."""
    return max(1, min(usable_cores(), int(memory_limit() / 3e9)))


def on_all_cores(task: Task, jobs: Sequence[Job], workers: int | None = None) -> Iterator[Outcome]:
    """The jobs start in their order, and their outcomes come as they finish."""
    pool = Parallel(workers or worker_count(), batch_size=1, return_as="generator_unordered")
    with workers_guarded():
        try:
            yield from pool(delayed(task)(job) for job in jobs)
        except Exception as error:
            raise WorkerDied(one_line(error)) from error


def chosen_by(words: Sequence[str], config_dir: Path | None) -> Launcher:
    """The launcher that the `hydra…` words choose."""
    words = [word for word in words if word.lstrip("+").startswith(("hydra/", "hydra."))]
    if not words:
        return here
    with hydra_session(config_dir) as hydra:
        config = compose(hydra, words).hydra
    kind = config.launcher._target_.rpartition(".")[2]
    if kind == "SlurmLauncher" and not (config.callbacks or config.job.chdir):
        from roaf.experiments.running.slurm import Slurm  # needs the extra `cluster`

        settings: Any = OmegaConf.to_container(config.launcher, resolve=True)
        return Slurm(settings, dict(config.job.env_set), config.sweeper.get("max_batch_size"))
    if kind == "JoblibLauncher":
        workers = _joblib_workers(config.launcher.n_jobs)
        others = [word for word in words if "hydra.launcher.n_jobs=" not in word]
        if others == ["hydra/launcher=cores"]:  # Hydra would first compose a config for each job
            return partial(_on_cores, workers=workers)
        words = [*others, f"hydra.launcher.n_jobs={workers}"]
    return ThroughHydra(words, config_dir, local=kind in ON_THIS_MACHINE)


def _joblib_workers(n_jobs: int) -> int:
    """As in joblib, -1 is every core and -2 all but one."""
    if n_jobs == 0:
        raise UserError("hydra.launcher.n_jobs must be at least 1, or -1 for every core, not 0")
    return n_jobs if n_jobs > 0 else max(1, usable_cores() + 1 + n_jobs)


def _on_cores(task: Task, jobs: Sequence[Job], workers: int) -> Iterable[Outcome]:
    return progress(on_all_cores(task, jobs, workers), total=len(jobs), unit="run")


@dataclass
class ThroughHydra:
    """One of Hydra's launchers, which is handed the jobs by number."""

    words: Sequence[str]
    config_dir: Path | None
    local: bool

    def __call__(self, task: Task, jobs: Sequence[Job]) -> list[Outcome]:
        def numbered(config: Any) -> Outcome:
            return task(jobs[config.job])

        overrides = [*self.words, f"+job=range({len(jobs)})"]
        try:
            with hydra_session(self.config_dir) as hydra, workers_guarded():
                batches = hydra.multirun(
                    "config", numbered, overrides, with_log_configuration=False
                )
        except BrokenPipeError:
            raise
        except Exception as error:
            if self.local:
                raise WorkerDied(one_line(error)) from error
            raise UserError(
                f"the launcher failed, and may have left runs in its queue: {one_line(error)}"
            ) from error
        return [returned.return_value for batch in batches for returned in batch]
