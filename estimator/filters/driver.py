"""`run_filter`: a filter over a series of observations, with every cycle kept."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from roaf.estimator.core.checks import Array
from roaf.estimator.filters.base import Diverged, Filter
from roaf.estimator.filters.cycling import Cycle, as_curves, cycle_through, observed_in
from roaf.estimator.filters.observations import Observation
from roaf.estimator.filters.parts.roots import variances_of
from roaf.estimator.filters.smoothing import Smoother


@dataclass
class FilterRun:
    """What `run_filter` returns: one row for each of the T cycles that were completed.

    Attributes:
        times: (T,).
        forecasts: (T, n): the estimates before the observations.
        analyses: (T, n): the estimates after them.
        innovations: T arrays (p,) of observed minus forecast values, with NaN for a missing one.
        diagnostics: Curves (T,) such as `chi2`, with NaN in a cycle that has none.
        model_runs: Forecasts of one state, while filtering.
        diverged_at: The cycle in which the run diverged, counted from 1, or None.
        smoothed: (T, n), with `lag`: each estimate after that many later analyses.
        smoothed_variances: (T, n): their variances.

    Examples:
        >>> from roaf.models import Linear
        >>> run = run_filter(KF(), Linear([[1]]), [Observation(1, [3.0], [1], 1)], mean=[0], cov=1)
        >>> run.forecasts, run.innovations, run.diverged_at
        (array([[0.]]), [array([3.])], None)
    """

    times: Array
    forecasts: Array
    analyses: Array
    innovations: list[Array]
    diagnostics: dict[str, Array]
    model_runs: int
    diverged_at: int | None
    smoothed: Array | None = None
    smoothed_variances: Array | None = None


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
    lag: int | None = None,
) -> FilterRun:
    """Start a filter, and cycle it over observations.

    A run that diverges warns, and returns the cycles before that.

    Args:
        filter: Any filter, such as `EnKF(L=30)`.
        model: A function `(states, start, end)` of states (k, n), or an object with such a method
            `advance`.
        observations: The batches in order of time, which may be irregular.
        mean: (n,): the first guess.
        cov: The covariance of its error: a scalar, a vector of variances, a matrix or a `LowRank`.
        rng: A generator, or a seed.
        time: When the first guess holds.
        interval: The length of an offline cycle; by default the median spacing of the observations.
            If it is given, an iterator is read one batch at a time.
        executor: Runs each member of a batch as a task of its own.
        lag: A Kalman or an ensemble filter also smooths: each estimate is corrected by that many
            later analyses. `len(observations)` uses them all.

    Returns:
        The forecasts, analyses and diagnostics of every cycle.

    Examples:
        >>> from roaf.models import Linear
        >>> batches = Observation.series([1, 2], [3.0, 3.0], H=[1], noise_cov=1)
        >>> run_filter(KF(), Linear([[1]]), batches, mean=[0], cov=1).analyses.round(12)
        array([[1.5],
               [2. ]])
    """
    smoothed: list[Array] = []

    def keep(mean: Array, root: Array) -> None:
        smoothed.append(np.array([mean, variances_of(root)]))

    smoothers = [] if lag is None else [Smoother(filter, lag, keep)]
    source: Iterable[Observation] = _in_order(observations, time)
    observed = None
    if interval is None or not isinstance(observations, Iterator):
        source = batches = list(source)
        observed = observed_in(batches)
        if not all(batch.network.linear for batch in batches):
            filter.check_function()
        interval = _usual_interval(batches, time) if interval is None else interval
    filter.start(model, mean, cov, rng, time, interval, executor=executor)
    cycles: list[Cycle] = []
    diverged_at = None
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            cycle_through(filter, source, [cycles.append, *smoothers], observed=observed)
    except Diverged as error:
        diverged_at = len(cycles) + 1
        warnings.warn(f"{type(filter).__name__} {error}", RuntimeWarning, stacklevel=2)
    shape = len(cycles), filter.dynamics.n
    for smoother in smoothers:
        smoother.finish()
    means, variances = np.reshape(smoothed, (-1, 2, shape[1])).swapaxes(0, 1)
    return FilterRun(
        times=np.array([cycle.time for cycle in cycles]),
        forecasts=np.reshape([cycle.forecast for cycle in cycles], shape),
        analyses=np.reshape([cycle.analysis for cycle in cycles], shape),
        innovations=[cycle.innovation for cycle in cycles],
        diagnostics=as_curves([cycle.diagnostics for cycle in cycles]),
        model_runs=filter.model_runs,
        diverged_at=diverged_at,
        smoothed=means if smoothers else None,
        smoothed_variances=variances if smoothers else None,
    )


def _in_order(observations: Iterable[Any], time: float) -> Iterator[Observation]:
    for index, batch in enumerate(observations):
        if not isinstance(batch, Observation):
            raise ValueError("observations must be Observation objects; see Observation.series")
        if batch.time < time:
            raise ValueError(f"observations[{index}] is earlier than the time before it")
        time = batch.time
        yield batch


def _usual_interval(batches: Sequence[Observation], start: float) -> float:
    gaps = np.diff([start, *(batch.time for batch in batches)])
    return float(np.quantile(gaps[gaps > 0], 0.5, method="lower")) if gaps.any() else 1.0
