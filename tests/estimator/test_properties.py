"""The theorems of Hoang and Baraille (2014) and the identities of the BLUE."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from oracle import NOISES, close, factor, gain, noise_factor, problems, seeds

from roaf.estimator import Stream, estimate

conflicts = pytest.mark.filterwarnings("ignore::roaf.estimator.ConflictWarning")


@given(problems(), st.booleans())
def test_matches_the_pseudo_inverse_formula(q, sparse):
    posterior = estimate(sp.csr_matrix(q.H) if sparse else q.H, *q.arguments[1:])
    mean, P = q.solution()
    close(posterior.mean, mean)
    close(posterior.covariance(), P)
    close(posterior.variance, P.diagonal())
    close(posterior.gain(), gain(q.H, q.M, q.V)[0])


@given(seeds, st.integers(1, 9))
def test_any_joint_covariance(seed, rank):
    rng = np.random.default_rng(seed)
    J, H = factor(rng, 9, rank), rng.normal(size=(4, 5))
    C, drawn = J @ J.T, J @ rng.normal(size=rank)
    z = H @ drawn[:5] + drawn[5:]
    z[seed % 4] = np.nan
    k = ~np.isnan(z)
    posterior = estimate(H, z, C[:5, :5], noise_cov=C[5:, 5:], cross_cov=C[:5, 5:])
    K, P = gain(H[k], C[:5, :5], C[5:, 5:][np.ix_(k, k)], C[:5, 5:][:, k])
    close(posterior.mean, K @ z[k])
    close(posterior.covariance(), P)


@given(problems(["exact"]))
def test_lemmas_1_and_2_and_the_corollaries_on_rank(q):
    stream, prior_rank = Stream(q.M, q.mean), np.linalg.matrix_rank(q.M, 1e-9)
    for j in range(1, len(q.z) + 1):
        before, rank = stream.covariance(), stream.rank
        stream.update(q.H[j - 1], q.z[j - 1])
        close(q.H[:j] @ stream.covariance(), 0)
        close(q.H[:j] @ stream.mean, q.z[:j])
        assert stream.rank == prior_rank - np.linalg.matrix_rank(q.H[:j] @ q.M, 1e-9)
        if stream.rank == rank:
            np.testing.assert_array_equal(stream.covariance(), before)


@given(problems(["exact"]))
def test_theorem_1_and_the_limit_of_small_noise(q):
    exact = estimate(*q.arguments).mean
    close(q.H @ exact, q.z)
    close(estimate(q.H, q.z, q.M, q.mean, 1e-16).mean, exact, 1e-6)


@given(problems())
def test_theorem_2_the_correction_is_in_the_range_of_the_prior(q):
    correction = estimate(*q.arguments).mean - q.mean
    close(q.M @ np.linalg.pinv(q.M, 1e-10) @ correction, correction)


@given(problems(), seeds)
def test_theorem_3_no_other_gain_has_a_smaller_joseph_covariance(q, seed):
    def joseph(K):
        kept = np.eye(len(q.M)) - K @ q.H
        return kept @ q.M @ kept.T + K @ q.V @ K.T

    posterior = estimate(*q.arguments)
    K, P = posterior.gain(), posterior.covariance()
    close(joseph(K), P)
    change = np.random.default_rng(seed).normal(size=K.shape)
    close(joseph(K + change) - P, change @ (q.H @ q.M @ q.H.T + q.V) @ change.T)
    assert np.linalg.eigvalsh(joseph(K + change) - P).min() > -1e-7


@given(problems(["exact"]))
def test_an_identity_prior_gives_the_minimum_norm_solution(q):
    close(estimate(q.H, q.z, 1.0).mean, np.linalg.pinv(q.H, 1e-10) @ q.z)


@given(problems(["white", "correlated"], singular=False))
def test_the_information_form(q):
    posterior, weight = estimate(*q.arguments), np.linalg.inv(q.V)
    P = posterior.covariance()
    close(P, np.linalg.inv(np.linalg.inv(q.M) + q.H.T @ weight @ q.H))
    close(posterior.gain(), P @ q.H.T @ weight)
    assert np.linalg.eigvalsh(q.M - P).min() > -1e-10
    assert np.linalg.eigvalsh(q.V - q.H @ P @ q.H.T).min() > 0


@conflicts
@given(problems(), seeds)
def test_the_order_of_rows_never_matters_even_in_conflict(q, seed):
    rng = np.random.default_rng(seed)
    q.z = rng.normal(size=len(q.z))
    order = rng.permutation(len(q.z))
    shuffled = estimate(q.H[order], q.z[order], q.M, q.mean, q.V[np.ix_(order, order)])
    close(shuffled.mean, q.solution()[0])


@given(problems(), seeds)
def test_units_do_not_matter(q, seed):
    rng = np.random.default_rng(seed)
    r, s = (10.0 ** rng.choice([-9, 0, 9], size) for size in q.H.shape)
    H, M, V = r[:, None] * q.H / s, q.M * np.outer(s, s), q.V * np.outer(r, r)
    mean, P = q.solution()
    for result in (
        estimate(H, r * q.z, M, s * q.mean, V),
        Stream(M, s * q.mean).update(H, r * q.z, V),
    ):
        close(result.mean / s, mean, 1e-6)
        close(result.covariance() / np.outer(s, s), P, 1e-6)


@conflicts
@given(seeds, st.lists(st.sampled_from(NOISES), min_size=1, max_size=6))
def test_a_stream_of_blocks_equals_one_batch(seed, kinds):
    rng = np.random.default_rng(seed)
    F, H, z = (
        factor(rng, 5, 4),
        rng.normal(size=(3 * len(kinds), 5)),
        rng.normal(size=3 * len(kinds)),
    )
    V, stream = np.zeros((len(z), len(z))), Stream(F @ F.T)
    for i, kind in enumerate(kinds):
        rows, C = slice(3 * i, 3 * i + 3), noise_factor(rng, 3, kind)
        V[rows, rows] = C @ C.T
        stream.update(H[rows], z[rows], V[rows, rows])
    K, P = gain(H, F @ F.T, V)
    close(stream.mean, K @ z, 1e-6)
    close(stream.covariance(), P, 1e-6)
    assert stream.rank == np.linalg.matrix_rank(P, 1e-9)


@conflicts
@pytest.mark.parametrize("small", [1.0, 1e-7, 1e-20])
def test_large_blocks_agree_with_single_rows(small):
    rng = np.random.default_rng(0)
    F, H, z = factor(rng, 40, 35), rng.normal(size=(90, 40)), rng.normal(size=90)
    noise = np.r_[np.zeros(4), np.full(6, small), np.ones(80)]
    H[1] = H[0]
    block, single = Stream(F @ F.T), Stream(F @ F.T)
    for row in [*range(90), 0]:
        single.update(H[row], z[row], noise[row])
    block.update(H, z, noise).update(H[0], z[0])
    close(block.mean, single.mean, 1e-9)
    close(block.covariance(), single.covariance(), 1e-10)


@pytest.mark.parametrize("condition, error", [(1e6, 1e-9), (1e8, 1e-7)])
def test_ill_conditioned_exact_rows(condition, error):
    rng = np.random.default_rng(1)
    left, right = np.linalg.qr(rng.normal(size=(2, 30, 30)))[0]
    H, x = left * np.geomspace(1, 1 / condition, 30) @ right, rng.normal(size=30)
    close(estimate(H, H @ x, 1.0).mean, x, error)


def test_a_row_that_nearly_parallel_rows_imply_is_dependent():
    rng = np.random.default_rng(2)
    h, e, x = rng.normal(size=(3, 6))
    H = np.array([h, h + 1e-7 * e, e])
    assert Stream(1.0, n=6).update(H, H @ x).rank == 4
