"""The `roaf` command: it picks one of `commands`, and turns any error into one line."""

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Sequence

from roaf.experiments.commands import (
    analyse,
    assimilate,
    bench,
    figures,
    reproduce,
    rerun,
    run,
    tune,
    ui,
)
from roaf.experiments.errors import one_line, show_traceback

COMMANDS = {
    module.__name__.rpartition(".")[2]: module
    for module in (run, rerun, tune, reproduce, figures, ui, analyse, assimilate, bench)
}


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(
        prog="roaf",
        description="Estimate very large states from few observations.",
        epilog="Runs are stored in mlflow.db in the working directory, or at MLFLOW_TRACKING_URI.",
    )
    commands = root.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    as_typed = argparse.RawDescriptionHelpFormatter
    for name, module in COMMANDS.items():
        summary = module.SUMMARY
        module.options(
            commands.add_parser(name, help=summary, description=summary, formatter_class=as_typed)
        )
    return root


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
    if argv is None:  # the libraries' objects live to the end, so collecting them only costs time
        gc.set_threshold(10_000)
        atexit.register(gc.freeze)
    try:
        status = COMMANDS[arguments.command].main(arguments)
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
