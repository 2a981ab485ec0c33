"""The smoother against a peer, and against one estimate over all times."""

import numpy as np
import pandas as pd
import pytest
from oracle import close
from scipy.linalg import block_diag

from roaf.estimator import estimate
from roaf.estimator.filters import EKF, ETKF, KF, LETKF, PEF, EnKF, Observation, run_filter
from roaf.models import Linear, Lorenz96


def test_the_nile_against_statsmodels(data):
    statsmodels = pytest.importorskip("statsmodels.api")
    flow = pd.read_csv(data("nile.csv")).iloc[:, -1].to_numpy(dtype=float, copy=True)
    flow[20:40] = np.nan
    peer = statsmodels.tsa.UnobservedComponents(flow, "local level")
    peer.ssm.initialize_known([1000.0], [[1e5 + 1469.1]])
    expected = peer.smooth([15099.0, 1469.1])
    batches = Observation.series(np.arange(1, 101), flow, [[1]], 15099.0)
    run = run_filter(KF(), Linear([[1]], 1469.1), batches, [1000], 1e5, lag=100)
    close(run.smoothed[:, 0], expected.smoothed_state[0], 1e-8)
    close(run.smoothed_variances[:, 0], expected.smoothed_state_cov[0, 0], 1e-7)


def problem(seed, noise, model_noise):
    """Rank 2 of 4 in the prior, rank 1 in the model's noise, a singular model and gaps."""
    rng, n, cycles = np.random.default_rng(seed), 4, 6
    matrix, H = 0.4 * rng.normal(size=(n, n)) * [1, 1, 1, 0], rng.normal(size=(2, n))
    first, shock = rng.normal(size=(n, 2)), model_noise * rng.normal(size=(n, 1))
    rows = [np.hstack([first, np.zeros((n, cycles))])]
    for cycle in range(cycles):
        rows.append(matrix @ rows[-1] + shock * np.eye(2 + cycles)[2 + cycle])
    root, whole = np.vstack(rows[1:]), block_diag(*[H] * cycles)
    values = whole @ root @ rng.normal(size=2 + cycles) + noise**0.5 * rng.normal(size=2 * cycles)
    values[[2, 3, 6]] = np.nan
    batches = Observation.series(np.arange(1, cycles + 1), values.reshape(-1, 2), H, noise)
    start = Linear(matrix, shock @ shock.T), batches, np.zeros(n), first @ first.T

    def expected(lag):
        for cycle in range(cycles):
            known = np.where(np.arange(2 * cycles) < 2 * (cycle + 1 + lag), values, np.nan)
            found = estimate(whole, known, root @ root.T, noise_cov=noise)
            yield np.reshape([found.mean, found.variance], (2, cycles, n))[:, cycle]

    return start, expected


@pytest.mark.parametrize("lag", [0, 2, 6])
@pytest.mark.parametrize("noise", [0.0, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_singular_covariances_and_gaps_against_one_batch(seed, noise, lag):
    start, expected = problem(seed, noise, 1.0)
    run, (means, variances) = run_filter(KF(), *start, lag=lag), np.swapaxes([*expected(lag)], 0, 1)
    close(run.smoothed, means, 1e-7)
    np.testing.assert_allclose(run.smoothed_variances, variances, atol=1e-7)
    close(run.analyses, run_filter(KF(), *start).analyses, 1e-8)


@pytest.mark.parametrize(
    "filter",
    [
        EKF(),
        EnKF(3000),
        EnKF(1500, localisation=1e3),
        ETKF(400, rotate=True),
        LETKF(150, localisation=1e3),
    ],
    ids=lambda each: type(each).__name__,
)
def test_ensembles_approach_the_kalman_smoother(filter):
    start, expected = problem(0, 0.3, 1.0)
    means, variances = np.swapaxes([*expected(6)], 0, 1)
    run = run_filter(filter, *start, lag=6)
    assert np.std(run.smoothed - means) < 0.25 * np.sqrt(variances.mean())
    assert run.smoothed_variances.mean() == pytest.approx(variances.mean(), rel=0.2)


@pytest.mark.parametrize("kind", [EnKF, LETKF])
def test_smoothing_helps_on_lorenz96_and_leaves_the_filter_alone(kind):
    model, rng, truths = Lorenz96(20), np.random.default_rng(0), []
    first = state = model.advance(8 + rng.normal(size=20), 0, 10)
    for cycle in range(80):
        truths.append(state := model.advance(state, 0.05 * cycle, 0.05 * (cycle + 1)))
    values = truths + rng.normal(size=(80, 20))
    start = model, Observation.series(0.05 * np.arange(1, 81), values, np.eye(20), 1), first, 1
    run, plain = (run_filter(kind(15, 1.05, localisation=5), *start, lag=lag) for lag in (8, None))
    close(run.analyses, plain.analyses, 1e-7)
    assert plain.smoothed is None and np.std(run.smoothed - truths) < 0.85 * np.std(
        run.analyses - truths
    )


@pytest.mark.parametrize(
    "filter", [EKF(1.44), ETKF(8, 1.2), LETKF(8, 1.2)], ids=["ekf", "etkf", "letkf"]
)
def test_inflation_smooths_as_the_noise_that_it_adds(filter):
    """Against the Rauch–Tung–Striebel recursion, for a constant."""
    values = np.random.default_rng(0).normal(size=12)
    run = run_filter(
        filter, Linear([[1]]), Observation.series(range(1, 13), values, 1, 1), [0], 1, lag=12
    )
    filter.start(Linear([[1]]), [0], 1).forecast(1)
    mean, forecast_variance, filtered = filter.mean[0], filter.variance[0], []
    for value in values:
        variance = forecast_variance / (1 + forecast_variance)
        filtered.append((mean := mean + variance * (value - mean), variance))
        forecast_variance = 1.44 * variance
    # An ensemble is inflated right after its analysis, so it stands for the next cycle's state.
    later = not isinstance(filter, EKF)
    smoothed = [filtered[-1]]
    for mean, variance in filtered[-2::-1]:
        next_mean, next_variance = smoothed[0]
        change = (next_variance - 1.44 * variance) / 1.44**2
        smoothed.insert(0, (mean + (next_mean - mean) / 1.44, variance + change))
    found = np.c_[run.smoothed, run.smoothed_variances]
    close(found[: 12 - later], smoothed[later:], 1e-9)


def test_what_cannot_smooth_says_so():
    start, _ = problem(0, 0.3, 1.0)
    with pytest.raises(ValueError, match="PEF .* cannot smooth"):
        run_filter(PEF(), *start, lag=1)
    with pytest.raises(ValueError, match="lag"):
        run_filter(KF(), *start, lag=-1)


@pytest.mark.parametrize("kind", [ETKF, EnKF])
def test_a_lag_that_outlasts_the_memory_keeps_its_variance(kind):
    """Inflation makes the distant future say nothing of the past, so a longer lag adds nothing."""
    values = 100 + np.random.default_rng(0).normal(size=80)
    batches = Observation.series(range(1, 81), values, [1], 1.0)
    short, long = (
        run_filter(kind(8, 2.0), Linear([[1]]), batches, [100], 1, lag=lag).smoothed_variances
        for lag in (10, 80)
    )
    np.testing.assert_allclose(long, short, rtol=1e-4)
