"""Finding exact observations that contradict each other, whatever the filter's covariance."""

import warnings

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr

from roaf.estimator.core.checks import Array, Matrix
from roaf.estimator.core.covariance import Covariance
from roaf.estimator.core.recursion import ConflictWarning

ROUNDING = 1e-9  # of the terms behind a misfit
DENSE = 10**6  # elements, up to which a matrix is factorised


def warn_of_conflict() -> None:
    """The words never change, so Python shows them once, and not in every cycle."""
    message = (
        "exact observations conflict with each other or with the forecast; "
        "the analysis fits them by least squares"
    )
    warnings.warn(message, ConflictWarning, stacklevel=2)


class Redundancy:
    """The exact rows of a network that may follow from one another."""

    def __init__(self, H: Matrix, noise: Covariance) -> None:
        exact = np.ones(H.shape[0], bool) if noise.diagonal is None else noise.diagonal == 0
        self.rows = np.flatnonzero(exact)
        block = sp.csr_array(H[self.rows])
        if noise.root is not None:  # noise that rows share is one more unknown
            block = sp.hstack([block, sp.csr_array(noise.root.T[self.rows])], format="csr")
        uses = np.bincount(block.indices, minlength=block.shape[1])
        tied = abs(block) @ (uses == 1) == 0  # a row with an unknown of its own can always be met
        self.rows, block = self.rows[tied], block[tied]
        block = block[:, np.unique(block.indices)]
        self._weights = np.ones(len(self.rows))
        for _ in range(3):  # so that the units of neither rows nor columns count
            block = block @ sp.diags_array(_inverse_lengths(block, axis=0))
            weights = _inverse_lengths(block, axis=1)
            block, self._weights = sp.diags_array(weights) @ block, weights * self._weights
        self._block, self._range = block, None
        if block.shape[0] * block.shape[1] <= DENSE:
            vectors, values, _ = np.linalg.svd(block.toarray(), full_matrices=False)
            self._range = vectors[:, values > 1e-14 * values.max(initial=0.0)]

    def conflicts(self, values: Array) -> bool:
        """Whether no state gives these values (p,)."""
        if not len(self.rows):
            return False
        values = values[self.rows] * self._weights
        if self._range is None:
            _, stopped, _, misfit, *_ = lsmr(self._block, values, atol=1e-12, btol=1e-12)
            misfit *= stopped in (0, 2, 5)  # at the least misfit, and not for want of iterations
        else:
            misfit = np.linalg.norm(values - self._range @ (values @ self._range))
        return bool(misfit > ROUNDING * np.linalg.norm(values))


def _inverse_lengths(block: Matrix, axis: int) -> Array:
    lengths = np.sqrt(block.multiply(block).sum(axis=axis))
    return 1 / np.where(lengths > 0, lengths, 1.0)
