"""`roaf figures`: redraw from the store."""

from argparse import Namespace

from roaf.experiments.figures import draw_all


def main(arguments: Namespace) -> int:
    draw_all(arguments.out, arguments.size)
    return 0
