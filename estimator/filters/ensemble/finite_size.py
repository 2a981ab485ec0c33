"""The inflation that an ensemble's small size calls for: the dual form of the finite-size filter of
Bocquet, Raanes and Hannart (2015), with their correction of the prior's mode."""

import numpy as np

from roaf.estimator.core.checks import Array

FACTORS = np.geomspace(0.5, 200.0, 600)  # on the variance, among which the best is looked for
EXACT = 1e3  # an observation this many times more precise than the members is as good as exact


def finite_size_inflation(Y: Array, d: Array) -> float:
    """The factor on the forecast's anomalies. Y (sets, L, p) and d (sets, p) are whitened as for
    the square-root update. Each set of observations has its say, and these are averaged.
    """
    L = Y.shape[1]
    # More precision would not change the answer, but its rounding would drown the other terms.
    excess = np.maximum(np.linalg.norm(Y, axis=1) / EXACT, 1.0)
    Y, d = Y / excess[:, None], d / excess
    values, vectors = np.linalg.eigh(Y @ Y.swapaxes(1, 2))
    values = np.maximum(values, 0.0)
    projected = (vectors.swapaxes(1, 2) @ (Y @ d[..., None]))[..., 0] ** 2
    mode = ((L * L - 1) / L**2) ** (0.5 * np.mean(1 / (1 + values), axis=1, keepdims=True))
    prior = (L * L - 1) / L / mode / FACTORS + L * mode * np.log(FACTORS)
    explained = (projected[..., None] / (1 / FACTORS + values[..., None])).sum(axis=1)
    cost = prior - explained
    best = np.clip(cost.argmin(axis=1), 1, len(FACTORS) - 2)
    before, at, after = (np.take_along_axis(cost, best[:, None] + k, 1)[:, 0] for k in (-1, 0, 1))
    offset = np.clip((before - after) / np.maximum(2 * (before - 2 * at + after), 1e-300), -1, 1)
    return float(np.mean(FACTORS[best] * (FACTORS[1] / FACTORS[0]) ** offset)) ** 0.5
