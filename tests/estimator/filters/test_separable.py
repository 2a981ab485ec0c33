from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import close, gain
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from roaf.estimator.filters import APEF, CHF, PEF, Observation, Separable
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.layered.layers import Layers
from roaf.estimator.filters.layered.surface import fit_length
from roaf.models import Linear, Ocean

OCEAN = Ocean(9, 8)


def layered(length=50):
    return Separable(length).build(Dynamics(OCEAN, OCEAN.n), sampler=None)


@pytest.mark.parametrize("r", [0, 1e-3])
def test_the_gain_is_the_kalman_gain_of_the_kronecker_product(r):
    samples, H = np.random.default_rng(0).normal(size=(5, 4, 72)), OCEAN.altimeter(3)
    Omega = np.einsum("slc,smc->lm", samples, samples) / (5 * 72)
    M = np.kron(Omega, np.exp(-cdist(*[OCEAN.positions[:72]] * 2) / 50))
    structure = layered(length=50)
    K = structure.gain(
        structure.root(samples.reshape(5, -1)), Observation(0, np.zeros(9), H, r).network
    )
    close(K(np.eye(9)), OCEAN.balance(gain(H.toarray()[:, :288], M, r * np.eye(9))[0].T))
    close(K.vertical, Omega.sum(axis=1) / Omega.sum())


def test_layers_that_nearly_cancel_keep_their_gain():
    structure, vertical = layered(), np.array([2e6, -5e5, -5e5, 1 - 1e6])
    samples = vertical[:, None] * np.random.default_rng(0).normal(size=(3, 1, 72))
    close(structure.vertical_gain(structure.root(samples.reshape(3, -1))), vertical, 1e-8)


@pytest.mark.parametrize("length", [40, 150])
def test_spsa_finds_the_correlation_length(length):
    ocean, rng = Ocean(24, 24), np.random.default_rng(0)
    factor = np.linalg.cholesky(np.exp(-cdist(*[ocean.positions[:576]] * 2) / length))
    heights, cells = rng.normal(size=(1000, 576)) @ factor.T, Layers(Dynamics(ocean, ocean.n), "")
    assert fit_length(heights, *cells.locate(), rng) == pytest.approx(length, rel=0.1)


def test_the_riccati_step_removes_the_surface_and_keeps_the_size():
    structure, rng = layered(), np.random.default_rng(0)
    X, network = (
        OCEAN.perturbations(2, rng),
        Observation(0, np.zeros(9), OCEAN.altimeter(3)).network,
    )
    shaped = structure.posterior_perturbations(rng.normal(size=(4, 4)), network, X)
    close(OCEAN.measure(shaped), 0, 1e-9)
    close(np.linalg.norm(shaped[:, :288], axis=1), np.linalg.norm(X[:, :288], axis=1))


@given(st.integers(0, 999))
def test_tuning_turns_the_vertical_gain_and_keeps_its_sum(seed):
    structure, rng = layered(), np.random.default_rng(seed)
    root, theta = rng.normal(size=(4, 4)), rng.uniform(0.02, 1.98, 3)
    same, turned = structure.reshaped(root, np.ones(3)), structure.reshaped(root, theta)
    close(same.T @ same, root.T @ root)
    close(structure.vertical_gain(turned).sum(), 1)
    assert np.abs(structure.vertical_gain(turned) - structure.vertical_gain(root)).max() > 1e-3


@given(st.integers(0, 999))
def test_a_start_changes_only_the_pattern_that_moves_the_surface(seed):
    rng = np.random.default_rng(seed)
    root, start = rng.normal(size=(4, 4)), rng.uniform(1, 2, 4)
    structure = Separable(50, start=start).build(Dynamics(OCEAN, OCEAN.n), sampler=None)
    started = structure.started(root)
    before, after = root.T @ root, started.T @ started

    def given_the_surface(Omega):
        return Omega - np.outer(Omega.sum(axis=0), Omega.sum(axis=0)) / Omega.sum()

    close(after.sum(axis=0) / after.sum(), start / start.sum())
    close(after.sum(), before.sum())
    close(given_the_surface(after), given_the_surface(before))
    close(np.tril(started, -1), 0)  # the paper's form of APEF takes the Cholesky factor


@pytest.mark.parametrize(
    "make, named",
    [
        (lambda: PEF(structure=Separable(50, start="pef")), "start must be numbers or one of"),
        (lambda: PEF(structure=Separable(50, start=[1, 2])), "start must have 4 values"),
        (lambda: PEF(structure=Separable(50, start=[1, -1, 0, 0])), "sum must not be 0"),
        (lambda: PEF(structure=Separable(50, "pef_2013", start="pef_2013")), "vertical fixes"),
        (lambda: CHF(structure=Separable(50, start="pef_2013")), "chf keeps"),
    ],
)
def test_an_impossible_start_is_refused(make, named):
    with pytest.raises(ValueError, match=named):
        make().check(Dynamics(OCEAN, OCEAN.n))


def test_apef_finds_the_layer_that_holds_the_error():
    """Only the top layer errs, and it persists. The samples wrongly share that with a layer that
    forgets at once what it is given."""
    rng, cells = np.random.default_rng(0), 30
    model = SimpleNamespace(
        advance=lambda x, start, end: x * np.repeat([0.95, 0.95 * (end <= 0)], cells),
        layers=2,
        cells=cells,
        positions=np.tile(np.arange(cells), 2),
        balance=lambda h: h,
    )
    heights = lfilter([1], [1, -0.95], rng.normal(size=(300, cells)), axis=0)
    batches = Observation.series(range(1, 301), heights, np.tile(np.eye(cells), 2))
    settings = {"structure": Separable(0.1), "iterations": 20}
    fixed, tuned = PEF(**settings), APEF(**settings)
    for filter in fixed, tuned:
        filter.start(model, np.zeros(2 * cells), 1, time=-20)
        for batch in batches:
            close(np.tile(np.eye(cells), 2) @ filter.analyse(batch), batch.values)
    assert fixed.diagnostics["gain_1"] < 0.7 and 0.85 < tuned.diagnostics["gain_1"] < 1.15


def test_what_does_not_fit_is_named():
    with pytest.raises(ValueError, match="lifting_gain"):
        CHF().start(Linear(1), 0, 1)
    filter = PEF(structure=Separable(50), iterations=2, amplitude=0.01).start(
        OCEAN, OCEAN.initial_state, 0
    )
    with pytest.raises(ValueError, match="sum of the layers"):
        filter.analyse(Observation(0, 1, np.eye(1, OCEAN.n)))
