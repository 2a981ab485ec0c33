"""Filters that users write get what ours get."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from every_filter import H2, MANUAL, PHI, simulate
from oracle import close

from roaf.estimator.filters import ETKF, KF, Ensemble, Filter, Observation, RiccatiEnKF, run_filter
from roaf.experiments.studies.twin import GaussianTwin
from roaf.models import Linear

SCORES = {"spread", "coverage", "crps", "rank_histogram", "log_likelihood", "desroziers", "chi2"}
BATCHES = Observation.series(range(1, 9), simulate(PHI, H2, 0.5, 1, range(1, 9))[1], H2, 1)


def curves(filter, noise=0.0, cycles=12):
    return (
        GaussianTwin(cycles=cycles, observed=2, noise_var=4)
        .run(0, Linear(PHI, noise), filter)
        .curves
    )


def test_the_serial_filter_has_the_transform_filters_moments_and_scores():
    """Both are exact for the members' covariance, and the model is linear with no noise."""
    serial, ours = curves(MANUAL["serial"](8, 1.1)), curves(ETKF(8, 1.1))
    assert serial.keys() >= SCORES
    for name in "rms_filtered", "spread", "coverage", "log_likelihood", "desroziers", "chi2":
        close(serial[name], ours[name], 1e-8)
    serial, ours = (
        run_filter(kind(8, 1.1), Linear(PHI), BATCHES, np.zeros(3), 1, lag=3)
        for kind in (MANUAL["serial"], ETKF)
    )
    close(serial.smoothed, ours.smoothed, 1e-8)
    close(serial.smoothed_variances, ours.smoothed_variances, 1e-8)


def test_weighted_particles_are_scored_as_the_kalman_filter():
    particles, exact = curves(MANUAL["particles"](1000, jitter=0.05), 0.5), curves(KF(), 0.5)
    assert particles.keys() >= SCORES and len(particles["rank_histogram"]) == 1001
    for name in "spread", "log_likelihood", "desroziers":
        np.testing.assert_allclose(particles[name], exact[name], rtol=0.1)


def test_weights_are_saved():
    first, second = (MANUAL["particles"](50).start(Linear(PHI), np.zeros(3), 0.1) for _ in "12")
    first.analyse(BATCHES[0])
    second.restore(first.state())
    assert np.ptp(first.weights) > 1e-3
    close(second.analyse(BATCHES[1]), first.analyse(BATCHES[1]))


def test_an_error_root_without_members():
    found = curves(RiccatiEnKF(2000), 0.5)
    assert "crps" not in found and "coverage" in found
    np.testing.assert_allclose(found["log_likelihood"], curves(KF(), 0.5)["log_likelihood"], 0.05)


@dataclass(eq=False)
class Several(Filter):
    offsets: tuple = (-1.0, 1.0)
    members: int = 2  # names that a released filter may use for anything
    weights: str = "equal"

    def _start(self):
        self.states = self.states + np.array(self.offsets)[:, None]

    def _analyse(self, network, innovation, forecast):
        pass


class Declared(Several):
    ESTIMATE_FIRST = True


class Averaged(Several):
    mean = property(lambda self: self.states.mean(axis=0))


def test_several_states_mean_the_first_and_warn_where_that_is_unclear():
    start = Linear([[1]]), [5.0], 1
    for offsets in (-1, 1), (0, 0):
        with pytest.warns(UserWarning, match="first is taken.*`mean`"):
            assert Several(offsets).start(*start).mean == 5 + offsets[0]
    with warnings.catch_warnings(action="error"):
        for filter in Several((0, 1)), Declared():
            assert filter.start(*start).weighted_members() is None
        close(Averaged().start(*start).error_root(), [[-1], [1]])
        assert curves(Averaged()).keys() >= SCORES


def test_a_wrong_analysis_and_exact_observations_are_named():
    class Transposed(Ensemble):
        def _assimilate(self, members, misfits, network):
            return members.T

    filter = Transposed(5).start(Linear(PHI), np.zeros(3), 1)
    with pytest.raises(ValueError, match=r"_assimilate must return members of shape \(5, 3\)"):
        filter.analyse(BATCHES[0])
    with pytest.raises(ValueError, match="cannot take exact observations"):
        filter.analyse(Observation(1, [0, 0], H2, 0))


def test_members_may_collapse_to_one_state_in_the_analysis():
    class Collapsing(Filter):
        mean = property(lambda self: self.states.mean(axis=0))

        def _start(self):
            self.states = self.states + [[-1.0], [1.0]]

        def _analyse(self, network, innovation, forecast):
            self.states = (forecast + innovation / 2)[None]

    batches = Observation.series([1, 2], [4.0, 4.0], [1], 1.0)
    run = run_filter(Collapsing(), Linear([[1]]), batches, [0], 1)
    assert run.analyses.tolist() == [[2], [3]]
