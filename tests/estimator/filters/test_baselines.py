"""The iterative smoother, 4D-Var and the particle filter, against the Kalman filter and minima
that are found in other ways."""

from types import SimpleNamespace

import numpy as np
import pytest
from every_filter import H2, PHI, simulate
from oracle import close, gain
from scipy.optimize import least_squares

from roaf.estimator.filters import ETKF, KF, IEnKS, Observation, ParticleFilter, Var4D, run_filter
from roaf.models import Linear, Lorenz63, Lorenz96

TIMES = [1, 2, 4, 4, 5, 6, 7]
VALUES = simulate(PHI, H2, 0.5, 1, TIMES)[1]
VALUES[1, 0] = VALUES[4] = np.nan
NOISE = np.array([[1, 0.5], [0.5, 2]])
BATCHES = Observation.series(TIMES, VALUES, H2, NOISE)
COV = PHI @ PHI.T + np.diag([1, 0, 2])
DERIVATIVES = "jacobian", "differences", "adjoint"


def undeclared(model):
    """It does not say that it is linear, so the methods iterate."""
    names = "advance", "jacobian", "adjoint", "noise_cov"
    return SimpleNamespace(**{name: getattr(model, name) for name in names})


def run(filter, model, batches=BATCHES, **more):
    return run_filter(filter, model, batches, np.ones(3), COV, **more)


@pytest.mark.parametrize("lag", [1, 3, 9])
def test_ienks_is_the_kalman_filter_and_smoother(lag):
    model, filter = undeclared(Linear(PHI)), IEnKS(6, rotate=True, lag=lag, tolerance=1e-6)
    members = IEnKS(6).start(model, np.ones(3), COV).states
    expected = run_filter(KF(), Linear(PHI), BATCHES, members.mean(0), np.cov(members.T), lag=7)
    found = run(filter, model, lag=7)
    for name in "analyses", "smoothed", "smoothed_variances":
        close(getattr(found, name), getattr(expected, name), 1e-8)
    assert np.nanmax(found.diagnostics["steps"]) == 2


@pytest.mark.parametrize("inflation", [1.0, 1.2])
@pytest.mark.parametrize("lag, rotate", [(1, True), (3, True), (2, False)])
def test_ienks_is_the_etkf_with_model_noise_and_inflation(lag, rotate, inflation):
    model = undeclared(Linear(PHI, 0.5))
    batches = Observation.series(TIMES, simulate(PHI, np.eye(3), 0.5, 1, TIMES)[1], np.eye(3), 1)
    found = run(IEnKS(8, inflation, rotate, lag=lag), model, batches, lag=2)
    expected = run(ETKF(8, inflation, rotate), model, batches, lag=2)
    for name in "analyses", "smoothed", "smoothed_variances":
        close(getattr(found, name), getattr(expected, name), 1e-8)


def test_adaptive_inflation_is_a_kalman_update_of_a_wider_prior():
    factors = []
    for value in 2.0, 9.0:
        filter = IEnKS(6, "adaptive", steps=50, tolerance=1e-8).start(Linear(PHI), np.ones(3), COV)
        forecast, M = filter.forecast(1), np.cov(filter.states.T)
        analysis = filter.analyse(Observation(1, [value, 1], H2, NOISE))
        factors.append(filter.diagnostics["inflation"])
        K, P = gain(H2, factors[-1] ** 2 * M, NOISE)
        close(analysis, forecast + K @ ([value, 1] - H2 @ forecast), 1e-8)
        close(np.cov(filter.states.T), P, 1e-8)
    assert 0.95 < factors[0] < 1.1 < factors[1]


@pytest.mark.parametrize("derivative", DERIVATIVES[:2])
def test_var4d_is_the_kalman_filter_and_smoother_in_its_first_window(derivative):
    filter, kalman = Var4D(lag=6, background=1, derivative=derivative), KF()
    found, expected = run(filter, undeclared(Linear(PHI))), run(kalman, Linear(PHI), lag=7)
    close(found.analyses, expected.analyses, 1e-9)
    close(PHI @ filter.origin, expected.smoothed[0], 1e-9)
    close(filter.root.T @ filter.root, kalman.covariance(), 1e-9)


@pytest.mark.parametrize("derivative", DERIVATIVES)
@pytest.mark.parametrize("lag", [1, 3])
def test_a_sliding_window_against_the_closed_form(lag, derivative):
    values, B = simulate(PHI, H2, 0.5, 1, range(1, 9))[1], np.diag([1.0, 2, 3])
    filter = Var4D(lag=lag, background=B, inflation=0.5, derivative=derivative, tolerance=1e-7)
    filter.start(Linear(PHI), np.ones(3), COV)
    F = np.linalg.matrix_power(PHI, lag)
    for batch in Observation.series(range(1, 9), values, H2, NOISE):
        origin = PHI @ filter.origin
        analysis = filter.analyse(batch)
        if batch.time > lag:
            K = gain(H2 @ F, 0.5 * B, NOISE)[0]
            close(analysis, F @ (origin + K @ (batch.values - H2 @ F @ origin)), 1e-6)


@pytest.mark.parametrize("name", [*DERIVATIVES, "ienks"])
def test_the_minimum_of_a_bent_problem(name):
    """Precise observations keep the smoother's members close to that minimum."""
    model, mean = Lorenz63(dt=0.01, scheme="rk4"), np.array([1.5, -1.5, 25.0])
    batch = Observation(0.3, model.advance(mean + [1, 1, -1], 0, 0.3), np.eye(3), 1e-3)
    limits = {"steps": 30, "tolerance": 1e-5}
    if name == "ienks":
        filter = IEnKS(8, **limits).start(model, mean, 1)
        mean, root = filter.mean, np.linalg.cholesky(np.cov(filter.states.T))
    else:
        filter, root = (
            Var4D(background=1, derivative=name, **limits).start(model, mean, 1),
            np.eye(3),
        )

    def misfits(w):
        return np.r_[w, (batch.values - model.advance(mean + root @ w, 0, 0.3)) / 1e-3**0.5]

    best = mean + root @ least_squares(misfits, np.zeros(3), xtol=1e-12).x
    np.testing.assert_allclose(filter.analyse(batch), model.advance(best, 0, 0.3), atol=3e-3)
    assert filter.diagnostics["steps"] > 2


@pytest.mark.parametrize("model", [Lorenz96(n=7), Lorenz96(n=4), Lorenz63(), Linear(PHI)])
def test_the_tangent_and_the_adjoint(model):
    state, gradient = np.random.default_rng(0).normal(size=(2, model.n))
    nudges = 1e-6 * np.eye(model.n)
    differences = model.advance(state + nudges, 0, 1) - model.advance(state - nudges, 0, 1)
    close(jacobian := model.jacobian(state, 0, 1), differences.T / 2e-6, 1e-6)
    close(model.adjoint(state, gradient, 0, 1), gradient @ jacobian, 1e-11)


@pytest.mark.parametrize(
    "filter",
    [IEnKS(5, lag=2), ParticleFilter(30)]
    + [Var4D(lag=2, iterations=20, derivative=name) for name in DERIVATIVES],
)
def test_every_run_is_counted(filter):
    inner, counts = Lorenz63(), []

    def counted(method, count):
        return lambda state, *rest: counts.append(count(state)) or method(state, *rest)

    model = SimpleNamespace(
        advance=counted(inner.advance, len),
        jacobian=counted(inner.jacobian, len),
        adjoint=counted(inner.adjoint, lambda state: 1),
    )
    found = run(filter, model, Observation.series(0.1 * np.array(TIMES), VALUES, H2, 1))
    assert found.diverged_at is None and found.model_runs + filter.offline_runs == sum(counts)


def test_a_large_model_works_in_leading_modes_or_through_its_adjoint():
    n, variances = 300, np.linspace(1, 2, 300)
    batch = Observation(1, np.ones(n), np.eye(n), 1)
    model = SimpleNamespace(advance=lambda states, start, end: states, linear=True)
    filter = Var4D(background=variances, tolerance=1e-7).start(model, np.zeros(n), 1)
    close(filter.analyse(batch), variances / (1 + variances) * (np.arange(n) >= n - 20))
    assert filter.model_runs == 21
    model.adjoint = lambda state, gradient, start, end: gradient
    filter.start(model, np.zeros(n), 1)
    close(filter.analyse(batch), variances / (1 + variances), 1e-6)
    assert filter.model_runs < 40 and filter.error_root() is None


@pytest.mark.parametrize("make", [IEnKS, lambda lag: Var4D(lag=lag, background=1)])
def test_a_stop_on_the_way_is_no_cycle(make):
    direct, stopping = (make(lag=2).start(Linear(PHI), np.ones(3), COV) for _ in range(2))
    for batch in Observation.series(range(2, 16, 2), VALUES, H2, 1):
        stopping.forecast(batch.time - 1)
        close(stopping.analyse(batch), direct.analyse(batch))


@pytest.mark.parametrize("name, value", [("lag", 1), ("lag", 5), ("L", 9)])
def test_the_smoothers_settings_may_change_midway(name, value):
    filter, plain = (
        kind.start(Linear(PHI), np.ones(3), COV) for kind in (IEnKS(6, lag=3), ETKF(6))
    )
    for index, batch in enumerate(BATCHES):
        if index == 4:
            setattr(filter, name, value)
        close(filter.analyse(batch), plain.analyse(batch), 1e-8)


@pytest.mark.parametrize("threshold, bandwidth", [(0, 0), (1, 0), (0.2, 0.9)])
def test_particles_tend_to_the_kalman_filter(threshold, bandwidth):
    model, kalman = Linear(PHI, 0.5), KF()
    filter = ParticleFilter(40_000, threshold=threshold, bandwidth=bandwidth)
    found, expected = run(filter, model), run(kalman, model)
    error = np.sqrt(
        kalman.variance.max() / (filter.L * np.nanmin(found.diagnostics["effective_share"]))
    )
    assert np.abs(found.analyses - expected.analyses).max() < 4 * error < 0.3
    np.testing.assert_allclose(filter.variance, kalman.variance, rtol=0.15)
    np.testing.assert_allclose(found.diagnostics["chi2"], expected.diagnostics["chi2"], atol=0.1)


def test_particles_spread_again_after_an_outlier():
    filter = ParticleFilter(50).start(Linear(np.eye(3)), np.zeros(3), 1)
    highest = filter.states[filter.states[:, 0].argmax()]
    close(filter.analyse(Observation(0, [1e4], H2[:1], 1e-4)), highest)
    filter.forecast(1)
    assert len(np.unique(filter.states[:, 0])) == 50 and filter.variance.min() > 0.05


@pytest.mark.parametrize(
    "make, offers, words",
    [
        (lambda: IEnKS(lag=0), {}, "lag"),
        (lambda: IEnKS(lag=2), {"lineage": SimpleNamespace}, "lag must be 1"),
        (lambda: Var4D(steps=0), {}, "steps"),
        (lambda: Var4D(m=4), {}, "m must"),
        (lambda: Var4D(derivative="tangent"), {}, "derivative must"),
        (lambda: Var4D(derivative="adjoint"), {}, "needs a model with adjoint"),
        (lambda: Var4D(derivative="jacobian"), {}, "needs a model with jacobian"),
        (lambda: Var4D(background=0), {}, "B is 0"),
        (lambda: Var4D(), {}, "B is 0"),
        (lambda: Var4D(background=[1, 2]), {}, "background"),
        (lambda: ParticleFilter(inflation=1.1), {}, "bandwidth"),
        (lambda: ParticleFilter(threshold=2), {}, "threshold"),
        (lambda: ParticleFilter(), {"lineage": SimpleNamespace}, "restart files"),
    ],
)
def test_what_is_refused(make, offers, words):
    with pytest.raises(ValueError, match=words):
        run(make(), SimpleNamespace(advance=lambda states, start, end: states, **offers))
