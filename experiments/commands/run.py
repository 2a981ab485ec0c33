"""`roaf run`: words are planned, the jobs are run and tracked, and the outcome is reported."""

import math
import textwrap
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from roaf import conf
from roaf.experiments.commands import add_force
from roaf.experiments.errors import UserError

if TYPE_CHECKING:  # `roaf --help` loads neither Hydra nor MLflow
    from roaf.experiments.planning.jobs import Job
    from roaf.experiments.planning.settings import Planner
    from roaf.experiments.running.runner import Outcome

SUMMARY = "run an experiment, or a sweep with -m"
KEYS = """\
keys:
  experiment  {experiment}
  filter      {filter}
  model       {model}, or your own FILE.yaml (with experiment=twin)
  truth       the truth's model, if it differs: a model's name, or keys such as truth.forcing=8
  m           number of modes: of the prior, or the columns of P_r
  L           number of Schur vectors, or of ensemble members
  inflation   of the filter's anomalies or covariance
  size        of the ocean: {size}
  seed        seed of every random stream (0)
  data        NetCDF file, for experiment=reconstruct, reanalysis or climate
  executor    threads, or a Dask scheduler's address, for the members of a batch
  curves      full, or compact for a smaller and quicker store
  hydra/launcher  cores, slurm, or any of Hydra's own
  hydra/sweeper   optuna, to search for the lowest rms
  +sweep      a ready sweep, such as lorenz_pef

Deeper keys, such as experiment.sensors=50, are listed by --cfg.

examples:
  roaf run experiment=lorenz filter=pef L=1
  roaf run -m experiment=lorenz filter=pef,enkf L=2,3 seed=0,1
  roaf run -m experiment=reconstruct data=sst.nc m=5,10,20
"""


def options(parser: ArgumentParser) -> None:
    groups = "experiment", "filter", "model", "size"
    keys = KEYS.format(**{group: ", ".join(conf.options(group)) for group in groups})
    parser.epilog = "\n".join(
        textwrap.fill(line, 88, subsequent_indent=" " * 14) for line in keys.splitlines()
    )
    add = parser.add_argument
    add("words", nargs="*", metavar="key=value", help="Hydra overrides")
    add("-m", "--multirun", action="store_true", help="sweep over a,b,c or range(n)")
    add("-c", "--cfg", nargs="?", const="job", choices=["job"], help="print the settings and stop")
    add("-cd", "--config-dir", type=Path, metavar="DIR", help="more YAML, in DIR/model/ and so on")
    add_force(parser)


def main(arguments: Namespace) -> int:
    import yaml

    from roaf.experiments.planning.possible import name_impossible, split_possible
    from roaf.experiments.planning.search import chosen_sweeper
    from roaf.experiments.planning.settings import plan, planning
    from roaf.experiments.running.report import report

    with planning(arguments.words, arguments.config_dir) as planner:
        if sweeper := chosen_sweeper(planner):
            return _search(planner, sweeper, arguments)
    jobs = plan(arguments.words, arguments.multirun, arguments.config_dir)
    if arguments.cfg:
        print(yaml.safe_dump_all([job.config for job in jobs], sort_keys=False), end="")
        return 0
    jobs, impossible = split_possible(jobs)
    name_impossible(impossible)
    outcomes = _runner(planner, arguments)(jobs)
    report(outcomes, impossible)
    return int(any(outcome.failure for outcome in outcomes))


def _runner(planner: "Planner", arguments: Namespace) -> Callable[[list["Job"]], list["Outcome"]]:
    from roaf.experiments.running.launchers import chosen_by
    from roaf.experiments.running.sweep import run_jobs

    words = planner.kinds.launcher and planner.kinds.launcher + planner.kinds.search_path
    launcher = chosen_by(words, arguments.config_dir)
    return lambda jobs: run_jobs(jobs, launcher, arguments.force)


def _search(planner: "Planner", sweeper: Any, arguments: Namespace) -> int:
    """Run the trials that a sweeper plug-in chooses."""
    from roaf.experiments.planning.search import Search
    from roaf.experiments.running.report import report_failures

    if arguments.cfg or not (arguments.multirun or planner.kinds.sweeps):
        raise UserError("a sweeper chooses its runs as it goes: use `roaf run -m`, without --cfg")
    run = _runner(planner, arguments)
    outcomes: dict[str, Outcome] = {}

    def score(jobs: list["Job"]) -> list[float]:
        if new := [job for job in jobs if job.key not in outcomes]:
            outcomes.update((outcome.job.key, outcome) for outcome in run(new))
        ended = [outcomes[job.key] for job in jobs]
        if any("rms" not in each.metrics and not each.failure for each in ended):
            raise UserError("a sweeper needs the metric `rms`, which this experiment does not give")
        return [math.inf if each.failure else each.metrics["rms"] for each in ended]

    search = Search(planner, sweeper, score)
    search.run()
    report_failures(list(outcomes.values()))
    print(search.summary())
    print(f"Stored as the sweep {planner.sweep_name()}. See `roaf ui`.")
    return int(any(outcome.failure for outcome in outcomes.values()))
