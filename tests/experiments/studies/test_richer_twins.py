"""A truth with its own model, a function as H, moving sensors, irregular times, unequal
variances, a lag and kept states: alone, together, and across a checkpoint."""

import sys

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread

from roaf.conf import options
from roaf.estimator.filters import EKF, ETKF, KF, Free
from roaf.experiments.planning.settings import plan
from roaf.experiments.running.checkpoint import Checkpoint
from roaf.experiments.studies.twin import GaussianTwin
from roaf.experiments.tracking.pictures import draw_states
from roaf.models import Linear, Lorenz96

FUNCTIONS = """
import numpy as np

def same(states): return states
def bent(states): return states + 0.02 * states**2
def height(states): return states.reshape(len(states), 3, 4, -1)[:, 0].sum(axis=1)
def of_one_state(state): return state[:2]
def mixing(states): return np.roll(states, 1)
def broken(states): raise KeyError("no such channel")
def root(states): return np.sqrt(states)
"""
SHORT = "experiment.cycles=12 experiment.burn_in=3"
LORENZ96 = f"experiment=lorenz96_sakov {SHORT}"
OCEAN = "experiment=ocean size=tiny"
QG = f"experiment=qg_sakov model.size=17 experiment.observations=20 experiment.climate=40 {SHORT}"

MATRIX = np.array([[0.9, 0.3, 0], [-0.3, 0.9, 0.1], [0, 0.2, 0.7]])
MIXING = np.array([[1.0, 2, 0], [0, 1, -1], [1, 0, 1]])
FEATURES = {
    "irregular": {"interval": [1, 2, 4]},
    "variances": {"noise_var": [0.1, 3.0]},
    "shifting": {"moving": 1},
    "scattered": {"moving": "random"},
    "gaps": {"missing_share": 0.3},
    "function": {"H": lambda states: states @ MIXING.T},
    "lag": {"lag": 3},
}


@pytest.fixture
def functions(folder, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "gauges", raising=False)
    (folder / "gauges.py").write_text(FUNCTIONS)
    return folder / "gauges.py"


def run(words, **more):
    (job,) = plan(words.split())
    experiment, parts = job.build()
    return experiment.run(job.config["seed"], **parts, **more)


def conditioned(kept, operator, lag):
    """Each state's mean and deviation given the observations up to `lag` cycles after it, from the
    joint Gaussian of the whole trajectory."""
    steps = kept["time"].values.astype(int)
    last = steps[-1]
    blocks = [
        [np.linalg.matrix_power(MATRIX, max(t - s, 0)) * (s <= t) for s in range(last + 1)]
        for t in steps
    ]
    root = np.block(blocks) * np.repeat([1.0] + [0.2**0.5] * last, 3)
    prior = root @ root.T
    cycles, sensors = np.nonzero(kept["observations"].notnull().values)
    H = np.kron(np.eye(len(steps)), operator)[3 * cycles + kept["site"].values[cycles, sensors]]
    z, variances = kept["observations"].values[cycles, sensors], kept["noise_var"].values[sensors]
    means, deviations = [], []
    for cycle in range(len(steps)):
        used, rows = cycles <= cycle + lag, slice(3 * cycle, 3 * cycle + 3)
        cross = prior[rows] @ H[used].T
        gain = cross @ np.linalg.inv(H[used] @ prior @ H[used].T + np.diag(variances[used]))
        means.append(gain @ z[used])
        deviations.append(np.diag(prior[rows, rows] - gain @ cross.T) ** 0.5)
    return np.array(means), np.array(deviations)


@pytest.mark.parametrize("names", [*FEATURES, " ".join(FEATURES)])
def test_the_kalman_filter_and_smoother_are_exact(names):
    keys = {key: value for name in names.split() for key, value in FEATURES[name].items()}
    twin = GaussianTwin(cycles=10, burn_in=2, observed=[0, 2], keep=True, **keys)
    parts = Linear(MATRIX, 0.2), EKF() if "H" in keys else KF()
    twin.check(*parts, truth=Linear(0.5 * MATRIX, 1.0))
    result = twin.run(1, *parts, truth=Linear(0.5 * MATRIX, 1.0))
    kept, operator = result.dataset, MIXING if "H" in keys else np.eye(3)
    stages = [("analysis", "spread", "rms_filtered", "spread", 0)]
    stages += [("smoothed", "smoothed_spread", "rms_smoothed", "spread_smoothed", 3)] * (
        "lag" in keys
    )
    for estimate, spread, error_curve, spread_curve, lag in stages:
        means, deviations = conditioned(kept, operator, lag)
        np.testing.assert_allclose(kept[estimate], means, atol=1e-7)
        np.testing.assert_allclose(kept[spread], deviations, atol=1e-7)
        for name, values in (error_curve, means - kept["truth"].values), (spread_curve, deviations):
            curve = np.mean(values**2, axis=1) ** 0.5
            np.testing.assert_allclose(result.curves[name], curve, atol=1e-7)
            assert result.metrics[f"{name}_mean"] == pytest.approx(curve[2:].mean())


def test_each_sensor_has_its_noise_wherever_and_whenever_it_observes():
    keys = {"observed": [0, 1], "noise_var": [0.01, 4.0], "moving": 2, "interval": [0.05, 0.15]}
    twin = GaussianTwin(cycles=1500, H=np.square, keep=True, **keys)
    kept = twin.run(0, Lorenz96(n=5), Free()).dataset
    assert kept["site"].values[:4].tolist() == [[0, 1], [2, 3], [4, 0], [1, 2]]
    errors = kept["observations"] - kept["truth"].isel(variable=kept["site"]) ** 2
    np.testing.assert_allclose(errors.var("time"), [0.01, 4], rtol=0.12)
    lengths, counts = np.unique(np.diff(kept["time"]).round(9), return_counts=True)
    assert lengths.tolist() == [0.05, 0.15] and counts.min() > 680


def test_scattered_sensors_visit_every_site_alike_and_never_share_one():
    twin = GaussianTwin(cycles=300, observed=[0, 1], moving="random", keep=True)
    sites = twin.run(0, Linear(MATRIX), Free()).dataset["site"].values
    assert (sites[:, 0] != sites[:, 1]).all() and np.bincount(sites.ravel()).min() > 175


def test_the_truth_follows_its_own_model_and_the_filter_the_other():
    words = f"{LORENZ96} filter=free experiment.keep=true model.forcing=6 truth.forcing=9"
    kept = run(words).dataset
    for name, forcing in ("truth", 9), ("analysis", 6):
        states = kept[name].values
        np.testing.assert_allclose(
            Lorenz96(forcing=forcing).advance(states[:-1], 0, 0.05), states[1:]
        )


def test_a_larger_truth_is_observed_and_scored_on_its_leading_variables():
    """The truth's hidden variable stays at 3, and is added to the first in each step."""
    truth = Linear([[1, 1], [0, 1]])
    truth.initial_state = [99.0, 3.0]
    twin = GaussianTwin(cycles=4, initial_mean=[10], initial_var=0, noise_var=0, keep=True)
    twin.check(Linear([[1]]), Free(), truth)
    result = twin.run(0, Linear([[1]]), Free(), truth=truth)
    assert result.dataset["observations"].values.tolist() == [[13], [16], [19], [22]]
    assert result.curves["rms_filtered"].tolist() == [3, 6, 9, 12]


@pytest.mark.parametrize(
    "words, same",
    [
        (f"{LORENZ96} filter=letkf", "truth.forcing=8"),
        (f"{LORENZ96} filter=enkf", "experiment.lag=2 experiment.keep=true"),
        (f"{LORENZ96} filter=letkf", "experiment.H=gauges.same experiment.positions=model"),
        (f"{LORENZ96} filter=pef experiment.observed=3", "experiment.H=gauges.same"),
        (f"{OCEAN} filter=pef", "truth.nx=12"),
        (f"{OCEAN} filter=letkf L=5 experiment.noise_var=1e-4", "experiment.H=gauges.height"),
        (f"{QG} L=5", "experiment.H=gauges.same"),
    ],
)
def test_another_way_to_say_the_same_gives_the_same(functions, shared_cache, words, same):
    expected = run(words).curves["rms_filtered"]
    np.testing.assert_allclose(run(f"{words} {same}").curves["rms_filtered"], expected, rtol=1e-4)


def test_true_friction_is_a_truth_with_that_friction(shared_cache):
    words = f"{QG} L=5 model.friction=2e-9"
    own = run(f"{words} truth.friction=2e-12").metrics["rms"]
    assert own == run(f"{words} experiment.true_friction=2e-12").metrics["rms"]
    assert own != run(words).metrics["rms"]


def test_the_oceans_caches_keep_the_two_models_apart(shared_cache):
    def kept(words):
        return run(f"{OCEAN} filter=free experiment.keep=true {words}").dataset

    usual, windy = kept(""), kept("model.wind_stress=0.12")
    mixed = kept("truth.wind_stress=0.12")
    assert mixed["truth"].equals(windy["truth"]) and mixed["analysis"].equals(usual["analysis"])
    assert not mixed["truth"].equals(usual["truth"])


def test_the_kept_ocean_agrees_with_its_curves(shared_cache):
    result = run(
        f"{OCEAN} filter=letkf L=5 experiment.moving=random experiment.keep=true "
        "experiment.noise_var=1e-8"
    )
    kept = result.dataset
    for name, values in ("rms_filtered", kept.analysis - kept.truth), ("spread", kept.spread):
        np.testing.assert_allclose((values**2).mean(["y", "x"]) ** 0.5, result.curves[name])
    heights = np.take_along_axis(kept.truth.values.reshape(8, -1), kept.site.values, axis=1)
    np.testing.assert_allclose(kept.observations - 4500, heights, atol=1e-3)
    assert np.flatnonzero(result.fields["sensors"]).tolist() == kept.site[-1].values.tolist()


TOGETHER = (
    f"{LORENZ96} truth.forcing=9 experiment.H=gauges.bent experiment.positions=model "
    "experiment.observed=10 experiment.moving=random experiment.interval=[0.05,0.1] "
    "experiment.noise_var=[1,2,3,4] experiment.missing_share=0.2"
)


@pytest.mark.parametrize(
    "words",
    [
        f"{TOGETHER} filter=letkf experiment.lag=3",
        f"{TOGETHER} filter=ekf experiment.lag=20",
        f"{TOGETHER} filter=enkf experiment.lag=0",
        f"{TOGETHER} filter=apef",
        f"{OCEAN} filter=pef experiment.moving=1 experiment.interval=[5,10] truth.viscosity=3000",
        f"{QG} L=5 experiment.lag=2 experiment.interval=[2.5,5]",
    ],
    ids=["letkf", "ekf", "enkf", "apef", "ocean", "quasi-geostrophic"],
)
def test_all_of_it_resumes_bit_for_bit(functions, folder, shared_cache, capsys, words):
    words += " experiment.keep=true"
    checkpoint, cycles = Checkpoint(folder / "run.npz"), iter(range(1, 99))
    checkpoint.due = lambda: next(cycles) == 5
    whole = run(words, checkpoint=checkpoint)
    resumed = run(words, checkpoint=checkpoint)
    assert "Resuming after cycle 5" in capsys.readouterr().err and whole.failure is None
    np.testing.assert_equal((resumed.metrics, resumed.curves), (whole.metrics, whole.curves))
    xr.testing.assert_identical(resumed.dataset, whole.dataset)
    assert not whole.dataset.drop_vars("observations").isnull().any().to_array().any()


@pytest.mark.parametrize("name", sorted(set(options("filter")) - {"chf", "kf", "free"}))
def test_every_filter_follows_moving_sensors_and_keeps_its_spread(name):
    result = run(
        f"{LORENZ96} model.n=8 filter={name} experiment.observed=2 experiment.moving=1 "
        "experiment.interval=[0.05,0.1] experiment.noise_var=[1,2,3,4] experiment.keep=true"
    )
    assert result.failure is None and ("spread" in result.dataset) == ("spread" in result.curves)
    if "spread" in result.curves and name != "enkf_2013":  # whose root is drawn at random
        kept = (result.dataset["spread"] ** 2).mean("variable") ** 0.5
        np.testing.assert_allclose(kept, result.curves["spread"])


def test_a_spread_stays_in_its_cycle_when_others_have_none():
    class Fitful(Free):
        def error_root(self):
            return np.array([[self.time]]) if self.time % 2 == 0 else None

    kept = GaussianTwin(cycles=5, keep=True).run(0, Linear([[1]]), Fitful()).dataset
    np.testing.assert_equal(kept["spread"].values[:, 0], [np.nan, 2, np.nan, 4, np.nan])


def test_only_curves_by_cycle_get_a_mean():
    result = run(f"experiment=lorenz filter=enkf {SHORT} experiment.missing_share=0.4")
    running = {"rms_running", "log_likelihood", "desroziers", "coverage", "crps", "rank_histogram"}
    assert running < result.curves.keys() and np.isnan(result.curves["gain_1_1"][3:]).any()
    means = {name[:-5]: value for name, value in result.metrics.items() if name.endswith("_mean")}
    by_cycle = result.curves.keys() - running
    assert means == pytest.approx({name: np.nanmean(result.curves[name][3:]) for name in by_cycle})
    assert not [name for name in run("experiment=lorenz").metrics if name.startswith("sampling")]


def test_the_smoothed_score_is_measured_as_rms_is():
    metrics = run("experiment=lorenz filter=etkf experiment.lag=0").metrics
    assert metrics["smoothed_rms"] == pytest.approx(metrics["rms"])
    assert metrics["rms"] > 1.05 * metrics["rms_smoothed_mean"]


def test_an_edit_of_the_function_is_a_new_version(functions):
    words = ["experiment=twin", "experiment.H=gauges.bent"]
    before = plan(words)[0].key
    functions.write_text(FUNCTIONS.replace("0.02", "0.3"))
    assert plan(words)[0].key != before


@pytest.mark.parametrize("n, steps", [(2, 0), (2, 3), (40, 3)])
def test_a_diverged_run_keeps_what_it_reached(folder, n, steps):
    def model(states, start, end):
        return states * (np.nan if end > steps else 1)

    twin = GaussianTwin(cycles=6, initial_mean=[0] * n, lag=1, keep=True)
    result = twin.run(0, model, ETKF(5), truth=Linear(np.eye(n)))
    assert result.metrics["diverged_at"] == steps + 1 and result.dataset["truth"].notnull().all()
    assert result.dataset["analysis"].count() == steps * n
    draw_states("lost", result.dataset, folder / "states.png")
    assert imread(folder / "states.png").std() > 0


@pytest.mark.parametrize(
    "words, named",
    [
        ("experiment=lorenz experiment.lag=2", "cannot smooth"),
        ("experiment=lorenz filter=enkf experiment.lag=-1", "lag must be"),
        ("experiment=lorenz experiment.noise_var=[1,2,3]", "each of the 2 observations"),
        ("experiment=lorenz experiment.noise_var=[1,-2]", "noise_var must be"),
        ("experiment=lorenz filter=etkf experiment.noise_var=[1,0]", "positive noise_cov"),
        ("experiment=lorenz experiment.interval=[]", "interval must be"),
        ("experiment=twin experiment.interval=[1,1.5]", "whole steps"),
        ("experiment=twin experiment.moving=random", "fewer observations"),
        ("experiment=twin experiment.moving=true", "moving must be"),
        ("experiment=twin experiment.positions=model", "need H"),
        ("experiment=twin experiment.H=gauges.nope", "cannot load"),
        ("experiment=twin experiment.H=[[1,0]]", "must name a function"),
        ("experiment=twin experiment.H=gauges.of_one_state", "3 states as rows"),
        ("experiment=twin experiment.H=gauges.mixing", "each row"),
        ("experiment=twin experiment.H=gauges.broken", "no such channel"),
        ("experiment=twin experiment.H=gauges.same filter=pef_markov", "H as a matrix"),
        ("experiment=twin experiment.H=gauges.same filter=letkf", "experiment.positions"),
        ("experiment=twin experiment.H=gauges.same experiment.positions=[1]", "the 2 values"),
        ("experiment=twin experiment.H=gauges.same experiment.noise_var=0", "above 0"),
        ("experiment=lorenz96_sakov truth.n=20", "at least as many"),
        ("experiment=ocean size=paper experiment.cycles=9000000", "lower experiment.cycles"),
        (f"{OCEAN} truth.nx=14", "its nx is 14, not 12"),
        (f"{OCEAN} truth=lorenz63", "the truth must be"),
        (f"{OCEAN} truth.thicknesses=[400,400,600,3000]", "add up to"),
        (f"{OCEAN} experiment.H=gauges.same", "each of the 168 cells"),
        ("experiment=qg_sakov experiment.moving=1", "already shift"),
        ("experiment=qg_counillon truth.froude=1500", "true_friction=null"),
    ],
)
def test_what_makes_no_sense_is_refused(roaf, functions, words, named):
    assert named in roaf("run", *words.split(), status=2)


def test_a_function_that_fails_on_the_truth_is_named(functions):
    named = pytest.raises(ValueError, match=r"experiment.H is not finite for the truth of cycle \d")
    with named, np.errstate(invalid="ignore"):
        run("experiment=twin experiment.H=gauges.root")


def test_states_that_would_not_fit_are_refused(roaf, monkeypatch):
    monkeypatch.setattr("roaf.estimator.core.memory.memory_limit", lambda: 5e8)
    words = ["experiment=ocean", "size=paper"]
    plan(words)[0].build()
    assert "leave out experiment.keep" in roaf("run", *words, "experiment.keep=true", status=2)
