"""What a filter's own innovations and spread say about it, cycle by cycle."""

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.filters import Filter, Observation
from roaf.estimator.filters.cycling import Cycle
from roaf.estimator.filters.parts.roots import variances_of
from roaf.estimator.gaussian import log_density

MEASURES = "log_likelihood", "desroziers", "coverage", "crps"


class Evidence:
    """The measures of a run whose truth is known. Each needs what only some filters have."""

    def __init__(self, filter: Filter) -> None:
        self.filter = filter

    def before(self, batch: Observation) -> Observation:
        """Look at the forecast for a batch."""
        self.filter.forecast(batch.time)
        self._batch, self._present = batch, ~np.isnan(batch.values)
        self._network = network = batch.network
        if not self._present.all():
            self._network = network = network.select(self._present)
        self._observed = self.filter.observed_root(network) if network.p else None
        return batch

    def after(self, cycle: Cycle, truth: Array) -> dict[str, float]:
        """The measures of the cycle that followed."""
        network, dynamics, row = self._network, self.filter.dynamics, {}
        if network.p:
            innovation = cycle.innovation[self._present]
            residual = network.operator.misfit(self._batch.values[self._present], cycle.analysis)
            row["desroziers"] = desroziers(innovation, residual)
            if self._observed is not None and network.noisy:
                density = log_density(innovation, network.noise, self._observed)
                row["log_likelihood"] = density / network.p
        if (root := self.filter.error_root()) is not None:
            within = dynamics.difference(cycle.analysis, truth) ** 2 <= 4 * variances_of(root)
            row["coverage"] = np.count_nonzero(within) / len(within)
        # A matrix can also be applied where a value is missing, but a function may fail there.
        operator = (self._batch.network if network.linear else network).operator
        if (ensemble := self.filter.weighted_members()) is not None and operator.shape[0]:
            members, weights = ensemble
            errors = operator.apart(truth + dynamics.difference(members, truth), truth)
            row |= ensemble_scores(errors, 0.0, weights)
        return row


def desroziers(innovation: Array, residual: Array) -> float:
    """The observation error's variance, by Desroziers and others (2005), equation (3)."""
    return float(innovation @ residual) / len(innovation)


def ensemble_scores(
    members: Array, truth: Array | float, weights: Array | None = None
) -> dict[str, float]:
    """The mean CRPS of `members` (L, p), and as `rank_k` how often k are below the truth.

    With `weights` (L,), the rank is the weight below the truth, in L + 1 equal bins.
    """
    L, errors = len(members), members - truth
    weights = np.full(L, 1 / L) if weights is None else weights
    order = errors.argsort(axis=0)
    ordered = weights[order]
    # CRPS = E|x − truth| − ½ E|x − x′|. In order, the second term is Σ w (2 Σw − w − 1) x.
    factors = ordered * (2 * ordered.cumsum(axis=0) - ordered - 1)
    crps = weights.dot(np.abs(errors)).sum() - np.vdot(factors, np.sort(errors, axis=0))
    counts = np.bincount(np.minimum((L + 1) * weights.dot(errors < 0), L).astype(int))
    ranks = {f"rank_{rank}": float(counts[rank]) for rank in np.flatnonzero(counts)}
    return ranks | {"crps": float(crps) / errors.shape[1]}


def summarise(curves: dict[str, Array], first: int, members: int) -> None:
    """Turn each measure into its mean so far from cycle `first` on, and the ranks into one curve,
    `rank_histogram`, whose step k + 1 is the share of rank k."""
    for name in curves.keys() & MEASURES:
        curves[name] = running_mean(curves[name], first)
    if "desroziers" in curves:
        curves["desroziers"] = np.sqrt(np.maximum(curves["desroziers"], 0.0))
    ranks = {int(name[5:]): curves.pop(name) for name in list(curves) if name.startswith("rank_")}
    counts = np.zeros(max([members, *ranks]) + 1)
    for rank, curve in ranks.items():
        counts[rank] = np.nansum(curve[first:])
    if counts.any():
        curves["rank_histogram"] = counts / counts.sum()


def running_mean(
    curve: Array, first: int = 0, weights: Array | float = 1.0, power: int = 1
) -> Array:
    """The mean so far of the entries that are present, from index `first` on, and NaN before it.

    With `power=2` it is their root mean square.
    """
    counted = np.where(np.isfinite(curve) & (np.arange(len(curve)) >= first), weights, 0.0)
    total = counted.cumsum()
    sums = (counted * np.nan_to_num(curve**power)).cumsum()
    return (sums / np.where(total > 0, total, np.nan)) ** (1 / power)
