"""What the rows of `states` mean in a filter that has not declared it."""

import warnings
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array

UNCLEAR = (
    "{} keeps {} states, and the first is taken as its estimate. If they are members, derive it "
    "from Ensemble or define `mean`. If the first is meant, set ESTIMATE_FIRST = True."
)
UNEQUAL = (
    "{}'s mean is no longer the average of its states, which are scored as equal members. "
    "Define `weighted_members`, or derive it from Ensemble and set `weights`."
)


def are_members(filter: Any, own_mean: bool, first_guess: Array | None) -> bool:
    """They are if the filter defines `mean` as their average. Otherwise the first is the estimate,
    which is clear if it alone has started at the first guess."""
    if own_mean:
        is_mean = (filter.states == filter.mean).all(axis=1)
        return bool(is_mean.all() or not is_mean[0]) and _mean_is_average(filter)
    if np.flatnonzero((filter.states == first_guess).all(axis=1)).tolist() != [0]:
        warnings.warn(UNCLEAR.format(type(filter).__name__, len(filter.states)), stacklevel=4)
    return False


def as_equal_members(filter: Any) -> tuple[Array, Array]:
    if not _mean_is_average(filter):
        warnings.warn(UNEQUAL.format(type(filter).__name__), stacklevel=1)
    return filter.states, np.full(len(filter.states), 1 / len(filter.states))


def _mean_is_average(filter: Any) -> bool:
    offset = filter.dynamics.difference(filter.states, filter.mean).mean(axis=0)
    return not (np.abs(offset) > 1e-6 * np.abs(filter.states).max(axis=0)).any()
