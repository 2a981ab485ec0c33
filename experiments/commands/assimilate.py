"""`roaf assimilate`: a history and dated observations in, a reanalysis out."""

from argparse import ArgumentParser, Namespace

from roaf.experiments.commands.analyse import add_options, options_of
from roaf.experiments.fields.options import AssimilateOptions

SUMMARY = "filter your own dated observations"
EXAMPLE = "roaf assimilate --samples history.nc --obs buoys.csv --every month --out reanalysis.nc"


def options(parser: ArgumentParser) -> None:
    parser.epilog = f"example:\n  {EXAMPLE}"
    add = add_options(parser, AssimilateOptions)("cycling").add_argument
    usual = "such as enkf L=50 (kf; with --model, letkf)"
    add("--filter", nargs="+", metavar=("NAME", "KEY=VALUE"), help=usual)
    add("--model", metavar="FILE", help="your own, as YAML, in place of the learned one")
    add("--seed", type=int, default=0, help="of an ensemble's random numbers (0)")
    add("--executor", metavar="ADDRESS", help="threads, or a Dask scheduler, for the members")


def main(arguments: Namespace) -> int:
    from roaf.experiments.fields.assimilate import command

    return command.main(arguments, AssimilateOptions(**options_of(arguments, AssimilateOptions)))
