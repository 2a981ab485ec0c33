"""Running a filter over a series of observations."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from roaf.estimator.core.checks import Array
from roaf.estimator.filters.base import Diverged, Filter
from roaf.estimator.filters.observations import Observation


@dataclass
class FilterRun:
    """One row per cycle, up to the last that was completed."""

    times: Array
    forecasts: Array
    analyses: Array
    innovations: list[Array]  # NaN where an observation is missing
    diagnostics: dict[str, Array]  # NaN in a cycle that has none
    model_runs: int
    diverged_at: int | None  # the cycle, counted from 1


def cycles(
    filter: Filter, observations: Sequence[Observation], done: int = 0
) -> Iterator[tuple[Array, Array]]:
    """Yield each cycle's forecast and analysis, after the first `done`.

    Raises Diverged, with the cycle, once the estimate is not finite, the model blows up, or the
    innovation is a million times all that has been observed or was expected at the start.
    """
    sizes = np.nan_to_num(np.concatenate([[0.0], *(batch.values for batch in observations)]))
    limit = 1e12 * (sizes @ sizes + filter.initial_size)
    for cycle, observation in enumerate(observations[done:], done + 1):
        try:
            forecast, analysis = filter.cycle(observation)
            if (
                filter.innovation.dot(filter.innovation) > limit > 0
                or not analysis.dot(analysis) < math.inf
            ):
                raise Diverged("the estimate has left the range of the observations")
        except (FloatingPointError, OverflowError, np.linalg.LinAlgError) as error:
            raise Diverged(f"diverged at cycle {cycle}: {error}") from error
        yield forecast, analysis


def as_curves(rows: Sequence[dict[str, float]]) -> dict[str, Array]:
    names = list(dict.fromkeys(chain.from_iterable(rows)))
    if all(list(row) == names for row in rows):
        return dict(
            zip(names, np.array([list(row.values()) for row in rows]).T.copy(), strict=True)
        )
    return {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}


def run_filter(
    filter: Filter,
    model: Any,
    observations: Iterable[Observation],
    mean: ArrayLike,
    cov: Any,
    rng: np.random.Generator | int = 0,
    time: float = 0.0,
    interval: float | None = None,
    executor: Executor | None = None,
) -> FilterRun:
    """Start `filter` from N(mean, cov) at `time`, and cycle it over `observations`.

    Their times may be irregular. `interval`, the length of an offline cycle, is by default their
    median spacing. A run that diverges warns, and returns the cycles before that.
    """
    batches = list(observations)
    if not all(isinstance(batch, Observation) for batch in batches):
        raise ValueError("observations must be Observation objects; see Observation.series")
    gaps = np.diff([time, *(batch.time for batch in batches)])
    if (gaps < 0).any():
        raise ValueError(f"observations[{np.argmax(gaps < 0)}] is earlier than the time before it")
    if interval is None:
        interval = float(np.quantile(gaps[gaps > 0], 0.5, method="lower")) if gaps.any() else 1.0
    filter.start(model, mean, cov, rng, time, interval, executor=executor)
    pairs, innovations, rows, diverged_at = [], [], [], None
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            for pair in cycles(filter, batches):
                pairs.append(pair)
                innovations.append(filter.innovation)
                rows.append(filter.diagnostics)
    except Diverged as error:
        diverged_at = len(pairs) + 1
        warnings.warn(f"{type(filter).__name__} {error}", RuntimeWarning, stacklevel=2)
    states: Array = np.reshape(pairs, (len(pairs), 2, filter.dynamics.n))
    times = np.array([batch.time for batch in batches[: len(pairs)]])
    return FilterRun(
        times,
        states[:, 0],
        states[:, 1],
        innovations,
        as_curves(rows),
        filter.model_runs,
        diverged_at,
    )
