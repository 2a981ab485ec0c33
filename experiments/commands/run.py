"""`roaf run`: words are planned, the jobs are run and tracked, and the outcome is reported."""

import textwrap
from argparse import ArgumentParser, Namespace
from pathlib import Path

from roaf import conf
from roaf.experiments.commands import add_force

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

    from roaf.experiments.planning.possible import keep_possible
    from roaf.experiments.planning.settings import plan
    from roaf.experiments.running.launchers import chosen_by
    from roaf.experiments.running.report import report
    from roaf.experiments.running.sweep import run_jobs

    jobs = plan(arguments.words, arguments.multirun, arguments.config_dir)
    if arguments.cfg:
        print(yaml.safe_dump_all([job.config for job in jobs], sort_keys=False), end="")
        return 0
    jobs = keep_possible(jobs)
    outcomes = run_jobs(jobs, chosen_by(arguments.words, arguments.config_dir), arguments.force)
    report(outcomes)
    return int(any(outcome.failure for outcome in outcomes))
