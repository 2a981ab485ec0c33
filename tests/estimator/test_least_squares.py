import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import close, seeds

from roaf.estimator import RecursiveLeastSquares, RunningMoments, estimate, tikhonov


def digits(found, certified):
    return -np.log10(np.max(np.abs(found / np.asarray(certified) - 1)) + 1e-16)


@pytest.mark.parametrize(
    "name, wanted",
    dict(Norris=11.5, Pontius=10.9, NoInt1=13.8, Longley=10.4, Wampler1=9.2, Wampler3=8.6).items(),
)
def test_nist_regressions(data, name, wanted):
    path = data(f"nist/{name}.dat")
    rows = re.findall(r"^\s+B(\d+)\s+(\S+)\s+(\S+)", path.read_text(), re.M)
    powers, certified, errors = np.array(rows, dtype=float).T
    table = np.loadtxt(path, skiprows=60)
    H = table[:, 1:] ** powers if table.shape[1] == 2 else np.c_[table[:, 0] ** 0, table[:, 1:]]
    fit = RecursiveLeastSquares(len(powers)).update(H, table[:, 0])
    assert digits(fit.mean, certified) >= wanted
    np.testing.assert_allclose(
        fit.standard_errors, errors, rtol=1e-8, atol=1e-8 * (not errors.any())
    )


@pytest.mark.parametrize("p", [82, 600])
def test_a_degree_10_polynomial_against_rational_arithmetic(p):
    rng = np.random.default_rng(0)
    x = rng.uniform(-8.8, -3.1, p)
    H, z = x[:, None] ** np.arange(11), np.tanh(2 * x + 12) + rng.normal(0, 0.003, p)
    assert np.linalg.cond(H) > 1e14
    rows = np.vectorize(Fraction)(np.c_[H, z])
    system = rows[:, :-1].T @ rows
    for i in range(11):
        system[i] /= system[i, i]
        for j in set(range(11)) - {i}:
            system[j] -= system[j, i] * system[i]
    fit = RecursiveLeastSquares(11).update(H, z)
    assert fit.rank == 11
    assert digits(fit.mean, system[:, -1].astype(float)) >= 5


def test_minimum_norm_until_the_rank_is_full():
    fit = RecursiveLeastSquares(2)
    close(fit.mean, [0, 0])
    close(fit.update([1, 1], 1).update([1, 1], 3).mean, [1, 1], 1e-14)
    assert fit.rank == 1 and np.isinf(fit.standard_errors).all()
    close(fit.update([1, 2], 5).update([9, 9], np.nan).mean, [-1, 3], 1e-14)


@given(seeds, st.integers(1, 6), st.sampled_from([3, 20, 700, 5000]), st.sampled_from([1, 0.99]))
def test_weights_forgetting_and_deficient_rank(seed, rank, p, forgetting):
    rng = np.random.default_rng(seed)
    H, z = rng.normal(size=(p, rank)) @ rng.normal(size=(rank, 6)), rng.normal(size=p)
    weights, cut = rng.uniform(0.5, 2, p), p // 3
    fit = RecursiveLeastSquares(6, forgetting)
    fit.update(H[:cut], z[:cut], weights[:cut]).update(H[cut:], z[cut:], weights[cut:])
    root = np.sqrt(weights * forgetting ** np.arange(p)[::-1])
    assert fit.rank == min(rank, p)
    close(fit.mean, np.linalg.lstsq(H * root[:, None], z * root, 1e-11)[0])


@given(seeds, st.sampled_from([5, 8, 400]))
def test_units_do_not_matter(seed, p):
    rng = np.random.default_rng(seed)
    H, x = rng.normal(size=(p, 5)), rng.normal(size=5)
    r, s = (10.0 ** rng.choice([-9, 0, 9], size) for size in H.shape)
    close(RecursiveLeastSquares(5).update(r[:, None] * H / s, r * (H @ x)).mean / s, x)


@given(seeds)
def test_tikhonov(seed):
    rng = np.random.default_rng(seed)
    H, z, L = rng.normal(size=(4, 7)), rng.normal(size=4), np.diff(np.eye(7), axis=0)
    close(tikhonov(H, z, 0.5, L), np.linalg.solve(H.T @ H + 0.25 * L.T @ L, H.T @ z))
    close(tikhonov(H, z, 0.5, prior_mean=1), estimate(H, z, 9 / 0.25, 1, noise_cov=9).mean)


@pytest.mark.parametrize("name, wanted", [("Michelso", 13), ("NumAcc3", 9)])
def test_nist_moments(data, name, wanted):
    path = data(f"nist/{name}.dat")
    certified = [
        float(re.search(rf" {key}:\s+(\S+)", path.read_text())[1]) for key in ("ybar", "s")
    ]
    moments = RunningMoments()
    for value in np.loadtxt(path, skiprows=60):
        moments.update(value)
    assert digits(np.array([moments.mean, moments.variance**0.5]), certified) >= wanted


@given(seeds)
def test_running_moments_are_least_squares_on_a_constant(seed):
    values = np.random.default_rng(seed).normal(size=(20, 3))
    values[0, 0] = values[7, 2] = np.nan
    moments = RunningMoments(3).update(values[0]).update(values[1:9]).update(values[9:])
    close(moments.mean, np.nanmean(values, axis=0), 1e-13)
    close(moments.variance, np.nanvar(values, axis=0, ddof=1), 1e-13)
    fit = RecursiveLeastSquares(1).update(np.ones((20, 1)), values[:, 0])
    close([fit.mean[0], fit.residual_variance], [moments.mean[0], moments.variance[0]], 1e-13)


@pytest.mark.parametrize(
    "name, call",
    [
        ("forgetting", lambda: RecursiveLeastSquares(2, 0)),
        ("weights", lambda: RecursiveLeastSquares(2).update([1, 1], 1, -1)),
        ("H", lambda: RecursiveLeastSquares(2).update([1, 1, 1], 1)),
        ("strength", lambda: tikhonov([1, 1], 1, -1)),
        ("values", lambda: RunningMoments().update([1, np.inf])),
    ],
)
def test_bad_input_is_named(name, call):
    with pytest.raises(ValueError, match=name):
        call()
