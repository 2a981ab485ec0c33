import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from roaf.estimator import ConflictWarning, LowRank, Stream, estimate

P2 = np.array([[2.0, 1.0], [1.0, 2.0]])
I2 = np.eye(2)
HALF_SEEN = np.array([[2, 1], [1, 5]]) / 3
CASES = [
    (P2, [1, 0], 0, 2, [2, 1], np.diag([0, 1.5])),
    (P2, [[1, 0], [1, 0]], 0, [2, 2], [2, 1], np.diag([0, 1.5])),
    (1, [[1], [1]], 1, [1, 3], [4 / 3], [[1 / 3]]),
    (P2, I2, 1, [3, np.nan], [2, 1], HALF_SEEN),
    (P2, I2, P2 / 2, np.ma.array([3, 7], mask=[0, 1]), [2, 1], HALF_SEEN),
    (P2, I2, 1, [np.nan, np.nan], [0, 0], P2),
    (P2, I2, P2, [np.nan, np.nan], [0, 0], P2),
    (P2, np.zeros((0, 2)), 1, [], [0, 0], P2),
    (P2, [], 1, [], [0, 0], P2),
    (1e8, 1, 1e-9, 5, [5], [[1e-9]]),
    (np.diag([1, 1e18]), I2, np.diag([1, 1e18]), [2, 2e9], [1, 1e9], np.diag([0.5, 5e17])),
    (0 * P2, I2, 1, [1, 1], [0, 0], 0 * P2),
]


@pytest.mark.parametrize("M, H, V, z, mean, P", CASES)
def test_cases_with_exact_answers(M, H, V, z, mean, P):
    for result in estimate(H, z, M, noise_cov=V), Stream(M).update(H, z, V):
        assert_allclose(result.mean, mean, rtol=1e-13, atol=1e-15)
        assert_allclose(result.covariance(), P, rtol=1e-13, atol=1e-24)


def test_cross_covariance():
    posterior = estimate([1, 0], 3, I2, noise_cov=1, cross_cov=[0.5, 0.25])
    assert_allclose(posterior.mean, [1.5, 0.25])
    assert_allclose(posterior.covariance(), [[1 / 4, -1 / 8], [-1 / 8, 47 / 48]])


@pytest.mark.parametrize("z", [(1, 3), (3, 1)])
def test_conflicting_exact_rows_warn_and_meet_halfway(z):
    with pytest.warns(ConflictWarning):
        posterior = estimate([[1], [1]], z, 1)
    stream = Stream(1).update(1, z[0])
    with pytest.warns(ConflictWarning):
        stream.update(1, z[1])
    for result in posterior, stream:
        assert_allclose([result.mean, result.variance], [[2], [0]])


def read_only(array):
    array = np.array(array, dtype=float)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "form",
    [list, np.array, np.float32, read_only, np.asfortranarray, lambda a: np.repeat(a, 2, 0)[::2]],
)
def test_input_as_people_pass_it(form):
    given = [form(a) for a in ([[1, 0], [1, 1]], [[2], [5]], [[2, 1], [1, 2]], [1, 1], [0, 1])]
    before = pickle.dumps(given)
    assert_allclose(estimate(*given).mean, [2, 2.4], atol=1e-12)
    assert_allclose(Stream(*given[2:4]).update(*given[:2], given[4]).mean, [2, 2.4])
    assert pickle.dumps(given) == before


def test_covariances_with_rounding_are_accepted():
    F = np.random.default_rng(0).normal(size=(20, 3))
    single = estimate(np.eye(20)[:5], F[:5, 0], (F @ F.T).astype(np.float32))
    assert_allclose(single.mean, F[:, 0], atol=1e-4)
    assert_allclose(estimate([0, 1], 3, [[-1e-17, 2e-17], [1e-17, 1.5]]).mean, [0, 3])


BAD = [
    ("H", [[1, np.nan], [0, 1]]),
    ("H", sp.csr_array([[1, np.inf], [0, 1]])),
    ("H", [[1, 0], [1]]),
    ("H", np.zeros((2, 2, 2))),
    ("H", I2 * 1j),
    ("z", [1, 2, 3]),
    ("z", [1, np.inf]),
    ("z", ["a", "b"]),
    ("prior_cov", np.eye(3)),
    ("prior_cov", [[1, 2], [2, 1]]),
    ("prior_cov", [[1, 2e9], [2e9, 1e18]]),
    ("prior_cov", [[0, 1], [1, 1]]),
    ("prior_cov", [[2, 1], [0, 2]]),
    ("prior_cov", np.diag([1e18, -1])),
    ("prior_cov", [[1, np.nan], [np.nan, 1]]),
    ("prior_cov", LowRank(np.ones((3, 1)), 1)),
    ("prior_cov", None),
    ("prior_mean", [0, np.nan]),
    ("prior_mean", [0, 0, 0]),
    ("noise_cov", -1),
    ("noise_cov", [1, np.inf]),
    ("noise_cov", [1, 1, 1]),
    ("cross_cov", 5 * I2),
    ("cross_cov", [1, 0]),
    ("rank", 0),
    ("rank", 3),
    ("rank", 1.5),
]


@pytest.mark.parametrize("name, value", BAD)
def test_bad_input_is_named(name, value):
    with pytest.raises(ValueError, match=rf"\b{name}\b"):
        estimate(**{"H": I2, "z": [1, 2], "prior_cov": P2, "noise_cov": 1, name: value})


def test_rank_with_cross_cov_is_refused():
    with pytest.raises(ValueError, match="rank.*cross_cov"):
        estimate(I2, [1, 2], P2, noise_cov=1, cross_cov=0 * I2, rank=1)


@pytest.mark.parametrize(
    "update",
    [
        (np.array([1.0, np.nan]), 1.0, 1.0),
        (np.ones(2), np.inf, 1.0),
        (np.ones(2), 1.0, -1.0),
        (np.ones(3), 1.0, 1.0),
        (I2, [1, 2], [[1, 2], [2, 1]]),
    ],
)
def test_a_refused_update_leaves_the_stream_alone(update):
    stream = Stream(P2).update([1, 1], 1, 1)
    before = stream.mean, stream.covariance()
    with pytest.raises(ValueError):
        stream.update(*update)
    np.testing.assert_equal((stream.mean, stream.covariance()), before)


@pytest.mark.parametrize("noise", [0, 1, np.ones((2, 2))])
def test_a_stream_does_not_grow(noise):
    rng, stream, sizes = np.random.default_rng(0), Stream(np.eye(3)), []
    for _ in range(200):
        H = rng.normal(size=(2, 3))
        sizes.append(len(pickle.dumps(stream.update(H, H.sum(axis=1), noise))))
    assert sizes[-1] <= sizes[20] + 16


def test_what_cannot_fit_is_refused_at_once():
    n = 10**6
    posterior = estimate(sp.eye_array(1, n), 1, LowRank(np.ones((n, 1)), 1))
    for request in posterior.covariance, lambda: Stream(1.0, n=n):
        with pytest.raises(MemoryError, match=r"GB.*LowRank"):
            request()
