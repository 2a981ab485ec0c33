"""Far more rows than unknowns, where HᵀH may stand in for H. The oracle has no rounding."""

import re
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

from roaf.estimator import Stream, estimate
from roaf.estimator.core import recursion

as_fractions = np.vectorize(Fraction, otypes=[object])


def exactly(H, z, root, noise):
    """The mean and the variance for the prior rootᵀ root, in rational arithmetic."""
    H, z, root, noise = map(as_fractions, (H, z, root, np.broadcast_to(noise, len(z)) * 1.0))
    A, r = H @ root.T, len(root)
    weighted = A.T / noise
    system = np.c_[weighted @ A + np.eye(r, dtype=int), weighted @ z, root]
    for i in range(r):
        system[i] /= system[i, i]
        for j in set(range(r)) - {i}:
            system[j] -= system[j, i] * system[i]
    return (system[:, r] @ root).astype(float), (root * system[:, r + 1 :]).sum(0).astype(float)


@pytest.mark.parametrize("units", [[1, 1, 1], [2.0**-200, 1, 2.0**200]])
def test_rows_in_several_blocks_with_their_own_noise(units, monkeypatch):
    monkeypatch.setattr(recursion, "CACHED", 1)
    monkeypatch.delattr(recursion, "_from_projections")  # the short way must do it alone
    rng, root = np.random.default_rng(0), np.array([[2.0, 1, -1], [0, 1, 3], [0, 0, 1]]) * units
    H, z = rng.normal(size=(300, 3)) / units, rng.normal(1, 1, 300)
    noise = 2.0 ** rng.integers(-3, 4, 300)
    mean, variance = exactly(H, z, root, noise)
    stream = Stream(root.T @ root).update(H[:140], z[:140], noise[:140])
    stream.update(H[140:], z[140:], noise[140:])
    for result in stream, estimate(H, z, root.T @ root, noise_cov=noise):
        assert_allclose(result.mean, mean, rtol=1e-12)
        assert_allclose(result.variance, variance, rtol=1e-13)


def test_rows_that_are_large_where_the_prior_is_certain():
    """H rootᵀ loses five digits, and HᵀH would lose ten."""
    rng, root = np.random.default_rng(0), np.array([[1.0, -1, 0], [0, 0, 1]])
    H, z = rng.normal(size=(200, 3)), rng.normal(size=200)
    H += 1e5 * np.outer(rng.normal(size=200), [1, 1, 0])
    posterior = estimate(H, z, root.T @ root, noise_cov=1)
    assert_allclose([posterior.mean, posterior.variance], exactly(H, z, root, 1), rtol=1e-9)


def test_exact_rows_that_conflict_across_a_block_of_noisy_ones():
    rng = np.random.default_rng(0)
    H, z, row = rng.normal(size=(200, 6)), rng.normal(size=200), rng.normal(size=6)
    stream = Stream(np.ones(6)).update(row, 1.0).update(H, z, 1.0)
    with pytest.warns(UserWarning, match="conflict"):
        stream.update(row, 3.0)
    P = np.linalg.inv(np.eye(6) + H.T @ H)
    mean = P @ H.T @ z
    assert_allclose(stream.mean, mean + P @ row * (2 - row @ mean) / (row @ P @ row), rtol=1e-11)


@pytest.mark.parametrize("name, rtol", [("Norris", 1e-11), ("Pontius", 1e-9)])
def test_nist_regressions_under_a_vague_prior(data, name, rtol):
    path = data(f"nist/{name}.dat")
    powers, certified = np.array(re.findall(r"^\s+B(\d+)\s+(\S+)", path.read_text(), re.M), float).T
    z, x = np.loadtxt(path, skiprows=60).T
    H = x[:, None] ** powers
    assert_allclose(estimate(H, z, 1e18 / (H * H).sum(0), noise_cov=1).mean, certified, rtol=rtol)
