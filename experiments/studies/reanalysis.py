"""`roaf assimilate` as an experiment, scored at withheld stations."""

from concurrent.futures import Executor
from typing import Any

import numpy as np

from roaf.estimator.filters import Filter
from roaf.experiments.fields.assimilate.cycles import Reanalysis
from roaf.experiments.fields.assimilate.scores import Scores, summarise
from roaf.experiments.fields.assimilate.setup import Setup
from roaf.experiments.fields.options import AssimilateOptions, takes
from roaf.experiments.result import Result
from roaf.experiments.running.checkpoint import Checkpoint

# The keys that may follow `m` by position.
ORDER = ["every", "withhold", "smooth", "var", "select", "obs_var", "noise_std", "outlier"]
ORDER += ["samples_end", "start", "end", "date_order"]


class WithheldReanalysis:
    """`data` is the history, and also the observations unless `obs` names others. `m` is the
    number of modes. The other keys are the options of `roaf assimilate`."""

    @takes(AssimilateOptions, but="modes")
    def __init__(
        self,
        data: str | None = None,
        obs: str | None = None,
        m: int | None = None,
        *ordered: Any,
        withhold: Any = 0.33,
        **options: Any,
    ) -> None:
        if data is None:
            raise ValueError("reanalysis needs data=FILE.nc, a history, and experiment.obs=FILE")
        options = {"withhold": withhold} | dict(zip(ORDER, ordered, strict=False)) | options
        for name in "samples_end", "start", "end":  # YAML reads a year as a number
            options[name] = options.get(name) and str(options[name])
        options["withhold"] = [str(each) for each in np.array(options["withhold"], object).flat]
        self._setup = Setup(data, obs or data, AssimilateOptions(modes=m, **options))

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
