"""The state of the recursion, and the choice of kernel for each kind of row.

This is the layer below the input checks: `estimate`, `Stream` and the filters all run on it.
"""

import warnings

import numpy as np
from scipy.linalg import blas, lapack, qr, solve_triangular

from roaf.estimator.core import kernels
from roaf.estimator.core.checks import Array, Matrix, dense
from roaf.estimator.core.covariance import EPS, Covariance

CACHED = 2**13  # values in a block of rows that stays in the processor's cache


class ConflictWarning(UserWarning):
    """Exact observations contradict each other, or what the prior holds for certain.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=ConflictWarning):
        ...     estimate([[1], [1]], [1, 3], prior_cov=1).mean.round(12)
        array([2.])
    """


def warn_of_conflict(misfit: float) -> None:
    if misfit > 0:
        warnings.warn(
            f"exact observations conflict with each other or with the prior, by up to "
            f"{misfit:.3g}; the estimate fits them by least squares",
            ConflictWarning,
            stacklevel=3,
        )


class Recursion:
    """k means that share one covariance, conditioned on rows as they arrive.

    It takes ownership of `root` (r, n), the prior's square root. The means start at zero.
    """

    def __init__(self, root: Array, k: int = 1, blur: float = 1.0) -> None:
        n = root.shape[1]
        self.root = root
        self.spent = 0
        self.std = np.sqrt(np.einsum("ji,ji->i", root, root))
        self.first_means = np.zeros((k, n))  # they fit the first of any conflicting rows
        self.blur = blur
        self.dependent = 0
        self._ledger, self._sizes = np.zeros((0, k)), np.zeros((0, k + 1))
        self._reserve()

    @property
    def live(self) -> Array:
        """The root of the current covariance."""
        return self.root[self.spent :]

    @property
    def means(self) -> Array:
        """(k, n), with conflicting exact rows reconciled."""
        k, spent = len(self.first_means), self.spent
        if not self._ledger[:, :k].any():
            return self.first_means.copy()
        ledger = self._ledger[:spent]
        corrections = solve_triangular(ledger[:, k : k + spent], ledger[:, :k])
        return self.first_means + corrections.T @ self.root[:spent]

    def absorb(self, H: Matrix, Z: Array, noise: Covariance, scales: Array | None = None) -> Array:
        """Condition on Z (p, k) = H x + noise. Returns each row's conflict in Z[:, 0], or 0.

        `scales` gives the rows' prior sizes when H is itself the result of a cancellation.
        """
        p = H.shape[0]
        if noise.triangular and noise.root is not None:
            H, Z = (solve_triangular(noise.root, rows, trans="T") for rows in (dense(H), Z))
            variances = np.ones(p)
        elif noise.root is not None:
            return self._absorb_with_noise_states(dense(H), Z, noise, scales)
        else:
            assert noise.diagonal is not None
            variances = noise.diagonal
        misfits = np.zeros(p)
        step = max(2**22 // max(H.shape[1], 1), H.shape[1])  # a sparse H is made dense in blocks
        exact = variances == 0
        for kind in (True, False):
            chosen = np.flatnonzero(exact == kind)
            for start in range(0, len(chosen), step):
                rows = slice(None) if len(chosen) == p <= step else chosen[start : start + step]
                block, values = np.ascontiguousarray(dense(H[rows])), np.ascontiguousarray(Z[rows])
                if kind:
                    floor = 0.0 if scales is None else scales[rows]
                    misfits[rows] = self._absorb_exact(block, values, floor)
                elif not self._absorb_at_once(block, values, variances[rows]):
                    kernels.update_noisy(
                        self.root,
                        self.spent,
                        self.first_means,
                        block,
                        values,
                        variances[rows],
                        self.work,
                    )
        return misfits

    def compress(self) -> None:
        """Shed the rows that correlated noise has added to the root, and reveal its rank."""
        k, n = self.first_means.shape
        std = np.where(self.std > 0, self.std, 1.0)
        _, values, directions = np.linalg.svd(self.live / std, full_matrices=False)
        live = (values[:, None] * directions * std)[values > self._tolerance]
        spent = self.root[: self.spent]
        if self.spent > n:
            triangle = self._ledger[: self.spent, k : k + self.spent]
            unmix = solve_triangular(triangle, np.eye(self.spent), trans="T")
            basis, spent = qr(unmix @ spent, mode="economic")
            self.first_means = self.means
            self._sizes = np.sqrt((basis.T @ unmix) ** 2 @ self._sizes[: self.spent] ** 2)
            self._ledger, self.spent = np.eye(n, k + n, k), n
        self.root = np.ascontiguousarray(np.concatenate([spent, live]))

    @property
    def _tolerance(self) -> float:
        return 16 * EPS * max(self.root.shape) ** 0.5 * self.blur

    def _reserve(self) -> None:
        self.work = np.empty((3, sum(self.root.shape) + len(self.first_means)))

    def _absorb_exact(self, H: Array, Z: Array, floor: Array | float) -> Array:
        if (grow := min(self.spent + len(H), len(self.root)) - len(self._ledger)) > 0:
            grow = max(grow, min(len(self._ledger), len(self.root) - len(self._ledger)))
            self._ledger = np.pad(self._ledger, ((0, grow), (0, grow)))
            self._sizes = np.pad(self._sizes, ((0, grow), (0, 0)))
        misfits = np.empty(len(H))
        scales = np.maximum(np.abs(H) @ self.std, floor)
        self.spent = kernels.update_exact(
            self.root, self.spent, self.first_means, H, Z, scales, self._tolerance,
            self._ledger, self._sizes, misfits, self.work,
        )  # fmt: skip
        self.dependent += int((misfits >= 0).sum())
        return np.maximum(misfits, 0.0)

    def _absorb_at_once(self, H: Array, Z: Array, variances: Array) -> bool:
        """Many noisy rows by BLAS-3: root ← R⁻ᵀ root, with RᵀR = I + AᵀA and A = V^-½ H rootᵀ.

        Returns False, with nothing changed, where rank-1 updates are quicker or more accurate.
        """
        live, spent = self.live, self.root[: self.spent]
        if len(live) == 0 or len(H) < max(32, len(live) // 16):
            return False
        # The spent rows are derivatives of the mean, so they move as means that observe zero.
        rows = live, np.concatenate([self.first_means, spent]), H, Z, variances
        if (solved := _from_products(*rows) or _from_projections(*rows)) is None:
            return False
        R, moves = solved
        live[:] = blas.dtrsm(1.0, R, live.T, side=1, overwrite_b=True).T
        moves = moves.T @ live
        self.first_means += moves[: Z.shape[1]]
        spent += moves[Z.shape[1] :]
        return True

    def _absorb_with_noise_states(
        self, H: Array, Z: Array, noise: Covariance, scales: Array | None
    ) -> Array:
        """Singular correlated noise cannot be whitened, so its factors join the state."""
        assert noise.root is not None
        n, q = H.shape[1], len(noise.root)
        self.root = np.block(
            [[self.root, np.zeros((len(self.root), q))], [np.zeros((q, n)), np.eye(q)]]
        )
        self.first_means = np.pad(self.first_means, ((0, 0), (0, q)))
        self.std = np.pad(self.std, (0, q), constant_values=1.0)
        self.blur = max(self.blur, noise.blur)
        self._reserve()
        rest = np.zeros(len(H)) if noise.diagonal is None else noise.diagonal
        misfits = self.absorb(np.hstack([H, noise.root.T]), Z, Covariance(diagonal=rest), scales)
        self.root, self.first_means = self.root[:, :n].copy(), self.first_means[:, :n].copy()
        self.std = self.std[:n]
        return misfits


def _from_projections(
    root: Array, means: Array, H: Array, Z: Array, variances: Array
) -> tuple[Array, Array] | None:
    """R, and R⁻ᵀ Aᵀ V^-½ (z − H x) for each x of `means`. Those beyond Z's columns observe zero."""
    r, weights = len(root), 1 / np.sqrt(variances)[:, None]
    A = blas.dgemm(1.0, root.T, H.T, trans_a=True).T
    A *= weights
    misfit = H @ -means.T
    misfit[:, : Z.shape[1]] += Z
    misfit *= weights
    information = blas.dsyrk(1.0, A.T)
    largest = 1 + information.diagonal().max()
    if (solved := _by_cholesky(information, A.T @ misfit)) or not largest < 1e12:
        return solved
    # QR does not square the condition number.
    stacked = np.block([[A, misfit], [np.eye(r), np.zeros((r, misfit.shape[1]))]])
    factor = qr(stacked, mode="r", overwrite_a=True, check_finite=False)[0]
    return factor[:r, :r], factor[:r, r:]


def _from_products(
    root: Array, means: Array, H: Array, Z: Array, variances: Array
) -> tuple[Array, Array] | None:
    """The same from AᵀA = root (HᵀV⁻¹H) rootᵀ, which for a tall H takes a third of the arithmetic.

    None if that is no saving, or if terms cancel in H rootᵀ: this order would square that loss.
    """
    (r, n), p, width = root.shape, len(H), H.shape[1] + len(means)
    if p * width**2 + 2 * r * n * (n + r) > p * r * (2 * n + r):
        return None
    step = max(CACHED // width, 128)
    block, products = np.empty((min(step, p), width)), np.zeros((width, width), order="F")
    for start in range(0, p, step):
        rows, weighted = slice(start, start + step), block[: p - start]
        kernels.weigh_rows(H[rows], Z[rows], variances[rows], means, weighted)
        blas.dsyrk(1.0, weighted.T, 1.0, products, overwrite_c=True)
    squares = products.diagonal()[:n]
    if not squares.max() < 1e300:
        return None
    information = blas.dgemm(1.0, root.T, blas.dsymm(1.0, products[:n, :n], root.T), trans_a=True)
    uncancelled = np.einsum("ji,ji,i->j", root, root, squares)
    if not (uncancelled <= 4 * (1 + information.diagonal())).all():
        return None
    return _by_cholesky(information, root @ products[:n, n:])


def _by_cholesky(information: Array, right: Array) -> tuple[Array, Array] | None:
    """R with RᵀR = I + `information`, which it overwrites, and R⁻ᵀ `right`, if accurate."""
    information.flat[:: len(information) + 1] += 1.0
    largest = information.diagonal().max()
    R, failed = lapack.dpotrf(information, overwrite_a=True)
    if failed or not (largest < 1e4 or lapack.dpocon(R, largest)[0] > 1e-5):
        return None
    return R, blas.dtrsm(1.0, R, right, trans_a=True)
