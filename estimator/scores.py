"""What a filter's own innovations and spread say about it, cycle by cycle."""

import math

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.filters import EKF, Filter, Observation
from roaf.estimator.filters.cycling import Cycle
from roaf.estimator.filters.ensemble.base import Ensemble
from roaf.estimator.filters.parts.roots import triangle, variances_of

MEASURES = "log_likelihood", "desroziers", "coverage", "crps"


def members_of(filter: Filter) -> Array | None:
    """(L, n), if the filter is an ensemble."""
    return filter.states if isinstance(filter, Ensemble) else None


def error_root(filter: Filter) -> Array | None:
    """(r, n), with rootᵀ root the covariance of the estimate's error, if the filter has one."""
    if isinstance(filter, Ensemble):
        return (filter.states - filter.mean) / (filter.L - 1) ** 0.5
    return filter.root if isinstance(filter, EKF) else None


class Evidence:
    """The measures of a run whose truth is known. Each needs what only some filters have."""

    def __init__(self, filter: Filter) -> None:
        self.filter = filter

    def before(self, batch: Observation) -> Observation:
        """Look at the forecast for a batch."""
        self.filter.forecast(batch.time)
        root, self._batch = error_root(self.filter), batch
        self._seen = None if root is None else batch.network.observe(root)
        return batch

    def after(self, cycle: Cycle, truth: Array) -> dict[str, float]:
        network, present, row = self._batch.network, ~np.isnan(cycle.innovation), {}
        if len(innovation := cycle.innovation[present]):
            residual = self._batch.values - network.observe(cycle.analysis)
            row["desroziers"] = desroziers(innovation, residual[present])
            if self._seen is not None and network.noisy:
                noise = network.variances[present]
                row["log_likelihood"] = log_likelihood(innovation, self._seen[:, present], noise)
        if (root := error_root(self.filter)) is not None:
            within = (cycle.analysis - truth) ** 2 <= 4 * variances_of(root)
            row["coverage"] = np.count_nonzero(within) / len(within)
        if (members := members_of(self.filter)) is not None:
            row |= ensemble_scores(network.observe(members), network.observe(truth))
        return row


def log_likelihood(innovation: Array, root: Array, noise: Array) -> float:
    """For each observation, under the covariance rootᵀ root + diag(noise). `root` is (r, p)."""
    weights = noise**-0.5
    whitened, misfit = root * weights, innovation * weights
    if len(root) > len(noise):  # the smaller of two equal determinants
        whitened = triangle(whitened.T)
    inner = whitened @ whitened.T
    inner.flat[:: len(inner) + 1] += 1.0
    projected = whitened @ misfit
    chi2 = misfit @ misfit - projected @ np.linalg.solve(inner, projected)
    log_determinant = np.linalg.slogdet(inner)[1] + np.log(noise).sum()
    return -0.5 * float((chi2 + log_determinant) / len(noise) + math.log(2 * math.pi))


def desroziers(innovation: Array, residual: Array) -> float:
    """The observation error's variance, by Desroziers and others (2005), equation (3)."""
    return float(innovation @ residual) / len(innovation)


def ensemble_scores(members: Array, truth: Array) -> dict[str, float]:
    """The mean CRPS of `members` (L, p), and as `rank_k` how often k are below the truth."""
    L, errors = len(members), np.sort(members - truth, axis=0)
    spread = (2 * np.arange(L) - L + 1) @ errors / L**2
    counts = np.bincount((errors < 0).sum(axis=0))
    ranks = {f"rank_{rank}": float(counts[rank]) for rank in np.flatnonzero(counts)}
    return ranks | {"crps": float(np.abs(errors).sum() / L - spread.sum()) / len(truth)}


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


def running_mean(curve: Array, first: int = 0, weights: Array | float = 1.0) -> Array:
    """Over the entries that are present. It is NaN before the first."""
    counted = np.where(np.isfinite(curve) & (np.arange(len(curve)) >= first), weights, 0.0)
    total = counted.cumsum()
    return (counted * np.nan_to_num(curve)).cumsum() / np.where(total > 0, total, np.nan)
