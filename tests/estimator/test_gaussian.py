import numpy as np
import pytest
from scipy.stats import multivariate_normal

from roaf.estimator import LowRank
from roaf.estimator.core.covariance import as_covariance
from roaf.estimator.gaussian import log_density, whitener

RNG = np.random.default_rng(0)
FACTOR, VARIANCES, VALUES = RNG.normal(size=(6, 2)), RNG.uniform(1, 2, 6), RNG.normal(size=6)
MATRIX = FACTOR @ FACTOR.T + np.diag(VARIANCES)
ONE_EXACT = VARIANCES * (np.arange(6) > 0)


@pytest.mark.parametrize("rank", [1, 3, 9])
@pytest.mark.parametrize(
    "noise, matrix",
    [
        (VARIANCES, np.diag(VARIANCES)),
        (ONE_EXACT, np.diag(ONE_EXACT)),
        (MATRIX, MATRIX),
        (LowRank(FACTOR, 1.0, VARIANCES), MATRIX),
    ],
)
def test_the_density_equals_scipys_for_every_kind_of_noise(rank, noise, matrix):
    root = np.random.default_rng(rank).normal(size=(rank, 6))
    expected = multivariate_normal(cov=root.T @ root + matrix).logpdf(VALUES)
    for form in as_covariance("noise", noise, 6, "value"), matrix:
        assert log_density(VALUES, form, root) == pytest.approx(expected, rel=1e-12)


def test_the_density_needs_no_root_and_no_large_matrix():
    values = np.ones(300_000)
    assert log_density(values, values) == pytest.approx(-150_000 * (1 + np.log(2 * np.pi)))


def test_a_singular_covariance_has_no_density():
    assert np.isnan(log_density(VALUES, np.zeros(6), FACTOR.T))


@pytest.mark.parametrize("rows", [[0, 1, 2, 3], [0, 1, 2, 1]])
def test_the_whitener_inverts_in_any_units_even_if_rows_repeat(rows):
    units = np.array([1e-9, 1, 1e9, 1e3])
    S = MATRIX[np.ix_(rows, rows)] * np.outer(units, units)
    W = whitener(S)
    assert len(W) == len(set(rows))
    np.testing.assert_allclose(S @ W.T @ W @ S, S, rtol=1e-10)
