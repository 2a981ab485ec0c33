"""`roaf assimilate` as an experiment, scored at withheld stations."""

from concurrent.futures import Executor
from dataclasses import dataclass, fields
from typing import Any

from roaf.estimator.filters import Filter
from roaf.experiments.fields.assimilate.cycles import Reanalysis
from roaf.experiments.fields.assimilate.scores import Scores, summarise
from roaf.experiments.fields.assimilate.setup import Settings, Setup
from roaf.experiments.result import Result
from roaf.experiments.running.checkpoint import Checkpoint


@dataclass
class WithheldReanalysis:
    """`data` is the history, and also the observations unless `obs` names others. `m` is the
    number of modes. The other keys are the options of `roaf assimilate`."""

    data: str | None = None
    obs: str | None = None
    m: int | None = None
    every: str = "month"
    withhold: Any = 0.33
    smooth: int = 0
    var: str | None = None
    select: Any = None
    obs_var: str | None = None
    noise_std: float | None = None
    outlier: float | None = None
    samples_end: Any = None
    start: Any = None
    end: Any = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.data is None:
            raise ValueError("reanalysis needs data=FILE.nc, a history, and experiment.obs=FILE")
        shared = {each.name for each in fields(Settings)} & vars(self).keys()
        options = {name: getattr(self, name) for name in shared}
        for name in "samples_end", "start", "end":  # YAML reads a year as a number
            options[name] = options[name] and str(options[name])
        withheld = self.withhold if isinstance(self.withhold, list) else [self.withhold]
        options |= {"withhold": list(map(str, withheld)), "modes": self.m}
        self._setup = Setup(self.data, self.obs or self.data, Settings(**options))

    def check(self, filter: Filter) -> None:
        Reanalysis(self._setup, filter)

    def run(
        self,
        seed: int,
        filter: Filter,
        checkpoint: Checkpoint | None = None,
        executor: Executor | None = None,
    ) -> Result:
        reanalysis = Reanalysis(self._setup, filter)
        rows, failure = reanalysis.run(Scores(reanalysis), seed, checkpoint, executor)
        metrics, curves = summarise(rows, len(reanalysis.filter.states))
        if failure:
            return Result({"diverged_at": len(rows)}, curves, failure=failure)
        return Result(metrics | {"model_runs": reanalysis.filter.model_runs}, curves)
