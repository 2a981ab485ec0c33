"""From runs to findings: the ocean's energy, the verdicts, and which runs a figure takes."""

import csv

import numpy as np
import pytest
from scipy import stats

from roaf.experiments.climate import OBSERVED, Climate, energy
from roaf.experiments.figures.claims import Claim
from roaf.experiments.figures.statistics import Interval, moving_mean
from roaf.experiments.planning.jobs import Job
from roaf.experiments.planning.settings import plan
from roaf.experiments.result import Result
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
        ([0.5, 1.4, 0.8], "**Cannot tell**"),
        ([0.5], "**Cannot tell**"),
        ([0.5, 0.6, 0.55, np.nan], "**Cannot tell:** 1 diverged."),
    ],
)
def test_the_three_verdicts(ratios, verdict):
    assert Claim.below("claim", "below 1", dict(enumerate(ratios))).verdict() == verdict


def test_a_moving_mean_passes_over_gaps():
    assert moving_mean(np.array([[1, 3, np.nan, 7]]), 3).tolist() == [[2, 2, 5, 7]]


def store(words, error, earlier=False):
    """A run with a constant error. An `earlier` one has the defaults of the first release."""
    (job,) = plan(["experiment=ocean", *words.split()])
    if earlier:
        job.config["model"]["wind_stress"] = 0.09
        job.config["filter"]["structure"]["length"] = None
        for key in "form", "hold":
            job.config["filter"].pop(key, None)
    job, opened = Job(job.config, job.names, job.overrides), open_store(store_uri())
    curves = {"innovation_variance": np.full(72, error**2), "velocity_forecast": np.ones(72)}
    curves |= {f"gain_{layer}": np.full(72, 0.25) for layer in range(1, 5)}
    result = Result({"rms": error, "velocity_rms": 1.0}, curves)
    finish_run(opened, start_run(opened, job), job, result)


@pytest.mark.slow
def test_runs_from_other_defaults_are_drawn_and_never_mixed_with_todays(roaf, folder, monkeypatch):
    from roaf.experiments.figures import FIGURES, ocean  # noqa: F401

    wanted = {name: FIGURES[name] for name in ("fig04_ocean_chf_pef", "fig06_ocean_adaptive_cost")}
    monkeypatch.setattr("roaf.experiments.figures.FIGURES", wanted)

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
