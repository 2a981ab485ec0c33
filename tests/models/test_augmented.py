"""Parameters are recovered from observations of the state."""

import numpy as np
import pytest
import scipy.sparse as sp

from roaf.estimator import LowRank
from roaf.estimator.filters import EKF, ETKF, LETKF, PEF, EnKF, Observation, run_filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.models import Augmented, Lorenz96, Ocean


def recovered(filter, true, model, start, H, noise, times, variance):
    rng, truths = np.random.default_rng(0), [start]
    for begin, end in zip(times[:-1], times[1:], strict=True):
        truths.append(true.advance(truths[-1], begin, end))
    values = (H @ np.array(truths[1:]).T).T
    batches = Observation.series(
        times[1:], values + noise * rng.normal(size=values.shape), model.padded(H), noise**2
    )
    run = run_filter(
        filter, model, batches, model.initial_state, LowRank(*model.uncertainty(variance))
    )
    return model.values(run.analyses[-1])


@pytest.mark.parametrize(
    "filter, local",
    [(ETKF(25, 1.04), False), (LETKF(10, 1.04, localisation=5), True), (EKF(1.1), False)],
)
def test_the_lorenz96_forcing(filter, local):
    true = Lorenz96(20, forcing=8)
    start = true.advance(8 + np.sin(np.arange(20)), 0, 10)
    model = Augmented(Lorenz96(20, forcing=6), {"forcing": 2}, local, initial_state=start)
    found = recovered(filter, true, model, start, np.eye(20), 1, 0.05 * np.arange(201), 1)
    assert found["forcing"] == pytest.approx(8, abs=0.25)


@pytest.mark.slow
def test_the_oceans_wind_stress_from_its_height():
    grid = {"nx": 20, "ny": 24, "dx": 40e3}
    true, model = Ocean(**grid, wind_stress=0.14), Augmented(Ocean(**grid), {"wind_stress": 0.04})
    found = recovered(
        ETKF(8), true, model, true.initial_state, true.altimeter(4), 0.01, 10.0 * np.arange(19), 0
    )
    assert model.model.wind_stress == 0.09 and found["wind_stress"] == pytest.approx(0.14, rel=0.05)


class Decay:
    rate, initial_state, sphere = 0.2, np.array([10.0, 10.0]), True
    positions = np.array([[179.0, 0], [-179.0, 0]])

    def advance(self, states, start, end):
        return states * np.exp(-(end - start) * self.rate**0.5)


MATRIX = np.array([[2.0, 1], [1, 3]])


@pytest.mark.parametrize("of_span", [False, True])
@pytest.mark.parametrize(
    "noise, expected",
    [
        (2.0, 2 * np.eye(2)),
        ([2, 3], np.diag([2, 3])),
        (MATRIX.tolist(), MATRIX),
        (sp.csr_array(MATRIX), MATRIX),
        (LowRank(np.ones((2, 1)), 1.0, [1, 2]), MATRIX),
        (LowRank(np.ones((2, 1)), 1.0), np.ones((2, 2))),
    ],
)
def test_any_kind_of_noise(noise, expected, of_span):
    model = Decay()
    model.noise_cov = (lambda span: noise) if of_span else noise
    found = Dynamics(Augmented(model, {"rate": 0.5}, drift=2), 3).noise(4.0).toarray()
    np.testing.assert_allclose(
        found, sp.block_diag([expected * (1 if of_span else 4), [[4]]]).toarray()
    )


def test_the_sphere_angles_and_a_function_carry_over():
    model = Decay()
    model.difference = lambda first, second: (first - second + 180) % 360 - 180
    assert Dynamics(Augmented(model, {"rate": 1}, local=True), 4).locate("")[1].sphere
    augmented = Augmented(model, {"rate": 1})
    apart = Dynamics(augmented, 3).difference(np.array([1.0, 5, 400]), np.array([359.0, 2, 0]))
    assert apart.tolist() == [2, 3, 400]
    assert augmented.padded(np.square)(np.array([[1, 2, 3]])).tolist() == [[1, 4]]


def test_a_rate_stays_positive_and_is_found():
    model, times = (
        Augmented(Decay(), {"rate": 0.15}, bounds={"rate": (0, np.inf)}),
        np.arange(1, 11) / 2,
    )
    batches = Observation.series(times, 10 * np.exp(-times * 0.1**0.5), [1, 0, 0], 0.01)
    filter = EnKF(50).start(model, model.initial_state, LowRank(*model.uncertainty(0.01)))
    assert filter.states[:, 2].min() == pytest.approx(0.02)  # nine tenths of the way
    for batch in batches:
        filter.analyse(batch)
    assert filter.mean[2] == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize(
    "bounds", [{"rat": (0, 1)}, {"rate": (1, 2)}, {"rate": 0}, {"rate": (0, None)}]
)
def test_wrong_bounds_are_named(bounds):
    with pytest.raises(ValueError, match="bounds.*'rate?'"):
        Augmented(Decay(), {"rate": 0.1}, bounds=bounds)


def test_a_plain_function_and_a_wrong_name():
    def decay(states, start, end, rate=0.5):
        return states * np.exp(-rate * (end - start))

    model = Augmented(decay, {"rate": 0.1}, initial_state=[2.0])
    np.testing.assert_allclose(model.advance([[2, 0.5], [2, 0]], 0, 2), [[2 / np.e, 0.5], [2, 0]])
    with pytest.raises(ValueError, match="no number named 'forcin'"):
        Augmented(Lorenz96(), {"forcin": 1})


def test_the_oceans_measure_perturbations_and_errors_carry_over():
    ocean, rng = Ocean(nx=10, ny=12), np.random.default_rng(0)
    model = Augmented(ocean, {"wind_stress": 0.04})
    dynamics = Dynamics(model, model.n)
    directions = dynamics.perturbations(400, rng)
    heights = ocean.ssh(ocean.initial_state + directions[:, :-1])
    np.testing.assert_allclose(np.mean(heights**2, axis=(1, 2)), 1)
    assert directions[:, -1].std() == pytest.approx(0.04, rel=0.15)
    velocity = np.sqrt(np.mean(np.sum(ocean.fields(directions[0, :-1])[1:, 0] ** 2, axis=0)))
    assert dynamics.errors(3 * directions[0]) == pytest.approx(
        {"rms": 3, "velocity": 3 * velocity, "wind_stress": 3 * abs(directions[0, -1])}
    )
    with pytest.raises(ValueError, match="balanced=True needs a model with `layers`"):
        ETKF(balanced=True).check(dynamics)


def test_a_sampled_gain_finds_a_parameter_that_the_measure_leaves_out():
    class Heated:
        heating, initial_state = 1.0, np.zeros(2)

        def advance(self, states, start, end):
            return 0.5 * states + self.heating * np.array([1, 1000])

        def measure(self, perturbations):
            return perturbations / [1, 1000]

    model = Augmented(Heated(), {"heating": 1.0})
    batches = Observation.series(range(1, 31), [6.0] * 30, [1, 0, 0], 1.0)
    run = run_filter(PEF(amplitude=1), model, batches, [6, 6000, 1], 1)
    np.testing.assert_allclose(run.analyses[-1], [6, 6000, 3], rtol=1e-3)


def test_a_method_named_difference_may_mean_something_else():
    model = Decay()
    model.difference = lambda field: np.diff(field)
    dynamics = Dynamics(Augmented(model, {"rate": 1}), 3)
    assert dynamics.difference(np.array([5.0, 5, 5]), np.arange(3.0)).tolist() == [5, 4, 3]


def test_an_amplitude_that_single_precision_rounds_away_is_refused():
    single, double = (Ocean(nx=10, ny=12, precision=each) for each in ("single", "double"))
    PEF(iterations=1, amplitude=1e-7).start(double, double.initial_state, 1)
    PEF(iterations=1, amplitude=1e-3).start(single, single.initial_state, 1)
    for model in single, Augmented(single, {"wind_stress": 0.04}):
        with pytest.raises(ValueError, match="lost in the state's rounding"):
            PEF(iterations=1, amplitude=1e-7).start(model, model.initial_state, 1)
