"""Hydra's Optuna sweeper, for real."""

import logging
import re

import numpy as np
import pytest

from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import open_store

pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
SEARCH = "run", "-m", "hydra/sweeper=optuna", "hydra.sweeper.sampler.seed=0", "experiment.cycles=5"


@pytest.fixture(autouse=True)
def forget_optunas_stream():
    """Its log keeps the standard error stream of the test that first used it."""
    logging.getLogger("optuna").handlers.clear()
    yield
    logging.getLogger("optuna").handlers.clear()


@pytest.mark.slow
def test_the_best_trial_has_the_lowest_mean_of_the_stored_runs(roaf, folder):
    words = "filter=enkf", "inflation=interval(1,2)", "seed=0,1", "hydra.sweeper.n_trials=3"
    printed = roaf(*SEARCH, *words)
    scores = {}
    for run in records(open_store(store_uri()), "lorenz"):
        scores.setdefault(run.params["inflation"], []).append(run.metrics["rms"])
    assert [len(each) for each in scores.values()] == [2, 2, 2]
    best = min(scores, key=lambda value: np.mean(scores[value]))
    assert f"Best trial: inflation={best}  rms = {np.mean(scores[best]):.4g}" in printed
    (results,) = folder.glob(".roaf/launches/*/optimization_results.yaml")
    assert best in results.read_text()


@pytest.mark.slow
def test_a_diverged_trial_fails_and_the_search_goes_on(roaf):
    words = "filter=enkf", "inflation=1.0,1e30", "hydra.sweeper.n_trials=6"
    printed = roaf(*SEARCH, *words, status=1)
    assert re.search(r"Trial \d: inflation=1e\+30  FAILED", printed)
    assert "Trial 6" in printed and "Best trial: inflation=1.0 " in printed


@pytest.mark.parametrize(
    "word, message",
    [
        ("hydra.sweeper.storage=study.db", "storage must be null"),
        ("filter.inflaton=interval(1,2)", "inflation"),
        ("hydra.sweeper.n_trials=999999", "limit"),
    ],
)
def test_a_mistake_is_refused_before_any_trial(roaf, folder, word, message):
    assert message in roaf(*SEARCH, word, status=2)
    assert not (folder / "mlflow.db").exists()
