"""Kuramoto–Sivashinsky and two-scale Lorenz-96, beside plain NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import close
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from roaf.models import KuramotoSivashinsky, Lorenz96, Lorenz96TwoScale


def front_terms(n, length):
    """The linear rates, and the function for the other term, both of the spectrum."""
    k = 2 * np.pi * np.fft.rfftfreq(n, length / n)
    k[-1] = 0
    return k**2 - k**4, lambda v: -0.5j * k * np.fft.rfft(np.fft.irfft(v) ** 2)


def phi(rates):
    """φ₀ to φ₃ of each rate, from a matrix exponential instead of the model's contour."""
    return np.transpose([expm(np.diag([z, 0, 0, 0]) + np.eye(4, k=1))[0] for z in rates])


def front_oracle(u, length, dt, count):
    rates, N = front_terms(u.shape[-1], length)
    (whole, p1, p2, p3), (half, q, _, _) = phi(dt * rates), phi(dt * rates / 2)
    v = np.fft.rfft(u)
    for _ in range(count):
        a = half * v + dt / 2 * q * N(v)
        b = half * v + dt / 2 * q * N(a)
        c = half * a + dt / 2 * q * (2 * N(b) - N(v))
        ends = (p1 - 3 * p2 + 4 * p3) * N(v) + (4 * p3 - p2) * N(c)
        v = whole * v + dt * (ends + (2 * p2 - 4 * p3) * (N(a) + N(b)))
    return np.fft.irfft(v)


def two_scale_slope(t, state, slow, F, h, b, c):
    X, Y = state[:slow], state[slow:]
    sums, drivers = Y.reshape(slow, -1).sum(axis=1), np.repeat(X, len(Y) // slow)
    return np.r_[
        -np.roll(X, 1) * (np.roll(X, 2) - np.roll(X, -1)) - X + F - h * c / b * sums,
        -c * b * np.roll(Y, -1) * (np.roll(Y, -2) - np.roll(Y, 1)) - c * Y + h * c / b * drivers,
    ]


@settings(max_examples=10, deadline=None)
@given(st.sampled_from([8, 32, 128]), st.floats(0.5, 1), st.floats(0.01, 0.5), st.integers(0, 99))
def test_the_front_takes_the_oracles_steps(n, spacing, dt, seed):
    states = np.random.default_rng(seed).normal(size=(3, n))
    model = KuramotoSivashinsky(n, n * spacing, dt)
    ends = model.advance(states, 1, 1 + 4 * dt)
    close(ends, front_oracle(states, n * spacing, dt, 4), 1e-9)
    close(ends.mean(axis=1), states.mean(axis=1), 1e-10)
    np.testing.assert_array_equal(ends[1], model.advance(states[1], 1, 1 + 4 * dt))


def test_the_front_solves_its_equation_over_no_whole_number_of_steps():
    model = KuramotoSivashinsky(32, 22.0, dt=0.01)
    rates, N = front_terms(32, 22.0)
    start = np.fft.rfft(model.initial_state)
    exact = solve_ivp(lambda t, v: rates * v + N(v), (0, 1.234), start, rtol=1e-10, atol=1e-10)
    close(model.advance(model.initial_state, 0, 1.234), np.fft.irfft(exact.y[:, -1]), 1e-7)


def test_the_front_starts_where_kassam_and_trefethens_example_ends():
    x = 32 * np.pi * np.arange(1, 129) / 128
    expected = front_oracle(np.cos(x / 16) * (1 + np.sin(x / 16)), 32 * np.pi, 0.5, 300)
    close(KuramotoSivashinsky().initial_state, expected, 1e-3)  # chaos amplifies the rounding


@pytest.mark.parametrize("slow, fast", [(4, 1), (5, 3)])
def test_two_scales_solve_their_equations(slow, fast):
    constants = 9.0, 0.7, 6.0, 4.0
    model = Lorenz96TwoScale(slow, fast, *constants, dt=2e-4)
    states = np.random.default_rng(0).normal(size=(2, model.n))
    options = {"args": (slow, *constants), "rtol": 1e-11, "atol": 1e-11}
    expected = [solve_ivp(two_scale_slope, (0, 0.1237), x, **options).y[:, -1] for x in states]
    close(model.advance(states, 0, 0.1237), expected, 1e-7)


def test_uncoupled_slow_variables_are_the_one_scale_model():
    state = np.random.default_rng(1).normal(size=396) * 0.1
    slow = Lorenz96TwoScale(coupling=0).advance(state, 0, 0.5)[:36]
    close(slow, Lorenz96(36, forcing=10, dt=0.005).advance(state[:36], 0, 0.5), 1e-11)


def test_two_scales_have_a_jacobian_and_positions():
    model = Lorenz96TwoScale(4, 2)
    x, steps = np.random.default_rng(2).normal(size=12) / 4, 1e-6 * np.eye(12)
    change = model.advance(x + steps, 0, 0.05) - model.advance(x - steps, 0, 0.05)
    close(model.jacobian(x, 0, 0.05), change.T / 2e-6, 1e-6)
    close(model.positions[:8], [0, 1, 2, 3, 3.75, 0.25, 0.75, 1.25])


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: KuramotoSivashinsky(n=100), "n must be a power of two"),
        (lambda: KuramotoSivashinsky(n=32), "raise n"),
        (lambda: KuramotoSivashinsky(length=0), "length must be positive"),
        (lambda: KuramotoSivashinsky(dt=10).initial_state, "lower dt"),
        (lambda: KuramotoSivashinsky().advance(np.zeros(64), 0, 1), "shape"),
        (lambda: Lorenz96TwoScale(fast=0), "fast must be a whole number"),
        (lambda: Lorenz96TwoScale(amplitude_ratio=0), "amplitude_ratio must be positive"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
