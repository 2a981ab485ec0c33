"""`roaf assimilate`: a history and dated observations in, a reanalysis out."""

import shutil
import sys
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from threadpoolctl import threadpool_limits

from roaf.estimator.filters import Filter
from roaf.experiments.errors import UserError
from roaf.experiments.fields.analyse.analysis import count_statuses
from roaf.experiments.fields.analyse.command import (
    file_names,
    options_of,
    protect,
    require_netcdf_name,
)
from roaf.experiments.fields.assimilate import picture
from roaf.experiments.fields.assimilate.cycles import Reanalysis, Window
from roaf.experiments.fields.assimilate.output import Pieces
from roaf.experiments.fields.assimilate.scores import ESTIMATES, Scores, summarise
from roaf.experiments.fields.assimilate.setup import Settings, Setup
from roaf.experiments.fields.assimilate.sources import is_gridded
from roaf.experiments.fields.prior import Prior
from roaf.experiments.files import atomic, expand
from roaf.experiments.planning.build import build
from roaf.experiments.planning.jobs import Job
from roaf.experiments.planning.settings import plan
from roaf.experiments.planning.versions import code_version, digest
from roaf.experiments.running.checkpoint import Checkpoint
from roaf.experiments.running.executors import open_executor

FURTHER = "every", "samples_end", "withhold", "smooth", "forecast"


def main(arguments: Namespace) -> int:
    out: Path = arguments.out
    require_netcdf_name(out)
    settings = Settings(
        **options_of(arguments), **{name: vars(arguments)[name] for name in FURTHER}
    )
    given = {name: getattr(arguments, name) for name in ("samples", "prior", "obs", "background")}
    inputs = [path for pattern in given.values() if pattern for path in expand(pattern)]
    statuses = (
        out.with_stem(f"{out.stem}_status")
        if is_gridded(arguments.obs)
        else out.with_suffix(".csv")
    )
    outputs = [out, out.with_suffix(".png"), statuses, *filter(None, [arguments.save_prior])]
    protect(inputs, outputs, arguments.overwrite)
    job = _plan(arguments)
    chosen: Filter = build("filter", job.config["filter"])
    model = build("model", job.config["model"]) if arguments.model else None

    samples = Prior.load(arguments.prior) if arguments.prior else arguments.samples
    with threadpool_limits(1), ExitStack() as stack:  # so that a resumed run repeats bit for bit
        setup = Setup(samples, arguments.obs, settings)
        reanalysis = Reanalysis(setup, chosen, model)
        pieces = Pieces(stack.enter_context(_Workplace(out, _key(job, settings, inputs))), setup)
        scores = Scores(reanalysis)

        def sink(window: Window) -> dict[str, float]:
            pieces.write(window)
            return scores(window)

        executor = stack.enter_context(open_executor(arguments.executor))
        rows, failure = reanalysis.run(
            sink, arguments.seed, Checkpoint(pieces.folder / "progress.npz"), executor
        )
        if failure:
            shutil.rmtree(pieces.folder)
            print(f"roaf: the filter {failure}, so nothing was written", file=sys.stderr)
            return 1
        metrics, curves = summarise(rows, len(reanalysis.filter.states))
        name = job.names["filter"]
        attributes = {
            k: v for k, v in vars(settings).items() if v and k not in ("window", "background")
        }
        attributes |= file_names(given) | {"filter": name, "seed": arguments.seed} | metrics
        with ExitStack() as writing:  # none takes its place before all are whole
            field, figure, table, *prior = (writing.enter_context(atomic(path)) for path in outputs)
            pieces.write_fields(
                field, attributes | {"rank_histogram": curves.get("rank_histogram")}
            )
            picture.draw(pieces, curves, f"Reanalysis of {setup.prior.mean.name} by {name}", figure)
            pieces.write_statuses(table)
            for path in prior:
                setup.prior.to_dataset().to_netcdf(path)
        summary = [count_statuses(pieces.statuses()), *_summary(setup, name, model, metrics)]
        shutil.rmtree(pieces.folder)
    print("\n".join([*summary, f"Wrote {', '.join(map(str, outputs))}"]))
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


def _key(job: Job, settings: Settings, inputs: list[Path]) -> str:
    stamps = [
        (str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns) for path in inputs
    ]
    return digest(job.key, repr(settings), stamps, code_version([__name__]))


class _Workplace:
    """A hidden folder beside the output, which outlives a kill. Other settings start it afresh."""

    def __init__(self, out: Path, key: str) -> None:
        self.parent = out.with_name(f".{out.name}.unfinished")
        self.folder, self.lock = self.parent / key, FileLock(self.parent / "lock")

    def __enter__(self) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            self.lock.acquire(timeout=0)
        except Timeout:
            raise UserError("another `roaf assimilate` is writing to the same --out") from None
        for other in set(self.parent.iterdir()) - {self.folder, self.parent / "lock"}:
            shutil.rmtree(other)
        return self.folder

    def __exit__(self, *error: Any) -> None:
        self.lock.release()
        if not self.folder.exists():
            shutil.rmtree(self.parent)


def _summary(setup: Setup, filter: str, model: Any, metrics: dict[str, float]) -> list[str]:
    windows, units = setup.windows, setup.prior.mean.attrs.get("units", "")
    ahead = len(windows) - windows.observed
    lines = [
        f"Windows: {windows.observed:,} from {windows.edges[0]:%Y-%m-%d} to "
        f"{windows.edges[windows.observed]:%Y-%m-%d}{f', and {ahead} of forecast' * bool(ahead)}.",
        f"Filter: {filter}, on {setup.learned.description if model is None else 'your model'}.",
    ]
    if "desroziers_mean" in metrics:
        lines.append(
            f"Innovations: RMS {metrics['innovation_rms']:.3g} {units}".rstrip()
            + f", log-likelihood {metrics.get('log_likelihood_mean', float('nan')):.3g} each. "
            f"Desroziers' estimate of the observation error: {metrics['desroziers_mean']:.3g}."
        )
    if "rms" in metrics:
        lines.append(f"RMS error at the withheld stations{f' ({units})' * bool(units)}:")
        lines += [f"  {metrics[name]:<8.3g} {label}" for name, (_, label) in ESTIMATES.items()]
        crps = f" CRPS {metrics['crps_mean']:.3g}." if "crps_mean" in metrics else ""
        lines.append(
            f"Coverage there: {metrics['coverage_mean']:.0%} within two standard deviations.{crps}"
        )
    else:
        lines.append(
            "For a score against stations that the filter has not seen, add --withhold 0.3."
        )
    return lines + list(dict.fromkeys(setup.notes))
