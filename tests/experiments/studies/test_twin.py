import csv

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from roaf.conf import options
from roaf.experiments.planning.settings import plan
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import open_store


def results(words):
    with threadpool_limits(1):
        for job in plan(words.split()):
            experiment, parts = job.build()
            yield experiment.run(job.config["seed"], **parts)


def median(words, seeds):
    return np.median(
        [r.metrics.get("rms", np.inf) for r in results(f"{words} seed=range({seeds})")]
    )


def test_the_papers_pef_score():
    assert 6.5 < median("experiment=lorenz filter=pef L=1", 20) < 7.8


@pytest.mark.parametrize(
    "words, published",
    [
        ("lorenz63_sakov filter=enoi", 1.04),
        ("lorenz63_sakov filter=ekf", 0.92),
        ("lorenz63_sakov filter=enkf", 0.65),
        ("lorenz63_sakov filter=enkf L=100 inflation=1.01", 0.56),
        ("lorenz63_sakov filter=etkf L=3 inflation=1.3 filter.rotate=false", 0.80),
        ("lorenz63_sakov filter=etkf", 0.60),
        ("lorenz96_sakov filter=enoi", 0.41),
        ("lorenz96_sakov filter=ekf", 0.24),
        ("lorenz96_sakov filter=enkf", 0.22),
        ("lorenz96_sakov filter=etkf", 0.18),
        ("lorenz96_sakov filter=letkf", 0.22),
    ],
)
@pytest.mark.slow
def test_dappers_scores(words, published):
    seeds = 21 if "63" in words else 5
    assert 0.8 * published < median(f"experiment={words}", seeds) < 1.1 * published


@pytest.mark.parametrize("name", sorted(set(options("filter")) - {"chf", "kf"}))
def test_every_filter_runs_with_gaps(name):
    words = f"experiment=lorenz96_sakov filter={name} experiment.cycles=30 experiment.burn_in=5"
    (result,) = results(words + " experiment.missing_share=0.3")
    assert result.metrics["rms"] == pytest.approx(result.curves["rms_filtered"][5:].mean())
    assert np.isfinite(result.curves["innovation_variance"]).all()


@pytest.mark.parametrize(
    "experiment, seeds, wrong",
    [("lorenz", 100, [0.03]), ("lorenz63_sakov", 3, [0.1]), ("lorenz96_sakov", 1, [0.3, 7])],
)
@pytest.mark.slow
def test_apef_costs_little_and_mends_a_wrong_gain(experiment, seeds, wrong):
    """Each `wrong` inflation makes trace(HK) a third of PEF's, or three times it."""

    def score(name, inflation):
        return median(f"experiment={experiment} filter={name} inflation={inflation}", seeds)

    right = score("pef", 1)
    assert score("apef", 1) < 1.03 * right
    for inflation in wrong:
        assert score("apef", inflation) - right < 0.5 * (score("pef", inflation) - right)


def test_the_kalman_filter_passes_its_own_consistency_checks():
    (result,) = results("experiment=twin filter=kf experiment.cycles=2000")
    assert result.metrics["chi2_mean"] == pytest.approx(1, abs=0.07)
    assert abs(result.metrics["innovation_autocorrelation"]) < 0.05
    assert np.mean(result.curves["rms_filtered"] ** 2) == pytest.approx(
        result.curves["spread"][-1] ** 2, rel=0.1
    )


def test_every_filter_sees_the_same_truth():
    free, pef = results("experiment=lorenz filter=free,pef seed=4")
    for name in "rms_forecast", "innovation_variance":
        assert free.curves[name][0] == pef.curves[name][0]


@pytest.mark.slow
def test_a_sweep_reaches_the_figures_and_the_results_page(roaf, folder):
    roaf("run", "-m", "experiment=lorenz", "filter=pef,enkf", "L=2,3", "seed=0,1")
    roaf("run", "experiment=lorenz", "filter=pef", "L=2", "seed=2", "experiment.noise_var=9")
    runs = records(open_store(store_uri()), "lorenz")
    assert len(runs) == 9 and runs[1].run.info.run_name == "enkf L=3 seed=1"
    assert runs[1].metrics["model_runs"] == 300
    roaf("figures")
    rows = list(csv.DictReader((folder / "figures/fig02_lorenz_rms.csv").read_text().splitlines()))
    assert {row["seeds"] for row in rows} == {"2"}
    assert float(rows[-1]["median"]) == pytest.approx(
        (runs[1].metrics["rms"] + runs[2].metrics["rms"]) / 2
    )
    assert "| RMS error of EnKF-3 | 10.4 | 1" in (folder / "figures/results.md").read_text("utf-8")


def test_a_diverged_run_keeps_its_curves_and_is_not_averaged(roaf, folder):
    printed = roaf("run", "experiment=lorenz", "filter=enkf", "inflation=50", status=1)
    (run,) = records(open_store(store_uri()), "lorenz")
    cycle = int(run.metrics["diverged_at"])
    assert f"diverged at cycle {cycle}" in printed and "rms" not in run.metrics and not run.finished
    assert len(run.curve("rms_filtered")) == cycle - 1 > 0


@pytest.mark.parametrize(
    "words, named",
    [
        ("filter=kf", "linear"),
        ("filter=letkf", "positions"),
        ("filter=etkf experiment.noise_var=0", "positive noise_cov"),
        ("filter=enkf L=1", "L must be"),
        ("filter=pef m=4", "m, for"),
        ("filter.basis=svd", "filter.basis"),
        ("model.dt=-1", "dt must be"),
        ("model=nope.yaml", "nope.yaml"),
        ("experiment.observed=[7]", "experiment.observed"),
    ],
)
def test_an_impossible_run_is_refused(roaf, folder, words, named):
    assert named in roaf("run", "experiment=lorenz", *words.split(), status=2)
    assert not list(folder.iterdir())


def test_a_key_that_yaml_reads_as_false_is_named(roaf, folder):
    (folder / "mine.yaml").write_text("_target_: roaf.estimator.filters.PEF\noff: 1\n")
    assert "reads as False" in roaf("run", "experiment=lorenz", "filter=mine.yaml", status=2)


def cost_rows(roaf, folder):
    roaf("figures")
    return list(csv.DictReader((folder / "figures/cost.csv").read_text().splitlines()))


@pytest.mark.parametrize("seed", [100, 200, 500])
@pytest.mark.slow
def test_pef_local_beats_pef_on_lorenz96_and_reaches_the_cost_figure(roaf, folder, seed):
    roaf("run", "-m", "experiment=lorenz96_sakov", "filter=pef,pef_local", f"seed=0,{seed}")
    rows = cost_rows(roaf, folder)
    assert [(row["series"], row["x"], row["seeds"]) for row in rows] == [
        ("Lorenz-96: pef", "1", "1"),
        ("Lorenz-96: pef_local", "5", "1"),
    ]
    assert float(rows[1]["median"]) < 0.75 * float(rows[0]["median"])


@pytest.mark.slow
def test_other_runs_join_the_cost_figure_but_displace_no_tuned_one(roaf, folder):
    run = "run", "-m", "experiment=lorenz96_sakov", "seed=200"
    roaf(*run, "filter=pef,pef_local")
    tuned = cost_rows(roaf, folder)
    roaf(*run, "filter=pef", "m=10")
    roaf(*run, "filter=free", "experiment.noise_var=4")
    roaf(*run, "filter=etkf", "L=30")
    *same, added = cost_rows(roaf, folder)
    assert same == tuned and (added["series"], added["x"]) == ("Lorenz-96: etkf", "30")


@pytest.mark.parametrize(
    "words, published",
    [
        ("lorenz63_sakov filter=ienks", 0.31),
        ("lorenz63_sakov filter=particle", 0.28),
        ("lorenz96_sakov experiment.interval=0.2 filter=ienks", 0.31),
        ("lorenz96_sakov experiment.interval=0.2 filter=var4d", 0.37),
    ],
)
@pytest.mark.slow
def test_dappers_scores_for_the_costly_methods(words, published):
    short = "experiment.cycles=500 experiment.burn_in=100"
    assert 0.8 * published < median(f"experiment={words} {short}", 3) < 1.15 * published
