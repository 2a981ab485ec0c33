"""The options of `roaf`. A command's module is loaded only to run it, so `--help` is instant."""

import argparse
import gc
import os
import sys
import textwrap
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from roaf.conf import options
from roaf.experiments.errors import one_line, show_traceback

RUN_HELP = """\
keys:
  experiment  {experiment}
  filter      {filter}
  model       {model}, or your own FILE.yaml (with experiment=twin)
  m           number of modes: of the prior, or the columns of P_r
  L           number of Schur vectors, or of ensemble members
  inflation   of the filter's anomalies or covariance
  size        of the ocean: {size}
  seed        seed of every random stream (0)
  data        NetCDF file, for experiment=reconstruct, reanalysis or climate
  executor    threads, or a Dask scheduler's address, for the members of a batch
  hydra/launcher  cores, slurm, or any of Hydra's own
  +sweep      a ready sweep, such as lorenz_pef

Deeper keys, such as experiment.sensors=50, are listed by --cfg.

examples:
  roaf run experiment=lorenz filter=pef L=1
  roaf run -m experiment=lorenz filter=pef,enkf L=2,3 seed=0,1
  roaf run -m experiment=reconstruct data=sst.nc m=5,10,20
"""
FILES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "FILE"}
ANALYSE_HELP = "example:\n  roaf analyse --samples history.nc --obs buoys.csv --out analysis.nc"
ASSIMILATE_HELP = """\
example:
  roaf assimilate --samples history.nc --obs buoys.csv --every month --out reanalysis.nc"""


def _wrapped(text: str) -> str:
    return "\n".join(
        textwrap.fill(line, 88, subsequent_indent=" " * 14) for line in text.splitlines()
    )


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(
        prog="roaf",
        description="Estimate very large states from few observations.",
        epilog="Runs are stored in mlflow.db in the working directory, or at MLFLOW_TRACKING_URI.",
    )
    commands = root.add_subparsers(title="commands", metavar="COMMAND", dest="command")

    def command(name: str, summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )

    groups = {
        group: ", ".join(options(group)) for group in ("experiment", "filter", "model", "size")
    }
    run = command(
        "run", "run an experiment, or a sweep with -m", _wrapped(RUN_HELP.format(**groups))
    )
    run.add_argument("words", nargs="*", metavar="key=value", help="Hydra overrides")
    run.add_argument("-m", "--multirun", action="store_true", help="sweep over a,b,c or range(n)")
    run.add_argument(
        "-c", "--cfg", nargs="?", const="job", choices=["job"], help="print the settings and stop"
    )
    run.add_argument(
        "-cd", "--config-dir", type=Path, metavar="DIR", help="more YAML, in DIR/model/ and so on"
    )

    reproduce = command("reproduce", "run the papers' experiments, and draw their figures")
    reproduce.add_argument(
        "--size", choices=options("size"), default="small", help="of the ocean (small)"
    )
    reproduce.add_argument(
        "--only",
        nargs="+",
        action="extend",
        metavar="FIGURE",
        help="these figures alone: 1 to 12, ocean_deep_share or ocean_maps",
    )
    reproduce.add_argument(
        "--seeds", type=int, metavar="N", help="for every curve (each has its own usual number)"
    )
    study = reproduce.add_mutually_exclusive_group()
    study.add_argument(
        "--energy",
        action="store_true",
        help="PEF against CHF under four winds, in place of the papers' sweeps (15 minutes)",
    )
    study.add_argument(
        "--cost",
        action="store_true",
        help="the sweeps of error against model runs, in place of the papers' (30 minutes)",
    )

    for running in (run, reproduce):
        running.add_argument(
            "--force", action="store_true", help="repeat runs that have finished before"
        )

    figures = command("figures", "redraw the figures from the store, running nothing")
    figures.add_argument("--size", choices=options("size"), help="of the ocean (its latest run's)")
    for drawing in (reproduce, figures):
        drawing.add_argument(
            "--out",
            type=Path,
            default=Path("figures"),
            metavar="DIR",
            help="where to draw (figures)",
        )

    ui = command("ui", "open the store in the MLflow UI")
    ui.add_argument("--port", type=int, help="5000, or a free one if that is taken")

    _analyse_options(command("analyse", "analyse your own field and observations", ANALYSE_HELP))

    assimilate = command("assimilate", "filter your own dated observations", ASSIMILATE_HELP)
    _assimilate_options(assimilate)
    _analyse_options(assimilate, cycled=True)

    bench = command(
        "bench", "time roaf beside its peers", "The peers are the optional extra `bench`."
    )
    bench.add_argument(
        "--only",
        nargs="+",
        default=[],
        metavar="GROUP",
        help="such as stream, lowrank, filters or ocean",
    )
    bench.add_argument("--rounds", type=int, default=3, help="timed turns of each, at least (3)")
    bench.add_argument("--quick", action="store_true", help="small sizes, to try the command")
    bench.add_argument(
        "--out",
        type=Path,
        default=Path("figures"),
        metavar="DIR",
        help="for the table and the figure (figures)",
    )
    return root


def _assimilate_options(assimilate: argparse.ArgumentParser) -> None:
    add = assimilate.add_argument_group("cycling").add_argument
    add("--every", required=True, metavar="SPAN", help="day, week, month, or such as 10d or 6h")
    add(
        "--filter",
        nargs="+",
        metavar=("NAME", "KEY=VALUE"),
        help="such as enkf L=50 (kf; with --model, letkf)",
    )
    add("--model", metavar="FILE", help="your own, as YAML, in place of the learned one")
    add("--samples-end", metavar="TIME", help="the last time of the history to learn from")
    add(
        "--withhold",
        nargs="+",
        default=[],
        metavar="STATION",
        help="score at these stations, or at a share of all, such as 0.3",
    )
    add(
        "--smooth",
        type=int,
        nargs="?",
        const=3,
        default=0,
        metavar="LAG",
        help="let so many later windows correct each analysis (3)",
    )
    add("--forecast", type=int, default=0, metavar="N", help="windows to run on after the last")
    add("--seed", type=int, default=0, help="of an ensemble's random numbers (0)")


def _analyse_options(analyse: argparse.ArgumentParser, cycled: bool = False) -> None:
    def text(single: str, in_cycles: str) -> str:
        return in_cycles if cycled else single

    prior = analyse.add_argument_group("prior")
    source = prior.add_mutually_exclusive_group(required=True)
    source.add_argument("--samples", help="NetCDF snapshots", **FILES)
    source.add_argument("--prior", metavar="FILE", help="a prior from --save-prior")
    add = prior.add_argument
    add("--var", metavar="NAME", help="the variable, if several fit")
    add(
        "--select",
        action="append",
        default=[],
        metavar="AXIS=VALUE",
        help="a level, such as depth=10",
    )
    add(
        "--modes",
        type=int,
        metavar="M",
        help=text("just these modes, with no blend or season", "of the learned model (up to 30)"),
    )
    add(
        "--length-scale",
        type=float,
        metavar="KM",
        help=text("optimal interpolation in place of modes", "of what the modes miss (fitted)"),
    )
    add(
        "--background",
        metavar="FILE",
        help=text("one snapshot that replaces the mean", "one snapshot to start from"),
    )
    add("--background-var", metavar="NAME", help="its variable, if several fit")
    add(
        "--background-std",
        type=float,
        metavar="X",
        help=text("its error, with --length-scale (estimated)", argparse.SUPPRESS),
    )
    add(
        "--executor",
        metavar="ADDRESS",
        help=text(
            "a Dask scheduler that reads the snapshots",
            "threads, or a Dask scheduler, for the members",
        ),
    )
    add = analyse.add_argument_group("observations").add_argument
    add("--obs", required=True, help="text tables or NetCDF points", **FILES)
    add("--obs-var", metavar="NAME", help="the column, if several fit")
    add("--position", nargs=2, type=float, metavar=("LON", "LAT"), help="for a table that has none")
    add(
        "--noise-std",
        type=float,
        metavar="X",
        help="the error where the file has none, in the field's units; 0 is exact (fitted)",
    )
    add("--start", metavar="TIME", help="first time to use, such as 2022-01-31")
    add("--end", metavar="TIME", help="last time to use; a date includes its whole day")
    add("--date-order", choices=["dmy", "mdy"], help="for dates such as 01/02/2022")
    add(
        "--outlier",
        type=float,
        metavar="K",
        help="drop innovations beyond K standard deviations" + " (5)" * cycled,
    )
    add("--ignore-flags", action="store_true", help="use rows whatever their quality flags say")
    add = analyse.add_argument_group("results").add_argument
    add(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="NetCDF; a .png and a .csv go beside it",
    )
    add("--save-prior", type=Path, metavar="FILE", help="keep the prior for --prior")
    add("--overwrite", action="store_true", help="replace earlier results")


def _load(command: str, whole_process: bool) -> Any:
    """The libraries' objects live to the end, so collecting garbage among them only costs time."""
    if whole_process:
        gc.disable()
    module = import_module(f"roaf.experiments.commands.{command}")
    if whole_process:
        gc.freeze()
        gc.enable()
    return module


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 some runs failed, 2 refused or broken, 130 interrupted, 141 unread."""
    root = parser()
    arguments, rest = root.parse_known_args(argv)
    if "words" in arguments and not any(word.startswith("-") for word in rest):
        arguments.words += rest  # argparse stops collecting them at the first flag
    elif rest:
        root.error(f"unrecognized arguments: {' '.join(rest)}")
    if arguments.command is None:
        root.print_help()
        return 0
    try:
        status = _load(arguments.command, whole_process=argv is None).main(arguments)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader has left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print("roaf: interrupted; the same command resumes", file=sys.stderr)
        return 130
    except Exception as error:
        show_traceback(error)
        print(f"roaf: error: {one_line(error)}", file=sys.stderr)
        return 2
