"""`roaf assimilate`: a history and dated observations in, a reanalysis out."""

import argparse

from roaf.experiments.commands.analyse import add_shared

SUMMARY = "filter your own dated observations"
ASSIMILATE_HELP = """\
example:
  roaf assimilate --samples history.nc --obs buoys.csv --every month --out reanalysis.nc"""


def options(assimilate: argparse.ArgumentParser) -> None:
    assimilate.epilog = ASSIMILATE_HELP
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
    add_shared(assimilate, cycled=True)


def main(arguments: argparse.Namespace) -> int:
    from roaf.experiments.fields.assimilate import command

    return command.main(arguments)
