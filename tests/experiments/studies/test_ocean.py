"""The whole ocean path, on a tiny grid."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from roaf.experiments.planning.settings import plan
from roaf.experiments.running.cache import Cache
from roaf.models import Ocean


def run(words):
    (job,) = plan(["experiment=ocean", "size=tiny", *words.split()])
    experiment, parts = job.build()
    return experiment.run(job.config["seed"], **parts)


@pytest.mark.parametrize(
    "name", ["chf", "enoi", "pef", "apef", "pef_online", "pef_riccati", "pef_markov", "letkf"]
)
def test_each_filter_with_gaps_and_noise(shared_cache, name):
    result = run(f"filter={name} experiment.missing_share=0.2 experiment.noise_var=1e-6")
    assert result.failure is None and result.metrics["velocity_rms"] == pytest.approx(
        np.mean(result.curves["velocity_forecast"][4:] ** 2) ** 0.5
    )
    assert result.curves["rms_filtered"].mean() < result.curves["rms_forecast"].mean()
    assert result.metrics["rms"] == pytest.approx(
        np.mean(result.curves["rms_forecast"][4:] ** 2) ** 0.5
    )
    if name != "letkf":
        assert sum(result.curves[f"gain_{k}"][-1] for k in range(1, 5)) == pytest.approx(1)


def test_exact_observations_are_met_and_the_length_is_shared(shared_cache):
    results = [
        run(f"filter={name} filter.structure.length=null")
        for name in ("pef L=2", "chf", "enoi filter.structure.vertical=enoi_2014")
    ]
    assert len({result.curves["length"][0] for result in results}) == 1
    assert results[2].curves["gain_1"][0] == 34.04
    for fields in (result.fields for result in results):
        assert np.abs(fields["estimate"] - fields["truth"])[fields["sensors"] > 0].max() < 1e-9


def test_a_cached_run_repeats_and_a_damaged_entry_is_computed_again(folder, capsys):
    first, entries = run("filter=apef"), sorted(folder.glob(".roaf/cache/*.npz"))
    stamps = [path.stat().st_mtime_ns for path in entries]
    np.testing.assert_equal(vars(run("filter=apef")), vars(first))
    assert len(entries) == 4 and stamps == [path.stat().st_mtime_ns for path in entries]
    entries[0].write_bytes(entries[0].read_bytes()[:1000])
    flipped = bytearray(entries[1].read_bytes())
    flipped[5000] ^= 1
    entries[1].write_bytes(flipped)
    np.testing.assert_equal(vars(run("filter=apef")), vars(first))
    assert capsys.readouterr().err.count("is damaged") == 2


def test_parallel_runs_compute_an_entry_once_for_each_model(folder):
    calls = []

    def compute():
        calls.append(time.sleep(0.1))
        return {"x": np.arange(3)}

    models = [Ocean(), Ocean(), Ocean(), Ocean(wind_stress=0.1)]
    with ThreadPoolExecutor(4) as pool:
        found = list(
            pool.map(lambda model: Cache(model, "roaf.models")("entry", 1, compute), models)
        )
    assert len(calls) == 2 and all(entry["x"][2] == 2 for entry in found)


def test_seeds_share_one_sampling_unless_told_not_to(shared_cache):
    def gains(words):
        return {run(f"{words} seed={seed}").curves["gain_1"][0] for seed in (0, 1)}

    assert len(gains("filter=pef")) == len(gains("filter=enoi")) == 1
    assert len(gains("filter=pef experiment.shared_sampling=false")) == 2


@pytest.mark.parametrize(
    "name", ["pef", "apef", "apef filter.form=paper", "pef_online", "pef_riccati"]
)
def test_a_filter_starts_from_the_given_gain_and_only_one_that_learns_leaves_it(shared_cache, name):
    curves = run(f"filter={name} filter.structure.start=pef_2014").curves
    gains = np.column_stack([curves[f"gain_{layer}"] for layer in range(1, 5)])
    start = 2 * np.array([144.59, -29.53, -34.44, -80.12])
    assert np.allclose(gains[-1], start, rtol=1e-6) == (name == "pef")
    if "pef_" not in name:  # those learn before their first analysis
        np.testing.assert_allclose(gains[0], start, rtol=1e-6)


@pytest.mark.parametrize(
    "words, named", [("model.dt=9000", "unstable"), ("filter=ekf", "GB"), ("m=5", "m, for")]
)
def test_an_impossible_ocean_is_refused(roaf, words, named):
    assert named in roaf("run", "experiment=ocean", *words.split(), status=2)


@pytest.mark.parametrize(
    "name", ["chf", "enoi", "pef", "apef", "pef_online", "pef_riccati", "pef_local", "letkf"]
)
def test_each_filter_beats_the_free_run(shared_cache, name):
    filtered, free = (run(f"filter={each} experiment.spacing=3") for each in (name, "free"))
    assert filtered.metrics["rms"] < 0.7 * free.metrics["rms"]


@pytest.mark.parametrize("word", ["filter.balanced=true", "+filter.balanced=true"])
@pytest.mark.parametrize("name", ["enkf", "etkf", "letkf"])
def test_every_ensemble_filter_takes_the_key_balanced(name, word):
    (job,) = plan(["experiment=ocean", f"filter={name}", word])
    assert job.config["filter"]["balanced"] is True
