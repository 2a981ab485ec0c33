"""Samples of a known covariance and season must give them back, within their sampling error."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xarray as xr

from roaf.estimator.learning.calibration import independent_snapshots
from roaf.estimator.learning.fitting import fit_noise
from roaf.estimator.learning.gaps import learn_filler
from roaf.estimator.learning.season import Season, choose_season
from roaf.estimator.spatial.geometry import chords, unit_vectors
from roaf.estimator.spatial.places import Places
from roaf.experiments.analyse import learn_prior

LON, LAT = np.arange(16.0), np.arange(12.0) - 6
POSITIONS = unit_vectors(*np.meshgrid(LON, LAT)).reshape(-1, 3)
DISTANCES = chords(POSITIONS, POSITIONS)
CELLS, COUNT = len(POSITIONS), 400
MODES = np.linalg.qr(np.random.default_rng(1).normal(size=(CELLS, 3)))[0]
VARIANCES, DIAGONAL = np.array([400.0, 150, 50]), np.linspace(0.2, 0.6, CELLS)
SAMPLING = (2 / COUNT) ** 0.5  # the relative standard error of a variance


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def history(values, step="10D"):
    times = pd.date_range("2000-01-01", periods=len(values), freq=step)
    grid = {"time": times, "lat": LAT, "lon": LON}
    return xr.DataArray(values.reshape(-1, len(LAT), len(LON)), grid, tuple(grid), "sst")


def three_modes(rng):
    signal = rng.normal(size=(COUNT, 3)) * VARIANCES**0.5 @ MODES.T
    return signal + rng.normal(size=signal.shape) * DIAGONAL**0.5


def clouded(values, rng):
    return np.where(rng.random(values.shape) < 0.3, np.nan, values)


@pytest.mark.parametrize("modes, gaps", [(3, False), (None, False), (None, True)])
def test_modes_and_variances_come_back(rng, modes, gaps):
    values = 15 + three_modes(rng)
    prior = learn_prior(history(clouded(values, rng) if gaps else values), modes)
    learned, total = prior.covariance, MODES**2 @ VARIANCES + DIAGONAL
    np.testing.assert_allclose(learned.variances, VARIANCES, rtol=3 * SAMPLING)
    assert np.abs(np.sum(learned.modes * MODES, axis=0)).min() > 0.98
    level = prior.mean.values.ravel() + (prior.variability.level if gaps else 0)
    assert np.abs((level - 15) / (total / COUNT) ** 0.5).max() < 4.5
    # The modes take three degrees of freedom from the cells, and three from the snapshots.
    expected = 1 - 3 / CELLS - 3 / COUNT
    assert np.mean(learned.diagonal / DIAGONAL) == pytest.approx(expected, abs=0.03)
    assert np.std(learned.diagonal / DIAGONAL) < 1.5 * SAMPLING
    assert modes or len(prior.variability.season) == 0


def test_gaps_are_filled_to_within_the_noise_that_no_mode_predicts(rng):
    values = three_modes(rng)
    gappy = clouded(values, rng)
    filler, gaps = learn_filler(gappy, np.zeros((COUNT, 0))), np.isnan(gappy)
    errors = (filler(gappy) - values) / DIAGONAL**0.5
    assert filler.predictors.shape[1] == 3 and not errors[~gaps].any()
    assert 1 < np.mean(errors[gaps] ** 2) < 1.08
    assert np.mean(filler.lost_variance(gappy) / DIAGONAL) == pytest.approx(0.3, abs=0.015)


@pytest.mark.parametrize("gaps", [False, True])
def test_the_season_comes_back_and_stays_out_of_the_modes(rng, gaps):
    def season(years):
        angles = 2 * np.pi * years[:, None]
        return 5 * np.cos(angles - np.linspace(0, 2, CELLS)) + 2 * np.sin(2 * angles)

    values = 15 + season(np.arange(COUNT) * 10 / 365.25) + three_modes(rng)
    prior = learn_prior(history(clouded(values, rng) if gaps else values))
    learned, later = prior.variability, 2030 + np.arange(20) / 20
    assert len(learned.season) == 4
    level = prior.mean.values.ravel() + learned.level
    errors = level + learned.season.weights(later) @ learned.seasonal.T - 15 - season(later)
    variance_of_fit = 5 / COUNT * (MODES**2 @ VARIANCES + DIAGONAL)  # five coefficients
    assert np.mean(errors**2 / variance_of_fit) < 2.5
    np.testing.assert_allclose(learned.patterns.variances[4:7], VARIANCES, rtol=3 * SAMPLING)


@pytest.mark.parametrize("stamps", ["MS", "ME"])
def test_monthly_means_keep_their_month_in_leap_years(rng, stamps):
    cycle = np.sin(2 * np.pi * np.arange(96) / 12)
    values = cycle[:, None] + 0.01 * rng.normal(size=(96, CELLS))
    learned = learn_prior(history(values, stamps)).variability
    fitted = learned.season.weights(learned.years) @ learned.seasonal[0]
    np.testing.assert_allclose(fitted, cycle, atol=0.01)


@pytest.mark.parametrize("days", [[30] * 12, [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]])
def test_the_first_of_a_month_belongs_to_it_in_other_calendars(days):
    firsts = 2000 + (np.cumsum(days) - days) / sum(days)
    season = Season.of(SimpleNamespace(years=firsts, month_edges=True), 1)
    np.testing.assert_allclose(season.weights(firsts), season.weights(firsts + 0.04))


def test_half_a_year_gives_no_season():
    years = np.linspace(0, 0.5, 50)
    dates = SimpleNamespace(years=years, month_edges=False)
    assert len(choose_season(dates, np.cos(2 * np.pi * years)[:, None])) == 0


@pytest.mark.parametrize("length", [100, 300, 900])
def test_the_blend_has_the_length_and_analyses_nearly_as_well_as_the_truth(rng, length):
    true = np.exp(-DISTANCES / length)
    values = rng.normal(size=(COUNT, CELLS)) @ np.linalg.cholesky(true).T
    learned = learn_prior(history(values)).variability
    cells = learned.sites(POSITIONS, True)
    blended = learned.blend.covariance(cells, cells)
    assert blended.diagonal().mean() == pytest.approx(1, abs=0.1)
    neighbours = np.abs(DISTANCES - 111) < 2
    std = np.sqrt(blended.diagonal())
    implied = -111 / np.log((blended / np.outer(std, std))[neighbours].mean())
    assert implied == pytest.approx(length, rel=0.2)

    H, noise = np.eye(CELLS)[rng.choice(CELLS, 30, replace=False)], 0.05 * np.eye(30)

    def error(assumed):
        gain = np.linalg.solve(H @ assumed @ H.T + noise, H @ assumed).T
        kept = np.eye(CELLS) - gain @ H
        return np.trace(kept @ true @ kept.T + gain @ noise @ gain.T)

    assert error(blended) < 1.05 * error(true)


def test_the_effective_number_of_snapshots_of_red_noise(rng):
    series = rng.normal(size=(COUNT, CELLS))
    for row in range(1, COUNT):
        series[row] = 0.6 * series[row - 1] + 0.8 * series[row]
    assert independent_snapshots(series) == pytest.approx(COUNT * 0.4 / 1.6, rel=0.03)


def test_an_unstated_observation_error_is_found(rng):
    true = np.exp(-DISTANCES[:150, :150] / 2000)
    innovations = np.linalg.cholesky(true + 0.5 * np.eye(150)) @ rng.normal(size=150)
    places = Places.of(POSITIONS[:150], sp.eye_array(150), innovations, np.full(150, np.nan))
    noise = fit_noise(places, lambda rows: true[np.ix_(rows, rows)])
    np.testing.assert_allclose(noise, 0.5, rtol=3 * (2 / 150) ** 0.5)
