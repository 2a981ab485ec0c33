"""A few innovations whose increments determine the whole gain, so that it needs no p × p array."""

import numpy as np
from scipy.linalg import qr

from roaf.estimator.core.checks import Array
from roaf.estimator.core.covariance import Covariance

FEW = 256  # rows, up to which the identity serves


def gain_probes(A: Array, noise: Covariance) -> tuple[Array, Array]:
    """Z and W, both (p, k), with K = (K Z) Wᵀ for the gain of z = A ξ + noise, Cov(ξ) = I.

    The gain sees only the part of a whitened innovation that lies in the range of the whitened A.
    Exact rows cannot be whitened, and get a basis of their own.
    """
    p = len(A)
    if noise.root is not None and not noise.triangular:  # its factors act as more coefficients
        A = np.hstack([A, noise.root.T])
    if noise.triangular or p <= max(FEW, 2 * A.shape[1]):
        identity = np.eye(p)
        return identity, identity
    variances = np.zeros(p) if noise.diagonal is None else noise.diagonal
    exact = variances == 0
    std = np.sqrt(np.where(exact, 1.0, variances))[:, None]
    whitened = A / std
    basis = np.hstack([_range(whitened, rows) for rows in (exact, ~exact) if rows.any()])
    return basis * std, basis / std


def _range(A: Array, chosen: Array) -> Array:
    """Orthonormal columns that span the `chosen` rows of A, and are zero in the others.

    With the large rows first and the columns pivoted, each row keeps its own digits.
    """
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(-np.abs(A[rows]).max(axis=1, initial=0.0), kind="stable")]
    basis = np.zeros((len(A), min(len(rows), A.shape[1])))
    if basis.size:
        basis[rows] = qr(A[rows], mode="economic", pivoting=True, check_finite=False)[0]
    return basis
