"""The one cycling loop: observations come from a lazy source, and each cycle goes to sinks."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, count

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.filters.base import Diverged, Filter
from roaf.estimator.filters.observations import Observation

RUNAWAY = 1e12  # a squared innovation this many times all that is known means divergence


@dataclass(slots=True)
class Cycle:
    """What one cycle gave. A sink may keep it: the filter does not touch these arrays again."""

    number: int  # counted from 1
    time: float
    forecast: Array
    analysis: Array
    innovation: Array  # NaN where an observation is missing
    diagnostics: dict[str, float]


Sink = Callable[[Cycle], None]


def cycle_through(
    filter: Filter,
    source: Iterable[Observation],
    sinks: Sequence[Sink],
    done: int = 0,
    observed: float | None = None,
) -> None:
    """Filter each batch of `source`, and hand the cycle to the sinks in their order.

    `done` cycles came before. Raises Diverged, with the cycle, once the estimate is not finite,
    the model blows up, or the innovation is a million times all that is observed or was expected
    at the start. `observed` is the `sum_of_squares` of all the values. If it is not known in
    advance, those so far stand in for it. The source may itself call the filter's `forecast`, to
    look at it before it gives a batch.
    """
    known = filter.initial_size + (observed or 0.0)
    batches = iter(source)
    for number in count(done + 1):
        try:
            if (batch := next(batches, None)) is None:
                return
            if observed is None:
                known += sum_of_squares(batch.values)
            forecast, analysis = filter.cycle(batch)
            runaway = sum_of_squares(filter.innovation) > RUNAWAY * known > 0
            if runaway or not analysis.dot(analysis) < math.inf:
                raise Diverged("the estimate has left the range of the observations")
        except (FloatingPointError, OverflowError, np.linalg.LinAlgError) as error:
            raise Diverged(f"diverged at cycle {number}: {error}") from error
        cycle = Cycle(number, batch.time, forecast, analysis, filter.innovation, filter.diagnostics)
        for sink in sinks:
            sink(cycle)


def sum_of_squares(values: Array) -> float:
    """Of the values that are present."""
    total = values.dot(values)
    return np.nansum(values * values) if math.isnan(total) else total


def observed_in(batches: Sequence[Observation]) -> float:
    """The `observed` of `cycle_through`, for a source that is all there."""
    return sum_of_squares(np.concatenate([[0.0], *(batch.values for batch in batches)]))


def as_curves(rows: Sequence[dict[str, float]]) -> dict[str, Array]:
    """One array for each name in the rows, with NaN where a row lacks it."""
    names = dict.fromkeys(chain.from_iterable(rows))
    return {name: np.array([row.get(name, np.nan) for row in rows], float) for name in names}
