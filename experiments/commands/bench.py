"""`roaf bench`: roaf beside its peers."""

from argparse import Namespace

from roaf.experiments.bench.report import bench
from roaf.experiments.files import require_writable


def main(arguments: Namespace) -> int:
    require_writable(arguments.out, "--out")
    return bench(arguments.only, arguments.rounds, arguments.quick, arguments.out)
