"""Parameters are recovered from observations of the state."""

import numpy as np
import pytest

from roaf.estimator import LowRank
from roaf.estimator.filters import EKF, ETKF, LETKF, Observation, run_filter
from roaf.models import Augmented, Lorenz96, Ocean


def recovered(filter, true, model, start, H, noise, times, variance):
    rng, truths = np.random.default_rng(0), [start]
    for begin, end in zip(times[:-1], times[1:], strict=True):
        truths.append(true.advance(truths[-1], begin, end))
    values = (H @ np.array(truths[1:]).T).T
    batches = Observation.series(
        times[1:], values + noise * rng.normal(size=values.shape), model.padded(H), noise**2
    )
    run = run_filter(
        filter, model, batches, model.initial_state, LowRank(*model.uncertainty(variance))
    )
    return model.values(run.analyses[-1])


@pytest.mark.parametrize(
    "filter, local",
    [(ETKF(25, 1.04), False), (LETKF(10, 1.04, localisation=5), True), (EKF(1.1), False)],
)
def test_the_lorenz96_forcing(filter, local):
    true = Lorenz96(20, forcing=8)
    start = true.advance(8 + np.sin(np.arange(20)), 0, 10)
    model = Augmented(Lorenz96(20, forcing=6), {"forcing": 2}, local, initial_state=start)
    found = recovered(filter, true, model, start, np.eye(20), 1, 0.05 * np.arange(201), 1)
    assert found["forcing"] == pytest.approx(8, abs=0.25)


def test_the_oceans_wind_stress_from_its_height():
    grid = {"nx": 20, "ny": 24, "dx": 40e3}
    true, model = Ocean(**grid, wind_stress=0.14), Augmented(Ocean(**grid), {"wind_stress": 0.04})
    found = recovered(
        ETKF(8), true, model, true.initial_state, true.altimeter(4), 0.01, 10.0 * np.arange(19), 0
    )
    assert model.model.wind_stress == 0.09 and found["wind_stress"] == pytest.approx(0.14, rel=0.05)


def test_a_plain_function_and_a_wrong_name():
    def decay(states, start, end, rate=0.5):
        return states * np.exp(-rate * (end - start))

    model = Augmented(decay, {"rate": 0.1}, initial_state=[2.0])
    np.testing.assert_allclose(model.advance([[2, 0.5], [2, 0]], 0, 2), [[2 / np.e, 0.5], [2, 0]])
    with pytest.raises(ValueError, match="no number named 'forcin'"):
        Augmented(Lorenz96(), {"forcin": 1})
