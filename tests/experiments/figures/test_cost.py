"""The figure of error against cost: its runs, their tuning, and its tables."""

import csv
import math
import shlex
from pathlib import Path

import pytest

from roaf.experiments import load_runs
from roaf.experiments.cli import parser
from roaf.experiments.figures import cost, cost_runs
from roaf.experiments.planning.settings import plan
from roaf.experiments.running import reproduce

SCRIPT = Path(__file__).resolve().parents[3] / "examples/cost/tune.sh"
SHORT = "experiment.cycles=30 experiment.burn_in=10"


def tuning_lines():
    lines = SCRIPT.read_text("utf-8").replace("\\\n", "").splitlines()
    return [parser().parse_args(shlex.split(line)[1:]) for line in lines if line.startswith("roaf")]


def drawn(folder):
    rows = csv.DictReader((folder / "figures/cost.csv").read_text("utf-8").splitlines())
    return [(row["series"], row["seeds"]) for row in rows]


def test_no_filter_is_tuned_on_a_reported_seed():
    seeds = [int(seed) for line in tuning_lines() for seed in line.tuning_seeds.split(",")]
    assert 0 <= min(seeds) <= max(seeds) < cost_runs.FIRST_SEED


def test_on_one_model_every_tuned_filter_has_as_many_candidates_and_the_same_seeds():
    chances = {}
    for line in tuning_lines():
        candidates = math.prod(len(word.split(",")) for word in line.over)
        chances.setdefault(line.settings[0], set()).add((candidates, line.tuning_seeds))
    assert [len(found) for found in chances.values()] == [1, 1, 1]


@pytest.mark.slow
def test_the_two_scale_defaults_are_among_the_candidates():
    panel = cost_runs.PANELS[-1]
    tried = [
        job.settings
        for line in tuning_lines()
        if f"experiment={panel.experiment}" in line.settings
        for job in plan([*line.settings, *line.over], note=False)
    ]
    for words, _ in panel.settings("small"):
        assert plan(words.split(), note=False)[0].settings in tried, words


@pytest.mark.slow
def test_reproduce_draws_each_setting_once_and_sets_apef_beside_4dvar(roaf, folder, monkeypatch):
    seeds = {
        "filter=pef_local": 2,
        "filter=apef filter.iterations=50": 2,
        "filter=var4d filter.derivative=adjoint filter.lag=4": 3,  # whose cost differs by seed
    }
    panels = [cost_runs.Panel("Short", "lorenz96_two_scale", seeds, SHORT)]
    for module in cost, reproduce:
        monkeypatch.setattr(module, "PANELS", panels)
    monkeypatch.setattr("roaf.experiments.running.launchers.worker_count", lambda: 1)
    roaf("reproduce", "--cost")
    assert drawn(folder) == [("Short: apef", "2"), ("Short: pef_local", "2"), ("Short: var4d", "3")]

    rms = load_runs("lorenz96_two_scale").pivot(index="seed", columns="filter", values="rms")
    ratio = (rms.apef / rms.var4d).dropna().prod() ** 0.5
    row = (folder / "figures/results.md").read_text("utf-8").splitlines()[-1]
    assert row.startswith("| Short | `var4d` |") and row.split(" | ")[-1].startswith(f"{ratio:.3g}")


@pytest.mark.slow
def test_an_ocean_from_the_time_of_the_shorter_step_is_still_drawn(roaf, folder, monkeypatch):
    monkeypatch.setattr(cost, "PANELS", cost_runs.PANELS[:1])
    roaf("run", "experiment=ocean", "size=tiny", "filter=pef_local", "model.dt=1200", "seed=500")
    roaf("figures")
    assert drawn(folder) == [("Layered ocean: pef_local", "1")]
