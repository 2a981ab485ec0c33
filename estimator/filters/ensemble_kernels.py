"""The arithmetic of the ensemble filters. Small ensembles would otherwise spend their time in
Python, so these kernels allocate their own small results."""

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.core.jit import kernel

BATCH = 64  # sites that share the vector lanes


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
def inflate(anomalies: Array, shift: Array, updated: Array, inflation: float) -> Array:
    """Inflate `updated` in place, and return each member's increment."""
    increments = np.empty_like(updated)
    for member in range(len(updated)):
        for i in range(len(shift)):
            updated[member, i] *= inflation
            increments[member, i] = shift[i] + updated[member, i] - anomalies[member, i]
    return increments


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


@kernel
def transform(Y: Array, d: Array) -> tuple[Array, Array, float]:
    """For whitened Y (L, p) = R^-½ H anomalies / √(L − 1) and d (p,) = R^-½ ζ, with C = I + Y Yᵀ:

    the weights C⁻¹ Y d (L,), the symmetric root C^-½ (L, L), and trace(HK) = L − trace(C⁻¹).
    """
    C, L = Y @ Y.T, len(Y)
    bound = 1.0 + np.sqrt(np.sum(C * C))
    if bound < 1e4:
        root, image = np.eye(L) / np.sqrt(bound), (C + np.eye(L)) / np.sqrt(bound)
        low = 1 / np.sqrt(bound)
        while low < 1 - 1e-14:
            a, b, low = _newton_schulz(low)
            step = a * np.eye(L) + b * (root @ image)
            root, image = step @ root, image @ step
    else:
        values, vectors = np.linalg.eigh(C)
        root = (vectors / np.sqrt(1.0 + np.maximum(values, 0.0))) @ vectors.T
    return root @ (root @ (Y @ d)), root, L - np.sum(root * root)


@kernel
def _newton_schulz(low: float) -> tuple[float, float, float]:
    """x ← x (a + b x²) takes [low, 1] closest to 1. Returns a, b and the next `low`.

    Applied to the matrices Z → C^-½ and Z C, with x² = Z C Z, it needs only products, which beat
    an eigendecomposition at the sizes of an ensemble.
    """
    scale = np.sqrt(3 / (1 + low + low * low))
    a, b = 1.5 * scale, -0.5 * scale**3
    return a, b, low * (a + b * low * low)


@kernel
def _products(A: Array, B: Array, out: Array) -> None:
    """out = A @ B for each of the matrices along the last axis, of (L, L, BATCH)."""
    L = len(A)
    for i in range(L):
        for j in range(L):
            for s in range(BATCH):
                out[i, j, s] = A[i, 0, s] * B[0, j, s] if L % 2 else 0.0
            for k in range(L % 2, L, 2):
                for s in range(BATCH):
                    out[i, j, s] += A[i, k, s] * B[k, j, s] + A[i, k + 1, s] * B[k + 1, j, s]


@kernel
def _inverse_roots(C: Array, work: Array) -> Array:
    """(I + C)^-½ for each matrix along the last axis. It overwrites C and `work` (3, *C.shape)."""
    L = len(C)
    largest = 0.0
    for s in range(BATCH):
        trace = 0.0
        for i in range(L):
            trace += C[i, i, s]
        largest = max(largest, trace)
    image, root, step, spare = C, work[0], work[1], work[2]
    if L > 24 or not largest < 1e6:
        for s in range(BATCH):
            values, vectors = np.linalg.eigh(np.ascontiguousarray(C[:, :, s]))
            root[:, :, s] = (vectors / np.sqrt(1.0 + np.maximum(values, 0.0))) @ vectors.T
        return root
    low = 1 / np.sqrt(1 + largest)
    root[:] = 0.0
    for i in range(L):
        root[i, i] = low
        image[i, i] += 1.0
    image *= low
    while low < 1 - 1e-14:
        a, b, low = _newton_schulz(low)
        _products(root, image, step)
        flat = step.reshape(-1)
        for i in range(len(flat)):
            flat[i] *= b
        for i in range(L):
            for s in range(BATCH):
                step[i, i, s] += a
        _products(step, root, spare)
        root, spare = spare, root
        _products(image, step, spare)
        image, spare = spare, image
    return root


@kernel
def local_transform(
    Y: Array, d: Array, starts: Array, nearby: Array, tapers: Array, bounds: Array,
    variables: Array, anomalies: Array, shift: Array,
) -> None:  # fmt: skip
    """`transform` at each site, in place on `anomalies` (L, n) and into `shift` (n,).

    Site s sees the observations nearby[starts[s]:starts[s + 1]], with their precisions multiplied
    by `tapers`, and owns variables[bounds[s]:bounds[s + 1]]. Y is (p, L) here.
    """
    L, sites = Y.shape[1], len(starts) - 1
    C, work, pulls = np.empty((L, L, BATCH)), np.empty((3, L, L, BATCH)), np.empty((BATCH, L))
    one, half, column = np.empty((L, L)), np.empty(L), np.empty(L)
    for first in range(0, sites, BATCH):
        C[:], pulls[:] = 0.0, 0.0
        for s in range(min(BATCH, sites - first)):
            one[:] = 0.0
            for entry in range(starts[first + s], starts[first + s + 1]):
                j = nearby[entry]
                for a in range(L):
                    weight = tapers[entry] * Y[j, a]
                    pulls[s, a] += weight * d[j]
                    for b in range(L):
                        one[a, b] += weight * Y[j, b]
            for a in range(L):
                for b in range(L):
                    C[a, b, s] = one[a, b]
        roots = _inverse_roots(C, work)
        for s in range(min(BATCH, sites - first)):
            for a in range(L):
                half[a] = 0.0
                for b in range(L):
                    one[a, b] = roots[a, b, s]
                    half[a] += one[a, b] * pulls[s, b]
            for entry in range(bounds[first + s], bounds[first + s + 1]):
                i, total = variables[entry], 0.0
                for a in range(L):
                    column[a] = anomalies[a, i]
                for a in range(L):
                    value = 0.0
                    for b in range(L):
                        value += one[a, b] * column[b]
                    anomalies[a, i] = value
                    total += half[a] * value
                shift[i] = total / np.sqrt(L - 1)
