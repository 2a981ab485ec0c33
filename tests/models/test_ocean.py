from dataclasses import replace

import numpy as np
import pytest
from oracle import close

from roaf.models import BlowUp, Ocean
from roaf.models.ocean import reference

STILL = {"wind_stress": 0, "viscosity": 0, "bottom_drag": 0}


def stirred(ocean, amplitude=0.1, count=1):
    eddies = amplitude * ocean.perturbations(count, np.random.default_rng(0))
    return ocean.apply_increment(np.tile(ocean.initial_state, (count, 1)), eddies)


def mode(ocean, number):
    """A vertical mode's wave speed, and its thicknesses per metre of SSH."""
    values, vectors = map(np.real, np.linalg.eig(ocean.rest[:, None] * ocean.potential))
    chosen = np.argsort(-values)[number]
    return values[chosen] ** 0.5, vectors[:, chosen] / vectors[:, chosen].sum()


OCEANS = [
    Ocean(16, 13),
    Ocean(15, 24),
    Ocean(23, 9, thicknesses=[30, 900], reduced_gravities=[0.02]),
    Ocean(4, 4),  # narrower than a vector register
    Ocean(32, 11),  # half a row fills whole registers
    Ocean(37, 10),
]


@pytest.mark.parametrize("ocean", OCEANS)
def test_the_kernels_match_numpy(ocean):
    (state,) = stirred(ocean, 0.05)
    expected = reference.integrate(ocean, ocean.fields(state), 72)
    close(ocean.fields(ocean.advance(state, 0, 1)), expected, 1e-13)


@pytest.mark.parametrize("ocean", OCEANS)
def test_single_precision_matches_numpy(ocean):
    (state,) = stirred(ocean, 0.05)
    expected = reference.integrate(ocean, ocean.fields(state), 72)
    found = replace(ocean, precision="single").advance(state, 0, 1)
    assert found.dtype == np.float64
    np.testing.assert_allclose(ocean.fields(found)[0], expected[0], rtol=0, atol=2e-3)
    np.testing.assert_allclose(ocean.fields(found)[1:], expected[1:], rtol=0, atol=1e-5)


def test_single_precision_keeps_the_surface_sharper_than_a_layers_rounding():
    """A float32 near the bottom layer's 3,000 m is rounded by up to 1.2e-4 m."""
    double, single = Ocean(40, 36), Ocean(40, 36, precision="single")
    (state,) = stirred(double)
    error = single.ssh(single.advance(state, 0, 10)) - double.ssh(double.advance(state, 0, 10))
    assert 1e-9 < np.abs(error).max() < 1e-5


def test_single_precision_follows_a_perturbation_of_a_millimetre():
    double, single = Ocean(40, 36), Ocean(40, 36, precision="single")
    pair = stirred(double) + [[0], [1e-3]] * double.perturbations(1, np.random.default_rng(1))
    exact, found = (np.diff(double.ssh(x.advance(pair, 0, 10)), axis=0) for x in (double, single))
    assert np.linalg.norm(found - exact) < 2e-3 * np.linalg.norm(exact)


@pytest.mark.parametrize("precision", ["half", "float32", 32, None, ["single"]])
def test_another_precision_is_refused(precision):
    with pytest.raises(ValueError, match="precision must be 'double' or 'single', not "):
        Ocean(precision=precision)


def test_a_grid_beyond_the_cache_matches_numpy():
    ocean = Ocean(100, 100)
    (state,) = stirred(ocean, 0.05)
    expected = reference.integrate(ocean, ocean.fields(state), 9)
    close(ocean.fields(ocean.advance(state, 0, 0.125)), expected, 1e-13)


def test_each_layer_keeps_its_volume():
    ocean = Ocean(30, 36)
    (state,) = stirred(ocean)
    before, after = (
        ocean.fields(x)[0].sum(axis=(1, 2)) for x in (state, ocean.advance(state, 0, 60))
    )
    np.testing.assert_allclose(after, before, rtol=1e-13)


def test_rest_stays_at_rest():
    ocean = Ocean(12, 12, wind_stress=0)
    np.testing.assert_array_equal(ocean.advance(ocean.initial_state, 0, 10), ocean.initial_state)


def test_a_geostrophic_eddy_stays_balanced():
    ocean = Ocean(48, 48, south=45, north=45, **STILL)
    bump = 0.02 * np.exp(-np.sum((ocean.positions[: ocean.cells] - 480) ** 2, axis=1) / 120**2)
    eddy = ocean.balance(np.outer(ocean.lifting_gain, bump).reshape(1, -1))[0]
    unbalanced = eddy * (np.arange(ocean.n) < ocean.n // 3)
    kept, lost = (
        np.abs(ocean.ssh(ocean.advance(ocean.initial_state + x, 0, 10)).ravel() - bump).max() / 0.02
        for x in (eddy, unbalanced)
    )
    assert kept < 0.02 and lost > 0.2


@pytest.mark.parametrize("number, dt", [(0, 5.0), (1, 1200.0), (2, 1200.0)])
def test_gravity_waves_travel_at_their_speed(number, dt):
    ocean = Ocean(40, 4, south=0, north=0, dt=dt, **STILL)
    speed, shape = mode(ocean, number)
    wave = np.cos(np.pi * (np.arange(40) + 0.5) / 40)
    state = ocean.initial_state
    ocean.fields(state)[0] += 1e-5 * shape[:, None, None] * wave
    quarter = 40 * ocean.dx / speed / 2 / 86400  # when the standing wave is flat
    phase = np.arccos(ocean.ssh(ocean.advance(state, 0, quarter))[0] @ wave / (wave @ wave) / 1e-5)
    assert phase == pytest.approx(np.pi / 2, rel=0.01)


def test_rossby_waves_travel_at_their_speed():
    ocean = Ocean(120, 30, south=42, north=48, **STILL)
    (speed, shape), (x, y) = mode(ocean, 1), 1e3 * ocean.positions[: ocean.cells].T
    k, l, days = 2 * np.pi / 600e3, np.pi / 600e3, 60
    packet = 1e-3 * np.sin(l * y) * np.sin(np.pi * x / 2400e3) ** 2 * np.cos(k * x)
    state = ocean.initial_state + ocean.balance(np.outer(shape, packet).reshape(1, -1))[0]
    before, after = (
        ocean.fields(s - ocean.initial_state)[0, 0].ravel() @ (np.sin(l * y) * np.exp(-1j * k * x))
        for s in (state, ocean.advance(state, 0, days))
    )
    f = 2 * 7.2921e-5 * np.sin(np.pi / 4)
    beta = f * np.radians(6) / 600e3
    westward = np.angle(after / before) / k / (days * 86400)
    assert westward == pytest.approx(beta / (k * k + l * l + (f / speed) ** 2), rel=0.05)


def test_the_cooper_haines_gain_follows_from_the_layers():
    ocean = Ocean()
    close(ocean.lifting_gain, [185.97, 0, 0, -184.97], 1e-4)
    close(ocean.potential[-1] @ ocean.lifting_gain, 0)
    assert (ocean.altimeter(10).shape[0], Ocean(140, 180).altimeter(10).shape) == (
        63,
        (252, 302400),
    )


def test_the_longest_allowed_step_is_stable_and_a_longer_one_is_refused():
    limit = Ocean(24, 24).longest_step
    ocean = Ocean(24, 24, dt=limit)
    assert np.abs(ocean.fields(ocean.advance(stirred(ocean), 0, 100))[0, 1:]).max() < 1
    with pytest.raises(ValueError, match=f"dt = 3600 s is unstable.*{limit}"):
        Ocean(24, 24, dt=3600)


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_blow_up_names_the_day_and_the_place(precision):
    ocean = Ocean(40, 40, precision=precision)
    state = ocean.initial_state
    ocean.fields(state)[1, 0, 10, 30] = 40
    with pytest.raises(
        BlowUp, match=r"day 20\.0, in layer 1 at x = (5|6)\d0 km, y = (18|20|22)0 km"
    ):
        ocean.advance(state, 20, 30)


def test_an_increment_that_empties_a_layer_is_survived():
    ocean = Ocean(40, 40)
    bump = -3 * np.exp(-np.sum((ocean.positions[: ocean.cells] - 400) ** 2, axis=1) / 150**2)
    increment = ocean.balance(np.outer(ocean.lifting_gain, bump).reshape(1, -1))
    state = ocean.apply_increment(ocean.initial_state[None], increment)
    assert ocean.fields(state)[0, 0].min() == 10
    close(ocean.ssh(state).ravel(), bump, 1e-11)
    assert ocean.fields(ocean.advance(state, 0, 30))[0, 0].min() > 0


@pytest.mark.parametrize("precision", ["double", "single"])
def test_threads_change_nothing(precision):
    ocean = Ocean(12, 14, precision=precision)
    states = stirred(ocean, count=3)
    np.testing.assert_array_equal(
        ocean.advance(states, 0, 2, threads=2), [ocean.advance(x, 0, 2) for x in states]
    )
