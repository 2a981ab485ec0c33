"""The work of `roaf assimilate`, from its files to its files."""

import sys
from argparse import Namespace
from contextlib import ExitStack
from functools import partial

from threadpoolctl import threadpool_limits

from roaf.experiments.errors import UserError
from roaf.experiments.fields.assimilate import picture
from roaf.experiments.fields.assimilate.cycles import Reanalysis, Window
from roaf.experiments.fields.assimilate.output import Pieces, PiecesCheckpoint
from roaf.experiments.fields.assimilate.scores import Scores, describe, summarise
from roaf.experiments.fields.assimilate.setup import Setup
from roaf.experiments.fields.assimilate.sources import is_gridded
from roaf.experiments.fields.options import AssimilateOptions
from roaf.experiments.fields.results import Files
from roaf.experiments.fields.screening import count_statuses
from roaf.experiments.planning.build import build
from roaf.experiments.planning.jobs import Job
from roaf.experiments.planning.settings import plan
from roaf.experiments.planning.versions import code_version, digest
from roaf.experiments.running.executors import open_executor


def main(arguments: Namespace, options: AssimilateOptions) -> int:
    files, job = Files(arguments, is_gridded(arguments.obs)), _plan(arguments)
    stamps = [(str(p.resolve()), p.stat().st_size, p.stat().st_mtime_ns) for p in files.inputs]
    key = digest(job.key, repr(options), stamps, code_version([__name__]))
    with files.reserved(), ExitStack() as stack:
        filter, name = build("filter", job.config["filter"]), job.names["filter"]
        model = build("model", job.config["model"]) if arguments.model else None
        stack.enter_context(threadpool_limits(1))  # so that a resumed run repeats bit for bit
        setup = Setup(files.history(), arguments.obs, options)
        reanalysis = Reanalysis(setup, filter, model)
        executor = stack.enter_context(open_executor(arguments.executor))
        pieces, scores = Pieces(files.workplace(key), setup, arguments.out), Scores(reanalysis)

        def sink(window: Window) -> dict[str, float]:
            pieces.write(window)
            return scores(window)

        checkpoint = PiecesCheckpoint(pieces)
        rows, failure = reanalysis.run(sink, arguments.seed, checkpoint, executor)
        if failure:
            print(f"roaf: the filter {failure}, so nothing was written", file=sys.stderr)
            return 1
        metrics, curves = summarise(rows, len(reanalysis.filter.states))
        attributes = {option: value for option, value in vars(options).items() if value}
        attributes |= files.names | {"filter": name, "seed": arguments.seed} | metrics
        attributes["rank_histogram"] = curves.get("rank_histogram")
        written = files.write(
            setup.prior,
            partial(pieces.write_fields, attributes),
            partial(picture.draw, pieces, curves, f"Reanalysis of {setup.grid.variable} by {name}"),
            pieces.write_statuses,
        )
        counts = count_statuses(pieces.statuses())
    print(counts, setup.windows.describe(), sep="\n")
    print(f"Filter: {name}, on {setup.learned.description if model is None else 'your model'}.")
    print(*describe(metrics, setup.grid.units), *dict.fromkeys(setup.notes), written, sep="\n")
    return 0


def _plan(arguments: Namespace) -> Job:
    """The filter and the model, composed as for `roaf run`."""
    name, *keys = arguments.filter or ["letkf" if arguments.model else "kf"]
    if "=" in name:
        raise UserError(f"--filter takes a name first, as in --filter enkf {name}")
    words = ["experiment=reanalysis", f"filter={name}", *(f"filter.{key}" for key in keys)]
    (job,) = plan(words, multirun=False, note=False)
    if arguments.model:
        (owner,) = plan(["experiment=twin", f"model={arguments.model}"], multirun=False, note=False)
        job.config["model"] = owner.config["model"]
    job.config["seed"] = arguments.seed
    return job
