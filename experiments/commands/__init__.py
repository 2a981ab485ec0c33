"""One file for each `roaf` command: its `SUMMARY`, its `options` and its `main`.

Each imports its work inside `main`, so that `--help` and a wrong option answer at once.
"""

from argparse import ArgumentParser
from pathlib import Path


def add_force(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--force", action="store_true", help="repeat runs that have finished before"
    )


def add_out(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("figures"), metavar="DIR", help="where to draw (figures)"
    )
