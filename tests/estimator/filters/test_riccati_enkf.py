import numpy as np
from every_filter import H2, PHI, simulate
from oracle import close, gain

from roaf.estimator.filters import KF, Observation, RiccatiEnKF, run_filter
from roaf.models import Linear, Lorenz63


def test_the_gain_comes_from_the_mean_square_about_the_estimates_own_forecast():
    model, start = Lorenz63(), np.array([1.5, -1.5, 25.0])
    filter = RiccatiEnKF(L=3).start(model, start, 2.0)
    forecast = filter.forecast(1.0)
    close(forecast, model.advance(start[None], 0.0, 1.0)[0])
    errors = filter.states[1:] - forecast
    M, z = errors.T @ errors / 3, np.array([1.0, 20.0])
    K = gain(H2, M, 2 * np.eye(2))[0]
    close(filter.analyse(Observation(1.0, z, H2, 2.0)), forecast + K @ (z - H2 @ forecast))
    left = np.eye(3) - K @ H2
    close(filter.diagnostics["spread"] ** 2, np.trace(left @ M @ left.T + 2 * K @ K.T) / 3)


def test_many_perturbations_give_the_kalman_filter():
    times = range(1, 21)
    batches = Observation.series(times, simulate(PHI, H2, 0.5, 1.0, times)[1], H2, 1.0)
    exact, sampled = (
        run_filter(filter, Linear(PHI, noise_cov=0.5), batches, mean=np.zeros(3), cov=1.0)
        for filter in (KF(), RiccatiEnKF(L=20000))
    )
    np.testing.assert_allclose(sampled.analyses, exact.analyses, atol=0.06)
