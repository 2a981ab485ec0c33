"""A function as H, and observations that are angles."""

import numpy as np
import pytest
from oracle import close

from roaf.estimator import filters as F
from roaf.estimator.filters import Observation, run_filter
from roaf.models import Linear, Lorenz96

STILL = Linear([[1.0]])
TAKERS = [
    F.Free(),
    F.EKF(),
    F.EnKF(12),
    F.EnKF(6, localisation=2),
    F.ETKF(6),
    F.LETKF(6, localisation=2),
]
TAKERS += [
    F.EnOI(iterations=30),
    F.EnOI(iterations=30, localisation=2),
    F.PEF(L=2, iterations=9),
    F.APEF(iterations=9),
]
TAKERS += [F.OnlinePEF(iterations=9), F.RiccatiPEF(iterations=9), F.LocalPEF(iterations=9)]


@pytest.mark.parametrize("filter", TAKERS, ids=lambda each: type(each).__name__)
def test_a_linear_function_equals_its_matrix(filter):
    rng, H = np.random.default_rng(0), 2 * np.eye(8)[::2]
    values, start = 8 + rng.normal(size=(5, 4)), (4 + rng.normal(size=8), 1)
    values[1, 2] = values[3] = np.nan
    runs = [
        run_filter(
            filter, Lorenz96(8), Observation.series(0.05 * np.arange(1, 6), values, *how), *start
        )
        for how in [(H, 1), (lambda states: states @ H.T, 1, np.arange(0, 8, 2))]
    ]
    close(runs[1].analyses, runs[0].analyses, 1e-6)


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
