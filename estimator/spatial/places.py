"""Observations that are merged into one for each place."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array


@dataclass
class Places:
    positions: Array  # (places, 3), unit vectors
    H: sp.csr_array
    innovations: Array
    noise: Array  # variance, as far as it is stated or shown by the scatter
    unstated: Array  # the share of each place whose error nobody stated
    scatter: Array  # the variance within each place that the stated errors do not explain

    @classmethod
    def of(cls, positions: Array, H: sp.csr_array, innovations: Array, errors: Array) -> "Places":
        """One for each row. `errors` are standard deviations, and NaN where unknown."""
        unstated = np.isnan(errors).astype(float)
        return cls(positions, H, innovations, np.nan_to_num(errors) ** 2, unstated, 0 * unstated)

    def __len__(self) -> int:
        return len(self.innovations)

    @property
    def exact(self) -> Array:
        return (self.noise == 0) & (self.unstated == 0)

    def merged(self, keys: Array, notes: list[str]) -> "Places":
        """One for each distinct row of `keys`. For independent errors the weighted mean loses
        nothing. Exact values outweigh all others."""
        group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        exact = np.bincount(group, self.exact) > 0
        noise = self.noise.copy()
        if (unknown := (noise == 0) & ~self.exact).any():  # as good as a typical one
            noise[unknown] = np.median(noise[noise > 0]) if noise.any() else 1.0
        weights = np.where(exact[group], self.exact, 1 / np.where(noise > 0, noise, 1.0))
        weights = weights / np.bincount(group, weights)[group]
        mean = sp.csr_array((weights, (group, np.arange(len(group)))))
        innovations = mean @ self.innovations
        deviations = self.innovations - innovations[group]
        if (np.abs(deviations[self.exact]) > 1e-9 * np.abs(self.innovations).max()).any():
            notes.append(
                "Warning: exact observations at one place disagree, so their mean "
                "is used. Give them an error."
            )
        positions = mean @ self.positions
        stated = mean @ (self.noise * (1 - weights))
        return Places(
            positions / np.linalg.norm(positions, axis=1, keepdims=True),
            sp.csr_array(mean @ self.H),
            innovations,
            mean @ (weights * self.noise),
            mean @ self.unstated,
            np.maximum(mean @ deviations**2 - stated, 0.0) * ~exact,
        )

    def by_position(self, notes: list[str]) -> "Places":
        return self.merged(self.positions.round(10) + 0.0, notes)

    def by_cell(self, notes: list[str]) -> "Places":
        """The grid cannot tell apart what is nearest to one cell. Exact values stay apart."""
        points = self.by_position(notes)  # first, so that `scatter` is in space and not in time
        own = np.where(points.exact[:, None], points.positions.round(10) + 0.0, 2.0)
        return points.merged(np.c_[nearest_cells(points.H), own], notes)


def nearest_cells(H: sp.csr_array) -> Array:
    """The column of each row's largest weight, or 0 for an empty row."""
    counts, cells = np.diff(H.indptr), np.zeros(H.shape[0], dtype=int)
    largest_first = np.lexsort((-H.data, np.repeat(np.arange(len(counts)), counts)))
    cells[counts > 0] = H.indices[largest_first[H.indptr[:-1][counts > 0]]]
    return cells


def shared_cells(H: sp.csr_array) -> Array:
    """A near cell for each row, the one that most rows are nearest to. A mooring that drifts about
    the edge between two cells so stays one place."""
    popularity = np.bincount(nearest_cells(H), minlength=H.shape[1])
    ranks = np.where(H.data >= 0.2, popularity[H.indices] + 1 / (2 + H.indices), 0.0)
    return nearest_cells(sp.csr_array((ranks, H.indices, H.indptr), H.shape))
