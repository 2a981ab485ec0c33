"""What a twin experiment observes, where in each cycle, and with what noise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.filters import Observation
from roaf.estimator.filters.dynamics import returned
from roaf.experiments.errors import one_line

KEY = "experiment.H"
Function = Callable[[Array], Any]


@dataclass
class Sensors:
    """There are `count` sites that could be observed, and the first cycle observes `sites` (p,).

    `operator` gives the value at every site: a matrix (count, n), or a function from states (k, n)
    to (k, count). Only a function needs the sites' `positions`.
    """

    operator: Any
    count: int
    sites: Array
    positions: Array | None = None

    def schedule(self, moving: int | str | None, cycles: int, rng: np.random.Generator) -> Array:
        """(cycles, p): the sites of each cycle."""
        p = len(self.sites)
        if isinstance(moving, str):
            return np.sort([rng.choice(self.count, p, replace=False) for _ in range(cycles)])
        shifts = (moving or 0) % self.count * np.arange(cycles)
        return (self.sites + shifts[:, None]) % self.count

    def observe(
        self, times: Array, truths: Array, sites: Array, errors: Array, noise_var: Any
    ) -> list[Observation]:
        """A batch for each time. `sites` and `errors` are (cycles, p); a NaN error is a gap.

        Cycles with the same sites share one network, and so the gains that are made for it.
        """
        cycles_of: dict[bytes, list[int]] = {}
        for cycle, used in enumerate(sites):
            cycles_of.setdefault(used.tobytes(), []).append(cycle)
        batches: dict[int, Observation] = {}
        for cycles in cycles_of.values():
            used = sites[cycles[0]]
            if callable(self.operator):
                H = partial(_values_at, self.operator, self.count, used)
                values = np.array([H(truths[[cycle]])[0] for cycle in cycles])
            else:
                H = self.operator[used]
                values = np.array([H @ truths[cycle] for cycle in cycles])
            if not (finite := np.isfinite(values).all(axis=1)).all():
                cycle = cycles[np.argmin(finite)] + 1
                raise ValueError(f"{KEY} is not finite for the truth of cycle {cycle}")
            positions = None if self.positions is None else self.positions[used]
            values += errors[cycles]
            series = Observation.series(times[cycles], values, H, noise_var, positions)
            batches.update(zip(cycles, series, strict=True))
        return [batches[cycle] for cycle in range(len(times))]


def draw_errors(
    shape: tuple[int, ...], noise_var: Any, missing_share: float, rng: np.random.Generator
) -> Array:
    """The noise of observations (..., p), with NaN for those that go missing."""
    errors = np.sqrt(noise_var) * rng.standard_normal(shape)
    errors[rng.random(shape) < missing_share] = np.nan
    return errors


def load_function(name: Any) -> Function:
    """The function with that dotted name. From Python, it may be given itself."""
    try:
        function = resolve_name(name) if isinstance(name, str) else name
    except Exception as error:  # a user's module may raise anything on import
        raise ValueError(f"cannot load H={name}: {one_line(error)}") from error
    if not callable(function):
        raise ValueError(f"H must name a function, as in mine.observe, not {name!r}")
    return function


def count_values(function: Function, state: Array) -> int:
    """How many values the function gives for a state. This also tries it on a batch."""
    states = state + 0.01 * np.random.default_rng(0).random((3, len(state)))
    try:
        with np.errstate(all="ignore"):
            together, alone = np.array(function(states.copy())), function(states[1:2].copy())
    except Exception as error:  # it is the user's code
        raise ValueError(f"{KEY} failed on states of shape (k, n): {one_line(error)}") from error
    together = returned(f"{KEY}, given 3 states as rows,", together, (3, None))
    count = together.shape[1]
    if count == 0:
        raise ValueError(f"{KEY} must return at least one value for each state")
    alone = returned(f"{KEY}, given 1 state as a row,", alone, (1, count))
    rounding = 1e-5 * np.abs(alone[np.isfinite(alone)]).max(initial=0.0)
    if not np.allclose(together[1], alone[0], rtol=0, atol=rounding, equal_nan=True):
        raise ValueError(
            f"{KEY} must treat each row of its states (k, n) apart from the others, "
            "and draw no noise: is an axis=1 missing?"
        )
    return count


def _values_at(function: Function, count: int, sites: Array, states: Array) -> Array:
    return returned(KEY, function(states), (len(states), count))[:, sites]
