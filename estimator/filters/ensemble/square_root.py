"""The kernels of the symmetric square-root update, global and local.

With Y (L, p) = R^-½ H anomalies / √(L − 1), d (p,) = R^-½ ζ and C = I + Y Yᵀ, the mean moves by
the weights C⁻¹ Y d, and C^-½ multiplies the anomalies. Forming C squares the condition number, so
where C is large a QR factorisation stands in for it.
"""

from functools import cache

import numpy as np
from scipy.special import ellipj, ellipkm1

from roaf.estimator.core.checks import Array
from roaf.estimator.core.jit import kernel

LANES = 64  # sites that share the vector instructions
DECADES = 6  # C is formed at a site if the trace of Y Yᵀ is below ten to this power
CROWDED = 64  # a site with more variables is quicker with C^-½ itself


@kernel
def transform(Y: Array, d: Array) -> tuple[Array, Array, float, float]:
    """The weights (L,), C^-½ (L, L), ζᵀS⁻¹ζ and trace(HK)."""
    C, L = Y @ Y.T, len(Y)
    bound = 1.0 + np.sqrt(np.dot(C.ravel(), C.ravel()))
    if bound < 1e4:
        root = _newton_schulz(C, bound)
        weights = root @ (root @ (Y @ d))
    else:
        weights, root = _by_rotations(Y.T.copy(), d)
    residual = d - weights @ Y
    chi2 = weights @ weights + residual @ residual
    return weights, root, chi2, L - np.dot(root.ravel(), root.ravel())


@kernel
def small_transform(
    members: Array, mean: Array, H: Array, variances: Array, innovation: Array, weights: Array,
    root: Array,
) -> tuple[float, float]:  # fmt: skip
    """`transform` for a dense H (p, n) and independent noise, into `weights` and `root`."""
    (L, n), p = members.shape, len(H)
    anomalies, scales = np.empty((L, n)), 1 / np.sqrt(variances * (L - 1))
    for member in range(L):
        for i in range(n):
            anomalies[member, i] = members[member, i] - mean[i]
    Y = anomalies @ H.T
    for member in range(L):
        for j in range(p):
            Y[member, j] *= scales[j]
    found, shrinking, chi2, trace = transform(Y, innovation * scales * np.sqrt(L - 1))
    for a in range(L):
        weights[a] = found[a] / np.sqrt(L - 1)
        for b in range(L):
            root[a, b] = shrinking[a, b]
    return chi2, trace


@kernel
def _newton_schulz(B: Array, bound: float) -> Array:
    """(I + B)^-½, given a bound on the eigenvalues of I + B. It overwrites B.

    x ← x (a + b x²) takes [low, 1] closest to 1. Applied to Z → C^-½ and Z C, with x² = Z C Z, it
    needs only products, which beat an eigendecomposition at the sizes of an ensemble.
    """
    L, low = len(B), 1 / np.sqrt(bound)
    root, image, step, spare = np.empty((L, L)), np.empty((L, L)), B, np.empty((L, L))
    start, first = low, True  # Z starts as a multiple of I, which spares two products
    _scale_and_shift(B, start, start, image)
    while True:
        scale = np.sqrt(3 / (1 + low + low * low))
        a, b = 1.5 * scale, -0.5 * scale**3
        low *= a + b * low * low
        if first:
            _scale_and_shift(image, b * start, a, step)
            _scale_and_shift(step, start, 0.0, root)
            first = False
        else:
            np.dot(root, image, spare)
            _scale_and_shift(spare, b, a, step)
            np.dot(step, root, spare)
            root, spare = spare, root
        if not low < 1 - 1e-14:
            return root
        np.dot(image, step, spare)
        image, spare = spare, image


@kernel
def _scale_and_shift(A: Array, factor: float, shift: float, out: Array) -> None:
    """out ← factor · A + shift · I."""
    source, target = A.ravel(), out.ravel()
    for i in range(len(source)):
        target[i] = factor * source[i]
    for i in range(len(A)):
        out[i, i] += shift


@kernel
def _by_rotations(Y: Array, d: Array) -> tuple[Array, Array]:
    """The weights and C^-½, for Y (p, L). Givens rotations reduce [I; Y] to a triangle T with
    TᵀT = C. They keep the digits of each row, however large the others are."""
    L = Y.shape[1]
    T, row = np.eye(L, L + 1), np.empty(L + 1)  # the last column is the right-hand side
    for j in range(len(Y)):
        row[:L] = Y[j]
        row[L] = d[j]
        for a in range(L):
            length = np.hypot(T[a, a], row[a])
            cos, sin = T[a, a] / length, row[a] / length
            for b in range(a, L + 1):
                T[a, b], row[b] = cos * T[a, b] + sin * row[b], cos * row[b] - sin * T[a, b]
    solved = np.eye(L, L + 1)  # becomes T⁻¹ and the weights
    solved[:, L] = T[:, L]
    for a in range(L - 1, -1, -1):
        for b in range(a + 1, L):
            for column in range(b, L + 1):
                solved[a, column] -= T[a, b] * solved[b, column]
        solved[a] /= T[a, a]
    vectors, values, _ = np.linalg.svd(solved[:, :L].copy())
    return solved[:, L].copy(), (vectors * values) @ vectors.T


@cache
def pole_table() -> Array:
    """Row c holds shifts s and weights w, with Σ w / (x + s) = x^-½ to rounding on [1, 10^(c + 1)].

    It is the quadrature of Hale, Higham and Trefethen (2008), method 3. Zeros pad the rows.
    """
    table = np.zeros((DECADES, 2, 32))
    for decade, (shifts, weights) in enumerate(table):
        smallest = 10.0 ** -(decade + 1)
        count = int(np.ceil(34 * (np.log(16 / smallest)) / (2 * np.pi**2)))
        step = ellipkm1(smallest) / count
        # The second half mirrors the first, where the elliptic functions are more accurate.
        sn, cn, dn, _ = ellipj(step * (np.arange(count) + 0.5), 1 - smallest)
        first = np.arange(count) < count / 2
        shifts[:count] = np.where(first, (sn / cn) ** 2, ((cn / sn) ** 2)[::-1] / smallest)
        slopes = np.where(first, dn / cn**2, (dn / sn**2)[::-1] / smallest**0.5)
        weights[:count] = 2 / np.pi * step * slopes
    return table


@kernel
def local_transform(
    Y: Array, starts: Array, nearby: Array, tapers: Array, bounds: Array, variables: Array,
    poles: Array, anomalies: Array, shift: Array,
) -> None:  # fmt: skip
    """`transform` at each site, in place on `anomalies` (L, n) and into `shift` (n,).

    Y is (p, L + 1) here, with d as its last column. Site s sees the observations
    nearby[starts[s]:starts[s + 1]], with their precisions multiplied by `tapers`, and owns
    variables[bounds[s]:bounds[s + 1]].
    """
    L, sites = len(anomalies), len(starts) - 1
    local, products = np.empty((np.diff(starts).max(), L + 1)), np.empty((L + 1, L + 1))
    lanes, waiting = np.zeros((L + 1, L, LANES)), np.empty(LANES, np.int64)
    count, largest = 0, 0.0
    for site in range(sites):
        first, reached = starts[site], starts[site + 1] - starts[site]
        if reached and bounds[site + 1] > bounds[site]:
            for row in range(reached):
                j, weight = nearby[first + row], np.sqrt(tapers[first + row])
                for a in range(L + 1):
                    local[row, a] = weight * Y[j, a]
            np.dot(local[:reached].T, local[:reached], products)
            trace = 0.0
            for a in range(L):
                trace += products[a, a]
            if trace < 10.0**DECADES - 1 and bounds[site + 1] - bounds[site] <= CROWDED:
                for a in range(L + 1):
                    for b in range(min(a + 1, L)):
                        lanes[a, b, count] = products[a, b]
                waiting[count], largest = site, max(largest, trace)
                count += 1
            else:
                owned = variables[bounds[site] : bounds[site + 1]]
                _transform_one(local[:reached], owned, anomalies, shift)
        if count == LANES or (count and site == sites - 1):
            rational = poles[min(int(np.log10(1 + largest)), DECADES - 1)]
            _transform_lanes(lanes, waiting[:count], bounds, variables, rational, anomalies, shift)
            lanes[:] = 0.0
            count, largest = 0, 0.0


@kernel
def _transform_one(local: Array, owned: Array, anomalies: Array, shift: Array) -> None:
    L = len(anomalies)
    weights, root, _, _ = transform(local[:, :L].T.copy(), local[:, L].copy())
    for i in owned:
        column = anomalies[:, i].copy()
        shift[i] = weights @ column / np.sqrt(L - 1)
        anomalies[:, i] = root @ column


@kernel
def _transform_lanes(
    lanes: Array, sites: Array, bounds: Array, variables: Array, poles: Array, anomalies: Array,
    shift: Array,
) -> None:  # fmt: skip
    """`lanes` holds the lower triangle of Y Yᵀ, and then the row Y d, for each of the `sites`.

    With C = Q T Qᵀ and T tridiagonal, C^-½ x = Q Σ w (T + s I)⁻¹ Qᵀ x. No root is formed.
    """
    L = len(anomalies)
    reflections, band = np.zeros((L, L, LANES)), np.zeros((2, L, LANES))
    _tridiagonalise(lanes, reflections, band)
    weights, column, updated = np.zeros((L, LANES)), np.zeros((L, LANES)), np.empty((L, LANES))
    work, moved = np.empty((2, L, LANES)), np.empty(LANES)
    for k in range(L - 2):
        _reflect_lanes(reflections[k], k + 1, lanes[L], moved)
    _add_solution(band, 0.0, 1 / np.sqrt(L - 1), lanes[L], weights, work)
    counts = bounds[sites + 1] - bounds[sites]
    for turn in range(counts.max()):
        taken = variables[bounds[sites] + np.minimum(turn, counts - 1)]
        for a in range(L):
            for s in range(len(sites)):
                column[a, s] = anomalies[a, taken[s]]
        for k in range(L - 2):
            _reflect_lanes(reflections[k], k + 1, column, moved)
        updated[:] = 0.0
        for pole in range(np.count_nonzero(poles[1])):
            _add_solution(band, poles[0, pole], poles[1, pole], column, updated, work)
        for k in range(L - 3, -1, -1):
            _reflect_lanes(reflections[k], k + 1, updated, moved)
        _dot_lanes(weights, column, 0, moved)
        for s in range(len(sites)):
            if turn < counts[s]:
                shift[taken[s]] = moved[s]
                for a in range(L):
                    anomalies[a, taken[s]] = updated[a, s]


@kernel
def _tridiagonalise(A: Array, reflections: Array, band: Array) -> None:
    """Householder's reduction of I + A, from the lower triangle of A, which it overwrites.

    Step k is I − v vᵀ, with v in reflections[k]. `band` gets the diagonal and the one below it.
    """
    L = len(reflections)
    image, total = np.empty((L, LANES)), np.empty(LANES)
    for k in range(L - 2):
        v = reflections[k]
        for i in range(k + 1, L):
            for s in range(LANES):
                v[i, s] = A[i, k, s]
                image[i, s] = 0.0
        _dot_lanes(v, v, k + 1, total)
        for s in range(LANES):
            length = np.copysign(np.sqrt(total[s]), v[k + 1, s])
            A[k + 1, k, s] = -length
            v[k + 1, s] += length
            total[s] = 1 / np.sqrt(length * v[k + 1, s]) if total[s] > 1e-200 else 0.0
        for i in range(k + 1, L):
            for s in range(LANES):
                v[i, s] *= total[s]
        for i in range(k + 1, L):
            for s in range(LANES):
                total[s] = A[i, i, s] * v[i, s]
            for j in range(k + 1, i):
                for s in range(LANES):
                    total[s] += A[i, j, s] * v[j, s]
                    image[j, s] += A[i, j, s] * v[i, s]
            for s in range(LANES):
                image[i, s] += total[s]
        _dot_lanes(v, image, k + 1, total)
        for i in range(k + 1, L):
            for s in range(LANES):
                image[i, s] -= 0.5 * total[s] * v[i, s]
            for j in range(k + 1, i + 1):
                for s in range(LANES):
                    A[i, j, s] -= v[i, s] * image[j, s] + image[i, s] * v[j, s]
    for i in range(L):
        for s in range(LANES):
            band[0, i, s] = 1.0 + A[i, i, s]
            band[1, i, s] = A[i, i - 1, s] if i else 0.0


@kernel
def _dot_lanes(x: Array, y: Array, first: int, out: Array) -> None:
    """out = Σ x[i] y[i] over the rows from `first` on."""
    for s in range(LANES):
        out[s] = 0.0
    for i in range(first, len(x)):
        for s in range(LANES):
            out[s] += x[i, s] * y[i, s]


@kernel
def _reflect_lanes(v: Array, first: int, x: Array, work: Array) -> None:
    """x ← (I − v vᵀ) x, where v is zero before the row `first`."""
    _dot_lanes(v, x, first, work)
    for i in range(first, len(x)):
        for s in range(LANES):
            x[i, s] -= work[s] * v[i, s]


@kernel
def _add_solution(
    band: Array, shift: float, weight: float, x: Array, out: Array, work: Array
) -> None:
    """out += weight · (T + shift · I)⁻¹ x, by elimination. band[1, i] links rows i − 1 and i."""
    L, inverses, y = len(x), work[0], work[1]
    for s in range(LANES):
        inverses[0, s] = 1 / (band[0, 0, s] + shift)
        y[0, s] = x[0, s] * inverses[0, s]
    for i in range(1, L):
        _eliminate(
            band[0, i], band[1, i], shift, x[i], inverses[i - 1], y[i - 1], inverses[i], y[i]
        )
    for i in range(L - 1, 0, -1):
        _substitute(band[1, i], inverses[i - 1], y[i], y[i - 1])
    for i in range(L):
        for s in range(LANES):
            out[i, s] += weight * y[i, s]


@kernel
def _eliminate(
    diagonal: Array, link: Array, shift: float, x: Array, inverse_above: Array, above: Array,
    inverse: Array, y: Array,
) -> None:  # fmt: skip
    for s in range(LANES):
        inverse[s] = 1 / (diagonal[s] + shift - link[s] * link[s] * inverse_above[s])
        y[s] = (x[s] - link[s] * above[s]) * inverse[s]


@kernel
def _substitute(link: Array, inverse: Array, below: Array, y: Array) -> None:
    for s in range(LANES):
        y[s] -= link[s] * inverse[s] * below[s]
