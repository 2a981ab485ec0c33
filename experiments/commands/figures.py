"""`roaf figures`: redraw from the store."""

from argparse import ArgumentParser, Namespace

from roaf import conf
from roaf.experiments.commands import add_out

SUMMARY = "redraw the figures from the store, running nothing"


def options(parser: ArgumentParser) -> None:
    sizes = conf.options("size")
    parser.add_argument("--size", choices=sizes, help="of the ocean (its latest run's)")
    add_out(parser)


def main(arguments: Namespace) -> int:
    from roaf.experiments.figures import draw_all

    draw_all(arguments.out, arguments.size)
    return 0
