import numpy as np
import pytest
from scipy.stats import multivariate_normal

from roaf.estimator import scores as evidence
from roaf.estimator.filters import EKF, ETKF, Observation
from roaf.estimator.filters.cycling import cycle_through
from roaf.experiments.planning.settings import plan
from roaf.models import Linear


def test_weighted_crps_and_ranks_equal_their_definitions():
    rng = np.random.default_rng(0)
    members, truth, weights = rng.normal(size=(9, 5)), rng.normal(size=5), rng.dirichlet(np.ones(9))
    pairs = np.einsum("i,j,ijk->k", weights, weights, np.abs(members - members[:, None]))
    crps = np.mean(weights @ np.abs(members - truth) - pairs / 2)
    assert evidence.ensemble_scores(members, truth, weights)["crps"] == pytest.approx(crps)
    ladder = np.arange(9.0)[:, None] * np.ones(10)
    ranks = evidence.ensemble_scores(ladder, np.arange(10) - 0.5)
    assert all(ranks[f"rank_{rank}"] == 1 for rank in range(10))


@pytest.mark.parametrize("filter", [EKF(), ETKF(6)], ids=["ekf", "etkf"])
def test_scores_follow_a_function_an_angle_and_correlated_noise(filter):
    noise, truth = np.array([[2.0, 1.5], [1.5, 2.0]]), np.array([0.5, -0.5])
    filter.start(Linear(np.eye(2)), [0, 0], 1)
    root, innovation = filter.error_root(), np.array([1.0, -2.0]) - filter.mean
    expected = multivariate_normal(cov=root.T @ root + noise).logpdf(innovation) / 2
    batch = Observation(
        0, [1, 358], lambda x: x % 360, noise, difference=lambda a, b: (a - b + 180) % 360 - 180
    )
    judge, cycles = evidence.Evidence(filter), []
    cycle_through(filter, [judge.before(batch)], [cycles.append])
    row = judge.after(cycles[0], truth)
    assert row["log_likelihood"] == pytest.approx(expected)
    assert row["desroziers"] == pytest.approx(innovation @ ([1, -2] - filter.mean) / 2)
    assert row.get("crps", 0) < 2


def test_the_running_score_skips_the_burn_in_and_gaps():
    found = evidence.running_mean(np.array([9, 3, np.nan, 4]), first=1, power=2)
    np.testing.assert_allclose(found, [np.nan, 3, 3, 12.5**0.5])


def test_a_well_calibrated_twin_run_passes_each_measure():
    words = "experiment=twin filter=etkf L=60 experiment.cycles=1500 experiment.noise_var=4"
    experiment, parts = plan(words.split())[0].build()
    curves = experiment.run(0, **parts).curves
    assert curves["desroziers"][-1] == pytest.approx(2, rel=0.05)
    assert curves["coverage"][-1] == pytest.approx(0.95, abs=0.02)
    assert len(curves["rank_histogram"]) == 61 and curves["rank_histogram"].max() < 2.5 / 61
