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
def transform_members(
    members: Array, mean: Array, weights: Array, root: Array, inflation: float, out: Array
) -> float:
    """out = mean + (weights + inflation · root) anomalies. Returns the new spread: the root of the
    mean variance."""
    L, n = members.shape
    anomalies = np.empty((L, n))
    for member in range(L):
        for i in range(n):
            anomalies[member, i] = members[member, i] - mean[i]
    np.dot(root, anomalies, out)
    centre, squares = mean + weights @ anomalies, 0.0
    for member in range(L):
        for i in range(n):
            anomaly = inflation * out[member, i]
            squares += anomaly * anomaly
            out[member, i] = centre[i] + anomaly
    return np.sqrt(squares / (n * (L - 1)))


@kernel
def _reflect(rows: Array, v: Array, work: Array) -> None:
    """The last len(v) of `rows` ← (I − 2 v vᵀ / vᵀv) times them. Rows are short, so four share
    each loop."""
    size, n, top = len(v), len(work), len(rows) - len(v)
    length, odd = 0.0, size % 4
    for j in range(size):
        length += v[j] * v[j]
    for i in range(n):
        work[i] = 0.0
    for j in range(odd):
        for i in range(n):
            work[i] += v[j] * rows[top + j, i]
    for j in range(odd, size, 4):
        a, b, c, d, k = v[j], v[j + 1], v[j + 2], v[j + 3], top + j
        for i in range(n):
            work[i] += a * rows[k, i] + b * rows[k + 1, i] + c * rows[k + 2, i] + d * rows[k + 3, i]
    for j in range(size):
        weight = 2 / length * v[j]
        for i in range(n):
            rows[top + j, i] -= weight * work[i]


@kernel
def rotate(anomalies: Array, draws: Array) -> None:
    """Apply, in place, a uniformly random orthogonal matrix that keeps the members' sum.

    It is Stewart's (1980) product of reflections, from L (L − 1) / 2 standard normal `draws`,
    which it overwrites.
    """
    L, n = anomalies.shape
    work, gather = np.empty(n), np.ones(L)
    gather[0] += np.sqrt(L)
    _reflect(anomalies, gather, work)  # the first row now holds the sum
    used = 0
    for size in range(1, L):
        v, length = draws[used : used + size], 0.0
        used += size
        for j in range(size):
            length += v[j] * v[j]
        sign = 1.0 if v[0] >= 0 else -1.0
        v[0] += sign * np.sqrt(length)
        for i in range(n):
            anomalies[L - size, i] *= -sign
        _reflect(anomalies, v, work)
    _reflect(anomalies, gather, work)
