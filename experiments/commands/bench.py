"""`roaf bench`: roaf beside its peers."""

from argparse import ArgumentParser, Namespace

from roaf.experiments.commands import add_out

SUMMARY = "time roaf beside its peers"


def options(parser: ArgumentParser) -> None:
    parser.epilog = "The peers are the optional extra `bench`."
    add, groups = parser.add_argument, "such as stream, lowrank, filters or ocean"
    add("--only", nargs="+", default=[], metavar="GROUP", help=groups)
    add("--rounds", type=int, default=3, help="timed turns of each, at least (3)")
    add("--quick", action="store_true", help="small sizes, to try the command")
    add_out(parser)


def main(arguments: Namespace) -> int:
    from roaf.experiments.bench.report import bench
    from roaf.experiments.files import require_writable

    require_writable(arguments.out, "--out")
    return bench(arguments.only, arguments.rounds, arguments.quick, arguments.out)
