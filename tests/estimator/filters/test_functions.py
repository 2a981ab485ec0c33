"""A function as H, and observations that are angles."""

import numpy as np
import pytest
from oracle import close

from roaf.estimator import filters as F
from roaf.estimator.filters import Observation, run_filter
from roaf.models import Linear

STILL = Linear([[1.0]])


@pytest.mark.parametrize(
    "filter, gain, predicted", [(F.EKF(), 1.5 / 10, 9), (F.EnKF(100_000), 1.5 / 10.125, 9.25)]
)
def test_a_square_against_its_closed_forms(filter, gain, predicted):
    """For x of mean 3 and variance 1/4, x² has the mean 9.25, the variance 9.125, and the
    covariance 1.5 with x. The extended filter takes the tangent instead."""
    run = run_filter(filter, STILL, [Observation(1, [12.0], np.square, 1)], [3], 0.25)
    assert run.analyses[0, 0] == pytest.approx(3 + gain * (12 - predicted), abs=0.005)


@pytest.mark.parametrize("H", [[[1.0]], lambda states: states % 360], ids=["matrix", "function"])
@pytest.mark.parametrize(
    "filter", [F.EKF(), F.ETKF(300), F.EnKF(3000)], ids=["ekf", "etkf", "enkf"]
)
def test_359_and_1_degrees_are_2_apart(filter, H):
    batch = Observation(1, [1.0], H, 4, difference=lambda a, b: (a - b + 180) % 360 - 180)
    run = run_filter(filter, STILL, [batch], [359], 4)
    assert run.innovations[0] == pytest.approx([2], abs=0.3) and run.analyses[0] == pytest.approx(
        [360], abs=0.2
    )


@pytest.mark.parametrize(
    "H, state, value",
    [
        (lambda x: x.astype(np.float32), 1013.25, 1013.31),
        (lambda x: 0.1 * (x.astype(np.float32).astype(float) - 1000), 1013.25, 1.331),
        (lambda x: (x + 1013.25).astype(np.float32), 0.0, 1013.31),
    ],
    ids=["returned", "hidden", "offset"],
)
def test_a_function_in_float32_keeps_its_slope(H, state, value):
    """The observation is as good as the first guess, and 0.06 above it."""
    slope = 0.1 if value < 2 else 1.0
    run = run_filter(
        F.EKF(), STILL, [Observation(1, [value], H, (0.03 * slope) ** 2)], [state], 9e-4
    )
    assert run.analyses[0, 0] - state == pytest.approx(0.03, rel=0.02)


def test_a_saturated_sensor_has_no_slope():
    batch = Observation(1, [0.5], lambda states: np.minimum(states, 1.0), 1)
    assert run_filter(F.EKF(), STILL, [batch], [1.1], 1).analyses[0, 0] == 1.1


def test_a_difference_gets_every_column_when_one_is_missing():
    def speed_and_heading(first, second):
        return np.stack(
            [(first - second)[..., 0], ((first - second)[..., 1] + 180) % 360 - 180], -1
        )

    batch = Observation(1, [np.nan, 1.0], np.eye(2), 4, difference=speed_and_heading)
    close(run_filter(F.KF(), Linear(np.eye(2)), [batch], [5, 359], 4).analyses, [[5, 360]])


def test_what_cannot_take_a_function_says_so():
    def refused(filter, named, H=np.square, noise=1):
        with pytest.raises(ValueError, match=named):
            run_filter(filter, STILL, [Observation(1, [1.0], H, noise)], [1], 1)

    refused(F.KF(), "KF.*needs H as a matrix")
    refused(F.MarkovPEF(), "MarkovPEF.*needs H as a matrix")
    refused(F.LETKF(), "positions")
    refused(F.EKF(), "exact observations", noise=0)
    refused(F.EnKF(), r"function H must return .* \(1, 1\)", lambda states: states[0])


def test_the_square_root_update_against_dapper():
    """DAPPER 1.7's `EnKF_analysis(…, "Sqrt")` gave these members."""
    members = np.array([[1.0, 2.0], [1.5, 1.0], [0.2, 2.5], [2.0, 3.0], [0.8, 1.2]])
    filter = F.ETKF(5).start(Linear(np.eye(2)), [0, 0], 1)
    filter.states = members

    def H(states):
        return np.c_[states[:, 0] * states[:, 1], np.abs(states[:, 0] - 1)]

    filter.analyse(Observation(0, [3.0, 0.2], H, 0.5))
    close(
        filter.states,
        [
            [1.234110186, 2.187410846],
            [1.835428062, 1.212598013],
            [0.724238357, 2.837881029],
            [1.522320435, 2.450851494],
            [1.22826082, 1.529690572],
        ],
        1e-8,
    )
