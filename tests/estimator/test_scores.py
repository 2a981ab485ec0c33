import numpy as np
import pytest
from scipy.stats import multivariate_normal

from roaf.estimator import scores as evidence
from roaf.experiments.planning.settings import plan


@pytest.mark.parametrize("rank", [2, 9])
def test_the_likelihood_and_crps_equal_their_definitions(rank):
    rng = np.random.default_rng(0)
    root, noise, values = rng.normal(size=(rank, 5)), rng.uniform(1, 2, 5), rng.normal(size=5)
    expected = multivariate_normal(cov=root.T @ root + np.diag(noise)).logpdf(values) / 5
    assert evidence.log_likelihood(values, root, noise) == pytest.approx(expected)
    crps = np.abs(root - values).mean() - np.abs(root - root[:, None]).mean() / 2
    assert evidence.ensemble_scores(root, values)["crps"] == pytest.approx(crps)


def test_a_well_calibrated_twin_run_passes_each_measure():
    words = "experiment=twin filter=etkf L=60 experiment.cycles=1500 experiment.noise_var=4"
    experiment, parts = plan(words.split())[0].build()
    curves = experiment.run(0, **parts).curves
    assert curves["desroziers"][-1] == pytest.approx(2, rel=0.05)
    assert curves["coverage"][-1] == pytest.approx(0.95, abs=0.02)
    assert len(curves["rank_histogram"]) == 61 and curves["rank_histogram"].max() < 2.5 / 61
