"""The truth of a twin experiment, whose model may differ from the filter's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array, as_finite
from roaf.estimator.filters.dynamics import Dynamics


@dataclass
class Scenario:
    """The truth at each observation time, and what the filter is told at the start.

    `truths` (cycles, n) holds the filter's variables only. With an `origin`, every seed takes the
    same offline samples, from a free run that starts there.
    """

    truths: Array
    mean: Array
    cov: Any
    origin: Array | None = None


def simulate(
    model: Any, state: Array, times: Array, rng: np.random.Generator, leading: int | None = None
) -> Array:
    """The truth at times[1:], with the model's noise: all its variables, or the `leading` ones."""
    dynamics, states = Dynamics(model, len(state)), state[None]
    truths = np.empty((len(times) - 1, leading or len(state)))
    for i, (start, end) in enumerate(zip(times[:-1].tolist(), times[1:].tolist(), strict=True)):
        states = dynamics.add_noise(dynamics.advance(states, start, end), end - start, rng)
        truths[i] = states[0, :leading]
    if not (finite := np.isfinite(truths).all(axis=1)).all():
        raise ValueError(
            f"the truth is not finite from cycle {np.argmin(finite) + 1}: check its model"
        )
    return truths


def hidden_start(truth: Any, n: int) -> Array:
    """The start of those variables of the truth that follow the filter's `n`. Often there are none.

    The filter's variables are the truth's leading ones, as the slow ones of a two-scale system are.
    """
    stated = getattr(truth, "initial_state", None)
    start = np.zeros(0) if stated is None else as_finite("truth.initial_state", stated).ravel()
    size = getattr(truth, "n", len(start) or n)
    if size < n:
        raise ValueError(
            f"the truth has {size} variables and the filter's model {n}: "
            "the truth needs at least as many, with the filter's first"
        )
    if size > n and len(start) != size:
        raise ValueError(
            f"the truth has more variables than the filter's model, so it needs an "
            f"`initial_state` of {size} values"
        )
    return start[n:size]


def require_same_grid(model: Any, truth: Any, keys: list[str]) -> None:
    """Refuse a truth whose state cannot be compared with the model's, cell by cell."""
    if not isinstance(truth, type(model)) and not isinstance(model, type(truth)):
        raise ValueError(f"in this experiment the truth must be a {type(model).__name__} too")
    for key in keys:
        if (own := getattr(truth, key)) != (wanted := getattr(model, key)):
            raise ValueError(
                f"the truth must be on the model's grid, but its {key} is {own:g}, not {wanted:g}"
            )
