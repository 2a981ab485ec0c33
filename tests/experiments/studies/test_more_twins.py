import numpy as np
import pytest

from roaf.experiments.planning.settings import plan


def rms(words):
    (job,) = plan(words.split())
    experiment, parts = job.build()
    return experiment.run(job.config["seed"], **parts).metrics["rms"]


@pytest.mark.slow
def test_dappers_score_on_kuramoto_sivashinsky():
    """With 16 members, since fewer lose the truth for a while, which a short run cannot average."""
    words = "experiment=ks_bocquet filter=letkf L=16 inflation=1.02 filter.localisation=51"
    scores = [rms(f"{words} experiment.cycles=500 seed={seed}") for seed in range(3)]
    assert np.median(scores) == pytest.approx(0.11, rel=0.15)


def test_the_fast_variables_are_the_filters_model_error():
    words = "experiment=lorenz96_two_scale model.n=12 filter=letkf L=7 inflation=1.05"
    words += " experiment.cycles=250"
    assert rms(words) > 1.5 * rms(f"{words} truth.coupling=0")


def test_the_truths_ring_follows_the_models():
    (job,) = plan(["experiment=lorenz96_two_scale", "model.n=12", "truth.fast=3"])
    assert job.build()[1]["truth"].n == 12 * 4
