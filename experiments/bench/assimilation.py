"""Benchmarks of the ocean and the tracking."""

import contextlib
import itertools
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.experiments.bench.timing import Case, Pair, close, seconds
from roaf.experiments.planning.settings import plan
from roaf.experiments.running.runner import run_job
from roaf.experiments.tracking.location import uri_of
from roaf.experiments.tracking.records import attempts, records
from roaf.experiments.tracking.store import Store
from roaf.experiments.tracking.writing import finish_run, start_run
from roaf.models import Ocean
from roaf.models.common import steps
from roaf.models.ocean import reference
from roaf.models.ocean.basin import DAY


def _stirred(nx: int, ny: int, count: int, double: bool = False) -> tuple[Ocean, Array]:
    """With the experiment's precision and step, or with the class's own if `double`."""
    ocean = Ocean(nx, ny, south=30, north=60)
    if not double:
        configured = plan(["experiment=climate"])[0].build()[1]["model"]
        ocean = replace(ocean, precision=configured.precision, dt=configured.dt)
    return ocean, ocean.initial_state + 0.1 * ocean.perturbations(count, np.random.default_rng(0))


def _forecast(nx: int, ny: int, double: bool) -> Pair:
    ocean, (state,) = _stirred(nx, ny, 1, double)
    count, _ = steps(0, 10 * DAY, ocean.dt)

    def copies(time: float) -> str:
        other = state.copy()
        copy = np.median([seconds(lambda: np.copyto(other, state)) for _ in range(5)])
        return f"each of {count} steps takes {time / count / copy:.1f} copies of the state"

    def agree(ours: Array, fields: Array) -> bool:
        """In h, u and v, each by its own size."""
        return close(1e-11 if double else 1e-3)(tuple(ocean.fields(ours)), tuple(fields))

    numpy = partial(reference.integrate, ocean, ocean.fields(state), count)
    return Pair(lambda: ocean.advance(state, 0, 10), numpy, agree, copies)


def _members(nx: int, ny: int) -> Pair:
    ocean, states = _stirred(nx, ny, 10)
    two, one = (partial(ocean.advance, states, 0, 10, threads) for threads in (2, 1))
    return Pair(two, one, np.array_equal)


def _tracking(count: int) -> Pair:
    folder, rounds = tempfile.TemporaryDirectory(), iter(range(10**6))
    bare: list[float] = []

    def jobs() -> Any:
        first = next(rounds) * count  # new seeds, so that no run is skipped
        return plan(["experiment=lorenz", "filter=pef", f"seed=range({first},{first + count})"])

    def tracked() -> None:
        with contextlib.chdir(folder.name):
            for job in jobs():
                if failure := run_job(job, uri_of(Path("mlflow.db").resolve())).failure:
                    raise RuntimeError(failure)

    def untracked() -> None:
        for job in jobs():
            twin, parts = job.build()
            twin.run(job.config["seed"], **parts)

    def note(time: float) -> str:
        return f"tracking takes {(time - np.median(bare)) / count:.3f} s a run"

    return Pair(tracked, lambda: bare.append(seconds(untracked, perf_counter)), None, note)


def _compact_tracking(count: int) -> Pair:
    """Only the store's part is timed: the runs are made once, and then stored again and again."""
    words = "experiment=lorenz96_sakov", "filter=etkf", "experiment.cycles=1000"
    folder, seeds, results = tempfile.TemporaryDirectory(), itertools.count(), []
    jobs = plan([*words, f"seed=range({count})"])
    for job in jobs:
        twin, parts = job.build()
        results.append(twin.run(job.config["seed"], **parts))
    files = {curves: Path(folder.name, curves, "mlflow.db") for curves in ("compact", "full")}
    stores = {curves: Store(uri_of(file)) for curves, file in files.items()}
    empty = files["full"].stat().st_size

    def track(curves: str) -> None:
        for job, result in zip(jobs, results, strict=True):
            job = replace(job, config=job.config | {"seed": next(seeds)}, curves=curves)
            attempts(stores[curves], job)
            finish_run(stores[curves], start_run(stores[curves], job), job, result)

    def note(time: float) -> str:
        compact, full = (
            (files[curves].stat().st_size - empty) / len(records(store, "lorenz96_sakov")) / 1e6
            for curves, store in stores.items()
        )
        folder.cleanup()
        return (
            f"{time / count:.3f} s a run; {compact:.2f} MB of the database, and {full:.2f} if full"
        )

    return Pair(partial(track, "compact"), partial(track, "full"), None, note)


def cases(quick: bool) -> Iterator[Case]:
    for nx, ny in [(14, 18)] if quick else [(70, 90), (140, 180)]:
        work, size, peer = f"A ten-day ocean forecast, {nx} × {ny}", 12 * nx * ny, "NumPy version"
        yield Case("ocean", work, size, peer, partial(_forecast, nx, ny, False))
        work += ", in double precision"
        yield Case("ocean_double", work, size, peer, partial(_forecast, nx, ny, True))
    work = f"Ten ocean members on two cores, {nx} × {ny}"
    yield Case("members", work, 10, "One core", partial(_members, nx, ny), clock=perf_counter)
    count = 2 if quick else 100
    work = f"A sweep of {count} Lorenz runs"
    pair = partial(_tracking, count)
    yield Case("tracking", work, count, "The same, untracked", pair, clock=perf_counter)
    count = 2 if quick else 10
    work = f"Storing {count} runs of 1,000 cycles with `curves=compact`"
    pair = partial(_compact_tracking, count)
    yield Case("tracking_compact", work, count, "`curves=full`", pair, clock=perf_counter)
