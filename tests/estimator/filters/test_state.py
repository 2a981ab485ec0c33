"""Saving, copying, seeds, and settings that change during a run."""

import pickle
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from every_filter import EVERY, H2, PHI, simulate
from oracle import close, gain

from roaf.estimator import LowRank
from roaf.estimator import filters as f
from roaf.estimator.filters import Observation
from roaf.models import Linear

TIMES = range(1, 9)
BATCHES = Observation.series(TIMES, simulate(PHI, H2, 0.5, 0.1, TIMES)[1], H2, 0.1)


def started(filter):
    return filter.start(Linear(PHI, 0.5), np.zeros(3), 1)


def analyses(filter, batches):
    return np.array([filter.analyse(batch) for batch in batches])


@pytest.mark.parametrize("name", EVERY)
def test_a_state_and_a_pickle_go_on_as_the_filter_does(name, tmp_path):
    filter = started(EVERY[name]())
    analyses(filter, BATCHES[:4])
    state, pickled = filter.state(), pickle.dumps(filter)
    np.savez(tmp_path / "state.npz", **state)
    expected = analyses(filter, BATCHES[4:])
    fresh = started(EVERY[name]())
    fresh.restore(dict(np.load(tmp_path / "state.npz")))
    np.testing.assert_array_equal(analyses(fresh, BATCHES[4:]), expected)
    np.testing.assert_array_equal(analyses(pickle.loads(pickled), BATCHES[4:]), expected)
    for _ in range(2):  # neither going on nor restoring may change the state
        filter.restore(state)
        np.testing.assert_array_equal(analyses(filter, BATCHES[4:]), expected)


@dataclass(eq=False)
class Learner(f.Filter):
    strength: float = 0.5

    def _start(self):
        self.count, self.past, self.small = np.int32(0), [], np.float32(1)

    def _analyse(self, network, innovation, forecast):
        self.count += 1
        self.strength *= 0.9
        self.past.append({"misfit": innovation})
        self.states = self.states + self.strength * innovation @ network.H


def test_all_the_public_data_of_a_users_filter_is_saved():
    filter, fresh = started(Learner()), started(Learner())
    analyses(filter, BATCHES[:3])
    state = filter.state()
    analyses(filter, BATCHES[3:])
    fresh.restore(state)
    assert (fresh.count, len(fresh.past)) == (3, 3) and fresh.strength == pytest.approx(0.3645)
    assert type(fresh.count) is np.int32 and type(fresh.small) is np.float32


@pytest.mark.parametrize(
    "prior", [2.0, [1, 2, 0], PHI @ PHI.T, np.ones((3, 3)), LowRank(PHI[:, :2], [2, 1], 0.5)]
)
@pytest.mark.parametrize("kind", [f.EnKF, f.ETKF])
def test_a_larger_ensemble_begins_with_the_smaller_one(kind, prior):
    small, large = (kind(L).start(Linear(PHI), np.ones(3), prior, rng=7).states for L in (4, 9))
    np.testing.assert_array_equal(large[:4], small)


@pytest.mark.parametrize(
    "make, name, value",
    [
        (f.KF, "inflation", 2.0),
        (f.KF, "noise_cov", 5.0),
        (f.EnKF, "inflation", 1.5),
        (f.EnKF, "localisation", 0.7),
        (f.ETKF, "noise_cov", [1.0, 3.0]),
        (f.LETKF, "localisation", 0.7),
        (f.EnOI, "inflation", 0.01),
        (f.EnOI, "localisation", 0.7),
        (f.PEF, "amplitude", 3.0),
        (f.PEF, "L", 3),
        (f.PEF, "m", 1),
        (f.APEF, "step", 0.3),
        (f.APEF, "form", "paper"),
        (f.OnlinePEF, "alpha", 0.9),
        (f.MarkovPEF, "forgetting", 0.5),
        (lambda **given: f.LocalPEF(L=2, **given), "localisation", 0.7),
    ],
)
def test_a_setting_changed_after_the_start_equals_one_given_before_it(make, name, value):
    changed, given, unchanged = started(make()), started(make(**{name: value})), started(make())
    setattr(changed, name, value)
    expected = analyses(given, BATCHES)
    close(analyses(changed, BATCHES), expected, 1e-10)
    assert np.abs(analyses(unchanged, BATCHES) - expected).max() > 1e-6


def test_a_new_ensemble_size_keeps_the_moments():
    filter = started(f.ETKF(6))
    mean, covariance = filter.mean, np.cov(filter.states.T)
    filter.L = 11
    close(filter.forecast(0), mean)
    assert len(filter.states) == 11
    close(np.cov(filter.states.T), covariance)


def test_a_bad_setting_midway_is_named():
    filter = started(f.ETKF())
    filter.inflation = -1
    with pytest.raises(ValueError, match="inflation"):
        filter.analyse(BATCHES[0])


def test_noise_that_changes_in_place_takes_effect():
    Q, R = np.ones(3), np.ones(2)
    model = SimpleNamespace(advance=lambda x, start, end: x @ PHI.T, linear=True, noise_cov=Q)
    filter, P = f.KF(noise_cov=R).start(model, np.zeros(3), 1), np.eye(3)
    for batch in BATCHES:
        Q *= 1.5
        R[0] *= 0.5
        filter.analyse(batch)
        P = gain(H2, PHI @ P @ PHI.T + np.diag(Q), np.diag(R))[1]
        close(filter.covariance(), P)
