"""Every filter against all that a model or an observation may declare.

A filter either gives what an equivalent plain problem gives, or refuses in words.
"""

from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from every_filter import CLASSES, EVERY, H2, MANUAL, PHI, localised, simulate
from oracle import close

from roaf.estimator import LowRank, filters
from roaf.estimator.filters import ETKF, LETKF, Geometry, Hybrid, Observation, run_filter
from roaf.experiments.studies.twin import GaussianTwin
from roaf.models import Augmented, Linear

FILTERS = (
    EVERY | {"free": filters.Free} | {name: partial(kind, L=40) for name, kind in MANUAL.items()}
)
TIMES = np.arange(1, 7)
VALUES = simulate(PHI, H2, 0.5, 0.1, TIMES)[1]
VALUES[1, 0] = VALUES[3] = np.nan


@pytest.fixture(params=FILTERS)
def make(request):
    def made(**settings):
        filter = FILTERS[request.param]()
        for name, value in ({"noise_cov": None, "iterations": 12} | settings).items():
            if hasattr(filter, name):
                setattr(filter, name, value)
        return filter

    return made


@contextmanager
def refused_if(condition, words):
    if condition:
        with pytest.raises(ValueError, match=words):
            yield
    else:
        yield


def turn(first, second):
    return (first - second + 180) % 360 - 180


@dataclass
class Damped:
    """It relaxes to `centre`."""

    centre: float = 0.0
    positions: object = (0.0, 1.0, 2.0)
    geometry: object = None
    noise_cov: object = 0.5
    linear: bool = True

    def advance(self, states, start, end):
        return self.centre + (states - self.centre) @ PHI.T


class Headings(Damped):
    difference = staticmethod(turn)

    def advance(self, states, start, end):
        return (self.centre + turn(states, self.centre) @ PHI.T) % 360

    def apply_increment(self, states, increments):
        return (states + increments) % 360


def run(filter, model, H=H2, noise=0.1, values=VALUES, **more):
    batches = Observation.series(TIMES, values, H, noise, **more)
    lag = 2 if filter.CAN_SMOOTH else None
    found = run_filter(filter, model, batches, np.full(3, model.centre), 1, lag=lag)
    assert found.diverged_at is None
    return found


def test_the_list_has_every_public_filter():
    public = {getattr(filters, name) for name in filters.__all__}
    kinds = {kind for kind in public if isinstance(kind, type) and issubclass(kind, filters.Filter)}
    assert kinds - {filters.Filter, filters.Ensemble} == set(CLASSES.values())
    for name in CLASSES.keys() - FILTERS.keys():
        with pytest.raises(ValueError, match="layered ocean"):
            run(CLASSES[name](), Damped())


@pytest.mark.parametrize("dtype, centre, tolerance", [(float, 0, 1e-6), (np.float32, 1000, 0.02)])
def test_a_linear_function_equals_its_matrix(make, dtype, centre, tolerance):
    model, values = Damped(centre), VALUES + centre
    with refused_if(not make().TAKES_FUNCTION, "needs H as a matrix"):
        found = run(
            make(), model, lambda x: (x @ H2.T).astype(dtype), 0.1, values, positions=[0, 2]
        )
        expected = run(make(), model, values=values)
        np.testing.assert_allclose(found.analyses, expected.analyses, 0, tolerance)


@pytest.mark.parametrize("function", [False, True])
def test_headings_about_north_are_as_those_about_east(make, function):
    H = (lambda x: x @ H2.T % 360) if function and make().TAKES_FUNCTION else H2
    with refused_if(isinstance(make(), filters.KF), "linear = True"):
        more = {"difference": turn, "positions": [0, 2]} if function else {}
        north = run(make(), Headings(0, linear=False), H, values=VALUES % 360, **more)
        east = run(make(), Damped(90, linear=False), values=VALUES + 90)
        for name in ["analyses", "forecasts"] + ["smoothed"] * make().CAN_SMOOTH:
            assert np.abs(turn(getattr(north, name) + 90, getattr(east, name))).max() < 1e-4
        for name in east.diagnostics.keys() & {"spread", "chi2"}:
            np.testing.assert_allclose(north.diagnostics[name], east.diagnostics[name], 1e-3)


def test_the_date_line_is_no_edge(make):
    def analyses(longitudes):
        model = Damped(0, np.c_[longitudes, [60] * 3], Geometry(sphere=True))
        return run(make(**localised(make(), 300)), model).analyses

    close(analyses([179, -180, -179]), analyses([9, 10, 11]), 1e-7)


def test_correlated_observation_noise_in_every_form(make):
    matrix = np.array([[0.5, 0.4], [0.4, 0.5]])

    def first(noise):
        return run(make(), Damped(), noise=noise).analyses[0]

    with refused_if(make().NEEDS_INDEPENDENT_NOISE, "independent observation errors"):
        expected = first(matrix)
        close(first(sp.csr_array(matrix)), expected)
        close(first(LowRank(np.ones((2, 1)), 0.4, 0.1)), expected)
        assert type(make()) is filters.Free or np.abs(first(0.5) - expected).max() > 1e-3


def test_model_noise_in_every_form(make):
    expected = run(make(), Damped()).analyses
    for noise in (
        sp.eye_array(3) / 2,
        LowRank(np.zeros((3, 0)), 1, 0.5),
        lambda span: [span / 2] * 3,
    ):
        close(run(make(), Damped(noise_cov=noise)).analyses, expected)


def test_estimates_stay_within_the_models_bounds(make):
    model = Damped(noise_cov=0.01)
    model.apply_increment = lambda states, increments: np.minimum(states + increments, 0.5)
    found = run(make(), model, values=np.full((6, 2), 5.0))
    assert found.analyses.max() <= 0.5 + 1e-12
    assert found.smoothed is None or found.smoothed.max() <= 0.5 + 1e-12


def test_a_parameter_stays_within_its_bounds(make):
    model = Augmented(
        Damped(),
        {"centre": 1.0},
        local=True,
        initial_state=np.zeros(3),
        bounds={"centre": (-0.2, 0.3)},
    )
    batches = Observation.series(TIMES, np.full((6, 2), 5.0), model.padded(H2), 0.1)
    with refused_if(isinstance(make(), filters.KF), "linear = True"):
        found = run_filter(
            make(), model, batches, model.initial_state, LowRank(*model.uncertainty(1))
        )
        centres = found.analyses[:, 3:]
        assert found.diverged_at is None and centres.min() >= -0.2 and centres.max() <= 0.3 + 1e-12


@pytest.mark.parametrize("place", [[[0, 0]], [[0, 0, np.nan]]], ids=["left out", "nan"])
def test_an_observation_with_no_depth_reaches_every_level(make, place):
    def analyses(vertical_scale, positions):
        column = [[0, 0, 0], [0, 0, 500], [0, 0, 1000]]
        model = Damped(0, column, Geometry(sphere=True, vertical_scale=vertical_scale))
        filter = make(**localised(make(), 100))
        return run(filter, model, np.ones((1, 3)), 0.1, VALUES[:, 0], positions=positions).analyses

    close(analyses(1.0, place), analyses(1e-9, [[0, 0, 0]]), 1e-6)


def test_smoothing_is_offered_or_refused(make):
    """A constant is observed 6 times, so each smoothed estimate is the last analysis."""
    batches = Observation.series(TIMES, VALUES, H2, 1.0)
    with refused_if(not make().CAN_SMOOTH, "cannot smooth"):
        found = run_filter(make(inflation=1.0), Linear(np.eye(3)), batches, np.zeros(3), 1, lag=6)
        close(found.smoothed, np.tile(found.analyses[-1], (6, 1)), 1e-7)


def test_a_heading_that_is_observed_twice():
    batch = Observation(0, [1, 357, np.nan], sp.csr_array(np.eye(3)[[0, 0, 1]]), 1)
    filter = filters.EKF().start(Headings(linear=False), [358, 0, 0], 1)
    close(filter.analyse(batch), [358 + 2 / 3, 0, 0])


def test_a_twin_experiment_scores_headings_as_any_other_values():
    north, east = (
        GaussianTwin(cycles=8, initial_mean=[model.centre] * 3).run(0, model, ETKF(6)).curves
        for model in (Headings(0), Damped(90))
    )
    for name in east:
        np.testing.assert_allclose(north[name], east[name], 1e-6, err_msg=name)


@pytest.mark.parametrize("filter", [LETKF(10), ETKF(10, "adaptive")], ids=["letkf", "adaptive"])
def test_a_function_gets_members_within_the_models_bounds(filter):
    model = Damped(0.2)
    model.apply_increment = lambda states, increments: np.maximum(states + increments, 0)
    found = run(filter, model, lambda x: np.sqrt(x[:, ::2]), 1e-3, 0 * VALUES, positions=[0, 2])
    assert found.analyses[-1, 0] < found.forecasts[-1, 0]


def test_observations_with_and_without_depth_as_two_batches():
    """The first level is observed, then the column. Only the second reaches the last level."""
    model = Damped(0, [[0, 0], [0, 500], [0, 1000]], Geometry(vertical_scale=1.0))
    filter = filters.EnKF(20, localisation=100).start(model, np.zeros(3), 1)
    H, places = np.array([[1, 0, 0], [1, 1, 1]]), [[0, 0], [0, np.nan]]
    with pytest.raises(ValueError, match="two batches"):
        filter.analyse(Observation(0, [1, 9], H, 1, places))
    deep = filter.mean[2]
    assert filter.analyse(Observation(0, [1], H[:1], 1, places[:1]))[2] == pytest.approx(deep)
    M, mean = np.cov(filter.states.T), filter.mean
    expected = mean + M.sum(axis=1) / (M.sum() + 1) * (9 - mean.sum())
    close(filter.analyse(Observation(0, [9], H[1:], 1, places[1:])), expected)


def test_only_a_depth_may_be_missing():
    model = Damped(0, [[0, 0], [1, 0], [2, 0]], Geometry(sphere=True))
    for positions in [[0, np.nan]] * 2, [0, 2], [[np.nan, 0]] * 2:
        with pytest.raises(ValueError, match="only a depth"):
            run(LETKF(localisation=100), model, positions=positions)


@pytest.mark.parametrize("kind", [LETKF, Hybrid])
def test_the_default_half_width_is_only_for_grid_cells(kind):
    close(run(kind(5), Damped()).analyses, run(kind(5, localisation=7.28), Damped()).analyses)
    for model in Damped(0, [0, 25, 50]), Damped(0, [[0, 0], [1, 0], [2, 0]], Geometry(sphere=True)):
        with pytest.raises(ValueError, match="needs `localisation`"):
            run(kind(5), model)


@pytest.mark.parametrize("kind", [ETKF, LETKF, Hybrid])
def test_adaptive_inflation_has_a_limit_for_a_precise_observation(kind):
    def factor(variance):
        filter = kind(10, "adaptive").start(Linear(np.eye(12)), np.zeros(12), 1)
        filter.analyse(Observation(0, [0.5, 0.5], np.eye(12)[:2], [variance, 1.0]))
        return filter.diagnostics["inflation"]

    assert [factor(1e-12), factor(1e-18), factor(1e-30)] == pytest.approx([factor(1e-4)] * 3, 1e-3)
