"""`roaf ui`: MLflow's own interface, on loopback and on the right store."""

from argparse import ArgumentParser, Namespace

SUMMARY = "open the store in the MLflow UI"


def options(parser: ArgumentParser) -> None:
    parser.add_argument("--port", type=int, help="5000, or a free one if that is taken")


def main(arguments: Namespace) -> int:
    from roaf.experiments.running.guard import workers_guarded
    from roaf.experiments.tracking.server import open_ui

    with workers_guarded():
        return open_ui(arguments.port)
