import numpy as np
import pytest
import scipy.sparse as sp
from every_filter import EVERY, H2, PHI, simulate
from oracle import close, gain, gaspari_cohn
from scipy.linalg import block_diag, schur, solve_discrete_are, sqrtm, subspace_angles

from roaf.estimator import filters as f
from roaf.estimator.filters import Observation, run_filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.ensemble.kernels import rotate
from roaf.estimator.filters.gains.tapered import TaperedGain
from roaf.estimator.filters.parts.localisation import Localiser, Sites
from roaf.estimator.filters.parts.sampling import orthonormalise, schur_samples
from roaf.models import Linear, Lorenz96


def rms(errors):
    return np.sqrt(np.nanmean(np.square(errors)))


@pytest.mark.parametrize("r", [0.1, 0.0])
@pytest.mark.parametrize("name", EVERY)
def test_gaps_irregular_times_and_exact_repeated_observations(name, r):
    rng, H = np.random.default_rng(1), H2[[0, 1, 1]]
    times = np.cumsum(rng.integers(1, 3, 150))
    truths, z = simulate(PHI, H, 0.5, r, times)
    z[rng.random(z.shape) < 0.2] = z[5] = np.nan
    batches = Observation.series(times, z, sp.csr_array(H), r)
    run, free = (
        run_filter(each, Linear(PHI, 0.5), batches, np.zeros(3), 1)
        for each in (EVERY[name](), f.Free())
    )
    assert run.diverged_at is None and rms(run.analyses - truths) < 0.8 * rms(
        free.analyses - truths
    )
    close(run.analyses[5], run.forecasts[5], 1e-13)
    if r == 0 and EVERY[name]().noise_cov is None and name not in ("apef", "pef_local"):
        assert rms(run.analyses @ H.T - z) < 1e-9


def test_the_kalman_filter_against_its_textbook_form():
    times, R = [1, 2, 5, 5, 6], np.array([[1, 0.5], [0.5, 2]])
    z = simulate(PHI, H2, 1, 1, times)[1]
    kf, x, P = f.KF().start(Linear(PHI, 0.5), np.ones(3), 2), np.ones(3), 2 * np.eye(3)
    for time, values in zip(times, z, strict=True):
        for _ in range(time - int(kf.time)):
            x, P = PHI @ x, PHI @ P @ PHI.T + 0.5 * np.eye(3)
        close(kf.forecast(time), x)
        chi2 = (values - H2 @ x) @ np.linalg.solve(H2 @ P @ H2.T + R, values - H2 @ x) / 2
        K, P = gain(H2, P, R)
        x = x + K @ (values - H2 @ x)
        close(kf.analyse(Observation(time, values, H2, R)), x)
        close(kf.covariance(), P)
        close(
            [kf.diagnostics[key] for key in ("chi2", "gain_2_1", "gain")],
            [chi2, K[1, 0], np.trace(H2 @ K) / 2],
        )


def test_the_nile(data):
    years, flow = np.loadtxt(data("nile.csv"), delimiter=",", skiprows=1).T
    kf = f.KF()
    run = run_filter(
        kf, Linear(1, 1469.1), Observation.series(years, flow, 1, 15099), 0, 1e20, time=1870
    )
    assert run.analyses[-1, 0] == pytest.approx(798.3703, abs=5e-5)
    assert kf.variance[0] == pytest.approx(4032.158, abs=5e-4)


def test_observing_a_constant_exactly_again_changes_nothing():
    batches = Observation.series(range(1, 9), [0.3] * 8, [1, 0, 0], 0)
    run = run_filter(f.KF(), Linear(np.eye(3)), batches, np.zeros(3), PHI @ PHI.T + 1)
    close(run.analyses, np.tile(run.analyses[0], (8, 1)), 1e-14)


def test_a_plain_function_gets_a_jacobian_by_differences():
    def model(states, start, end):
        return states @ PHI.T

    batches = Observation.series(range(1, 9), simulate(PHI, H2, 1, 1, range(1, 9))[1], H2, 1)
    plain, exact = (
        run_filter(f.EKF(), each, batches, np.ones(3), 1) for each in (model, Linear(PHI))
    )
    close(plain.analyses, exact.analyses, 1e-5)
    assert plain.model_runs == 8 * 4


@pytest.mark.parametrize(
    "filter", [f.ETKF(9), f.ETKF(9, rotate=True), f.LETKF(9, localisation=1e6), f.EnKF(9)]
)
def test_an_ensemble_update_is_the_kalman_update_of_its_moments(filter):
    filter.start(Linear(PHI), np.zeros(3), 1)
    x, (K, P) = filter.mean, gain(H2, np.cov(filter.states.T), np.diag([1, 2]))
    close(filter.analyse(Observation(0, [1, 2], H2, [1, 2])), x + K @ ([1, 2] - H2 @ x))
    close(filter.diagnostics["gain"], np.trace(H2 @ K) / 2)
    if isinstance(filter, f.ETKF):
        close(np.cov(filter.states.T), P)


@pytest.mark.parametrize("L, variance", [(6, 1.0), (7, 1e-3), (7, 1e-9), (30, 1.0)])
def test_each_site_gets_the_symmetric_transform(L, variance):
    filter = f.LETKF(L, localisation=3).start(Lorenz96(70), np.zeros(70), 1)
    x, A, z = filter.mean, filter.states - filter.mean, np.linspace(-1, 1, 70)
    filter.analyse(Observation(0, z, np.eye(70), variance))
    for i in 0, 35, 69:
        apart = np.abs(np.arange(70) - i)
        weights = gaspari_cohn(np.minimum(apart, 70 - apart) / 3) / variance / (L - 1)
        C = np.eye(L) + A * weights @ A.T
        mean = x[i] + A[:, i] @ np.linalg.solve(C, A * weights @ (z - x))
        close(
            filter.states[:, i], mean + np.linalg.solve(sqrtm(C), A[:, i]), 1e-12 / variance**0.75
        )


def test_the_random_rotation_is_uniform_and_keeps_the_mean():
    rng, rotations = np.random.default_rng(0), np.tile(np.eye(4), (4000, 1, 1))
    for Q in rotations:
        rotate(Q, rng.standard_normal(6))
    close(rotations[0] @ rotations[0].T, np.eye(4))
    close(rotations.sum(axis=1), 1)
    close(rotations.mean(axis=0), 1 / 4, 0.02)
    close(rotations.var(axis=0), (3 / 4) ** 2 / 3, 0.01)


def test_the_small_enkf_path_equals_the_general_one():
    batches = [Observation(0, [1, 2], H2, [1, 2]) for _ in range(2)]
    batches[1].network.simple = False
    quick, general = (f.EnKF(9, 1.1).start(Linear(PHI), np.zeros(3), 1) for _ in batches)
    quick.analyse(batches[0]), general.analyse(batches[1])
    close(quick.states, general.states, 1e-13)
    assert quick.diagnostics == pytest.approx(general.diagnostics)


@pytest.mark.parametrize("rotation", [False, True])
@pytest.mark.parametrize("inflation, H", [(1, H2), (1.1, H2), (1.1, np.eye(3)[::-1])])
@pytest.mark.parametrize("noise", [1.0, 1e-9])
def test_the_small_etkf_path_equals_the_general_one(rotation, inflation, H, noise):
    values = np.random.default_rng(0).normal(size=(4, len(H)))
    values[2, 0] = np.nan
    batches = Observation.series(range(4), values, H, noise * np.arange(1, len(H) + 1))
    quick, general = (
        f.run_filter(
            kind(9, inflation, rotation), Linear(PHI, noise_cov=0.1), batches, [1, 2, 3], 1
        )
        for kind in (f.ETKF, type("General", (f.ETKF,), {}))
    )
    close(quick.analyses, general.analyses, 1e-10)
    assert quick.diagnostics.keys() == general.diagnostics.keys()
    for name, curve in general.diagnostics.items():
        np.testing.assert_allclose(quick.diagnostics[name], curve, rtol=1e-8)


def test_the_taper_wraps_around_the_ring():
    root, H = np.random.default_rng(0).normal(size=(5, 20)), np.eye(20)[[0, 3, 18]]
    apart = np.abs(np.arange(20)[:, None] - np.arange(20))
    taper = gaspari_cohn(np.minimum(apart, 20 - apart) / 3)
    close(gaspari_cohn(np.array([0, 1, 1.5, 2, 3])), [1, 5 / 24, 0.0164931, 0, 0])
    K = TaperedGain(
        root,
        Observation(0, [0, 0, 0], H, 0.5).network,
        Localiser(Sites(Dynamics(Lorenz96(20), 20), "a test"), 3),
    )
    close(K(np.eye(3)).T, gain(H, taper * (root.T @ root), 0.5 * np.eye(3))[0])


def unstable(seed=0):
    """Eigenvalues 1.3, 1.1 exp(±0.6i), 0.6, 0.4 and 0.2, with oblique eigenvectors."""
    c, s = 1.1 * np.cos(0.6), 1.1 * np.sin(0.6)
    basis = np.eye(6) + 0.2 * np.random.default_rng(seed).normal(size=(6, 6))
    return basis @ block_diag(1.3, [[c, -s], [s, c]], 0.6, 0.4, 0.2) @ np.linalg.inv(basis)


@pytest.mark.parametrize("L, cut", [(1, 1.2), (3, 1.0), (4, 0.5)])
def test_sampling_finds_the_dominant_schur_vectors(L, cut):
    Phi, rng = unstable(), np.random.default_rng(0)
    _, vectors, count = schur(Phi, sort=lambda re, im: np.hypot(re, im) > cut)
    dynamics = Dynamics(Linear(Phi), 6)
    _, offline = schur_samples(dynamics, np.ones(6), np.arange(151), L, 0.5, rng)
    online = f.OnlinePEF(L=L, m=6, basis="eigen").start(Linear(Phi), np.zeros(6), 1)
    for batch in Observation.series(range(1, 151), rng.normal(size=(150, 6)), np.eye(6), 0.1):
        online.analyse(batch)
    assert count == L
    close(offline @ offline.T, np.eye(L))
    for X in offline, online.states[1:] - online.mean:
        assert subspace_angles(X.T, vectors[:, :L]).max() < 1e-6


def test_a_collapsed_direction_is_replaced():
    X = orthonormalise(
        np.array([[1.0, 1, 0], [2, 2, 0]]), Dynamics(Linear(PHI), 3), np.random.default_rng(0)
    )
    close(X @ X.T, np.eye(2))


def test_riccati_perturbations_are_the_root_of_the_joseph_covariance():
    filter = f.RiccatiPEF(L=3).start(Linear(PHI), np.zeros(3), 1)
    filter.analyse(Observation(1, [1, 2], H2, [0, 1]))
    perturbations = filter.states[1:] - filter.mean
    close(
        perturbations.T @ perturbations, gain(H2, filter.root.T @ filter.root, np.diag([0, 1]))[1]
    )


@pytest.mark.filterwarnings("ignore:.*diverged")
@pytest.mark.parametrize("basis", ["schur", "eigen", "singular"])
def test_the_error_is_bounded_exactly_when_the_spectral_radius_is_below_one(basis):
    Phi, H, stable = unstable(), np.eye(6), {}
    for m in 1, 2, 3, 6:
        for r in 1e-3, 30:
            filter = f.PEF(L=3, m=m, basis=basis, noise_cov=r)
            # The truth is 0, so the estimate is the error.
            batches = Observation.series(
                range(1, 401), np.random.default_rng(0).normal(size=(400, 6)), H, 1
            )
            run = run_filter(filter, Linear(Phi), batches, np.ones(6), 1)
            K = gain(H, filter.root.T @ filter.root, r * np.eye(6))[0]
            radius = np.abs(np.linalg.eigvals((np.eye(6) - K @ H) @ Phi)).max()
            stable[m, r] = run.diverged_at is None and np.abs(run.analyses).max() < 100
            assert len(filter.root) == m and stable[m, r] == (radius < 1)
    assert stable[3, 1e-3] and not (stable[1, 1e-3] or stable[6, 30])


@pytest.mark.parametrize("unit", [1, 1e6])
def test_apef_closes_most_of_the_distance_to_the_kalman_filter(unit):
    Phi, H, times = np.diag([0.95, 0.85, 0.7]), np.eye(3), range(1, 3001)
    truths, z = simulate(Phi, H, 0.02, 1, times)
    batches = Observation.series(times, unit * z, H, 0.2 * unit**2)  # the true variance is 1
    fixed, adaptive = (
        run_filter(filter, Linear(Phi), batches, np.zeros(3), unit**2)
        for filter in (f.PEF(L=3), f.APEF(L=3))
    )
    P = solve_discrete_are(Phi.T, H.T, 0.02 * np.eye(3), np.eye(3))
    best = np.trace(gain(H, P, np.eye(3))[1]) / 3
    before, after = (
        rms(run.analyses[1000:] / unit - truths[1000:]) ** 2 for run in (fixed, adaptive)
    )
    assert before > 3 * best and after - best < 0.2 * (before - best)
    assert adaptive.model_runs - fixed.model_runs == 2 * 3000


@pytest.mark.parametrize("form", ["covariance", "paper"])
def test_apef_takes_no_step_before_it_has_proposed_one(form):
    rng = np.random.default_rng(0)

    def stochastic(states, start, end):
        return 0.9 * states + 0.1 * rng.normal(size=states.shape)

    filter = f.APEF(form=form).start(stochastic, 0, 1)
    assert np.isfinite(filter.analyse(Observation(1, 1, 1, 1))).all()
    assert (filter.theta == 1).all()


@pytest.mark.parametrize("form", ["covariance", "paper"])
def test_theta_stays_inside_its_bounds(form):
    filter = f.APEF(step=1, noise_cov=100, form=form).start(Linear(0.99), 0, 1)
    thetas = []
    for batch in Observation.series(range(1, 201), 100 * np.arange(200.0), 1):
        filter.analyse(batch)
        thetas += [*filter.theta, *filter.tuner.trials().ravel()]
    assert min(thetas) > 0 and 1.9 < max(thetas) < 2


def test_whitening_on_a_biased_model():
    times = range(1, 1001)
    batches = Observation.series(times, simulate(PHI, H2, 0.1, 0.5, times, drift=0.5)[1], H2, 0.5)
    plain, white = (
        np.array(run_filter(filter, Linear(PHI), batches, np.zeros(3), 0.5).innovations)
        for filter in (f.PEF(L=3), f.MarkovPEF(L=3))
    )
    assert rms(white) < 0.7 * rms(plain)
    assert np.mean(plain[1:] * plain[:-1]) / rms(plain) ** 2 > 0.5
    assert abs(np.mean(white[1:] * white[:-1])) / rms(white) ** 2 < 0.1


def test_divergence_names_the_cycle_and_keeps_the_past():
    def model(states, start, end):
        return states * (np.nan if end == 4 else 1)

    with pytest.warns(RuntimeWarning, match="diverged at cycle 4"):
        run = run_filter(f.EnKF(), model, Observation.series(range(1, 9), np.ones(8), 1, 1), 0, 1)
    assert (
        run.diverged_at == 4 and run.analyses.shape == (3, 1) and len(run.diagnostics["chi2"]) == 3
    )


@pytest.mark.parametrize(
    "filter, model, message",
    [
        (f.ETKF(), Linear(PHI), "positive noise_cov"),
        (f.LETKF(), Linear(PHI), "positive noise_cov"),
        (f.KF(), lambda x, start, end: x, "linear"),
        (f.LETKF(), lambda x, start, end: x, "positions"),
        (f.PEF(basis="eigen"), lambda x, start, end: x, "jacobian"),
        (f.PEF(L=4), Linear(PHI), "L.*from 1 to 3"),
        (f.Free(), lambda x: x, "states, start, end"),
        (f.Free(), lambda x, start, end: x[0], "shape"),
    ],
)
def test_what_is_missing_is_named(filter, model, message):
    with pytest.raises(ValueError, match=message):
        run_filter(filter, model, [Observation(1, [0, 0], H2, 0)], np.zeros(3), 1)
