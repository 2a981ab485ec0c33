"""The density of Gaussian innovations, and solves with their covariance."""

import math

import numpy as np
from scipy.linalg import lapack

from roaf.estimator.core.checks import Array
from roaf.estimator.core.covariance import Covariance


def whitener(S: Array) -> Array:
    """W such that WᵀW is the inverse of the covariance S, whatever the units of its rows.

    W is square and lower triangular if S is positive definite. If exact observations repeat, it
    has fewer rows, and WᵀW is a generalised inverse.
    """
    std = np.sqrt(np.where(S.diagonal() > 0, S.diagonal(), 1.0))
    factor, failed = lapack.dpotrf(S, lower=True, clean=True)
    if not failed and (factor.diagonal() > 1e-6 * std).all():
        return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    values, vectors = np.linalg.eigh(S / np.outer(std, std))
    kept = values > max(values[0], 1e-12 * values[-1])
    return (vectors[:, kept] / np.sqrt(values[kept])).T / std


def log_density(values: Array, covariance: Covariance | Array, root: Array | None = None) -> float:
    """The log density of `values` (p,) with mean 0 and the covariance `covariance` + rootᵀ root.

    `covariance` may be a matrix or p variances, and `root` is (r, p). With positive variances and
    r < p, the work is p r². The result is NaN if the sum is singular.
    """
    root = np.zeros((0, len(values))) if root is None else root
    if isinstance(covariance, Covariance):
        root = root if covariance.root is None else np.vstack([root, covariance.root])
        covariance = np.zeros(len(values)) if covariance.diagonal is None else covariance.diagonal
    if covariance.ndim == 1 and len(root) < len(values) and covariance.all():
        # Woodbury's identity and the determinant lemma leave only an r × r matrix.
        weights = covariance**-0.5
        whitened, misfit = root * weights, values * weights
        inner = whitened @ whitened.T + np.eye(len(root))
        explained, log_determinant = _quadratic_form(whitened @ misfit, inner)
        chi2 = float(misfit @ misfit) - explained
        log_determinant += np.log(covariance).sum()
    else:
        matrix = np.diag(covariance) if covariance.ndim == 1 else covariance
        total = matrix + root.T @ root if len(root) else matrix
        chi2, log_determinant = _quadratic_form(values, total)
    return -0.5 * float(chi2 + log_determinant + len(values) * math.log(2 * math.pi))


def _quadratic_form(values: Array, matrix: Array) -> tuple[float, float]:
    """valuesᵀ matrix⁻¹ values, and the logarithm of the matrix's determinant."""
    if not len(values):
        return 0.0, 0.0
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed or (factor.diagonal() ** 2 < 1e-14 * matrix.diagonal()).any():
        return math.nan, math.nan
    whitened = lapack.dtrtrs(factor, values, lower=True)[0]
    return whitened @ whitened, 2 * np.log(factor.diagonal()).sum()
