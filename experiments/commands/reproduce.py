"""`roaf reproduce`: the papers' figures, or one of two further studies."""

from argparse import ArgumentParser, Namespace

from roaf import conf
from roaf.experiments.commands import add_force, add_out
from roaf.experiments.errors import UserError

SUMMARY = "run the papers' experiments, and draw their figures"


def options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--size", choices=conf.options("size"), default="small", help="of the ocean (small)")
    figures = "these figures alone: 1 to 12, ocean_deep_share or ocean_maps"
    add("--only", nargs="+", action="extend", metavar="FIGURE", help=figures)
    add("--seeds", type=int, metavar="N", help="for every curve (each has its own usual number)")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--energy", action="store_true", help="instead, PEF against CHF under four winds")
    add("--cost", action="store_true", help="instead, the error against the model runs")
    add_force(parser)
    add_out(parser)


def main(arguments: Namespace) -> int:
    from roaf.experiments.running.reproduce import for_cost, for_energy, for_papers, reproduce

    if not (arguments.cost or arguments.energy):
        orders = for_papers(arguments.size, arguments.only, arguments.seeds)
    elif arguments.only or arguments.seeds is not None:
        raise UserError("--only and --seeds are for the papers' figures, not --cost or --energy")
    else:
        orders = (for_cost if arguments.cost else for_energy)(arguments.size)
    outcomes = reproduce(orders, arguments.size, arguments.out, arguments.force)
    # That a filter diverges is a result, and the figures report it.
    return int(any(each.failure and "diverged_at" not in each.metrics for each in outcomes))
