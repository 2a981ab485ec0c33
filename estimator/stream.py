"""`Stream`: the estimator for observations that keep arriving."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from roaf.estimator.core.checks import Array, as_count, as_finite, as_vector
from roaf.estimator.core.covariance import as_covariance, check_size, size_of
from roaf.estimator.core.kernels import update_one
from roaf.estimator.core.memory import require_dense
from roaf.estimator.core.missing import as_rows, with_unused_noise
from roaf.estimator.core.recursion import Recursion, warn_of_conflict
from roaf.estimator.lowrank import LowRank, chunks, combine, observe, row_squares

FLOAT = np.dtype(np.float64)


class Stream:
    """Takes observations one at a time or in blocks, and always agrees with `estimate`.

    It holds an (n, n) square root, or an (m, m) one for a `LowRank` prior with no diagonal, however
    many rows it has taken.

    Args:
        prior_cov: The covariance of the n unknowns: a scalar, a vector of variances, a matrix or a
            `LowRank`.
        prior_mean: (n,) or a scalar; 0 by default.
        n: Needed only when both of those are scalars.

    Examples:
        >>> stream = Stream([[2, 1], [1, 2]]).update([1, 0], 2.0)
        >>> stream.mean.round(12), stream.rank
        (array([2., 1.]), 1)
    """

    def __init__(
        self, prior_cov: Any, prior_mean: ArrayLike | None = None, n: int | None = None
    ) -> None:
        self.n = n = as_count(
            "n", (size_of(prior_cov) or size_of(prior_mean) or 1) if n is None else n
        )
        mean = as_finite("prior_mean", 0.0 if prior_mean is None else prior_mean)
        self._prior_mean = as_vector("prior_mean", mean, n, "state").copy()
        self._modes: Array | None = None
        if (
            isinstance(prior_cov, LowRank)
            and prior_cov.diagonal is None
            and prior_cov.variances.any()
        ):
            check_size("prior_cov", prior_cov, n, "state")
            self._modes = prior_cov.modes
            self._mix = _independent(prior_cov)
            self._state = Recursion(np.eye(self._mix.shape[1]))
        else:
            prior = as_covariance("prior_cov", prior_cov, n, "state")
            self._state = Recursion(prior.full_root(), 1, prior.blur)
            self._state.first_means[0] = self._prior_mean
            if isinstance(prior_cov, LowRank):
                self._state.compress()

    def update(self, H: Any, z: ArrayLike, noise_cov: Any = 0.0) -> "Stream":
        """Condition on z = H x + v, with the arguments of `estimate`. Returns the stream.

        The noise of one call is independent of that of every other call.
        """
        state = self._state
        if (  # one clean noisy row: the checks below would cost ten times the update
            type(H) is np.ndarray
            and isinstance(z, float)
            and isinstance(noise_cov, float | int)
            and 0 < noise_cov < math.inf
            and H.dtype is FLOAT
            and H.shape == (self.n,)
            and self._modes is None
            and update_one(
                state.root, state.spent, state.first_means, H, z, float(noise_cov), state.work
            )
        ):
            return self

        H, z = as_rows(H, z, self.n)
        used = ~np.isnan(z)
        noise_cov = with_unused_noise("noise_cov", noise_cov, ~used)
        noise = as_covariance("noise_cov", noise_cov, len(z), "row of H")
        if not used.all():
            H, z, noise = H[used], z[used], noise.select(used)
        rounding, scales = 1e-11 * np.abs(z), None
        if self._modes is not None:
            z = z - H @ self._prior_mean
            H, scales = observe(H, self._modes, self._mix, True)
        misfits = state.absorb(H, z[:, None], noise, scales)
        if noise.root is not None and not noise.triangular:
            state.compress()
        warn_of_conflict(misfits[misfits > rounding].max(initial=0.0))
        return self

    @property
    def mean(self) -> Array:
        """(n,): the current estimate."""
        mean = self._state.means[0]
        if self._modes is None:
            return mean
        return self._prior_mean + combine(self._modes, self._mix @ mean)

    @property
    def variance(self) -> Array:
        """(n,): the variance of each component's error."""
        root = self._state.live
        if self._modes is None:
            return np.einsum("ji,ji->i", root, root)
        return row_squares(self._modes, self._mix @ root.T)

    @property
    def rank(self) -> int:
        """The rank of the error's covariance. Each independent exact row lowers it by one."""
        return len(self._state.live)

    def covariance(self) -> Array:
        """(n, n): the covariance of the error."""
        require_dense(self.n, 1, "read .variance")
        root = self._state.live
        if self._modes is not None:
            root = combine(self._modes, self._mix @ root.T).T
        return root.T @ root


def _independent(prior: LowRank) -> Array:
    """`mix` such that modes @ mix has independent columns and the prior's covariance."""
    mix = np.diag(np.sqrt(prior.variances))[:, prior.variances > 0]
    triangle: Any = np.zeros((0, mix.shape[1]))
    for _, block in chunks(prior.modes):
        block = block @ mix
        lengths = np.linalg.norm(block, axis=1, keepdims=True)  # the states' units must not count
        block = block / np.where(lengths > 0, lengths, 1)
        triangle = np.linalg.qr(np.vstack([triangle, block]), "r")
    _, values, directions = np.linalg.svd(triangle, full_matrices=False)
    independent = values >= 1e-14 * values[0]
    return mix if independent.sum() == mix.shape[1] else mix @ directions[independent].T
