"""Units, the order of the rows, and rows without information change nothing."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import close, factor, gain, seeds

from roaf.estimator import LowRank, RecursiveLeastSquares, RunningMoments, Stream, estimate
from roaf.estimator.filters import Observation


def joint_problem(rng):
    """x and v from shared factors. Some of them are known exactly, and no rows conflict."""
    n, p = rng.integers(1, 6, 2)
    F = factor(rng, n + p, rng.integers(1, n + p + 1)) * (rng.random((n + p, 1)) < 0.8)
    H, draw = rng.normal(size=(p, n)), F @ rng.normal(size=F.shape[1])
    joint = F @ F.T
    return H, H @ draw[:n] + draw[n:], joint[:n, :n], joint[n:, n:], joint[:n, n:]


@settings(max_examples=300)
@given(seeds, st.booleans())
def test_units_and_order_with_a_singular_cross_covariance(seed, crossed):
    rng = np.random.default_rng(seed)
    H, z, M, V, N = joint_problem(rng)
    K, P = gain(H, M, V, N * crossed)
    a, b = (10.0 ** rng.integers(-9, 10, size) for size in H.shape[::-1])
    rows = rng.permutation(len(z))
    found = estimate(
        (H * b[:, None] / a)[rows],
        (z * b)[rows],
        M * np.outer(a, a),
        noise_cov=(V * np.outer(b, b))[np.ix_(rows, rows)],
        cross_cov=(crossed * N * np.outer(a, b))[:, rows],
    )
    close(found.mean / a, K @ z, 1e-6)
    close(found.covariance() / np.outer(a, a), P, 1e-6)


@given(seeds)
def test_a_row_without_information(seed):
    rng = np.random.default_rng(seed)
    H, z, M, V, N = joint_problem(rng)
    expected = estimate(H, z, M, noise_cov=V, cross_cov=N).mean
    for row, value, beside, variance in (np.nan,) * 4, (0, 5, 0, 1), (0, 0, 0, 0), (1, 5, 0, 1e40):
        longer = np.pad(V, (0, 1), constant_values=beside)
        longer[-1, -1] = variance
        found = estimate(
            np.pad(H, ((0, 1), (0, 0)), constant_values=row),
            np.r_[z, value],
            M,
            noise_cov=longer,
            cross_cov=np.pad(N, ((0, 0), (0, 1)), constant_values=beside),
        )
        close(found.mean, expected)


def test_small_units_survive_beside_a_row_of_rounding():
    M = np.array([[1, 5e-9, 1e-17], [5e-9, 1e-16, 0], [1e-17, 0, -1e-17]])
    assert estimate([1, 0, 0], 2, M).mean == pytest.approx([2, 1e-8, 0], rel=1e-9, abs=1e-20)


@pytest.mark.parametrize("idle", [0, 1, 2])
@pytest.mark.parametrize("forgetting, block", [(0.5, 1), (0.5, 3000), (0.9, 700), (0.99, 10**5)])
def test_forgetting_keeps_how_an_untouched_variable_follows_the_others(idle, forgetting, block):
    rng, others = np.random.default_rng(idle), np.arange(3) != idle
    H, z = rng.normal(size=(8, 3)), rng.normal(size=8)
    fit = RecursiveLeastSquares(3, forgetting).update(H, z)
    later = rng.normal(size=(int(1500 / (1 - forgetting)), 3)) * others
    drifting = later @ [1, 2, 3] * np.linspace(0, 1, len(later)) + rng.normal(size=len(later))
    for start in range(0, len(later), block):
        fit.update(later[start : start + block], drifting[start : start + block])

    def fitted(H, z):
        root = forgetting ** (np.arange(len(z))[::-1] / 2)
        return np.linalg.lstsq(H * root[:, None], z * root)[0]

    recent = fitted(later[:, others], drifting)
    assert fit.rank == 3
    close(fit.mean[others], recent)
    close(fit.mean[idle], fitted(H[:, [idle]], z - H[:, others] @ recent)[0])
    close(fit.update(np.eye(3)[idle], 7).mean[idle], 7)


@pytest.mark.parametrize("row", [[1, 1], [0.3, -0.7], [0, 0]])
@pytest.mark.parametrize("forgetting", [0.5, 0.99])
def test_forgetting_keeps_an_untouched_direction(row, forgetting):
    fit = RecursiveLeastSquares(2, forgetting).update(np.eye(2), [2, 5])
    rows = np.random.default_rng(0).normal(size=(200_000, 1)) * row
    close(fit.update(rows, rows @ [2, 5]).mean, [2, 5])


MISSING = {
    "masked rows": [np.ma.masked_equal([1, -999], -999), np.ma.array([2, 3])],
    "masked entries": [[1, np.ma.masked], (2, 3)],
    "masked objects": np.ma.masked_equal(np.array([[1, "?"], [2, 3]], object), "?"),
    "None": [[1, None], [2, 3]],
    "NA": [[1, pd.NA], [2, 3]],
    "nullable table": pd.DataFrame({"a": [1, 2], "b": [None, 3]}, dtype="Int64"),
    "nullable rows": [pd.Series([1, None], dtype="Float64"), pd.array([2, 3])],
}


@pytest.mark.parametrize("form", MISSING)
def test_every_form_of_missing_is_missing(form):
    assert RunningMoments(2).update(MISSING[form]).mean.tolist() == [1.5, 3]
    first, _ = Observation.series([1, 2], MISSING[form], np.eye(2), 1)
    np.testing.assert_equal(first.values, [1, np.nan])
    with pytest.raises(ValueError, match="modes must be finite"):
        LowRank(MISSING[form], 1)


def test_a_netcdf_variable_keeps_its_mask(tmp_path):
    from netCDF4 import Dataset

    with Dataset(tmp_path / "gaps.nc", "w") as file:
        file.createDimension("time", 3)
        file.createVariable("z", "f4", "time", fill_value=-999)[:] = [1, -999, 3]
        assert RunningMoments().update(file["z"]).mean == 2


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020", periods=2, tz="UTC"),
        pd.Series(pd.date_range("2020", periods=2, tz="UTC")),
        pd.to_timedelta([1, 2], "D"),
        np.array([np.timedelta64(1, "ns"), 2.0], object),
    ],
)
def test_dates_are_not_numbers(times):
    with pytest.raises(ValueError, match="times"):
        Observation.series(times, [1, 2], 1, 1)


@pytest.mark.parametrize("H", [np.eye(2), [[1, 0], [None, 1]], sp.diags_array([1, np.nan])])
@pytest.mark.parametrize(
    "noise", [[1, np.nan], [1, -999], [[1, None], [None, None]], sp.diags_array([1, np.nan])]
)
def test_what_goes_with_a_missing_value_may_be_missing(H, noise):
    prior, z = [[2, 1], [1, 2]], [3, np.nan]
    close(estimate(H, z, prior, noise_cov=noise).mean, [2, 1])
    close(Stream(prior).update(H, z, noise).mean, [2, 1])
    close(RecursiveLeastSquares(2).update(H, z, [1, np.nan]).mean, [3, 0])
    with pytest.raises(ValueError, match="must be finite|must not be negative"):
        estimate(H, [3, 4], prior, noise_cov=noise)
