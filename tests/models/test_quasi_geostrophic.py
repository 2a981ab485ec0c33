"""The quasi-geostrophic kernels against the equations in plain NumPy."""

import numpy as np
import pytest
from oracle import close
from scipy.fft import dstn, idstn

from roaf.experiments.planning.settings import plan
from roaf.models import QuasiGeostrophic


def oracle(model, psi, count):
    h = 1 / (model.size - 1)
    waves = (2 - 2 * np.cos(np.pi * h * np.arange(1, model.size - 1))) / h**2
    y = np.linspace(0, 1, model.size)[:, None]

    def inner(field):
        return np.pad(field[1:-1, 1:-1], 1)

    def d(field, axis):
        return (np.roll(field, -1, axis) - np.roll(field, 1, axis)) / (2 * h)

    def laplacian(field):
        return inner(sum(np.roll(field, s, a) for s in (1, -1) for a in (0, 1)) - 4 * field) / h**2

    def stream(q):
        spectrum = -dstn(q[1:-1, 1:-1], 1) / (waves + waves[:, None] + model.froude)
        return np.pad(idstn(spectrum, 1), 1)

    def rate(q):
        p = stream(q)
        jacobian = d(p, 1) * d(q, 0) - d(p, 0) * d(q, 1)
        jacobian += d(p * d(q, 0), 1) - d(p * d(q, 1), 0) + d(q * d(p, 1), 0) - d(q * d(p, 0), 1)
        friction = model.friction * laplacian(laplacian(laplacian(p)))
        return inner(
            -d(p, 1) - model.rossby * jacobian / 3 - friction - 2 * np.pi * np.sin(2 * np.pi * y)
        )

    q, dt = laplacian(psi) - model.froude * psi, model.dt
    for _ in range(count):
        a = rate(q)
        b = rate(q + dt / 2 * a)
        c = rate(q + dt / 2 * b)
        q = q + dt / 6 * (a + 2 * b + 2 * c + rate(q + dt * c))
    return stream(q)


@pytest.mark.parametrize("size", [18, 33, 129])
def test_the_kernels_equal_the_equations(size):
    model = QuasiGeostrophic(size, friction=2e-11)
    states = 3 * model.perturbations(2, np.random.default_rng(0))
    for state, advanced in zip(states, model.advance(states, 0, 10), strict=True):
        close(advanced, oracle(model, state.reshape(size, size), 8).ravel(), 1e-10)


@pytest.mark.parametrize("size", [5, 18, 33, 129])
def test_single_precision_equals_the_equations_to_its_rounding(size):
    model = QuasiGeostrophic(size, friction=2e-11, precision="single")
    state = np.pad(np.random.default_rng(0).normal(0, 0.1, (size - 2, size - 2)), 1)
    advanced, expected = model.advance(state.ravel(), 0, 10), oracle(model, state, 8).ravel()
    assert advanced.dtype == np.float64
    assert 1e-9 < np.abs(advanced - expected).max() / np.abs(expected).max() < 1e-4


def test_another_precision_is_refused():
    with pytest.raises(ValueError, match="precision must be 'double' or 'single', not 'half'"):
        QuasiGeostrophic(precision="half")


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_blow_up_is_reported(precision):
    model = QuasiGeostrophic(33, precision=precision)
    with pytest.raises(FloatingPointError, match="blew up"):
        model.advance(1e4 * model.perturbations(1, np.random.default_rng(0)), 0, 50)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["qg_sakov", "qg_counillon"])
def test_a_short_benchmark_beats_the_free_run(folder, name):
    words = f"experiment={name} model.size=65 model.friction=2e-10 experiment.climate=60 "
    words += "experiment.true_friction=1e-10 experiment.cycles=16 experiment.burn_in=8"
    scores = []
    for job in plan([*words.split(), "filter=free,letkf", "L=12"], note=False):
        experiment, parts = job.build()
        scores.append(experiment.run(0, **parts).metrics["rms"])
    assert scores[1] < 0.6 * scores[0]
