"""The running mean and variance: least squares with h = 1."""

import numpy as np
from numpy.typing import ArrayLike

from roaf.estimator.core.checks import Array, as_count, as_floats


class RunningMoments:
    """The count, mean and sample variance of numbers, or of each of n components.

    NaN and masked values are skipped. A moment that is not yet defined is NaN.

    Args:
        n: The length of each sample, or None for single numbers.

    Examples:
        >>> moments = RunningMoments().update([1, 2, 3]).update(6)
        >>> float(moments.mean), float(moments.variance.round(3))
        (3.0, 4.667)
    """

    def __init__(self, n: int | None = None) -> None:
        self._shape = () if n is None else (as_count("n", n),)
        self.count = np.zeros(self._shape, dtype=int)
        # Sums are taken about the first value, so that a large offset costs no digits.
        self._origin, self._mean, self._squares = np.zeros((3, *self._shape))

    def update(self, values: ArrayLike) -> "RunningMoments":
        """Add one sample, or many along the first axis."""
        block = as_floats("values", values)
        if block.shape == self._shape or (not self._shape and block.shape[1:] == (1,)):
            block = block.reshape(-1, *self._shape)
        if block.shape[1:] != self._shape or block.ndim == 0:
            raise ValueError(f"values must be samples of shape {self._shape}, not {block.shape}")
        if np.isinf(block).any():
            raise ValueError("values has an infinity; mark a missing value with NaN")
        if len(block) == 0:
            return self
        present = ~np.isnan(block)
        first = np.take_along_axis(block, present.argmax(axis=0, keepdims=True), axis=0)[0]
        self._origin = np.where(self.count == 0, np.nan_to_num(first), self._origin)
        block, added = block - self._origin, present.sum(axis=0)
        mean = np.nansum(block, axis=0) / np.maximum(added, 1)
        shift, share = mean - self._mean, added / np.maximum(self.count + added, 1)
        self._squares = self._squares + np.nansum((block - mean) ** 2, axis=0)
        self._squares = self._squares + shift**2 * share * self.count
        self._mean, self.count = self._mean + shift * share, self.count + added
        return self

    @property
    def mean(self) -> Array:
        """A number, or (n,)."""
        return np.where(self.count > 0, self._origin + self._mean, np.nan)[()]

    @property
    def variance(self) -> Array:
        """With count − 1 in the denominator."""
        return np.where(self.count > 1, self._squares / np.maximum(self.count - 1, 1), np.nan)[()]
