"""Filling a history's gaps from its own leading modes, after Beckers and Rixen (2003).

The modes' amplitudes in time are found on a sample of the cells. Each cell is regressed on them.
"""

from dataclasses import dataclass

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.learning.season import anomalies, regress

RANKS = (1, 2, 3, 5, 8, 12, 18)
SWEEPS = 12  # for each rank


@dataclass
class Filler:
    """`predictors` (snapshots, k) are the season's weights and then the amplitudes. `ridge` (k,)
    is the penalty on the square of each one's coefficient in a cell with gaps."""

    predictors: Array
    ridge: Array

    def __call__(self, values: Array) -> Array:
        """(snapshots, cells), with no gaps."""
        gappy = np.isnan(values).any(axis=0)
        if not gappy.any():
            return values
        some, filled = values[:, gappy], values.copy()
        filled[:, gappy] = np.where(np.isnan(some), self._fitted(some), some)
        return filled

    def lost_variance(self, values: Array) -> Array:
        """(cells,): what filling takes from each variance, as filled values have no scatter."""
        gaps, lost = np.isnan(values).sum(axis=0), np.zeros(values.shape[1])
        some = values[:, gaps > 0]
        freedom = np.maximum(np.isfinite(some).sum(axis=0) - 1 - len(self.ridge), 1)
        lost[gaps > 0] = np.nansum((some - self._fitted(some)) ** 2, axis=0) / freedom
        return lost * gaps / len(values)

    def _fitted(self, values: Array) -> Array:
        coefficients = regress(self.predictors, values, self.ridge)
        return coefficients[0] + self.predictors @ coefficients[1:]


def learn_filler(series: Array, weights: Array) -> Filler:
    """With as many modes as best predict values that are held out."""
    best = Filler(weights, np.full(weights.shape[1], 0.1))
    rng, gaps = np.random.default_rng(0), np.isnan(series)
    held = ~gaps & (rng.random(series.shape) < 0.1)
    held &= (~gaps & ~held).any(axis=0)
    if not gaps.any() or not held.any():
        return best
    hidden, count = gaps | held, len(series)
    filled = best(np.where(hidden, np.nan, series))
    least, amplitudes = np.mean((filled - series)[held] ** 2), np.zeros((count, 0))
    for rank in (rank for rank in RANKS if rank <= min(series.shape) // 3):
        amplitudes = np.c_[amplitudes, rng.normal(size=(count, rank - amplitudes.shape[1]))]
        for _ in range(SWEEPS):
            rest = anomalies(weights, filled, regress(weights, filled))
            amplitudes = np.linalg.qr(rest @ (rest.T @ amplitudes))[0]
            patterns = amplitudes.T @ rest
            filled -= hidden * (rest - amplitudes @ patterns)
        error = np.mean((filled - series)[held] ** 2)
        if error < 0.98 * least:
            ridge = error / np.maximum(np.mean(patterns**2, axis=1) / count, 1e-300) + 1e-9
            predictors = np.c_[weights, count**0.5 * amplitudes]
            least, best = error, Filler(predictors, np.r_[best.ridge[: weights.shape[1]], ridge])
    return best
