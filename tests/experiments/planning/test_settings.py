"""From words to jobs: what is swept, what applies to whom, and what is refused."""

import pytest
from omegaconf import OmegaConf

from roaf.experiments.errors import UserError
from roaf.experiments.planning import composing
from roaf.experiments.planning.possible import split_possible
from roaf.experiments.planning.settings import compose, hydra_session, plan

pytestmark = pytest.mark.usefixtures("folder")
L96 = "experiment=lorenz96_sakov"
ENKF = "_target_: roaf.estimator.filters.EnKF\n"


def jobs(words, **more):
    return plan(words.split(), **more)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def test_an_impossible_cell_is_named_and_the_others_run(roaf):
    printed = roaf("run", "-m", "experiment.cycles=3", "filter=pef,enkf", "L=2,5")
    assert "impossible pef L=5" in printed and printed.count("rms = ") == 3


@pytest.mark.parametrize(
    "words, message",
    [
        ("filter=pef L=4,5", "none of the 2 settings"),
        ("filter=pef,enfk", "did you mean enkf"),
        ("filter=pef,enkf filter.localization=2", "unknown key filter.localization"),
        ("filter=pef,enkf +filter.colour=2", "unknown key filter.colour"),
        ("filter=pef,enkf filter.basis=schur,eigne", "eigne"),
        ("filter=enkf L=2,2.5", "2.5"),
        ("filter=enkf L=5 filter.L=10,40", "swept filter.L"),
        ("filter=glob(z*)", "matches no option"),
        ("experiment=reconstruct data=a.nc,b.nc", "a.nc: no such file"),
        ("experiment=climate truth.viscosity=1", "takes no truth"),
        (f"{L96} truth.forcin=1", "unknown key truth.forcin; did you mean forcing"),
        ("curves=small", "full or compact"),
        ("seed=range(1000000000)", "limit for one command is 50,000"),
        ("seed=shuffle(range(1000000000))", "limit for one command is 50,000"),
        ("inflation=range(1,2,1e-12)", "limit for one command is 50,000"),
        ("seed=range(1000) inflation=range(1,1000)", "999,000 runs"),
        ("seed=range(0,5,0)", "step"),
        ("filter=enkf L=1000000000", "limit is 1,000,000"),
        ("experiment.cycles=1000000000", "limit is 10,000,000"),
        ("model.dt=1e-12", "limit of 100,000,000 steps"),
    ],
)
def test_refusals(words, message):
    with pytest.raises(UserError, match=message):
        split_possible(jobs(words))


def test_a_value_that_one_filter_takes_is_no_mistake():
    possible, impossible = split_possible(jobs("filter=pef,etkf inflation=adaptive"))
    assert [job.names["filter"] for job in [*possible, impossible[0][0]]] == ["etkf", "pef"]


def test_a_key_applies_to_the_filters_that_have_it(folder, capsys):
    write(folder / "bare.yaml", ENKF)
    found = jobs(f"{L96} filter=bare.yaml,ekf,letkf filter.localisation=2,4")
    cells = [(job.names["filter"], job.config["filter"].get("localisation")) for job in found]
    assert cells == [("own_bare", 2), ("own_bare", 4), ("ekf", None), ("letkf", 2), ("letkf", 4)]
    assert found[2].overrides == (L96, "filter=ekf")
    assert "filter.localisation does not apply to ekf" in capsys.readouterr().err


def test_a_short_key_reaches_an_argument_that_a_users_file_leaves_out(folder):
    write(folder / "cloud_of_mine.py", "def make(L=20):\n    pass\n")
    write(folder / "cloud.yaml", "_target_: cloud_of_mine.make\n")
    assert [job.config["filter"]["L"] for job in jobs("filter=cloud.yaml L=3,4")] == [3, 4]


@pytest.mark.parametrize(
    "words, note",
    [
        ("L=1,2 L=3", "L=1,2 is replaced by the later L=3"),
        ("L=1,2 filter.L=3", "filter.L is replaced by L"),
        ("curves=full,compact", "values of curves give the same run"),
        ("size.nx=10,20", "values of size.nx give the same run"),
        ("filter=ekf L=1,2", "L does not apply"),
    ],
)
def test_no_key_is_ignored_in_silence(words, note, capsys):
    jobs(words)
    assert note in capsys.readouterr().err


def test_the_truth_follows_the_model_but_for_its_own_keys():
    found = jobs(f"{L96} model.n=10,12 model.forcing=6 truth.forcing=7,8")
    cells = [(job.config["truth"]["n"], job.config["truth"]["forcing"]) for job in found]
    assert cells == [(10, 7), (10, 8), (12, 7), (12, 8)]
    assert {job.config["model"]["forcing"] for job in found} == {6}
    assert len({job.key for job in found}) == 4
    assert "truth" not in jobs(L96)[0].config


def test_a_truth_from_a_file(folder):
    for name, forcing in ("wrong", 6), ("right", 9):
        write(folder / name / "a.yaml", f"_target_: roaf.models.Lorenz96\nforcing: {forcing}\n")
    (job,) = jobs("experiment=twin model=wrong/a.yaml truth=right/a.yaml")
    assert (job.config["model"]["forcing"], job.config["truth"]["forcing"]) == (6, 9)
    text = "# @package _global_\ndefaults: [lorenz96_sakov, _self_]\ntruth: {forcing: 9}\n"
    write(folder / "more/experiment/biased.yaml", text)
    (job,) = jobs("experiment=biased model.n=10 truth.dt=0.01", config_dir=folder / "more")
    assert job.config["truth"] == job.config["model"] | {"forcing": 9, "dt": 0.01}


def test_curves_change_no_key():
    (full,), (compact,) = jobs("L=1"), jobs("L=1 curves=compact")
    assert (full.curves, compact.curves) == ("full", "compact") and full.key == compact.key


def test_hydras_search_path_globs_and_interpolations(folder):
    for name in "mine_a", "mine_b":
        text = "name: ${hydra:runtime.choices.filter}\nL: 2\nwide: ${.L}\nstart: ${seed}\n"
        write(folder / f"more/filter/{name}.yaml", ENKF + text)
    words = "filter=glob(mine*) L=7 seed=3,4"
    for found in (
        jobs(words, config_dir=folder / "more"),
        jobs(f"{words} hydra.searchpath=[file://{folder}/more]"),
    ):
        nodes = [job.config["filter"] for job in found]
        assert [(node["name"], node["wide"], node["start"]) for node in nodes] == [
            (name, 7, seed) for name in ("mine_a", "mine_b") for seed in (3, 4)
        ]


def test_an_experiments_file_may_hold_its_sweep(folder):
    text = "# @package _global_\ndefaults: [lorenz, _self_]\nhydra: {sweeper: {params: {L: '1,2'}}}"
    write(folder / "more/experiment/swept.yaml", text)
    found = jobs("experiment=swept", config_dir=folder / "more")
    assert [job.short["L"] for job in found] == [1, 2]


def test_numbers_are_set_as_hydra_sets_them():
    found = jobs("experiment=ocean size.cycles=8,9 model.viscosity=1,2.5,3.5 filter.amplitude=1,2")
    assert len(found) == 12
    with hydra_session() as hydra:
        for job in found[3::2]:
            composed = compose(hydra, job.overrides)
            for part in "experiment", "model", "filter":
                assert repr(job.config[part]) == repr(
                    OmegaConf.to_container(composed[part], resolve=True)
                )


def test_a_large_sweep_is_composed_once(monkeypatch):
    calls = []
    monkeypatch.setattr(composing, "compose", lambda *given: calls.append(1) or compose(*given))
    found = jobs("filter=enkf L=range(2,52) seed=range(20)")
    assert len({job.key for job in found}) == 1000 and len(calls) == 1
