"""The recursion with no prior: least squares, and Tikhonov regularisation."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack, qr, solve_triangular

from roaf.estimator.core.checks import (
    Array,
    as_count,
    as_finite,
    as_number,
    as_operator,
    as_variances,
    as_vector,
    dense,
)
from roaf.estimator.core.covariance import EPS
from roaf.estimator.core.kernels import rotate_rows
from roaf.estimator.core.memory import require_memory
from roaf.estimator.core.missing import as_rows, with_unused_noise

BLOCK = 2048  # rows that go through one QR factorisation
STALE = 1e-8  # the weight that is left of a variable's last row, when it is moved to the front


class RecursiveLeastSquares:
    """Minimises Σ forgetting^age · weight · (z − h x)² over x (n,), in O(n²) memory.

    It needs no prior and no starting rows. While the rows leave x undetermined, `mean` is the
    solution of least norm.

    Args:
        n: The number of coefficients.
        forgetting: The factor, at most 1, by which each new row discounts the earlier ones.

    Examples:
        >>> RecursiveLeastSquares(2).update([[1, 1], [1, 1], [1, 2]], [1, 3, 5]).mean.round(12)
        array([-1.,  3.])
    """

    def __init__(self, n: int, forgetting: float = 1.0) -> None:
        self.n = as_count("n", n)
        self.forgetting = as_number("forgetting", forgetting, 0, 1, strict=True)
        require_memory(
            4.0 * n * n, f"least squares for n = {n:,}", "use estimate with a LowRank prior"
        )
        self.count = 0
        self._effective_count = 0.0
        self._R = np.zeros((n + 1, n + 1))  # the triangular factor of [H z]
        self._squares = np.zeros_like(self._R)
        self._peaks = np.zeros(n + 1)
        self._order = np.arange(n)  # the variable in each column of R
        self._idle = np.zeros(n, dtype=int)  # the rows since each column was last touched

    def update(self, H: Any, z: ArrayLike, weights: ArrayLike = 1.0) -> "RecursiveLeastSquares":
        """Add one row or many. A row with a missing z or weight 0 is skipped, and ages nothing."""
        H, z = as_rows(H, z, self.n)
        weights = with_unused_noise("weights", weights, np.isnan(z))
        weights = as_variances("weights", weights, len(z), "row of H")
        used = ~np.isnan(z) & (weights > 0)
        if not used.all():
            H, z, weights = H[used], z[used], weights[used]
        block = BLOCK
        if self.forgetting < 1:  # so that no variable goes far past STALE within a block
            block = max(1, min(BLOCK, int(math.log(1e-30) / math.log(self.forgetting))))
        for start in range(0, len(z), block):
            part = slice(start, start + block)
            rows = np.column_stack([dense(H[part]), z[part]])
            if (weights[part] != 1).any():
                rows *= np.sqrt(weights[part, None])
            self._add(rows)
        return self

    @property
    def rank(self) -> int:
        """The number of independent rows so far."""
        return self._inverse()[1]

    @property
    def mean(self) -> Array:
        """(n,): the solution."""
        inverse, rank = self._inverse()
        if rank == self.n:
            return solve_triangular(self._R[:-1, :-1], self._R[:-1, -1])[np.argsort(self._order)]
        return inverse @ self._R[:-1, -1]

    @property
    def residual_variance(self) -> float:
        """The weighted sum of squared residuals per degree of freedom; NaN while there is none."""
        rank, residual = self.rank, self._R[-1, -1] ** 2
        if rank < self.n:
            residual += np.sum((self._R[:-1, :-1] @ self.mean[self._order] - self._R[:-1, -1]) ** 2)
        freedom = self._effective_count - rank
        return float(residual / freedom) if freedom > 0 else np.nan

    def covariance(self) -> Array:
        """(n, n): residual_variance · (HᵀWH)⁺."""
        inverse, _ = self._inverse()
        return self.residual_variance * (inverse @ inverse.T)

    @property
    def standard_errors(self) -> Array:
        """(n,): infinite for a coefficient that the rows do not determine."""
        inverse, rank = self._inverse()
        errors = np.sqrt(self.residual_variance * np.sum(inverse**2, axis=1))
        if rank < self.n:
            R = self._R[:-1, np.argsort(self._order)]
            errors[np.einsum("ij,ji->i", inverse, R) < 1 - 1e-9] = np.inf
        return errors

    @property
    def _rounding(self) -> float:
        """The relative error of R's entries."""
        return 8 * EPS * (self.n + self._effective_count**0.5)

    def _add(self, rows: Array) -> None:
        forgets = self.forgetting < 1
        remembered = self.forgetting ** len(rows)
        added = (1 - remembered) / (1 - self.forgetting) if forgets else len(rows)
        self._effective_count = remembered * self._effective_count + added
        self.count += len(rows)
        if forgets:
            rows[:, :-1] = rows[:, self._order]
            touched = rows[::-1, :-1] != 0
            self._idle = np.where(touched.any(0), touched.argmax(0), self._idle + len(rows))
        if not self._add_at_once(rows):
            rows = np.ascontiguousarray(rows)
            decay, rounding = self.forgetting**0.5, self._rounding * forgets
            rotate_rows(self._R, self._squares, self._peaks, rows, rows * rows, decay, rounding)
        if forgets and self.forgetting ** self._idle.max() < STALE:
            self._put_stale_first()

    def _put_stale_first(self) -> None:
        """There, new rows leave a variable's row of R alone. It then keeps saying how that
        variable follows from the others, however small its weight becomes."""
        stale = self.forgetting**self._idle < STALE
        order = np.argsort(-self._idle * stale, kind="stable")
        if (order == np.arange(self.n)).all():
            return
        columns = np.r_[order, self.n]
        rows, sizes = self._R[:, columns].copy(), self._squares[:, columns].copy()
        self._order, self._idle = self._order[order], self._idle[order]
        self._peaks = self._peaks[columns]
        self._R, self._squares = np.zeros_like(rows), np.zeros_like(rows)
        rotate_rows(self._R, self._squares, self._peaks, rows, sizes, 1.0, self._rounding)

    def _add_at_once(self, rows: Array) -> bool:
        """Householder QR is quicker than rotations, and as accurate for rows of like size."""
        if len(rows) < 256:
            return False
        remembered = self.forgetting ** len(rows)
        if self.forgetting < 1:
            rows = rows * self.forgetting ** (np.arange(len(rows))[::-1, None] / 2)
            if not _touches_all(rows[:, :-1]):
                return False
        squares = rows * rows
        columns = np.ones(len(rows)) @ squares
        shares = squares @ (1 / np.where(columns > 0, columns, 1.0))
        history = remembered * self._squares
        if np.count_nonzero(shares > 1e-6 / len(rows)) < max(len(rows) // 2, 2 * self.n):
            return False
        self._R = np.ascontiguousarray(
            lapack.dtpqrt(0, min(4, self.n + 1), remembered**0.5 * self._R, rows)[0]
        )
        self._squares = np.triu(history + columns / len(columns))
        return True

    def _inverse(self) -> tuple[Array, int]:
        """The pseudo-inverse of R, with a row for each variable in its own order, and the rank.

        The rank is judged with rows and columns scaled to the size of their rounding errors, so
        that bad scaling is not mistaken for dependence.
        """
        R, sizes = self._R[:-1, :-1], np.sqrt(self._squares[:-1, :-1])
        rows, columns = np.ones((self.n, 1)), np.ones(self.n)
        for _ in range(3):
            columns = _positive((sizes / rows).max(axis=0))
            rows = _positive((sizes / columns).max(axis=1, keepdims=True))
        left, values, right = np.linalg.svd(R / rows / columns)
        rank = int((values > self._rounding).sum())
        if rank == self.n:
            inverse = solve_triangular(R, np.eye(self.n))
        elif rank == 0:
            inverse = np.zeros_like(R)
        else:
            from_right = _left_inverse(right[:rank].T * columns[:, None])
            inverse = from_right.T @ _left_inverse(left[:, :rank] * values[:rank] * rows)
        return inverse[np.argsort(self._order)], rank


def _touches_all(H: Array) -> bool:
    """Whether these rows alone determine every direction, with a wide margin."""
    gram = H.T @ H
    factor, failed = lapack.dpotrf(gram)
    return not failed and bool((factor.diagonal() ** 2 > 1e-8 * gram.diagonal()).all())


def _positive(scales: Array) -> Array:
    return np.where(scales > 0, scales, 1.0)


def _left_inverse(A: Array) -> Array:
    """A⁺ for independent columns. Sorted rows and pivoting keep it accurate under bad scaling."""
    order = np.argsort(-np.abs(A).max(axis=1))
    Q, R, pivots = qr(A[order], mode="economic", pivoting=True)
    return solve_triangular(R, Q.T)[np.argsort(pivots)][:, np.argsort(order)]


def tikhonov(
    H: Any, z: ArrayLike, strength: float, L: Any = None, prior_mean: ArrayLike = 0.0
) -> Array:
    """The x that minimises ‖H x − z‖² + strength² ‖L (x − prior_mean)‖².

    Args:
        H: (p, n), dense or SciPy sparse.
        z: (p,): the observations.
        strength: The weight of the penalty.
        L: (q, n), the identity by default. It enters as q pseudo-observations, so it may be
            singular, as a difference operator is.
        prior_mean: (n,) or a scalar.

    Returns:
        The solution (n,).

    Examples:
        >>> tikhonov([[1]], [2], strength=1).round(12)
        array([1.])
    """
    H, z = as_rows(H, z)
    n = H.shape[1]
    strength = as_number("strength", strength)
    mean = as_vector("prior_mean", as_finite("prior_mean", prior_mean), n, "column of H")
    fit = RecursiveLeastSquares(n)
    L = np.eye(n) if L is None else as_operator(L, n, "L")
    fit.update(H, z - H @ mean).update(strength * L, np.zeros(L.shape[0]))
    return mean + fit.mean
