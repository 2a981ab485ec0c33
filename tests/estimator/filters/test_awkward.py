"""Inputs on which a filter could go wrong without a word."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from every_filter import EVERY, H2, PHI
from hypothesis import given, settings
from oracle import close, gain, seeds

from roaf.estimator import ConflictWarning
from roaf.estimator import filters as f
from roaf.estimator.filters import Geometry, Observation, run_filter
from roaf.models import Linear


def still(states, start, end):
    return states


def model_with(**offers):
    return SimpleNamespace(advance=still, **offers)


@pytest.mark.parametrize("precision, tolerance", [(np.float64, 1e-5), (np.float32, 2e-2)])
@pytest.mark.parametrize("units", [[1, 1, 1], [1e-9, 1, 1e9]])
@pytest.mark.parametrize("size", [0, 1e-12, 1, 300])
def test_finite_differences(size, units, precision, tolerance):
    units = np.array(units)

    def forced(states, start, end):
        return ((states / units).astype(precision) @ PHI.T.astype(precision) + 5) * units

    filter = f.EKF().start(forced, size * units, units**2)
    filter.forecast(1)
    close(filter.covariance() / np.outer(units, units), PHI @ PHI.T, tolerance)


def test_a_linear_model_takes_no_differences():
    model = SimpleNamespace(advance=lambda x, start, end: x @ PHI.T + 1e6, linear=True)
    filter = f.KF().start(model, np.full(3, 1e-9), 1e-20)
    filter.forecast(1)
    close(filter.covariance() * 1e20, PHI @ PHI.T, 1e-14)


def exact_kalman_mean(members, variances, values):
    """Each of the first variables is observed in turn, in rational arithmetic."""
    members = np.vectorize(Fraction)(members)
    mean = members.sum(axis=0) / len(members)
    P = (members - mean).T @ (members - mean) / (len(members) - 1)
    for i, (variance, value) in enumerate(zip(variances, values, strict=True)):
        K = P[i] / (P[i, i] + Fraction(variance))
        mean, P = mean + K * (Fraction(value) - mean[i]), P - np.outer(K, P[i])
    return mean.astype(float)


@pytest.mark.parametrize("outlier, variance", [(0, 1), (0, 1e-12), (0, 1e-24), (1e6, 1)])
@pytest.mark.parametrize("L", [2, 3, 8, 45])
@pytest.mark.parametrize("make", [f.ETKF, lambda L: f.LETKF(L, localisation=1e9)])
def test_precise_observations_and_outlying_members(make, L, outlier, variance):
    filter = make(L).start(model_with(positions=np.arange(4)), np.zeros(4), 1)
    filter.states[0, 0] += outlier
    variances, values = [variance, 1.0, 2.0], [0.5, -1.0, 2.0]
    expected = exact_kalman_mean(filter.states, variances, values)
    close(filter.analyse(Observation(0, values, np.eye(4)[:3], variances)), expected, 1e-7)


@pytest.mark.parametrize("name", sorted(set(EVERY) - {"apef", "pef_local"}))
@settings(max_examples=5)
@given(seeds)
def test_the_order_and_units_of_rows_and_an_empty_row_change_nothing(name, seed):
    rng = np.random.default_rng(seed)
    H, z, variances = rng.normal(size=(4, 3)), rng.normal(size=4), rng.uniform(0.5, 2, 4)
    order, units = rng.permutation(4), 10.0 ** rng.integers(-8, 9, 4)

    def analysis(z, H, variances):
        filter = EVERY[name]()
        filter.noise_cov = None
        return filter.start(Linear(PHI), np.zeros(3), 1).analyse(Observation(0, z, H, variances))

    expected = analysis(z, H, variances)
    close(analysis(z[order], H[order], variances[order]), expected)
    close(analysis(z * units, H * units[:, None], variances * units**2), expected)
    close(analysis(np.r_[z, 3], np.vstack([H, np.zeros(3)]), np.r_[variances, 1]), expected)


@pytest.mark.parametrize(
    "values",
    [
        [[1, None], [2, 3]],
        [np.ma.masked_equal([1, -999], -999), np.ma.array([2, 3])],
        np.ma.masked_equal([[1, -999], [2, 3]], -999),
        pd.DataFrame({"a": [1, 2], "b": [pd.NA, 3]}, dtype="Int64"),
    ],
)
def test_every_form_of_missing(values):
    batches = Observation.series([1, 2], values, H2, 1)
    np.testing.assert_array_equal([batch.values for batch in batches], [[1, np.nan], [2, 3]])


def test_a_missing_value_may_lack_its_noise_but_no_other_may():
    filter = f.KF().start(Linear(PHI), np.zeros(3), 1)
    close(filter.analyse(Observation(0, [2, np.nan], H2, [1, np.nan])), [1, 0, 0])
    with pytest.raises(ValueError, match="noise_cov"):
        Observation(0, [2, 3], H2, [1, np.nan])


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_dates_are_not_numbers(zone):
    with pytest.raises(ValueError, match="times"):
        Observation.series(pd.date_range("2020", periods=2, tz=zone), [1, 2], 1, 1)


def test_a_dead_sensor_does_not_hide_divergence():
    batches = Observation.series(range(1, 99), [[1, np.nan]] * 98, np.eye(2), 1)
    with pytest.warns(RuntimeWarning, match="diverged"):
        run = run_filter(f.Free(), Linear(2 * np.eye(2)), batches, np.ones(2), 1)
    assert 20 < run.diverged_at < 30  # 2 to that power is a million times the observations


@pytest.mark.parametrize("name", ["kf", "enkf", "enoi_local", "pef", "pef_local"])
def test_exact_observations_that_conflict_warn(name):
    filter = EVERY[name]().start(Linear(PHI, 0.5), np.zeros(3), 1)
    with pytest.warns(ConflictWarning):
        filter.analyse(Observation(0, [1, 2], H2[[0, 0]], 0))


@pytest.mark.parametrize("shift", [0, -100.5, 1e6])
@pytest.mark.parametrize("make", [f.LETKF, f.EnKF])
def test_a_channel_wraps_in_one_axis_alone(make, shift):
    x, y = np.mgrid[:8, :8].reshape(2, -1)
    model = model_with(positions=np.c_[x, y] + shift, period=(8, np.inf))
    filter = make(localisation=0.75).start(model, np.zeros(64), 1)
    before = filter.mean
    moved = np.abs(filter.analyse(Observation(0, 3, np.eye(64)[0], 1)) - before) > 1e-12
    np.testing.assert_array_equal(moved, np.isin(x, [7, 0, 1]) & (y < 2))


def test_the_sphere():
    sphere = Geometry(sphere=True)
    east, west, pole = sphere.points([[179.5, 0], [-179.5, 0], [33, 90]])
    assert sphere.distance(east, west) == pytest.approx(111.19, abs=0.01)
    assert sphere.distance(east, pole) == pytest.approx(6371 * 2**0.5)


@pytest.mark.parametrize(
    "filter", [f.KF(1.2), f.EnKF(10, 1.1), f.ETKF(10, 1.1), f.LETKF(10, 1.1, localisation=1)]
)
def test_nothing_grows_without_bound_where_nothing_is_observed(filter):
    batches = Observation.series(range(1, 401), np.zeros(400), np.eye(6)[0], 1)
    run_filter(filter, Linear(np.eye(6)), batches, np.zeros(6), 1)
    assert filter.variance.max() < 40  # plain inflation gives 1e31


def test_inflation_comes_once_a_cycle():
    filter = f.KF(inflation=2).start(Linear(1.0), 0, 1)
    filter.analyse(Observation(0, 0, 1, 1))
    for time in 1, 2, 3:
        filter.forecast(time)
    close(filter.variance, 2 * 0.5)


def test_spread_is_in_the_models_measure():
    weights, batch = np.array([1, 10, 100]), Observation(0, [1, 2], H2, 1)
    model = model_with(measure=lambda rows: rows * weights, linear=True)
    ensemble = f.ETKF(9).start(model, np.zeros(3), 1)
    M = np.cov(ensemble.states.T)
    expected = np.sqrt(gain(H2, M, np.eye(2))[1].diagonal() @ weights**2)
    for filter in ensemble, f.KF().start(model, np.zeros(3), M):
        filter.analyse(batch)
        close(filter.diagnostics["spread"], expected)


@pytest.mark.parametrize("name", EVERY)
def test_hooks_may_work_in_place(name):
    def advance(states, start, end):
        states[:] = states @ PHI.T
        return states

    def add(states, increments):
        states += increments
        increments[:] = np.nan
        return states

    common = {"linear": True, "positions": np.arange(3), "noise_cov": 0.5}
    in_place = SimpleNamespace(advance=advance, apply_increment=add, **common)
    copying = SimpleNamespace(advance=lambda x, start, end: x @ PHI.T, **common)
    batches = Observation.series([1, 2, 3], np.ones((3, 2)), H2, 1)
    first, second = (
        run_filter(EVERY[name](), model, batches, np.ones(3), 1) for model in (in_place, copying)
    )
    close(first.analyses, second.analyses, 1e-12)


@pytest.mark.parametrize(
    "filter, offers, message",
    [
        (f.LocalPEF(L=1), {"balance": abs, "positions": [0, 1, 2]}, "`layers` and `cells`"),
        (f.EnKF(balanced=True), {"layers": 1, "cells": 3}, "`balance`"),
        (f.EnKF(), {"apply_increment": lambda states, increments: None}, "must return"),
        (f.EKF(), {"jacobian": lambda state: PHI}, r"must take \(state, start, end\)"),
        (f.EKF(), {"jacobian": PHI}, "must be a method"),
        (f.LETKF(), {"positions": [0, 1]}, "3 rows"),
        (f.LETKF(), {"positions": [0, 1, 2], "period": (1, 2)}, "one per axis"),
    ],
)
def test_a_hook_that_is_half_there_is_named(filter, offers, message):
    with pytest.raises(ValueError, match=message):
        run_filter(filter, model_with(**offers), [Observation(1, [0, 0], H2, 1)], np.zeros(3), 1)
