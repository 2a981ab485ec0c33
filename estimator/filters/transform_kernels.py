"""The ensemble transform, for all variables at once and site by site."""

import numpy as np

from roaf.estimator.checks import Array
from roaf.estimator.jit import kernel


@kernel
def transform(Y: Array, d: Array) -> tuple[Array, Array, float]:
    """For whitened Y (L, p) = R^-½ H anomalies / √(L − 1) and d (p,) = R^-½ ζ, with C = I + Y Yᵀ:

    the weights C⁻¹ Y d (L,), the symmetric root C^-½ (L, L), and trace(HK) = L − trace(C⁻¹).
    """
    values, vectors = np.linalg.eigh(Y @ Y.T)
    shrink = 1.0 / (1.0 + np.maximum(values, 0.0))
    weights = vectors @ (shrink * (vectors.T @ (Y @ d)))
    return weights, (vectors * np.sqrt(shrink)) @ vectors.T, Y.shape[0] - shrink.sum()


@kernel
def local_transform(
    Y: Array,
    d: Array,
    starts: Array,
    nearby: Array,
    tapers: Array,
    bounds: Array,
    variables: Array,
    anomalies: Array,
    shift: Array,
) -> None:
    """`transform` at each site, in place on `anomalies` (L, n) and into `shift` (n,).

    Site s sees the observations nearby[starts[s]:starts[s + 1]], with their precisions multiplied
    by `tapers`, and owns variables[bounds[s]:bounds[s + 1]].
    """
    L = Y.shape[0]
    column = np.empty(L)
    for site in range(len(starts) - 1):
        near = slice(starts[site], starts[site + 1])
        if starts[site] == starts[site + 1]:
            continue
        weight = np.sqrt(tapers[near])
        weights, root, _ = transform(
            np.ascontiguousarray(Y[:, nearby[near]] * weight), d[nearby[near]] * weight
        )
        for i in variables[bounds[site] : bounds[site + 1]]:
            column[:] = anomalies[:, i]
            shift[i] = weights @ column / np.sqrt(L - 1)
            anomalies[:, i] = root @ column
