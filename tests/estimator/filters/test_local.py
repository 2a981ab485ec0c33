import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import gaspari_cohn
from scipy.ndimage import gaussian_filter1d

from roaf.estimator import LowRank
from roaf.estimator.filters import Geometry, LocalPEF, Observation, run_filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.gains.tapered import TaperedGain
from roaf.estimator.filters.parts.localisation import Localiser, Sites
from roaf.estimator.filters.parts.slopes import Slopes
from roaf.experiments.studies.parts.truths import simulate
from roaf.models import Lorenz96, QuasiGeostrophic

CELLS = 24


class Ring:
    """Two layers that drift round a ring, and a flow that follows from their sum."""

    layers, cells, period, n = 2, CELLS, CELLS, 3 * CELLS
    positions = np.tile(np.arange(CELLS), 3)

    def advance(self, states, start, end):
        h = states[:, : 2 * CELLS].reshape(-1, 2, CELLS)
        return self.balance((0.6 * np.roll(h, 1, axis=2) + 0.3 * h[:, ::-1]).reshape(len(h), -1))

    def balance(self, thickness):
        return np.hstack([thickness, thickness[:, :CELLS] + thickness[:, CELLS:]])

    def measure(self, perturbations):
        return perturbations[:, : 2 * CELLS]


RING_H = np.hstack([np.eye(CELLS)[::4]] * 2 + [np.zeros((6, CELLS))])


@given(st.integers(0, 999), st.integers(1, 3))
def test_slopes_are_exact_for_planes_on_scattered_cells(seed, dimensions):
    rng = np.random.default_rng(seed)
    positions, tilts = rng.normal(size=(30, dimensions)), rng.normal(size=(2, dimensions))
    layers = 7 + tilts @ positions.T
    found = Slopes(positions, Geometry())(layers.reshape(1, -1))
    assert_allclose(found, np.repeat(tilts.T, 30, axis=1), atol=1e-7)


def test_slopes_are_central_differences_inside_a_grid():
    fields = np.random.default_rng(0).normal(size=(3, 2, 5, 6))
    positions = 20.0 * np.indices((5, 6)).reshape(2, -1).T
    found = Slopes(positions, Geometry())(fields.reshape(3, -1)).reshape(2, *fields.shape)
    expected = np.array(np.gradient(fields, 20.0, axis=(2, 3)))
    assert_allclose(found[..., 1:-1, 1:-1], expected[..., 1:-1, 1:-1], atol=1e-14)


def test_slopes_on_the_sphere_are_along_its_surface():
    longitude, latitude = np.indices((9, 9)).reshape(2, -1) + np.array([[0], [-4]])
    sphere = Geometry(sphere=True)
    slopes = Slopes(sphere.points(np.column_stack([longitude, latitude])), sphere)
    found = np.linalg.norm(slopes(latitude[None] ** 2.0), axis=0)
    inside = (longitude % 8 > 0) & (np.abs(latitude) < 4)
    assert_allclose(found[inside], 2 * np.abs(latitude[inside]) / 111.2, atol=0.003)


def test_support_is_the_slope_of_the_likelihood():
    rng = np.random.default_rng(0)
    root, innovation = rng.normal(size=(5, Ring.n)), rng.normal(size=6)
    network = Observation(0, innovation, RING_H).network
    localiser = Localiser(Sites(Dynamics(Ring(), Ring.n), "a test"), 4)

    def gain(share):
        return TaperedGain(np.vstack([share**0.5 * root[:2], root[2:]]), network, localiser)

    def change(function):
        return np.subtract(
            *(function(gain(1 + step).solver.solve(np.eye(6))) for step in (1e-6, -1e-6))
        )

    misfit = change(lambda precision: 6 * np.log(innovation @ precision @ innovation))
    volume = change(lambda precision: np.linalg.slogdet(precision)[1])
    assert gain(1).support(root[:2], innovation) == pytest.approx(misfit / volume)


@pytest.mark.parametrize("noise", [0.0, 0.2])
def test_an_analysis_equals_the_dense_formula_of_the_manual(noise):
    rng, model, kept = np.random.default_rng(0), Ring(), 2 * CELLS
    modes, values = model.balance(rng.normal(size=(3, kept))), rng.normal(size=(3, 6))
    *before, last = Observation.series([1, 2, 3], values, RING_H, noise)
    filter = LocalPEF(iterations=10, localisation=4).start(model, modes[0], LowRank(modes.T, 1.0))
    analysis = [filter.analyse(observation) for observation in before][-1]
    perturbations = (filter.states[1:] - analysis)[:, :kept]
    forecast = filter.forecast(3)
    current = (filter.states[1:] - forecast)[:, :kept]

    def slopes(rows):
        h = rows.reshape(-1, 2, CELLS)
        return (np.roll(h, -1, axis=2) - np.roll(h, 1, axis=2)).reshape(-1, kept)

    kinds = [
        (filter.shares["current"], current),
        (filter.shares["offline"], filter._offline_samples),
        (filter.shares["recent"], filter.recent),
        (filter.shares["slopes"], slopes(current)),
        (filter.shares["change"], (forecast - analysis)[None, :kept]),
        (6 * 0.9**2, modes[:, :kept]),
    ]
    apart = np.abs(model.positions[:kept, None] - model.positions[:kept])
    M = sum(share * rows.T @ rows / np.sum(rows**2) for share, rows in kinds)
    growth = np.linalg.norm(current) / np.linalg.norm(perturbations)
    M *= (growth * filter.scale) ** 2 * gaspari_cohn(np.minimum(apart, CELLS - apart) / 4)
    H = RING_H[:, :kept]
    signal = H @ M @ H.T
    total = signal + (noise + 0.3 * signal.diagonal().mean()) * np.eye(6)
    increment = M @ H.T @ np.linalg.solve(total, values[-1] - RING_H @ forecast)
    assert_allclose(filter.analyse(last), forecast + model.balance(increment[None])[0], atol=1e-12)


@given(st.integers(-8, 8), st.integers(0, 99))
def test_units_do_not_matter(power, seed):
    values = np.random.default_rng(seed).normal(size=(4, 6))

    def analyses(unit):
        batches = Observation.series([1, 2, 3, 4], unit * values, RING_H, 0.1 * unit**2)
        filter = LocalPEF(iterations=4)
        return run_filter(filter, Ring(), batches, np.zeros(Ring.n), unit**2).analyses / unit

    assert_allclose(analyses(10.0**power), analyses(1.0), atol=1e-8)


@pytest.mark.parametrize("cov", [0.0, LowRank(np.ones((Ring.n, 1)), 0.0)])
def test_the_perturbations_outlive_an_error_of_zero(cov):
    filter = LocalPEF(iterations=4, amplitude=2).start(Ring(), np.zeros(Ring.n), cov)
    for time in range(1, 80):
        assert not filter.analyse(Observation(time, np.zeros(6), RING_H)).any()
    X = filter.states[1:, : 2 * CELLS]
    assert_allclose(X @ X.T, 0.02**2 * np.eye(4), atol=1e-15)


@pytest.mark.parametrize("L", [1, 2, 4])
def test_exact_observations_of_a_model_with_unstated_errors_help(L):
    rng, model, truths = np.random.default_rng(L), Ring(), [np.zeros(Ring.n)]
    for _ in range(200):
        kick = gaussian_filter1d(rng.normal(size=(2, CELLS)), 2, mode="wrap").reshape(1, -1)
        truths.append((model.advance(truths[-1][None], 0, 1) + model.balance(kick))[0])
    batches = Observation.series(range(1, 201), truths[1:] @ RING_H.T, RING_H)
    run = run_filter(LocalPEF(L=L), model, batches, truths[0], 1)
    assert np.linalg.norm(run.analyses - truths[1:]) < 0.55 * np.linalg.norm(truths)


def lorenz96_twin(model, cycles):
    rng = np.random.default_rng(0)
    start = model.advance(8 + rng.normal(size=40), 0, 10)
    times = 0.05 * np.arange(cycles + 1)
    truths = simulate(model, start, times, rng)
    values = truths + rng.normal(size=truths.shape)
    return start, truths, Observation.series(times[1:], values, np.eye(40), 1)


def test_the_shares_move_to_the_samples_that_explain_the_innovations():
    shares = {}
    for name, model in ("perfect", Lorenz96()), ("noisy", Lorenz96(noise_cov=10.0)):
        start, truths, batches = lorenz96_twin(model, 500)
        run = run_filter(filter := LocalPEF(), model, batches, start, 1)
        assert np.std(run.analyses - truths) < {"perfect": 0.35, "noisy": 0.8}[name]
        assert ("share_noise" in run.diagnostics) == (name == "noisy")
        shares[name] = filter.shares
    assert shares["perfect"]["current"] > 0.45 and shares["noisy"]["current"] < 0.2
    assert shares["noisy"]["noise"] > 0.15  # it starts at 0.1


def test_the_default_width_spans_the_gap_between_tracks():
    model = QuasiGeostrophic(size=41)
    x, y = model.positions.T
    H = sp.eye_array(model.n, format="csr")[np.flatnonzero((x % 8 == 4) & (y % 3 == 1))]
    filter = LocalPEF(iterations=2).start(model, np.zeros(model.n), 1e-4)
    filter.analyse(Observation(1, np.zeros(H.shape[0]), H, 1))
    assert filter.half_width == pytest.approx(1.6 * 6)


def test_quantities_that_share_a_position_have_no_slopes():
    model = Lorenz96(8)
    model.positions = np.arange(8) // 2
    run = run_filter(LocalPEF(), model, [Observation(0.05, [1], np.eye(8)[:1], 1)], np.ones(8), 1)
    assert "share_change" in run.diagnostics and "share_slopes" not in run.diagnostics


def test_observations_of_what_balance_derives_are_refused():
    batches = [Observation(1, [0], np.eye(Ring.n)[-1:])]
    with pytest.raises(ValueError, match="what the model's `balance` derives"):
        run_filter(LocalPEF(iterations=2), Ring(), batches, np.zeros(Ring.n), 1)


def test_memory_is_linear_and_runs_are_counted():
    n, rng = 20_000, np.random.default_rng(0)
    batches = Observation.series(
        [0.05, 0.1], rng.normal(size=(2, 1000)), sp.eye_array(n, format="csr")[::20], 1
    )
    filter = LocalPEF(iterations=5).start(Lorenz96(n), rng.normal(size=n), 1, interval=0.05)
    filter.analyse(batches[0])
    tracemalloc.start()
    filter.analyse(batches[1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * 1000 / 2
    assert (filter.model_runs, filter.offline_runs, filter.half_width) == (10, 10, 32)
