"""`roaf tune`, from its words to its files."""

import csv

import numpy as np
import pytest
from scipy import stats

from roaf.estimator.filters import EnKF
from roaf.experiments.studies.twin import GaussianTwin
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import open_store
from roaf.models import Lorenz96

SEEDS = "--tuning-seeds", "0,1", "--scoring-seeds", "range(5,7)"
BOWL = """
from dataclasses import dataclass
from roaf.experiments.result import Result

@dataclass
class Bowl:
    x: int = 0
    lost_on: int = -1
    broken: bool = False

    def check(self, model, filter):
        pass

    def run(self, seed, model, filter, **extras):
        if self.x == 1 and seed == self.lost_on:
            assert not self.broken, "a fault of the program"
            return Result({"diverged_at": 1}, failure="diverged")
        return Result({"rms": 1.0 + (self.x - 1) ** 2})
"""


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_the_choice_and_its_score_are_those_of_a_plain_loop(roaf, folder):
    twin = GaussianTwin(cycles=12, interval=0.05, initial_var=2.0)

    def errors(L, inflation, seeds):
        runs = (twin.run(seed, Lorenz96(), EnKF(L=L, inflation=inflation)) for seed in seeds)
        return [run.metrics["rms"] for run in runs]

    words = "experiment=lorenz96_sakov experiment.cycles=12 experiment.burn_in=0"
    words += " experiment.initial_var=2 filter=enkf L=8,200 --over inflation=1,1.1,1.2"
    roaf("tune", *words.split(), *SEEDS)
    rows = rows_of(folder / "figures/tune.csv")
    assert [row["L"] for row in rows] == ["8", "200"]
    for row in rows:
        L = int(row["L"])
        best = min((1, 1.1, 1.2), key=lambda inflation: np.prod(errors(L, inflation, (0, 1))))
        logs = np.log(errors(L, best, (5, 6)))
        expected = np.exp([logs.mean(), *stats.ttest_1samp(logs, 0).confidence_interval()])
        assert float(row["inflation"]) == best
        assert [float(row[name]) for name in ("rms", "low", "high")] == pytest.approx(expected)
        assert row["edge"] == ("" if best == 1.1 else "inflation")
    assert rows[0]["inflation"] != rows[1]["inflation"]
    assert len(rows_of(folder / "figures/tune_grid.csv")) == 6

    printed = roaf("tune", *words.split(), *SEEDS, "--out", "again")
    assert "Skipping 12 of 12" in printed and "Skipping 4 of 4" in printed
    assert rows_of(folder / "again/tune.csv") == rows
    run = records(open_store(store_uri()), "lorenz96_sakov")[0]
    assert run.tags["roaf.format"] == "2"


def bowl(folder, **keys):
    (folder / "bowl.py").write_text(BOWL)
    (folder / "bowl.yaml").write_text(str({"_target_": "bowl.Bowl", "x": 0} | keys))
    return "tune", "experiment=bowl.yaml", "model=lorenz63", *SEEDS, "--over"


def test_a_setting_that_diverges_on_one_seed_does_not_win(roaf, folder):
    printed = roaf(*bowl(folder, lost_on=1), "experiment.x=1,2,3")
    (row,) = rows_of(folder / "figures/tune.csv")
    assert (row["experiment.x"], float(row["rms"]), row["edge"]) == ("2", pytest.approx(2), "")
    assert "could not win: 1" in printed and "edge" not in printed.replace(str(folder), "")


def test_a_winner_that_diverges_on_a_new_seed_has_no_score(roaf, folder):
    printed = roaf(*bowl(folder, lost_on=6), "experiment.x=1,2")
    (row,) = rows_of(folder / "figures/tune.csv")
    assert (row["rms"], row["seeds"], row["diverged"]) == ("", "2", "1")
    assert "1 of 2 diverged" in (folder / "figures/tune.tex").read_text(encoding="utf-8")
    assert "experiment.x=1 is the lowest" in printed


def test_a_crash_is_named_and_sets_the_status(roaf, folder):
    printed = roaf(*bowl(folder, lost_on=0, broken=True), "experiment.x=1,2", status=1)
    assert "a fault of the program" in printed
    assert rows_of(folder / "figures/tune.csv")[0]["experiment.x"] == "2"


@pytest.mark.slow
def test_each_filter_is_tuned_over_the_keys_that_it_has(roaf, folder):
    words = "experiment=lorenz96_sakov experiment.cycles=3 experiment.burn_in=0 L=5"
    words += " filter=letkf,etkf,free --over inflation=1,1.1 filter.localisation=2,4"
    printed = roaf("tune", *words.split(), "--tuning-seeds", "0", "--scoring-seeds", "1")
    assert "Tuning: 6 runs" in printed and "Scoring: 3 runs" in printed
    keys = "L", "inflation", "filter.localisation", "rms", "low"
    rows = rows_of(folder / "figures/tune.csv")
    assert {row["filter"]: [key for key in keys if row[key]] for row in rows} == {
        "letkf": ["L", "inflation", "filter.localisation", "rms"],
        "etkf": ["L", "inflation", "rms"],
        "free": ["rms"],
    }


@pytest.mark.parametrize(
    "words, named",
    [
        ("--over inflation=1,2 --scoring-seeds 2,9", "both have 2"),
        ("--over inflation=1,2 --tuning-seeds range(3,3)", "--tuning-seeds must list"),
        (f"--over inflation=1,2 --tuning-seeds range({10**30})", "1 to 1000 seeds"),
        ("seed=1,2 --over inflation=1,2", "--tuning-seeds"),
        ("inflation=1 --over inflation=1,2", "inflation is given twice"),
        ("--over +sweep=lorenz_pef", "before --over"),
        ("L=1,2 --over inflation=1", "several values"),
        ("filter=free --over inflation=1,2", "inflation"),
        ("--over filter.inflaton=1,2", "did you mean inflation"),
    ],
)
def test_a_mistake_is_refused_before_any_run(roaf, folder, words, named):
    assert named in roaf("tune", *words.split(), status=2)
    assert not (folder / "mlflow.db").exists()
