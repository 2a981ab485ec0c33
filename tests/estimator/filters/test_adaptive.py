"""The adaptive filter mends a badly scaled gain, and does not spoil a good one."""

from types import SimpleNamespace

import numpy as np
import pytest
from oracle import close

from roaf.estimator.filters import APEF, PEF, Observation, Separable, run_filter
from roaf.estimator.filters.schur.structures import Full
from roaf.estimator.filters.state import pack
from roaf.experiments.twin import GaussianTwin
from roaf.models import Linear, Lorenz63, Lorenz96

RING = {"iterations": 1000, "amplitude": 3.0}
PAIR = Linear(np.diag([0.9, 0.5]))


def ring_error(filter, seed, observed):
    twin = GaussianTwin(cycles=600, interval=0.05, burn_in=300, observed=observed, initial_var=1e-3)
    return twin.run(seed, Lorenz96(), filter).metrics.get("rms", np.inf)


def butterfly_error(filter, seed, observed):
    twin = GaussianTwin(score="norm", observed=observed, noise_var=2, initial_var=2)
    return twin.run(seed, Lorenz63(noise_cov=[2, 12.13, 12.13]), filter).metrics["rms"]


def followed(filter, values, noise=1.0):
    """The filter, after it has taken in values (T, 2) of `PAIR`."""
    batches = Observation.series(range(1, len(values) + 1), values, np.eye(2), noise)
    assert run_filter(filter, PAIR, batches, np.zeros(2), 1).diverged_at is None
    return filter


@pytest.mark.parametrize("seed", [0, 1])
def test_it_beats_pef_when_half_of_lorenz96_is_observed(seed):
    assert ring_error(APEF(**RING), seed, 2) < 0.9 * ring_error(PEF(**RING), seed, 2)


@pytest.mark.parametrize("inflation", [0.01, 100])
def test_it_wins_back_a_badly_scaled_gain_on_lorenz96(inflation):
    assert ring_error(PEF(inflation=inflation, **RING), 0, 1) > 0.9
    assert ring_error(APEF(inflation=inflation, **RING), 0, 1) < 0.45


def test_a_lost_filter_turns_its_gain_up_at_once():
    """With so small a gain the error is the climate's, and the cost has no slope."""
    assert butterfly_error(PEF(inflation=0.01), 0, 1) > 12
    assert butterfly_error(APEF(inflation=0.01), 0, 1) < 1.3 * butterfly_error(PEF(), 0, 1)


@pytest.mark.parametrize("inflation", [0.01, 100])
def test_it_wins_back_a_badly_scaled_gain_on_a_stable_model(inflation):
    def error(filter):
        twin = GaussianTwin(cycles=200, burn_in=100)
        return twin.run(0, Linear(0.95 * np.eye(3), 0.1), filter).metrics["rms"]

    right = error(PEF(L=3))
    lost = error(PEF(L=3, inflation=inflation)) - right
    assert error(APEF(L=3, inflation=inflation)) - right < 0.3 * lost


@pytest.mark.slow
@pytest.mark.parametrize("observed", [1, [0, 2]])
@pytest.mark.parametrize("L", [1, 3])
def test_no_seed_of_lorenz63_is_much_worse_than_pefs(observed, L):
    fixed, tuned = (
        [butterfly_error(kind(L=L), seed, observed) for seed in range(50)] for kind in (PEF, APEF)
    )
    assert np.median(tuned) < 1.05 * np.median(fixed) and max(tuned) < 1.5 * max(fixed)


def test_one_wild_observation_does_not_resize_the_covariance():
    values = np.random.default_rng(0).normal(size=(42, 2))
    usual = followed(APEF(L=2), values).theta
    values[-1] = 1e4
    close(followed(APEF(L=2), values).theta, usual)


def test_exact_observations_leave_the_size_alone():
    values = 100 * np.random.default_rng(0).normal(size=(20, 2))
    assert followed(APEF(L=2), values, noise=0).theta[-1] == 1


def test_without_a_step_it_is_pef():
    values = 100 * np.random.default_rng(0).normal(size=(20, 2))
    close(followed(APEF(L=2, step=0), values).mean, followed(PEF(L=2), values).mean)


def test_a_hold_starts_the_variants_again():
    values = np.random.default_rng(0).normal(size=(4, 2))
    for hold, restarted in (3, True), (2, False), (None, False):
        filter = followed(APEF(L=2, hold=hold), values[:3])
        forecast = filter.forecast(4)
        filter.analyse(Observation(4, forecast, np.eye(2), 1))
        assert (filter.states == forecast).all() == restarted


def test_the_shape_evens_out_the_variances_and_keeps_their_sum():
    root = np.diag([2.0, 1.0, 1.0])
    for theta, variances in (2, [2, 2, 2]), (1, [4, 1, 1]), (0, [16 / 3, 1 / 3, 1 / 3]):
        close(Full().reshaped(root, np.array([theta])) ** 2, np.diag(variances))


def test_a_state_with_a_theta_for_each_column_keeps_its_size():
    """As the releases with that method saved it."""
    tuner = {"step": 0.03, "probe": 0.1, "count": 5, "power": 2.45}
    tuner |= {"theta": np.array([1.12, 1.33, 1.2]), "offset": np.full(3, 0.083)}
    root, states = np.diag([0.6, 0.35]), np.array([[8.5, 5.9], [9.1, 7.6], [7.7, 4.4]])
    state = {"form": "covariance", "analyses": 6, "level": 31.2, "recent_chi2": 9.1, "time": 6.0}
    state |= {"root": root, "states": states} | {f"tuner.{key}": x for key, x in tuner.items()}
    filter = followed(APEF(L=2), np.ones((9, 2)))
    filter.restore(pack(state))
    variances, forecast = 3000**0.2 * np.array([0.6, 0.35]) ** 2, [0.9, 0.5] * states[0]
    analysis = filter.analyse(Observation(7, forecast + 1, np.eye(2), 1))
    close(analysis, forecast + variances / (variances + 1))


@pytest.mark.parametrize(
    "form, expected", [("covariance", [1.3577753612, 1.339049944]), ("paper", [1.98, 1.2836221224])]
)
def test_a_separable_structure_gives_the_released_numbers(form, expected):
    model = SimpleNamespace(
        advance=lambda x, start, end: x * np.repeat([0.95, 0.5], 5),
        layers=2,
        cells=5,
        positions=np.tile(np.arange(5), 2),
        balance=lambda h: h,
    )
    heights = np.random.default_rng(0).normal(size=(30, 5)).cumsum(axis=0)
    filter = APEF(structure=Separable(1.0), iterations=3, form=form).start(model, np.zeros(10), 1)
    for batch in Observation.series(range(1, 31), heights, np.tile(np.eye(5), 2), 0.5):
        filter.analyse(batch)
    np.testing.assert_allclose(filter.theta, expected, rtol=1e-7)


@pytest.mark.parametrize("raises", [True, False])
def test_only_its_own_blow_up_stops_the_filter(raises):
    def advance(states, start, end):
        wild = np.abs(states).max(axis=1) > 1e3
        if raises and wild.any():
            raise FloatingPointError("blew up")
        return np.where(wild[:, None], np.nan, 0.5 * states)

    model = SimpleNamespace(n=2, advance=advance, noise_cov=1.0)
    filter = APEF().start(model, [2.0, 4.0], 1.0)
    filter.states[2] = 1e6
    close(filter.forecast(1), [1, 2])
    close(filter.states, [[1, 2]] * 3)
    filter.states[0] = 1e6
    with pytest.raises(FloatingPointError):
        filter.forecast(2)
