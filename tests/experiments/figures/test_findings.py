"""From runs to findings: the ocean's energy, the verdicts, and which runs a figure takes."""

import csv

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.power import TTestPower

from roaf.experiments.figures import stored_runs
from roaf.experiments.figures.catalogue import plots
from roaf.experiments.figures.claims import Claim, Finding, Part
from roaf.experiments.figures.energy import OBSERVED
from roaf.experiments.figures.papers.ocean_runs import PEF
from roaf.experiments.figures.results import write_results
from roaf.experiments.figures.statistics import Interval, seeds_to_decide
from roaf.experiments.planning.jobs import Job
from roaf.experiments.planning.settings import plan
from roaf.experiments.result import Result
from roaf.experiments.studies.climate import Climate, energy
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.store import open_store
from roaf.experiments.tracking.writing import finish_run, start_run
from roaf.models import Ocean


def test_eddy_height_of_a_wave_is_what_the_smoothing_leaves():
    wavenumber = 2 * np.pi / 500
    ssh = 3 + np.tile(np.sin(wavenumber * 10 * np.arange(5000)), (4, 1))
    ssh[0] = np.nan
    left = 1 - np.exp(-((100 * wavenumber) ** 2) / 2)
    found = energy(ssh, np.array([3, 4, np.nan]), (20, 10))
    assert found["eddy_ssh"] == pytest.approx(left / 2**0.5, rel=0.01)
    assert found["speed_rms"] == pytest.approx(12.5**0.5)


@pytest.mark.slow
def test_the_observed_energy_is_that_of_the_altimetry(data, roaf, folder):
    path = data("grids/northwest_atlantic_adt_20190223.nc")
    metrics = Climate(spin_up_years=0, data=str(path)).run(0, Ocean(6, 6)).metrics
    assert {name: metrics[f"observed_{name}"] for name in OBSERVED} == pytest.approx(OBSERVED, 0.01)
    roaf("run", "experiment=climate", "size=tiny", f"data={path}")
    assert "ocean_altimetry" in roaf("figures")
    other = data("grids/tropical_pacific_sst.nc")
    assert "has no adt" in roaf("run", "experiment=climate", f"data={other}", status=2)


def test_the_interval_is_students():
    ratios = [0.5, 0.7, 0.4, 0.9, 0.65]
    expected = np.exp(stats.ttest_1samp(np.log(ratios), 0).confidence_interval())
    found = Interval.of(ratios)
    assert [found.mean, found.low, found.high] == pytest.approx([stats.gmean(ratios), *expected])


@pytest.mark.parametrize(
    "ratios, verdict",
    [
        ([0.5, 0.6, 0.55], "**Holds**"),
        ([1.5, 1.6, 1.55], "**Fails.** Cause unknown."),
        (
            [0.8, 1.25, 0.8, 1.25],
            "**Cannot tell:** any difference is between −34% and +51%; it takes over 1000 seeds.",
        ),
        ([0.5], "**Cannot tell:** it takes at least 2 seeds."),
        ([0.5, 0.6, 0.55, np.nan], "**Cannot tell:** 1 diverged."),
    ],
)
def test_the_three_verdicts(ratios, verdict):
    assert Claim.below("claim", "below 1", dict(enumerate(ratios))).verdict() == verdict


@pytest.mark.parametrize("effect, scatter", [(0.75, 0.3), (0.9, 0.3), (1.3, 0.5)])
def test_the_seeds_that_would_decide_are_those_of_a_power_analysis(effect, scatter):
    ratios = effect * np.exp(scatter * np.array([-1, 0, 1]))
    peer = TTestPower().solve_power(abs(np.log(effect)) / scatter, alpha=0.05, power=0.8)
    assert seeds_to_decide(ratios, (0, 1)) == pytest.approx(peer, abs=1.5)
    assert f"about {seeds_to_decide(ratios, (0, 1))} seeds" in (
        Claim.below("claim", "below 1", dict(enumerate(ratios))).verdict()
    )


def test_a_finding_says_what_has_runs_and_judges_what_the_paper_claims():
    def part(words, ratios, scope):
        return Part(words, Claim.below("", "", dict(enumerate(ratios))), scope)

    parts = [part("{} here", [0.49, 0.5, 0.51], "here"), part("{} there", [], "there")]
    finding = Finding("2013, Figure 6", "", "It is", [*parts, part("{} beside", [1, 4], None)])
    assert finding.title()[0] == "It is 0.50 here, and 2.00 beside"
    assert finding.ours().startswith("It is 0.50 (0.48 to 0.53) here")
    assert finding.verdict() == "**Holds** here"


def store(words, error, earlier=False):
    """A run with a constant error. An `earlier` one has the defaults of the first release."""
    (job,) = plan(["experiment=ocean", *words.split()])
    if earlier:
        job.config["model"]["wind_stress"] = 0.09
        job.config["filter"]["structure"]["length"] = None
        del job.config["filter"]["structure"]["start"], job.config["experiment"]["shared_sampling"]
        for key in "form", "hold":
            job.config["filter"].pop(key, None)
    job, opened = Job(job.config, job.names, job.overrides), open_store(store_uri())
    curves = {"innovation_variance": np.full(72, error**2), "velocity_forecast": np.ones(72)}
    for name in "gain", "sampling_gain":
        curves |= {f"{name}_{layer}": np.full(72, 0.25) for layer in range(1, 5)}
    result = Result({"rms": error, "velocity_rms": 1.0}, curves)
    finish_run(opened, start_run(opened, job), job, result)


@pytest.mark.slow
def test_runs_from_other_defaults_are_drawn_and_never_mixed_with_todays(roaf, folder, monkeypatch):
    wanted = "fig04_ocean_chf_pef", "fig06_ocean_adaptive_cost"
    chosen = [plot for plot in plots() if plot.name in wanted]
    monkeypatch.setattr("roaf.experiments.figures.plots", lambda: chosen)

    def drawn():
        roaf("figures")
        tables = ((folder / f"figures/{name}.csv").read_text("utf-8") for name in wanted)
        return [
            {row["series"]: round(float(row["median"])) for row in csv.DictReader(t.splitlines())}
            for t in tables
        ]

    for name, error in ("chf", 0.03), ("pef", 0.02), ("apef", 0.04):
        store(f"filter={name}", error, earlier=True)
    store("filter=pef m=2", 0.09, earlier=True)
    store("filter=pef", 0.05)
    old_adaptive = {"PEF": 4, "APEF, paper's form": 16}
    assert drawn() == [{"CHF": 9, "PEF": 4}, old_adaptive]
    store("filter=chf", 0.06)
    assert drawn() == [{"CHF": 36, "PEF": 25}, old_adaptive]


@pytest.mark.slow
def test_each_learning_filter_is_judged_against_the_gain_that_it_started_from(folder):
    printed = "filter.structure.start=pef_2013"
    errors = {"pef": 2, f"pef {printed}": 4, "apef": 2, f"apef {printed}": 3}
    for words, error in errors.items():
        for seed, scatter in enumerate([0.99, 1.01]):
            store(f"filter={words} seed={seed}", 0.01 * error * scatter ** ("apef" in words))
    write_results(stored_runs(), folder / "results.md")
    page = (folder / "results.md").read_text("utf-8")
    (row,) = (line for line in page.splitlines() if line.startswith("| 6 |"))
    assert "is 0.56 (" in row and "and 1.00 (" in row
    assert row.endswith("| **Holds** from the printed start |")
    assert "Adapting repairs a poor gain" in page


@pytest.mark.parametrize("word", ["truth.wind_stress=0.2", "truth=ocean"])
def test_a_run_with_a_truth_of_its_own_is_not_drawn_as_the_papers(folder, word):
    store("filter=pef", 0.02)
    store(f"filter=pef {word}", 0.09)
    assert stored_runs().of(PEF).values("rms").tolist() == [0.02]
