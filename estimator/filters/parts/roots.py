"""Square roots (r, n) of a covariance rootᵀ root. Stacking two roots adds their covariances."""

import numpy as np

from roaf.estimator.core.checks import Array

CHUNK = 2**18  # elements that are factorised at once


def variances_of(root: Array) -> Array:
    return np.einsum("ji,ji->i", root, root)


def root_of(anomalies: Array, weights: Array) -> Array:
    """Of L members about their mean: the covariance is L / (L − 1) · Σ weight · anomaly²."""
    return anomalies * np.sqrt(weights * (len(weights) / (len(weights) - 1)))[:, None]


def anomalies_of(root: Array, weights: Array) -> Array:
    """The inverse of `root_of`. A member with no weight is put at the mean."""
    return root / root_of(np.ones((len(root), 1)), np.where(weights > 0, weights, 1.0))


def triangle(rows: Array) -> Array:
    """An upper triangular G with GᵀG = rows rowsᵀ, with no copy of all the `rows` (k, n)."""
    step = max(CHUNK // max(len(rows), 1), 4 * len(rows))
    G = np.zeros((0, len(rows)))
    for start in range(0, rows.shape[1], step):
        G = np.asarray(np.linalg.qr(np.vstack([G, rows[:, start : start + step].T]), mode="r"))
    return G


def compress(root: Array, limit: int = 500) -> Array:
    """A root of the same covariance with at most n rows; past `limit`, its leading half."""
    if len(root) > root.shape[1]:
        root = np.asarray(np.linalg.qr(root, mode="r"))
    return root if len(root) <= limit else leading(root, limit // 2)


def leading(root: Array, m: int | None = None) -> Array:
    """The m leading modes of rootᵀ root, each times its standard deviation."""
    rotation, _ = _principal(root)
    return rotation[:, :m].T @ root  # a rotation of the rows is exact in every column's units


def symmetric_root(root: Array, rows: Array) -> Array:
    """(rootᵀ root)^½ applied to each of `rows`. Unlike a Cholesky factor, it may be singular."""
    rotation, spread = _principal(root)
    real = spread > 1e-15 * spread.max(initial=0.0)
    modes = rotation[:, real].T @ root
    return (rows @ modes.T / spread[real]) @ modes


def _principal(root: Array) -> tuple[Array, Array]:
    """Its left singular vectors and singular values."""
    small = triangle(root).T if root.size > CHUNK and root.shape[1] > len(root) else root
    rotation, spread, _ = np.linalg.svd(small, full_matrices=False)
    return rotation, spread
