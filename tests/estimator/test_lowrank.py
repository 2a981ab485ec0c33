import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from oracle import NOISES, close, factor, gain, noise_factor, seeds

from roaf.estimator import LowRank, Stream, estimate

pytestmark = pytest.mark.filterwarnings("ignore::roaf.estimator.ConflictWarning")


@st.composite
def modal_problems(draw):
    """Modes that are not orthogonal; rows that are points, overlapping stencils or dense."""
    rng, n, p = np.random.default_rng(draw(seeds)), 70, draw(st.integers(1, 25))
    diagonal = rng.uniform(0.5, 1, n) * (rng.random(n) < 0.8) if draw(st.booleans()) else None
    prior = LowRank(rng.normal(size=(n, 5)), rng.uniform(0.5, 2, 5), diagonal)
    H = np.zeros((p, n))
    for row in H:
        first, width = rng.integers(30), draw(st.sampled_from([1, 1, 3, 40]))
        row[first : first + width] = rng.uniform(0.5, 1, width)
    C = noise_factor(rng, p, draw(st.sampled_from(NOISES)))
    return sp.csr_array(H) if draw(st.booleans()) else H, H, rng.normal(size=p), prior, C @ C.T


@given(modal_problems())
def test_a_low_rank_prior_equals_its_matrix(problem):
    given_H, H, z, prior, V = problem
    K, P = gain(H, prior.toarray(), V)
    posterior = estimate(given_H, z, prior, 1.0, V)
    close(posterior.gain(), K, 1e-6)
    for result in posterior, Stream(prior, 1.0).update(given_H, z, V):
        close(result.mean, 1 + K @ (z - H.sum(axis=1)), 1e-6)
        close(result.covariance(), P, 1e-6)
        close(result.variance, P.diagonal(), 1e-6)


@given(modal_problems(), st.integers(1, 5), st.booleans())
def test_the_reduced_algorithm_and_its_true_error(problem, m, remainder):
    given_H, H, z, prior, V = problem
    M = prior.toarray()
    values, vectors = np.linalg.eigh(LowRank(prior.modes, prior.variances).toarray())
    kept = vectors[:, -m:] * values[-m:] @ vectors[:, -m:].T
    K = gain(H, kept, V + remainder * H @ (M - kept) @ H.T)[0]
    left = np.eye(len(M)) - K @ H
    P = left @ M @ left.T + K @ V @ K.T
    posterior = estimate(given_H, z, prior, noise_cov=V, rank=m, remainder=remainder)
    close(posterior.mean, K @ z, 1e-6)
    close(posterior.covariance(), P, 1e-6)
    close(posterior.variance, P.diagonal(), 1e-6)


@pytest.mark.parametrize(
    "prior", [np.diag([4, 2, 1]), [4, 2, 1], LowRank(np.eye(3)[::-1], [1, 2, 4])]
)
@pytest.mark.parametrize(
    "remainder, errors", [(False, [3, 10, 20 / 11]), (True, [3, 29 / 11, 20 / 11])]
)
def test_the_counterexample_to_theorem_4(prior, remainder, errors):
    H = [[1, 0, 0], [0, 1, 3]]
    found = [
        estimate(H, [1, 1], prior, rank=m, remainder=remainder).variance.sum() for m in (1, 2, 3)
    ]
    close(found, errors, 1e-12)


@given(seeds)
def test_with_the_remainder_more_modes_never_hurt(seed):
    rng = np.random.default_rng(seed)
    F, H, z = factor(rng, 6, 6), rng.normal(size=(3, 6)), rng.normal(size=3)
    full, vectors = estimate(H, z, F @ F.T).mean, np.linalg.eigh(F @ F.T)[1]
    reduced = [estimate(H, z, F @ F.T, rank=m) for m in range(1, 7)]
    assert (np.diff([posterior.variance.sum() for posterior in reduced]) < 1e-10).all()
    close(reduced[1].mean, vectors[:, -2:] @ vectors[:, -2:].T @ full)


def test_the_truncated_variance_with_many_rows():
    rng = np.random.default_rng(0)
    H, noise = rng.normal(size=(1100, 4)), np.r_[0, rng.uniform(1, 2, 1099)]
    posterior = estimate(H, H[:, 0], [4, 3, 2, 1], noise_cov=noise, rank=2, remainder=False)
    K = posterior.gain()
    close(posterior.variance, (np.eye(4) - K @ H) ** 2 @ [4, 3, 2, 1] + K**2 @ noise)


@given(seeds)
def test_units_do_not_matter_with_a_diagonal(seed):
    rng = np.random.default_rng(seed)
    U, d, x = rng.normal(size=(80, 3)), rng.random(80), rng.normal(size=80)
    H = np.eye(80)[rng.integers(0, 12, 9)] + np.eye(80)[rng.integers(0, 80, 9)] * (seed % 2)
    r, s = (10.0 ** rng.choice([-9, 0, 9], size) for size in H.shape)
    plain = estimate(H, H @ x, LowRank(U, 1, d))
    scaled = estimate(r[:, None] * H / s, r * (H @ x), LowRank(s[:, None] * U, 1, s * s * d))
    close(scaled.mean / s, plain.mean)
    close(scaled.variance / s**2, plain.variance)


def test_learning_from_samples():
    samples = np.random.default_rng(0).normal(size=(12, 20))
    C, prior = np.cov(samples.T), LowRank.from_samples(samples, 4)
    close(prior.variances, np.linalg.eigvalsh(C)[:-5:-1])
    close(prior.toarray().diagonal(), C.diagonal())
    close(LowRank.from_samples(samples, 11, diagonal=False).toarray(), C)
    with pytest.raises(ValueError, match="m must be from 0 to 11"):
        LowRank.from_samples(samples, 12)


def test_a_stream_counts_only_independent_modes():
    assert Stream(LowRank([[1, 2, 0], [1, 2, 0], [0, 0, 1]], [1, 1, 0])).rank == 1


@pytest.mark.parametrize(
    "name, arguments",
    [("modes", ([[np.nan]], 1)), ("variances", ([[1]], -1)), ("diagonal", ([[1]], 1, [1, 2]))],
)
def test_bad_parts_are_named(name, arguments):
    with pytest.raises(ValueError, match=name):
        LowRank(*arguments)


@pytest.mark.parametrize("options", [{}, {"rank": 5}, {"rank": 5, "remainder": False}])
def test_mapped_float32_modes_are_never_copied(tmp_path, options):
    n, rng = 200_000, np.random.default_rng(0)
    np.save(tmp_path / "modes.npy", rng.standard_normal((n, 50), np.float32))
    modes, H = np.load(tmp_path / "modes.npy", mmap_mode="r"), sp.eye_array(5, n)
    estimate(H, np.ones(5), LowRank(modes, 1, 1), **options)  # compiles
    tracemalloc.start()
    posterior = estimate(H, np.ones(5), LowRank(modes, 1, 1), **options)
    assert posterior.variance.min() >= 0
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < modes.nbytes / 3
    if not options:
        close(posterior.mean[:5], 1, 1e-13)
