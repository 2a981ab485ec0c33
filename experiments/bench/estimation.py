"""Benchmarks of the static estimator."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cholesky, solve_triangular

from roaf.estimator import LowRank, RecursiveLeastSquares, Stream, estimate
from roaf.estimator.core.checks import Array
from roaf.estimator.core.memory import require_memory
from roaf.experiments.bench.timing import Case, Pair, close, quickest, seconds

INFORMATION = "FilterPy's information filter"
Form = Callable[..., tuple[Array, Array]]  # from H, z and M to the mean and the variance


def _problem(n: int, p: int) -> tuple[Array, Array, Array]:
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(n, n))
    return rng.normal(size=(p, n)), rng.normal(size=p), factor @ factor.T / n + np.eye(n)


def _kalman_form(H: Array, z: Array, M: Array, block: int) -> tuple[Array, Array]:
    from filterpy.kalman import update  # the function: the class's method also copies its state

    x, P, R = np.zeros(len(M)), M, np.eye(block)
    whole = len(z) - len(z) % block
    blocks = H[:whole].reshape(-1, block, len(M)), z[:whole].reshape(-1, block)
    for rows, values in zip(*blocks, strict=True):
        x, P = update(x, P, values, R, rows)
    if whole < len(z):
        x, P = update(x, P, z[whole:], np.eye(len(z) - whole), H[whole:])
    return x, P.diagonal()


def _information_form(H: Array, z: Array, M: Array, block: int) -> tuple[Array, Array]:
    from filterpy.kalman import InformationFilter

    filter = InformationFilter(len(M), 1, compute_log_likelihood=False)
    # With a scalar in place of the matrix R⁻¹, nothing is block × block.
    filter.x, filter.P_inv, filter.R_inv = np.zeros(len(M)), np.linalg.inv(M), 1.0
    for start in range(0, len(z), block):
        filter.H = H[start : start + block]
        filter.dim_z = len(filter.H)
        filter.update(z[start : start + block])
    return filter.x, np.linalg.inv(filter.P_inv).diagonal()


@cache
def _best_block(form: Form, n: int, p: int) -> int:
    """Of 8, 12, 16, 24 and so on up to p. Each block costs n³, so few rows are no use."""
    sizes = [factor << power for power in range(2, 20) for factor in (2, 3)]
    problem = _problem(n, p)
    return quickest(
        [*(size for size in sizes if n / 8 <= size < p), p],
        lambda block: seconds(partial(form, *problem, block)),
    )


def _estimated(H: Array, z: Array, M: Array) -> tuple[Array, Array]:
    posterior = estimate(H, z, M, noise_cov=1.0)
    return posterior.mean, posterior.variance


def _streamed(H: Array, z: Array, M: Array) -> tuple[Array, Array]:
    stream = Stream(M).update(H, z, 1.0)
    return stream.mean, stream.variance


def _blocks(ours: Form, form: Form, n: int, p: int) -> Pair:
    """All the rows are at hand, and FilterPy takes them in blocks of its best size."""
    problem, block = _problem(n, p), _best_block(form, n, p)
    note = f"in blocks of {block:,}" if block < p else "in one block"
    peer = partial(form, *problem, block)
    return Pair(partial(ours, *problem), peer, close(1e-8), lambda _: f"the peer takes them {note}")


def _one_by_one(n: int, p: int) -> Pair:
    H, z, M = _problem(n, p)

    def ours() -> tuple[Array, Array]:
        stream = Stream(M)
        for row, value in zip(H, z, strict=True):
            stream.update(row, value, 1.0)
        return stream.mean, stream.variance

    return Pair(ours, partial(_kalman_form, H, z, M, 1), close(1e-8))


def _rank_one(n: int) -> Pair:
    H, _, M = _problem(n, 1)
    stream, other = Stream(M), np.ones((n, n))
    # Both repeat, so that each starts with its own array as warm as the caches allow.
    return Pair(
        lambda: [stream.update(H[0], 1.0, 1.0) for _ in range(10)],
        lambda: [np.multiply(other, 1.0000001, out=other) for _ in range(10)],
        None,
    )


def _batch(n: int) -> Pair:
    H, z, M = _problem(n, n)

    def peer() -> tuple[Array, Array]:
        HM = H @ M
        S = HM @ H.T
        S[np.diag_indices(n)] += 1.0
        factor = cholesky(S.T, lower=True, overwrite_a=True, check_finite=False)
        W, w = (solve_triangular(factor, b, lower=True, check_finite=False) for b in (HM, z))
        return w @ W, M.diagonal() - np.einsum("ij,ij->j", W, W)

    return Pair(partial(_estimated, H, z, M), peer, close(1e-7))


def _least_squares(p: int, peer: str) -> Pair:
    H, noise, _ = _problem(10, p)
    z = H @ np.arange(10.0) + noise

    def statsmodels() -> Array:
        from statsmodels.regression.recursive_ls import RecursiveLS

        # Filtering alone: fit() would also smooth, and build a results object.
        return RecursiveLS(z, H).filter(return_ssm=True).filtered_state[:, -1]

    def padasip() -> Array:
        from padasip.filters import FilterRLS

        filter = FilterRLS(10, mu=1.0, eps=1e-6, w="zeros")
        filter.run(z, H)
        return filter.w

    calls = {"statsmodels": statsmodels, "padasip": padasip}
    return Pair(lambda: RecursiveLeastSquares(10).update(H, z).mean, calls[peer], close(1e-6))


def _low_rank(n: int, p: int, variance: bool, dtype: Any = np.float64) -> Pair:
    require_memory(50 * n * 1.6, f"a {n:,} × 50 array of modes", "run this on a larger machine")
    rng, modes = np.random.default_rng(0), np.empty((n, 50), dtype)
    for start in range(0, n, 100_003):  # drawing them all would take longer than the benchmark
        block = modes[start : start + 100_003]
        block[:] = modes[: len(block)] if start else rng.normal(size=block.shape)
    prior, cells = LowRank(modes, 1.0, 0.5), rng.choice(n, p, replace=False)
    H, z = sp.csr_array((np.ones(p), (np.arange(p), cells)), (p, n)), rng.normal(size=p)
    w, S = np.ones(50, dtype), rng.normal(size=(50, 50))

    def ours() -> Array:
        posterior = estimate(H, z, prior, noise_cov=0.1)
        return posterior.variance if variance else posterior.mean

    def product() -> None:
        out = np.empty((2048, 50))
        for start in range(0, n, 2048):
            np.matmul(modes[start : start + 2048], S, out=out[: min(2048, n - start)])

    def agree(result: Array, _: Any) -> bool:
        """With the normal equations, at a cell that is not observed."""
        A, row = modes[cells].astype(float), modes[np.setdiff1d(np.arange(p + 1), cells)[0]]
        solved = np.linalg.solve(np.eye(50) + A.T @ A / 0.6, row)
        expected = 0.5 + solved @ row if variance else solved @ (z @ A) / 0.6
        return bool(np.isclose(result[np.setdiff1d(np.arange(p + 1), cells)[0]], expected, 1e-8))

    def memory(_: float) -> str:
        tracemalloc.start()
        ours()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return (
            f"{(peak + 8 * n) / 1e6:.0f} MB beside the modes (+{(peak + 8 * n) / modes.nbytes:.0%})"
        )

    return Pair(ours, product if variance else lambda: modes @ w, agree, memory)


def _start_up() -> Pair:
    def python(code: str) -> Any:
        return lambda: subprocess.run([sys.executable, "-c", code], check=True)

    small = "from roaf.estimator import estimate; estimate([1, 0], 2, [[2, 1], [1, 2]]).variance"
    bare = "import roaf.experiments.bench.bare_kernel"
    return Pair(python(small), python(bare), None)


def cases(quick: bool) -> Iterator[Case]:
    streams = {3: 10_000, 10: 10_000, 50: 5000, 200: 1000, 1000: 100}
    for n, p in ({3: 100, 10: 100} if quick else streams).items():
        streamed = f"{p:,} scalar observations as a block, n = {n}"
        estimated = f"`estimate` from {p:,} observations, n = {n}"
        for group, work, ours, peer, form in (
            ("stream", streamed, _streamed, "FilterPy", _kalman_form),
            ("observations", estimated, _estimated, "FilterPy", _kalman_form),
            ("information", estimated, _estimated, INFORMATION, _information_form),
        ):
            pair = partial(_blocks, ours, form, n, p)
            yield Case(group, work, n, peer, pair, "filterpy", tick=f"{n}\n{p}")
    p = 100 if quick else 10_000
    work = f"{p:,} of them, one call each, n = 10"
    yield Case("calls", work, 10, "FilterPy", partial(_one_by_one, 10, p), "filterpy")
    for n in (100,) if quick else (1000, 2000, 4000):
        work = f"Ten rank-1 updates, n = {n}"
        yield Case("rank1", work, n, "Ten read-and-write passes", partial(_rank_one, n))
    for n in (50, 100) if quick else (200, 500, 1000, 2000):
        work = f"`estimate`, p = n = {n}"
        yield Case("estimate", work, n, "SciPy Cholesky solve", partial(_batch, n))
    p = 1000 if quick else 100_000
    for peer in "statsmodels", "padasip":
        work = f"Least squares, {p:,} rows, n = 10"
        yield Case("rls", work, p, peer, partial(_least_squares, p, peer), peer)
    big, many = (10**5, 10**3) if quick else (10**7, 10**5)
    sizes = [(big, many, "float64"), (big, many, "float32")]
    sizes += [(big // 10, many // 10, "float64"), (big // 10, many, "float64")]
    for what, peer in ("mean", "`U @ w`"), ("variance", "`U @ S`"):
        for n, p, dtype in sizes:
            work = f"`LowRank` {what}, n = {n:.0e}, p = {p:.0e}, {dtype}".replace("e+0", "e")
            yield Case("lowrank", work, n, peer, partial(_low_rank, n, p, what != "mean", dtype))
    work = "Import, and a first `estimate`"
    peer = "Numba, SciPy and one cached kernel"
    yield Case("startup", work, 1, peer, _start_up, clock=time.perf_counter)
