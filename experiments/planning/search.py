"""A Hydra sweeper plug-in, such as Optuna's, chooses the trials, and roaf runs them."""

import math
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf

from roaf.experiments.errors import UserError, one_line
from roaf.experiments.planning.composing import compose
from roaf.experiments.planning.jobs import Job, key_of
from roaf.experiments.planning.possible import NothingPossible, name_impossible, split_possible
from roaf.experiments.planning.settings import Planner
from roaf.experiments.planning.words import parse, require_few, values_of

Score = Callable[[list[Job]], list[float]]  # runs jobs; gives each one's rms, infinite if it failed


def chosen_sweeper(planner: Planner) -> DictConfig | None:
    """The config of a command whose sweeper is a plug-in. None stands for a plain grid."""
    if words := [*planner.kinds.sweeps[-1:], *planner.kinds.sweeper]:
        config = compose(planner.hydra, words)
        if config.hydra.sweeper._target_.startswith("hydra_plugins."):
            return config
    return None


class Search:
    """It stands in for the sweeper's launcher. A trial's score is its mean `rms` over the seeds,
    and infinite if a run fails or is impossible, so that the sweeper learns to avoid it."""

    def __init__(self, planner: Planner, config: DictConfig, score: Score) -> None:
        self.planner, self.config, self.score = planner, config, score
        self.scores: dict[tuple[str, ...], float] = {}  # by the words of each trial
        self._possible = False
        self._seeds = values_of(planner.latest.get("seed", "seed=0"), planner.hydra)

    def run(self) -> None:
        settings = self.config.hydra.sweeper
        if "minimize" not in str(settings.get("direction", "minimize")):
            raise UserError("hydra.sweeper.direction must be minimize, for the score is an error")
        if settings.get("storage") and "optuna" in settings._target_:
            raise UserError(
                "hydra.sweeper.storage must be null: the sweeper's Optuna 2 cannot keep a study "
                "with SQLAlchemy 2. The runs themselves are stored"
            )
        if (trials := settings.get("n_trials", 1)) < 1 or settings.get("n_jobs", 1) < 1:
            raise UserError("hydra.sweeper.n_trials and n_jobs must be at least 1")
        require_few(trials * len(self._seeds), f"hydra.sweeper.n_trials={trials}")
        arguments = self._check_space()
        if "params" in settings:
            settings.params = None  # they are among the planner's words
        OmegaConf.update(self.config, "hydra.sweep.dir", self.config.hydra.sweep.dir)
        Path(self.config.hydra.sweep.dir).mkdir(parents=True, exist_ok=True)
        unused: Any = None  # what only the launcher that we replace would call
        context = HydraContext(self.planner.hydra.config_loader, callbacks=unused)
        sweeper: Any = Plugins.instance().instantiate_sweeper(
            hydra_context=context, task_function=lambda _: None, config=self.config
        )
        # Optuna's and Nevergrad's plug-ins hand their work to an inner sweeper.
        owner = getattr(sweeper, "sweeper", sweeper)
        if not hasattr(owner, "launcher"):
            raise UserError(f"the sweeper {settings._target_} has no launcher to run its trials")
        owner.launcher = self
        sweeper.sweep(arguments)
        if not self._possible:
            raise UserError("none of the sweeper's trials can run")

    def launch(self, trials: Sequence[Sequence[str]], initial_job_idx: int) -> list[JobReturn]:
        """What Hydra's launchers do: run a batch, and return each trial's result."""
        batch = [self._jobs(trial) for trial in trials]
        jobs = {job.key: job for jobs in batch for job in jobs}
        rms = dict(zip(jobs, self.score(list(jobs.values())), strict=True)) if jobs else {}
        returns = []
        for number, (trial, own) in enumerate(zip(trials, batch, strict=True), initial_job_idx):
            score = fmean(rms[job.key] for job in own) if own else math.inf
            self.scores[tuple(trial)] = score
            result = f"rms = {score:.4g}" if math.isfinite(score) else "FAILED"
            print(f"Trial {number + 1}: {' '.join(trial)}  {result}", file=sys.stderr)
            returns.append(JobReturn(overrides=list(trial), status=JobStatus.COMPLETED))
            returns[-1].return_value = score
        return returns

    def summary(self) -> str:
        trial, score = min(self.scores.items(), key=lambda pair: pair[1])
        if not math.isfinite(score):
            return "No trial has finished."
        mean = f", the mean over {len(self._seeds)} seeds" * (len(self._seeds) > 1)
        return f"Best trial: {' '.join(trial)}  rms = {score:.4g}{mean}"

    def _check_space(self) -> list[str]:
        """Refuse a typing mistake in any listed value or at the ends of an interval, and return
        the words for the sweeper."""
        planner, arguments = self.planner, []
        for key, word in planner.latest.items():
            override = parse(word, planner.hydra)
            if key != "seed" and (override.is_interval_sweep() or override.is_range_sweep()):
                span: Any = override.value()
                ends = span.start, span.end if override.is_interval_sweep() else span.stop
                planner.axes[key] = [f"{word.partition('=')[0]}={end}" for end in ends]
                arguments.append(word)
                continue
            planner.axes[key] = words = values_of(word, planner.hydra)
            if key != "seed" and len(words) > 1:
                arguments.append(",".join([words[0], *(w.partition("=")[2] for w in words[1:])]))
        first = {key: words[0] for key, words in planner.axes.items()}
        cells = [
            first | {key: word} for key in first if key != "seed" for word in planner.axes[key]
        ]
        with suppress(NothingPossible):  # other combinations may be possible
            split_possible([planner.job(list(cell.values())) for cell in cells or [first]])
        return arguments

    def _jobs(self, trial: Sequence[str]) -> list[Job]:
        """One for each seed, or none if the trial is impossible."""
        cell = {key: words[0] for key, words in self.planner.axes.items()}
        cell |= {key_of(word): word for word in trial}
        name = self.planner.sweep_name()
        cells = [list((cell | {"seed": seed}).values()) for seed in self._seeds]
        jobs = [replace(self.planner.job(words), sweep=name) for words in cells]
        try:
            split_possible(jobs)
        except UserError as error:
            name_impossible([(jobs[0], one_line(error))])
            return []
        self._possible = True
        return jobs
