"""Adaptive inflation, caution and the hybrid."""

import numpy as np
import pytest
from oracle import close
from scipy.optimize import minimize_scalar

from roaf.estimator.filters import LETKF, EnKF, Hybrid, Observation, run_filter
from roaf.estimator.filters.ensemble.finite_size import finite_size_inflation
from roaf.experiments.planning.settings import plan
from roaf.models import Linear, Lorenz96


@pytest.mark.parametrize("size", [0.3, 1, 6])
def test_the_inflation_minimises_the_dual_cost(size):
    rng, L = np.random.default_rng(0), 6
    Y, d = rng.normal(size=(L, 9)) / 3, size * rng.normal(size=9)
    Y -= Y.mean(axis=0)
    mode = ((L * L - 1) / L**2) ** (np.trace(np.linalg.inv(np.eye(L) + Y @ Y.T)) / L / 2)

    def cost(factor):
        misfit = d @ np.linalg.solve(np.eye(9) + factor * Y.T @ Y, d)
        return misfit + (L * L - 1) / L / mode / factor + L * mode * np.log(factor)

    expected = minimize_scalar(cost, bounds=(0.5, 200)).x ** 0.5
    assert finite_size_inflation(Y[None], d[None]) == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words, listed",
    [
        ("lorenz63_sakov filter=etkf L=3 filter.rotate=false seed=range(7)", 0.60),
        ("lorenz63_sakov filter=etkf seed=range(7)", 0.54),
        ("lorenz96_sakov filter=etkf seed=range(3)", 0.21),
        ("lorenz96_sakov filter=letkf seed=range(3)", 0.21),
    ],
)
def test_adaptive_inflation_reaches_the_listed_scores(words, listed):
    scores = []
    for job in plan(f"experiment={words} inflation=adaptive".split()):
        experiment, parts = job.build()
        scores.append(experiment.run(job.config["seed"], **parts).metrics["rms"])
    assert np.median(scores) < 1.1 * listed


def test_only_the_transform_filters_adapt():
    with pytest.raises(ValueError, match="adaptive only"):
        EnKF(inflation="adaptive")


def test_caution_adds_to_the_observations_variance():
    filter = LETKF(5, caution=2).start(Linear([[1]]), [0], 1)
    (mean,), (variance,) = filter.mean, filter.variance
    noise = 0.5 + 2 / 4 * (10 - mean) ** 2
    close(
        filter.analyse(Observation(0, [10], [[1]], 0.5)),
        [mean + (10 - mean) * variance / (variance + noise)],
    )


def test_the_hybrid_is_letkf_with_no_weight_and_saves_too_few_members():
    model, rng = Lorenz96(), np.random.default_rng(0)
    truths = [model.advance(8 + rng.normal(size=40), 0, 10)]
    for _ in range(200):
        truths.append(model.advance(truths[-1], 0, 0.05))
    batches = Observation.series(
        0.05 * np.arange(1, 201), truths[1:] + rng.normal(size=(200, 40)), np.eye(40), 1
    )
    errors = [
        np.std(
            run_filter(kind(3, 1.02, localisation=6), model, batches, truths[0], 1).analyses
            - truths[1:]
        )
        for kind in (LETKF, Hybrid)
    ]
    assert errors[1] < 0.6 < errors[0]

    hybrid, plain = (
        each.start(model, truths[0], 1)
        for each in (Hybrid(8, localisation=1e5, weight=0), LETKF(8, localisation=1e5))
    )
    hybrid.states = plain.states.copy()
    close(hybrid.analyse(batches[0]), plain.analyse(batches[0]), 1e-6)
