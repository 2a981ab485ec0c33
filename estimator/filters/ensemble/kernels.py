"""The arithmetic of the ensemble filters. Small ensembles would otherwise spend their time in
Python, so these kernels allocate their own small results."""

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.core.jit import kernel


@kernel
def perturbed_update(
    anomalies: Array, K: Array, H: Array, innovation: Array, variances: Array, draws: Array
) -> tuple[Array, Array, float, float]:
    """The stochastic update with the gain Kᵀ (p, n), for a small H (p, n) and standard normal
    `draws` (L, p). Returns the mean's change, the new anomalies, ζᵀS⁻¹ζ and trace(HK)."""
    (L, n), p = anomalies.shape, len(H)
    shift, updated, chi2, trace = np.zeros(n), anomalies.copy(), 0.0, 0.0
    for j in range(p):
        centre, std = draws[:, j].mean(), np.sqrt(variances[j])
        for member in range(L):
            misfit = std * (draws[member, j] - centre)
            for i in range(n):
                misfit -= H[j, i] * anomalies[member, i]
            for i in range(n):
                updated[member, i] += misfit * K[j, i]
        for i in range(n):
            shift[i] += innovation[j] * K[j, i]
            trace += H[j, i] * K[j, i]
    for j in range(p):
        residual = innovation[j]
        for i in range(n):
            residual -= H[j, i] * shift[i]
        chi2 += innovation[j] * residual / variances[j]
    return shift, updated, chi2, trace


@kernel
def to_increments(anomalies: Array, shift: Array, updated: Array, inflation: Array) -> None:
    """Turn the `updated` anomalies, in place, into the members' increments."""
    for member in range(len(updated)):
        for i in range(len(shift)):
            updated[member, i] = shift[i] + inflation[i] * updated[member, i] - anomalies[member, i]


@kernel
def _reflect(rows: Array, v: Array, work: Array) -> None:
    """rows ← (I − 2 v vᵀ / vᵀv) rows."""
    work[:] = 0.0
    length = 0.0
    for j in range(len(v)):
        length += v[j] * v[j]
        for i in range(len(work)):
            work[i] += v[j] * rows[j, i]
    for j in range(len(v)):
        weight = 2 * v[j] / length
        for i in range(len(work)):
            rows[j, i] -= weight * work[i]


@kernel
def rotate(anomalies: Array, draws: Array) -> None:
    """Apply, in place, a uniformly random orthogonal matrix that keeps the members' sum.

    It is Stewart's (1980) product of reflections, from L (L − 1) / 2 standard normal `draws`.
    """
    L = len(anomalies)
    work, gather = np.empty(anomalies.shape[1]), np.ones(L)
    gather[0] += np.sqrt(L)
    _reflect(anomalies, gather, work)  # the first row now holds the sum
    used = 0
    for size in range(1, L):
        v = draws[used : used + size]
        used += size
        sign = 1.0 if v[0] >= 0 else -1.0
        v[0] += sign * np.sqrt(np.sum(v * v))
        anomalies[L - size] *= -sign
        _reflect(anomalies[L - size :], v, work)
    _reflect(anomalies, gather, work)
