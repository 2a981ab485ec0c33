"""The covariance that depends on distance, and its filter, against dense formulas."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from oracle import close, gain, seeds

from roaf.estimator.filters import Geometry, HomogeneousPEF, Observation, run_filter
from roaf.estimator.filters.gains import homogeneous, solvers
from roaf.estimator.spatial.columns import Columns
from roaf.estimator.spatial.homogeneous import estimate_homogeneous
from roaf.models import Lorenz96, Ocean


def places(kind, rng):
    grid = np.mgrid[:9, :10].reshape(2, -1).T * 1.0
    longitudes, heights = rng.uniform([0, -1], [360, 1], (90, 2)).T
    return {
        "ring": (np.arange(60.0)[:, None], Geometry(period=60)),
        "grid": (grid, Geometry()),
        "channel": (grid, Geometry(period=(9, None))),
        "scattered": (rng.uniform(0, 9, (90, 2)), Geometry()),
        "globe": (np.c_[longitudes, np.degrees(np.arcsin(heights))], Geometry(sphere=True)),
        "region": (grid / 4 + [179, 40], Geometry(sphere=True)),
    }[kind]


def whole(covariance, points, geometry):
    """The matrix for one field after another."""
    return np.block([list(row) for row in covariance(geometry.pairwise(points, points))])


@pytest.mark.parametrize("kind", ["ring", "grid", "channel", "scattered", "globe", "region"])
@settings(max_examples=2)
@given(seeds)
def test_even_one_smooth_sample_gives_a_positive_definite_covariance(kind, seed):
    rng = np.random.default_rng(seed)
    positions, geometry = places(kind, rng)
    points = geometry.points(positions)
    waves = rng.normal(size=(points.shape[1], 2)) * 3 / np.ptp(points, axis=0).max()
    samples = np.sin(points @ waves + [0, 1])[:, :, None]
    covariance = estimate_homogeneous(samples, points, geometry)
    close(covariance(np.zeros(())), samples[..., 0].T @ samples[..., 0] / len(points), 1e-8)
    assert np.linalg.eigvalsh(whole(covariance, points, geometry))[0] > 0


@pytest.mark.parametrize("sphere", [False, True])
def test_a_known_covariance_is_found_in_fields_that_cancel_and_have_other_units(sphere):
    """Two independent fields of lengths 2 and 1.2 are mixed, so each scale has its own pattern."""
    rng, geometry = np.random.default_rng(0), Geometry(sphere=sphere)
    grid = np.mgrid[:40, :40].reshape(2, -1).T
    points, cell = (geometry.points(grid / 10), 11.12) if sphere else (1.0 * grid, 1.0)
    squares = np.add.outer(*[np.fft.fftfreq(40, 1 / 40) ** 2] * 2)
    spectra = np.abs(np.fft.fft2([np.exp(-squares / 2 / length**2) for length in (2, 1.2)]))
    noise = np.fft.fft2(rng.normal(size=(40, 2, 40, 40)))
    independent = np.fft.ifft2(noise * spectra**0.5).real.reshape(40, 2, -1).T
    mixing = np.array([[200, 300], [-199e-9, -300e-9]])
    covariance = estimate_homogeneous(mixing @ independent, points, geometry)
    distances, unmixing = np.arange(7.0), np.linalg.inv(mixing)
    found = covariance.between(unmixing, unmixing)(cell * distances)
    expected = np.eye(2)[:, :, None] * np.exp(-(distances**2) / 2 / np.c_[[2, 1.2]] ** 2)
    np.testing.assert_allclose(found, expected, 0, 0.08)  # the tapers and edges take a little
    assert found[0, 0, 1] / found[0, 0, 0] > 0.84  # of 0.88, so no white noise has come in


def diffusing(positions, geometry):
    points = geometry.points(positions)
    apart = geometry.pairwise(points, points)
    step = np.kron([[1, 0.3], [-0.2, 0.9]], np.exp(-((6 * apart / apart.max()) ** 2)))
    return SimpleNamespace(
        advance=lambda states, start, end: states @ step.T / 10,
        positions=np.tile(positions, (2, 1)),
        geometry=geometry,
        linear=True,
    )


@pytest.mark.parametrize("many", [False, True], ids=["direct", "iterative"])
@pytest.mark.parametrize("kind", ["ring", "grid", "scattered", "region"])
def test_moving_observations_get_the_kalman_gain(kind, many, monkeypatch):
    if many:
        monkeypatch.setattr(solvers, "DIRECT", 0)
        monkeypatch.setattr(solvers, "LAST_RESORT", 0)
        monkeypatch.setattr(solvers, "PROBED", 1)
    rng = np.random.default_rng(1)
    positions, geometry = places(kind, rng)
    count = len(positions)
    filter = HomogeneousPEF(iterations=4, inflation=3.0)
    filter.start(diffusing(positions, geometry), np.zeros(2 * count), 1)
    M = 3 * whole(filter.covariance, geometry.points(positions), geometry)
    near = np.eye(count)[rng.permutation(count)[:24]]
    near = 0.7 * near + 0.3 * np.roll(near, 1, axis=1)
    for H in np.hstack([near, -2 * near]), sp.random_array((24, 2 * count), density=0.1, rng=rng):
        H, before = sp.csr_array(H).toarray(), filter.mean
        noise, z = M[0, 0] * rng.choice([0, 0.5], 24), rng.normal(size=24)
        expected = before + gain(H, M, np.diag(noise))[0] @ (z - H @ before)
        close(filter.analyse(Observation(0, z, sp.csr_array(H), noise)), expected, 1e-6)
        monkeypatch.setattr(homogeneous, "KEPT", 0)


def test_a_layered_ocean_fits_its_altimeter_in_balance_and_resumes():
    ocean = Ocean(nx=10, ny=12, dx=80e3, dt=2400.0, viscosity=2000.0)
    H, start = ocean.altimeter(3), ocean.initial_state
    z = H @ (start + 0.02 * ocean.perturbations(1, np.random.default_rng(0))[0])
    first, second = (HomogeneousPEF(iterations=3).start(ocean, start, 1e-4) for _ in range(2))
    increment = first.analyse(Observation(0, z, H)) - start
    np.testing.assert_allclose(H @ first.mean, z, 0, 1e-9)
    close(increment, ocean.balance(increment[None, : 4 * ocean.cells])[0], 1e-9)
    second.restore(first.state())
    batch = Observation(1, z, H, 1e-4)
    np.testing.assert_array_equal(first.analyse(batch), second.analyse(batch))
    with pytest.raises(ValueError, match="what the model's `balance` derives"):
        first.analyse(Observation(1, [0], np.eye(1, ocean.n, ocean.n - 30), 1))


def test_adaptive_inflation_repairs_an_amplitude_that_is_far_too_small():
    model, rng = Lorenz96(), np.random.default_rng(0)
    truths = [model.advance(8 + rng.normal(size=(1, 40)), 0, 5)[0]]
    for _ in range(150):
        truths.append(model.advance(truths[-1][None], 0, 0.05)[0])
    values = truths[1:] + rng.normal(size=(150, 40))
    batches = Observation.series(0.05 * np.arange(1, 151), values, np.eye(40), 1)

    def error(inflation):
        filter = HomogeneousPEF(amplitude=0.1, inflation=inflation)
        run = run_filter(filter, model, batches, truths[0], 1)
        return np.sqrt(np.mean((run.analyses - truths[1:])[100:] ** 2))

    assert error("adaptive") < 0.5 and error(1.0) > 2


def test_a_new_amplitude_takes_effect():
    model, batch = Lorenz96(), Observation(0, np.ones(40), np.eye(40), 1)
    given, changed = (
        HomogeneousPEF(iterations=8, amplitude=size).start(
            model, np.arange(40.0) % 7, 1, 0, 0, 0.05
        )
        for size in (2.0, 0.5)
    )
    changed.amplitude = 2.0
    np.testing.assert_array_equal(changed.analyse(batch), given.analyse(batch))


def test_levels_are_matched_by_depth_or_else_by_order():
    shelf = np.array([[0, 0, 5], [1, 0, 50], [1, 0, 5], [2, 0, 5], [2, 0, 50]], float)
    columns = Columns(Geometry(), shelf, "this")
    assert columns.field.tolist() == [0, 1, 0, 0, 1] and columns.column.tolist() == [0, 1, 1, 2, 2]
    close(np.mean(columns.gridded(np.ones((1, 5))) ** 2, axis=(0, 2)), [1, 1])
    slope = np.array([[0, 0, 1], [0, 0, 9], [1, 0, 2], [1, 0, 18]], float)
    assert Columns(Geometry(), slope, "this").field.tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize(
    "offers, message",
    [
        ({}, "needs a model with `positions`"),
        ({"positions": [0, 0, 1, 2]}, "some have 1 and some have 2"),
        (
            {
                "positions": [0, 1, 2, 3],
                "measure": lambda rows: rows / [1, 1e4, 1, 1e4],
                "perturbations": lambda count, rng: np.tile([1, 1e4, 1, 1e4], (count, 1)),
            },
            "give different quantities the same positions",
        ),
    ],
)
def test_a_model_that_does_not_suit_is_refused(offers, message):
    model = SimpleNamespace(advance=lambda states, start, end: states, **offers)
    with pytest.raises(ValueError, match=message):
        HomogeneousPEF(iterations=3).start(model, np.zeros(4), 1)


@pytest.mark.parametrize("inflation", [0, -1.0, "auto"])
def test_a_bad_inflation_is_named(inflation):
    with pytest.raises(ValueError, match="inflation"):
        HomogeneousPEF(inflation=inflation)
