"""The increment and its variance on the sea cells, for each kind of prior."""

import warnings

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from roaf.estimator import ConflictWarning, LowRank, estimate
from roaf.estimator.core.checks import Array
from roaf.estimator.optimal_interpolation import interpolate, is_local

LONGEST_CHAIN = 1500  # overlapping observations that are solved together


def merge(
    keys: Array, innovations: Array, noise: Array, notes: list[str]
) -> tuple[Array, Array, Array]:
    """One observation for each distinct row of `keys`: its first index, innovation and variance.

    For independent errors the weighted mean loses nothing. Exact values outweigh all others.
    """
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    group = group.ravel()
    exact = np.bincount(group, noise == 0) > 0
    weights = np.where(exact[group], noise == 0, 1 / np.where(noise > 0, noise, 1.0))
    total = np.bincount(group, weights)
    merged = np.bincount(group, weights * innovations) / total
    if (np.abs(innovations - merged[group])[noise == 0] > 1e-9 * np.abs(innovations).max()).any():
        notes.append(
            "Warning: exact observations at one place disagree, so their mean "
            "is used. Give them an error."
        )
    return first, merged, np.where(exact, 0.0, 1 / total)


def with_modes(
    prior: LowRank, H: sp.csr_array, innovations: Array, noise: Array, notes: list[str]
) -> tuple[Array, Array]:
    _, labels = connected_components(sp.block_array([[None, H], [H.T, None]]), directed=False)
    rows, cells = labels[: H.shape[0]], labels[H.shape[0] :]
    row_counts, cell_counts = (
        np.bincount(part, minlength=labels.max() + 1) for part in (rows, cells)
    )
    crowded = (
        (np.minimum(row_counts, cell_counts) > LONGEST_CHAIN) | (row_counts * cell_counts > 3e7)
    )[rows]
    if crowded.any():  # the cost of a chain grows as its cube
        notes.append(
            f"Note: {crowded.sum():,} observations lie too densely to be interpolated jointly, "
            "so their innovations are averaged on their nearest cells."
        )
        nearest = np.asarray(H[crowded].argmax(axis=1)).ravel()
        first, merged, variances = merge(nearest, innovations[crowded], noise[crowded], [])
        moved = sp.csr_array(
            (np.ones(len(first)), (np.arange(len(first)), nearest[first])), (len(first), H.shape[1])
        )
        H = sp.vstack([H[~crowded], moved], format="csr")
        innovations, noise = np.r_[innovations[~crowded], merged], np.r_[noise[~crowded], variances]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConflictWarning)
        posterior = estimate(H, innovations, prior, noise_cov=noise)
    notes += [
        f"Warning: {warning.message}." for warning in caught if warning.category is ConflictWarning
    ]
    return posterior.mean, posterior.variance


def with_length(
    length: float,
    std: Array,
    cells: Array,
    points: Array,
    H: sp.csr_array,
    innovations: Array,
    noise: Array,
    notes: list[str],
) -> tuple[Array, Array]:
    seen = H @ std
    used = seen > 0
    if not used.any():
        return np.zeros(len(cells)), std**2
    if local := is_local(len(cells), int(used.sum())):
        notes.append("Note: with this many observations, each cell uses only those around it.")
    increments, variances = interpolate(
        cells,
        points[used],
        innovations[used] / seen[used],
        noise[used] / seen[used] ** 2,
        length,
        local,
    )
    return std * increments, std**2 * variances
