"""x ← Φ x + w, once per unit of time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from roaf.models.common import Array, as_states, check_numbers, kernel


@kernel
def _advance(states: Array, columns: Array, count: int, work: Array) -> None:
    """In place on `states` (k, n). `columns` is Φᵀ, and `work` is (n,)."""
    for x in states:
        for _ in range(count):
            work[:] = 0.0
            for j in range(len(x)):
                for i in range(len(x)):
                    work[i] += columns[j, i] * x[j]
            x[:] = work


class Linear:
    """The model x ← Φ x + w, with one step for each unit of time.

    Args:
        matrix: (n, n): Φ.
        noise_cov: Cov(w): a scalar, a vector of variances or a matrix.

    Examples:
        >>> Linear([[1, 1], [0, 1]]).advance([[0, 2]], 0, 3)
        array([[6., 2.]])
    """

    linear = True

    def __init__(self, matrix: Any, noise_cov: Any = 0.0) -> None:
        self.matrix, self._noise = np.array(matrix, ndmin=2), np.array(noise_cov)
        check_numbers(self, finite="matrix")
        self.n = n = len(self.matrix)
        if self.matrix.shape != (n, n):
            raise ValueError(f"matrix must be square, not of shape {self.matrix.shape}")
        if self._noise.shape not in ((), (n,), (n, n)) or self._noise.dtype.kind not in "iuf":
            raise ValueError(f"noise_cov must be a scalar, {n} variances or a ({n}, {n}) matrix")
        self._noise = self._noise if self._noise.ndim == 2 else self._noise * np.eye(n)
        self._columns = np.ascontiguousarray(self.matrix.T, dtype=np.float64)
        self.initial_state, self.positions = np.zeros(n), np.arange(float(n))

    def advance(self, states: ArrayLike, start: float, end: float) -> Array:
        """The `states` (k, n) or (n,) at time `end`, given those at `start`."""
        states = as_states(states, self.n)
        _advance(states.reshape(-1, self.n), self._columns, _whole(end - start), np.empty(self.n))
        return states

    def jacobian(self, state: ArrayLike, start: float, end: float) -> Array:
        """(n, n): Φ to the power of the number of steps."""
        return np.linalg.matrix_power(self._columns.T, _whole(end - start))

    def adjoint(self, state: ArrayLike, gradient: ArrayLike, start: float, end: float) -> Array:
        """(n,): the transpose of `jacobian`, times `gradient`."""
        gradient = as_states(gradient, self.n)
        for _ in range(_whole(end - start)):
            gradient = gradient @ self._columns.T
        return gradient

    def noise_cov(self, span: float) -> Array:
        """Σ Φʲ Q Φʲᵀ over the steps in `span`."""
        total = np.zeros((self.n, self.n))
        for _ in range(_whole(span)):
            total = self._columns.T @ total @ self._columns + self._noise
        return total


def _whole(span: float) -> int:
    if not span >= 0 or abs(span - round(span)) > 1e-9:
        raise ValueError(f"a linear model advances by whole steps, not by {span:g}")
    return round(span)
