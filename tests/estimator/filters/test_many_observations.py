"""The gains that hold no p × p array, against the formulas that do."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from oracle import close, gaspari_cohn

from roaf.estimator import LowRank
from roaf.estimator import filters as f
from roaf.estimator.filters import Observation, Separable
from roaf.estimator.filters.gains.solvers import DIRECT

SIDE, P = 30, DIRECT + 50


def basin(side=SIDE, period=None, jitter=0.0):
    """Two layers of thickness on a square grid."""
    rng = np.random.default_rng(0)
    cells = np.mgrid[:side, :side].reshape(2, -1).T + jitter * rng.normal(size=(side**2, 2))
    return SimpleNamespace(
        advance=lambda states, start, end: 0.9 * np.roll(states, 1, axis=1),
        positions=np.vstack([cells, cells]),
        period=period,
        layers=2,
        cells=side**2,
        balance=lambda thickness: thickness,
        lifting_gain=[3.0, -2.0],
        noise_cov=1.0,
    )


def heights(model, p):
    rng = np.random.default_rng(1)
    seen = rng.choice(model.cells, p, replace=False)
    top = sp.csr_array((np.ones(p), (np.arange(p), seen)), shape=(p, model.cells))
    return seen, sp.hstack([top, top], format="csr"), rng.normal(size=p)


def distances(model, seen):
    apart = np.abs(model.positions[: model.cells, None] - model.positions[seen])
    if model.period is not None:
        apart = np.minimum(apart, np.abs(np.array(model.period) - apart))
    return np.linalg.norm(apart, axis=2)


NOISES = {
    "white": (0.3, 0.3 * np.eye(P)),
    "mixed": (np.arange(P) % 2.0, np.diag(np.arange(P) % 2.0)),
    "biased": (LowRank(np.ones((P, 1)), [2.0], 0.3), 2 + 0.3 * np.eye(P)),
}


@pytest.mark.parametrize("period", [None, (SIDE, np.inf)])
@pytest.mark.parametrize("noise", NOISES)
def test_the_tapered_gain(noise, period):
    model, (given, R) = basin(period=period), NOISES[noise]
    seen, H, z = heights(model, P)
    filter = f.EnKF(12, localisation=2.5).start(model, np.zeros(2 * model.cells), 1)
    x, A = filter.mean, filter.states - filter.mean
    taper, observed = gaspari_cohn(distances(model, seen) / 2.5), H @ A.T
    signal = taper[seen] * (observed @ observed.T) / 11
    weights = np.linalg.solve(signal + R, z - H @ x)
    expected = x + np.vstack([taper, taper]) * (A.T @ observed.T) / 11 @ weights
    close(filter.analyse(Observation(0, z, H, given)), expected, 1e-8)
    close(filter.diagnostics["chi2"], weights @ (z - H @ x) / P)
    close(filter.diagnostics["gain"], np.trace(np.linalg.solve(signal + R, signal)) / P, 0.01)


@pytest.mark.parametrize("jitter", [0, 0.2])
@pytest.mark.parametrize("period", [None, (SIDE, np.inf)])
@pytest.mark.parametrize("noise", NOISES)
def test_the_separable_gain(noise, period, jitter):
    model, (given, R) = basin(period=period, jitter=jitter), NOISES[noise]
    seen, H, z = heights(model, P)
    filter = f.PEF(iterations=3, structure=Separable(3)).start(model, np.zeros(2 * model.cells), 1)
    Omega, correlation = filter.root.T @ filter.root, np.exp(-distances(model, seen) / 3)
    weights = np.linalg.solve(Omega.sum() * correlation[seen] + R, z)
    expected = np.outer(Omega.sum(axis=1), correlation @ weights).ravel()
    close(filter.analyse(Observation(0, z, H, given)), expected, 1e-8)


@pytest.mark.parametrize(
    "filter",
    [
        f.EnKF(10),
        f.EnKF(10, localisation=1.5),
        f.ETKF(10),
        f.LETKF(10, localisation=1.5),
        f.EnOI(iterations=10, localisation=1.5),
        f.PEF(iterations=10),
        f.APEF(iterations=10),
        f.MarkovPEF(iterations=10),
        f.RiccatiPEF(iterations=10),
        f.CHF(iterations=10, structure=Separable(2)),
        f.LocalPEF(iterations=10, L=2, localisation=1.5),
    ],
    ids=lambda filter: type(filter).__name__,
)
def test_no_p_by_p_array_is_made(filter):
    for side, p in (SIDE, P), (70, 4000):  # the first loads the kernels
        model = basin(side)
        _, H, z = heights(model, p)
        filter.start(model, np.zeros(2 * model.cells), 1)
        tracemalloc.start()
        filter.analyse(Observation(1, z, H, 0.5))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 8 * p * p / 4
