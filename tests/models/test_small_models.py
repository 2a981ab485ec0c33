import numpy as np
import pytest
from oracle import close
from scipy.integrate import solve_ivp

from roaf.models import Linear, Lorenz63, Lorenz96


def slope63(t, x):
    return np.array([10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]])


def slope96(t, x):
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8


def test_the_papers_euler_scheme():
    x = np.array(Lorenz63.initial_state)
    for _ in range(200):
        x = x + 0.005 * slope63(0, x)
    close(Lorenz63().advance(Lorenz63.initial_state, 0, 1), x, 1e-11)


@pytest.mark.parametrize(
    "model, slope", [(Lorenz63(dt=1e-3, scheme="rk4"), slope63), (Lorenz96(7, dt=1e-3), slope96)]
)
def test_rk4_over_a_span_that_is_no_whole_number_of_steps(model, slope):
    states = np.random.default_rng(0).normal(3, 2, (3, model.n))
    expected = [solve_ivp(slope, (0, 0.3337), x, rtol=1e-11, atol=1e-11).y[:, -1] for x in states]
    close(model.advance(states, 2, 2.3337), expected)


@pytest.mark.parametrize("model", [Lorenz63(dt=0.002), Lorenz96(6), Linear([[1, 2], [0, 1]])])
def test_jacobians_and_batches(model):
    x, steps = np.arange(1.0, model.n + 1), 1e-6 * np.eye(model.n)
    ends = model.advance(x + steps, 0, 1)
    close(model.jacobian(x, 0, 1), (ends - model.advance(x - steps, 0, 1)).T / 2e-6, 1e-6)
    np.testing.assert_array_equal(ends[-1], model.advance(x + steps[-1], 0, 1))


def test_linear_noise_builds_up():
    close(Linear(2, 3).noise_cov(3), [[3 * (1 + 4 + 16)]])
    with pytest.raises(ValueError, match="whole steps"):
        Linear(2).advance([1], 0, 0.5)
