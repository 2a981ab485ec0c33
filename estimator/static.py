"""`estimate`: the minimum-variance estimate of x from z = H x + v."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from roaf.estimator.core.checks import (
    Array,
    Matrix,
    as_count,
    as_finite,
    as_floats,
    as_operator,
    as_vector,
)
from roaf.estimator.core.covariance import (
    Covariance,
    as_covariance,
    check_size,
    factorise,
    precision_of,
    size_of,
)
from roaf.estimator.core.memory import require_dense, require_memory
from roaf.estimator.core.missing import as_rows, with_unused_noise
from roaf.estimator.core.recursion import warn_of_conflict
from roaf.estimator.core.reduced import ProjectedSolution, TruncatedSolution, sort_modes
from roaf.estimator.core.solvers import (
    GainSolution,
    JointSolution,
    ModalPrior,
    ModalSolution,
    solve,
)
from roaf.estimator.lowrank import LowRank

STATE, ROW = "column of H", "row of H"


class Posterior:
    """What `estimate` returns. All but `mean` is computed when it is first asked for.

    Attributes:
        mean: (n,): the estimate.

    Examples:
        >>> posterior = estimate([1, 0], 3, prior_cov=[[2, 1], [1, 2]], noise_cov=1)
        >>> posterior.variance.round(2), posterior.gain().shape
        (array([0.67, 1.67]), (2, 1))
    """

    def __init__(
        self,
        mean: Array,
        solution: GainSolution,
        solver: Callable[[Array], GainSolution],
        used: Array,
    ) -> None:
        self.mean = mean
        self._solution, self._solver, self._used = solution, solver, used

    @cached_property
    def variance(self) -> Array:
        """(n,): the variance of each component's error."""
        return self._solution.variance()

    def covariance(self) -> Array:
        """(n, n): the covariance of the error."""
        instead = "read .variance, which a LowRank prior gives in memory linear in n"
        require_dense(len(self.mean), 2, instead)
        return self._solution.covariance()

    def gain(self) -> Array:
        """(n, p): K in mean = prior_mean + K (z − H prior_mean), zero for a missing z."""
        n, p = len(self.mean), len(self._used)
        require_memory(3.0 * p * (n + p), f"a {n:,} × {p:,} gain", "read .mean, which applies it")
        gain = np.zeros((n, p))
        if self._used.any():
            gain[:, self._used] = self._solver(np.eye(self._used.sum())).increments
        return gain

    def __repr__(self) -> str:
        return f"Posterior(mean={self.mean!r})"


def estimate(
    H: Any,
    z: ArrayLike,
    prior_cov: Any,
    prior_mean: ArrayLike | None = None,
    noise_cov: Any = 0.0,
    cross_cov: ArrayLike | None = None,
    rank: int | None = None,
    remainder: bool = True,
) -> Posterior:
    """Estimate x from z = H x + v, for any non-negative joint covariance of x and the noise v.

    A dense prior costs O(n³ + p n²). A `LowRank` of m modes with point observations costs O(n m + p
    m²) for the mean, and O(n m²) for the variance.

    Args:
        H: (p, n), dense or SciPy sparse. A vector is one row.
        z: (p,): the observations. Those that are NaN or masked are skipped.
        prior_cov: Cov(x): a scalar, a vector of variances, a matrix or a `LowRank`.
        prior_mean: (n,) or a scalar; 0 by default.
        noise_cov: Cov(v), in the same forms. A variance of 0 is exact.
        cross_cov: (n, p): Cov(x, v).
        rank: Confines the correction to that many leading modes of the prior. The variance is still
            that of the error under the whole prior.
        remainder: Whether the other modes count as observation error. If not, they are ignored,
            which is algorithm (24) of Hoang and Baraille (2014).

    Returns:
        The mean (n,), with its variance, covariance and gain.

    Examples:
        >>> estimate([1, 0], 2, prior_cov=[[2, 1], [1, 2]]).mean.round(12)
        array([2., 1.])
    """
    if not sp.issparse(H) and size_of(H) == 0:
        H = as_operator(H, size_of(prior_cov) or size_of(prior_mean))
    H, z = as_rows(H, z)
    p, n = H.shape
    mean = None
    if prior_mean is not None:
        mean = as_vector("prior_mean", as_finite("prior_mean", prior_mean), n, STATE)
    if rank is not None and cross_cov is not None:
        raise ValueError("rank cannot be combined with cross_cov; leave one of them out")
    used = ~np.isnan(z)
    noise = as_covariance("noise_cov", with_unused_noise("noise_cov", noise_cov, ~used), p, ROW)
    # H is copied either way, so that gain() is safe from the caller's later changes.
    H, z = (H.copy(), z) if used.all() else (H[used], z[used])

    solver: Callable[[Array], GainSolution]
    cross = None if cross_cov is None else _as_cross(cross_cov, n, used)
    if cross is not None and cross.any():
        precision = precision_of(prior_cov, noise_cov, cross_cov)
        solver = partial(JointSolution, _joint(prior_cov, noise.select(used), cross, precision), H)
    else:
        solver = partial(_solver(prior_cov, H, rank, remainder), noise=noise.select(used))

    solution = solver((z if mean is None else z - H @ mean)[:, None])
    if solution.misfits.any():
        rounding = 1e-11 * (np.abs(z) + (0.0 if mean is None else abs(H) @ np.abs(mean)))
        warn_of_conflict(solution.misfits[solution.misfits > rounding].max(initial=0.0))
    result = solution.increments[:, 0]
    return Posterior(result if mean is None else result + mean, solution, solver, used)


def _solver(
    prior_cov: Any, H: Matrix, rank: int | None, remainder: bool
) -> Callable[..., GainSolution]:
    n = H.shape[1]
    m = None if rank is None else as_count("rank", rank, 1, n)
    if isinstance(prior_cov, LowRank) and (m is not None or prior_cov.diagonal is None or n > 64):
        check_size("prior_cov", prior_cov, n, STATE)
        modes = ModalPrior(
            prior_cov.modes, np.diag(np.sqrt(prior_cov.variances)), prior_cov.diagonal
        )
        if m is None:
            return partial(ModalSolution, modes, H)
        if prior_cov.diagonal is not None:
            as_count("rank, for a LowRank with a diagonal,", m, 1, len(prior_cov.variances))
    else:
        prior = as_covariance("prior_cov", prior_cov, n, STATE)
        if m is None:
            return partial(solve, prior, H)
        modes = _as_modes(prior, m)
    reduced = ProjectedSolution if remainder else TruncatedSolution
    return partial(reduced, sort_modes(modes), min(m, modes.mix.shape[1]), H)


def _as_modes(prior: Covariance, m: int) -> ModalPrior:
    if prior.root is not None:
        return ModalPrior(prior.root.T, np.eye(len(prior.root)), None, prior.blur)
    assert prior.diagonal is not None
    largest = np.argsort(-prior.diagonal, kind="stable")[:m]
    modes, rest = np.zeros((len(prior.diagonal), m)), prior.diagonal.copy()
    modes[largest, np.arange(m)], rest[largest] = 1.0, 0.0
    return ModalPrior(modes, np.diag(np.sqrt(prior.diagonal[largest])), rest)


def _as_cross(cross_cov: Any, n: int, used: Array) -> Array:
    """The columns of the observations that are present."""
    N, p = as_floats("cross_cov", cross_cov), len(used)
    if N.shape != (n, p) and not (N.ndim < 2 and N.size == n * p and 1 in (n, p)):
        raise ValueError(f"cross_cov must have shape ({n}, {p}), not {N.shape}")
    return as_finite("cross_cov", np.where(used, N.reshape(n, p), 0.0))[:, used]


def _joint(prior_cov: Any, noise: Covariance, cross: Array, eps: float) -> Covariance:
    n, p = cross.shape
    require_memory(
        6.0 * (n + p) ** 2,
        f"cross_cov, as a dense joint covariance of {n + p:,} variables,",
        "put the part that x and v share into the state, as modes of a LowRank prior",
    )
    prior = as_covariance("prior_cov", prior_cov, n, STATE)
    joint = np.block([[prior.toarray(), cross], [cross.T, noise.toarray()]])
    return factorise(
        "the joint covariance that cross_cov makes with prior_cov and noise_cov", joint, eps
    )
