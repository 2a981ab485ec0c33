"""A covariance given by a few modes, with an optional diagonal part."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from roaf.estimator.core.checks import Array, Matrix, as_count, as_finite, as_floats, as_variances
from roaf.estimator.core.memory import require_dense


class LowRank:
    """The covariance modes @ diag(variances) @ modes.T + diag(diagonal), never formed.

    Args:
        modes: (n, m), which need be neither orthogonal nor sorted. A float32, float64 or memory-
            mapped array is used in place, so leave it unchanged while results depend on it.
        variances: (m,) or a scalar.
        diagonal: (n,) or a scalar; 0 by default.

    Examples:
        >>> LowRank([[1], [2]], variances=[3], diagonal=1).toarray()
        array([[ 4.,  6.],
               [ 6., 13.]])
    """

    def __init__(
        self, modes: ArrayLike, variances: ArrayLike, diagonal: ArrayLike | None = None
    ) -> None:
        in_place = type(modes) in (np.ndarray, np.memmap) and np.asarray(modes).dtype == np.float32
        array = np.asarray(modes) if in_place else as_floats("modes", modes)
        self.modes: Array = array[:, None] if array.ndim == 1 else array
        if self.modes.ndim != 2 or len(self.modes) == 0:
            raise ValueError(f"modes must have shape (n, m), not {array.shape}")
        n, m = self.modes.shape
        self.variances = as_variances("variances", variances, m, "column of modes")
        self.diagonal = (
            None if diagonal is None else as_variances("diagonal", diagonal, n, "row of modes")
        )
        with np.errstate(all="ignore"):  # a product finds NaN in one pass, with no (n, m) mask
            if not np.isfinite(self.modes @ np.full(m, 1 / max(m, 1), self.modes.dtype)).all():
                raise ValueError("modes must be finite, but has NaN or infinity")

    @classmethod
    def from_samples(cls, samples: ArrayLike, m: int, diagonal: bool = True) -> "LowRank":
        """The m leading modes of the covariance of `samples` (count, n) about their mean.

        With `diagonal`, each variable keeps the variance that those modes miss.
        """
        samples = as_finite("samples", samples)
        if samples.ndim != 2 or len(samples) < 2:
            raise ValueError(f"samples must have shape (count ≥ 2, n), not {samples.shape}")
        m = as_count("m", m, 0, min(len(samples) - 1, samples.shape[1]))
        anomalies = (samples - samples.mean(axis=0)) / np.sqrt(len(samples) - 1)
        _, spread, patterns = np.linalg.svd(anomalies, full_matrices=False)
        missed = spread[m:] ** 2 @ patterns[m:] ** 2 if diagonal else None
        return cls(patterns[:m].T.copy(), spread[:m] ** 2, missed)

    @property
    def shape(self) -> tuple[int, int]:
        """(n, n)."""
        return len(self.modes), len(self.modes)

    def toarray(self) -> Array:
        """M as an (n, n) matrix."""
        require_dense(len(self.modes), 3, "keep it as a LowRank")
        root = self.modes * np.sqrt(self.variances)
        return root @ root.T + (0.0 if self.diagonal is None else np.diag(self.diagonal))

    def __repr__(self) -> str:
        n, m = self.modes.shape
        return f"LowRank(n={n}, m={m}, diagonal={self.diagonal is not None})"


def chunks(modes: Array) -> Iterator[tuple[slice, Array]]:
    """`modes` in float64 blocks of rows that fit in cache."""
    step = max(2**16 // max(modes.shape[1], 1), 256)
    for start in range(0, len(modes), step):
        rows = slice(start, start + step)
        yield rows, np.asarray(modes[rows], dtype=np.float64)


def combine(modes: Array, weights: Array) -> Array:
    """modes @ weights in float64, with no copy of the modes."""
    if modes.dtype == np.float64:
        return modes @ weights
    result = np.empty((len(modes), *weights.shape[1:]))
    for rows, block in chunks(modes):
        np.matmul(block, weights, out=result[rows])
    return result


def row_squares(modes: Array, mix: Array) -> Array:
    """The diagonal of W Wᵀ with W = modes @ mix, without holding W."""
    result = np.empty(len(modes))
    for rows, block in chunks(modes):
        product = block @ mix
        np.einsum("ij,ij->i", product, product, out=result[rows])
    return result


def observe(H: Matrix, modes: Array, mix: Array, exact: bool) -> tuple[Array, Any]:
    """A = H modes mix, reading only the rows of `modes` that a sparse H touches.

    If `exact`, also each row's prior size Σ |h_i| std_i, which bounds the rounding in A.
    """
    if sp.issparse(H):
        cells, columns = np.unique(H.indices, return_inverse=True)
        H = sp.csr_array((H.data, columns, H.indptr), shape=(H.shape[0], len(cells)))
        modes = np.asarray(modes[cells], dtype=np.float64)
    if modes.dtype == np.float64:
        observed = H @ modes
    else:
        observed = sum(H[:, rows] @ block for rows, block in chunks(modes))
    return observed @ mix, abs(H) @ np.sqrt(row_squares(modes, mix)) if exact else None
