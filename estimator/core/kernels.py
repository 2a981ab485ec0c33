"""The rank-1 update in square-root form, and Givens rotations.

A covariance is held as `root`, of shape (r, n), with M = rootᵀ root. An independent exact
observation takes one row out of `root`. That row's place is then *spent*: it holds the derivative
of the mean with respect to that observation's value, which is all that is needed to recognise
dependent rows later and to reconcile those that conflict.
"""

import math

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.core.jit import kernel


@kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def _abs_dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += abs(a[i] * b[i])
    return total


@kernel
def _project(root: Array, spent: int, h: Array, a: Array, g: Array) -> float:
    """a = root hᵀ (r,), and g = M hᵀ (n,) from the rows not spent. Returns h M hᵀ."""
    r, n = root.shape
    for i in range(n):
        g[i] = 0.0
    variance = 0.0
    fours = spent + (r - spent) % 4
    for j in range(fours):
        a[j] = _dot(root[j], h)
        if j >= spent:
            for i in range(n):
                g[i] += a[j] * root[j, i]
    for j in range(fours, r, 4):  # four rows at a time keep four streams from memory going
        a0 = a1 = a2 = a3 = 0.0
        for i in range(n):
            a0 += root[j, i] * h[i]
            a1 += root[j + 1, i] * h[i]
            a2 += root[j + 2, i] * h[i]
            a3 += root[j + 3, i] * h[i]
        for i in range(n):
            g[i] += (
                a0 * root[j, i] + a1 * root[j + 1, i] + a2 * root[j + 2, i] + a3 * root[j + 3, i]
            )
        a[j], a[j + 1], a[j + 2], a[j + 3] = a0, a1, a2, a3
    for j in range(spent, r):
        variance += a[j] * a[j]
    return variance


@kernel
def _downdate(root: Array, spent: int, a: Array, g: Array, variance: float, noise: float) -> int:
    """M ← M − k h M with k = g / (h M hᵀ + α): Hoang and Baraille (2014), (7c) and (18c).

    A Householder reflection gathers all that h sees into one row, whose index is returned. That
    row is then multiplied by √(α / (h M hᵀ + α)). Nothing is subtracted along h, so a variance
    far below the prior's keeps its digits, and α = 0 leaves exactly zero.
    """
    r, n = root.shape
    pivot = spent
    for j in range(spent + 1, r):
        if abs(a[j]) > abs(a[pivot]):
            pivot = j
    norm = math.copysign(math.sqrt(variance), a[pivot])
    to_gain, to_unit, to_mirror = 1.0 / (variance + noise), 1.0 / norm, 1.0 / (norm + a[pivot])
    for j in range(spent):
        weight = a[j] * to_gain
        for i in range(n):
            root[j, i] -= weight * g[i]
    shrink = math.sqrt(noise * to_gain) * to_unit
    for i in range(n):
        mirror = (g[i] * to_unit + root[pivot, i]) * to_mirror
        root[pivot, i] = shrink * g[i]
        g[i] = mirror
    a[pivot] = 0.0
    for j in range(r - 4, spent - 1, -4):  # backwards: the last rows read are still in cache
        a0, a1, a2, a3 = a[j], a[j + 1], a[j + 2], a[j + 3]
        for i in range(n):
            mirror = g[i]
            root[j, i] -= a0 * mirror
            root[j + 1, i] -= a1 * mirror
            root[j + 2, i] -= a2 * mirror
            root[j + 3, i] -= a3 * mirror
    for j in range(spent, spent + (r - spent) % 4):
        weight = a[j]
        for i in range(n):
            root[j, i] -= weight * g[i]
    return pivot


@kernel
def _move_means(means: Array, h: Array, z: Array, g: Array, total: float) -> None:
    """x ← x + k (z − h x) for each row x of `means`, with k = g / total: (7a) and (18a)."""
    for c in range(means.shape[0]):
        step = (z[c] - _dot(h, means[c])) / total
        for i in range(h.size):
            means[c, i] += step * g[i]


@kernel
def update_noisy(
    root: Array, spent: int, means: Array, H: Array, Z: Array, noise: Array, work: Array
) -> None:
    """Algorithm (18) for rows H (p, n) with variances `noise` (p,) > 0.

    Each column of Z (p, k) is a set of observed values, and moves its own row of `means` (k, n).
    `work` has shape (2, max(r, n)).
    """
    a, g = work[0], work[1]
    for row in range(H.shape[0]):
        h = H[row]
        variance = _project(root, spent, h, a, g)
        if variance > 0.0:
            _move_means(means, h, Z[row], g, variance + noise[row])
            _downdate(root, spent, a, g, variance, noise[row])


@kernel
def update_one(
    root: Array, spent: int, means: Array, h: Array, z: float, noise: float, work: Array
) -> bool:
    """`update_noisy` for one row. Changes nothing and returns False if h is not finite."""
    a, g = work[0], work[1]
    innovation = z - _dot(h, means[0])
    if not abs(innovation) < math.inf:  # isfinite tests x − x, which reordering folds to 0
        return False
    variance = _project(root, spent, h, a, g)
    if variance > 0.0:
        step = innovation / (variance + noise)
        for i in range(h.size):
            means[0, i] += step * g[i]
        _downdate(root, spent, a, g, variance, noise)
    return True


@kernel
def weigh_rows(H: Array, Z: Array, noise: Array, means: Array, out: Array) -> None:
    """out (p, n + k) = [H, Z − H meansᵀ] / √noise. Columns that Z lacks count as zero."""
    p, n = H.shape
    for row in range(p):
        weight = 1 / math.sqrt(noise[row])
        for i in range(n):
            out[row, i] = weight * H[row, i]
        for c in range(len(means)):
            predicted = 0.0
            for i in range(n):
                predicted += H[row, i] * means[c, i]
            out[row, n + c] = weight * ((Z[row, c] if c < Z.shape[1] else 0.0) - predicted)


@kernel
def update_exact(
    root: Array,
    spent: int,
    means: Array,
    H: Array,
    Z: Array,
    scales: Array,
    tolerance: float,
    ledger: Array,
    sizes: Array,
    misfits: Array,
    work: Array,
) -> int:
    """Algorithm (7) for exact rows. Returns the new number of spent rows.

    A row is dependent when √(h M hᵀ) is within the rounding of the terms that formed it: its own
    prior size, `scales` (p,), and those of the spent rows that it combines. No unit enters.

    A dependent row leaves `root` and `means` alone. It goes into `ledger` (r, k + r), the
    triangular least-squares problem [t | T] for corrections to the spent rows' values, which
    yields (10) in any order. `sizes` (r, k + 1) remembers each spent row's values and scale.
    `misfits` (p,) gets −1 for an independent row, else its disagreement beyond rounding.
    `work` has shape (3, max(r + k, n)).
    """
    k, n = means.shape
    a, g, line = work[0], work[1], work[2]
    for row in range(H.shape[0]):
        h = H[row]
        variance = _project(root, spent, h, a, g)
        rounding = scales[row]
        for j in range(spent):
            rounding += abs(a[j]) * sizes[j, k]
        rounding *= tolerance
        if math.sqrt(variance) > rounding:
            _move_means(means, h, Z[row], g, variance)
            for i in range(n):
                line[i] = g[i] / variance
            pivot = _downdate(root, spent, a, g, variance, 0.0)
            for i in range(n):
                root[pivot, i] = root[spent, i]
                root[spent, i] = line[i]
            for c in range(k):
                sizes[spent, c] = abs(Z[row, c]) + _abs_dot(h, means[c])
            sizes[spent, k] = scales[row]
            ledger[spent, k + spent] = 1.0
            misfits[row] = -1.0
            spent += 1
            continue
        for c in range(k):
            size = abs(Z[row, c]) + _abs_dot(h, means[c])
            for j in range(spent):
                size += abs(a[j]) * sizes[j, c]
            misfit = Z[row, c] - _dot(h, means[c])
            line[c] = misfit if abs(misfit) > tolerance * size else 0.0
            if c == 0:
                misfits[row] = abs(misfit) if abs(misfit) > 1e-9 * size + 10 * rounding else 0.0
        for j in range(spent):
            line[k + j] = a[j] if abs(a[j]) * sizes[j, k] > 0.1 * rounding else 0.0
        _enter(ledger, line, k, spent, tolerance)
    return spent


@kernel
def _enter(ledger: Array, line: Array, k: int, spent: int, tolerance: float) -> None:
    """Rotate `line` into `ledger`. What cancels to rounding is zero, or it would outweigh rows
    that are merely in small units."""
    for j in range(spent):
        if line[k + j] != 0.0:
            length = math.hypot(ledger[j, k + j], line[k + j])
            c, s = ledger[j, k + j] / length, line[k + j] / length
            for i in range(k + spent):
                kept, removed = c * line[i], s * ledger[j, i]
                ledger[j, i] = c * ledger[j, i] + s * line[i]
                line[i] = kept - removed if abs(kept - removed) > tolerance * abs(kept) else 0.0
            line[k + j] = 0.0


@kernel
def rotate_rows(
    R: Array, squares: Array, peaks: Array, rows: Array, sizes: Array, decay: float,
    rounding: float,
) -> None:  # fmt: skip
    """Givens rotations: RᵀR ← decay² RᵀR + rowᵀ row for each of `rows` (p, w), R (w, w) upper.

    `squares` (w, w) follows the squared size of the terms behind each entry of R, which is the
    scale of its rounding error. `sizes` is the same for `rows`, and both of those are overwritten.

    Two rules keep what no row touches. An entry that cancels to within `rounding` is zero. And a
    row of R stops decaying long before it would underflow, judged by `peaks` (w,), the largest
    that the diagonal of `squares` has been. The solution does not depend on a row's scale.
    """
    w = R.shape[0]
    for row in range(rows.shape[0]):
        line, size = rows[row], sizes[row]
        for j in range(w):
            if decay != 1.0 and squares[j, j] > 1e-120 * peaks[j]:
                peaks[j] = max(peaks[j], squares[j, j])
                for i in range(j, w):
                    R[j, i] *= decay
                    squares[j, i] *= decay * decay
            if line[j] == 0.0 or line[j] * line[j] < rounding * rounding * size[j]:
                continue
            length = math.hypot(R[j, j], line[j])
            c, s = R[j, j] / length, line[j] / length
            for i in range(j, w):
                R[j, i], line[i] = c * R[j, i] + s * line[i], c * line[i] - s * R[j, i]
                squares[j, i], size[i] = (
                    c * c * squares[j, i] + s * s * size[i],
                    c * c * size[i] + s * s * squares[j, i],
                )


@kernel
def asymmetry(M: Array, std: Array) -> float:
    """The largest |M_ij − M_ji| / (std_i std_j), in tiles that stay in cache. std > 0."""
    n = M.shape[0]
    worst = 0.0
    for top in range(0, n, 32):
        for left in range(0, top + 1, 32):
            for i in range(top, min(top + 32, n)):
                for j in range(left, min(left + 32, i)):
                    gap = abs(M[i, j] - M[j, i])
                    if gap > worst * std[i] * std[j]:
                        worst = gap / (std[i] * std[j])
    return worst


@kernel
def small_gain(samples: Array, weight: float, H: Array, noise: Array) -> Array:
    """Kᵀ (p, n) for M = weight² samplesᵀ samples and `noise` (p,) > 0, in one call."""
    K, work = np.zeros(H.shape), np.empty((2, max(samples.shape)))
    update_noisy(weight * samples, 0, K, H, np.eye(len(H)), noise, work)
    return K
