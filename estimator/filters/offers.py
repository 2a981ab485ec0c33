"""What follows from a filter's offers, where it has not declared or reported a thing itself."""

import warnings
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.filters.gains.reduced import RootGain
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.roots import compress

UNCLEAR = (
    "{} keeps {} states, and the first is taken as its estimate. If they are members, derive it "
    "from Ensemble or define `mean`. If the first is meant, set ESTIMATE_FIRST = True."
)
UNEQUAL = (
    "{}'s mean is no longer the average of its states, which are scored as equal members. "
    "Define `weighted_members`, or derive it from Ensemble and set `weights`."
)


class Offers:
    """What has been found out about one filter since its start."""

    states_are_members: bool | None = None  # None until there are several
    reports_chi2 = False

    def interpret_states(self, filter: Any, first_guess: Array | None = None) -> None:
        """Several states are members if the filter defines `mean` as their average. Otherwise the
        first is the estimate, which is clear if it alone has started at the first guess."""
        states = filter.states
        if self.states_are_members is not None or len(states) < 2:
            return
        self.states_are_members = False
        if filter.ESTIMATE_FIRST or _redefines(filter, "weighted_members"):
            return
        if _redefines(filter, "mean"):
            is_mean = (states == filter.mean).all(axis=1)
            means_the_first = is_mean[0] and not is_mean.all()
            self.states_are_members = not means_the_first and _mean_is_average(filter)
        elif np.flatnonzero((states == first_guess).all(axis=1)).tolist() != [0]:
            warnings.warn(UNCLEAR.format(type(filter).__name__, len(states)), stacklevel=3)

    def equal_members(self, filter: Any) -> tuple[Array, Array] | None:
        if not self.states_are_members or len(filter.states) < 2:
            return None
        if not _mean_is_average(filter):
            warnings.warn(UNEQUAL.format(type(filter).__name__), stacklevel=1)
        return filter.states, np.full(len(filter.states), 1 / len(filter.states))

    def complete_diagnostics(
        self, filter: Any, network: Network, innovation: Array, observed: Array | None
    ) -> None:
        """Add the spread, and χ² from the forecast's `observed` root, if the analysis has not."""
        diagnostics = filter.diagnostics
        self.reports_chi2 |= "chi2" in diagnostics
        if observed is not None and not self.reports_chi2 and network.noisy:
            observed = compress(observed, limit=len(observed))
            diagnostics["chi2"] = RootGain(observed, network, observed=observed).chi2(innovation)
        if "spread" not in diagnostics and (root := filter.error_root()) is not None:
            diagnostics["spread"] = filter.dynamics.size(root, 1)


def _redefines(filter: Any, name: str) -> bool:
    """Whether a class other than the base of all filters defines it."""
    return sum(name in vars(kind) for kind in type(filter).__mro__) > 1


def _mean_is_average(filter: Any) -> bool:
    offset = filter.dynamics.difference(filter.states, filter.mean).mean(axis=0)
    return not (np.abs(offset) > 1e-6 * np.abs(filter.states).max(axis=0)).any()
