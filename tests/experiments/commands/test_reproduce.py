import pytest

from roaf.experiments.running import reproduce
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import open_store


@pytest.mark.slow
def test_reproduce_draws_every_figure(roaf, folder):
    printed = roaf("reproduce", "--size", "tiny", "--seeds", "1")
    for name in [*(f"fig{number:02}_*" for number in range(1, 13)), "ocean_deep_share.*"]:
        assert {path.suffix for path in folder.glob(f"figures/{name}")} == {".png", ".pdf", ".csv"}
    assert printed.count("Drew") == 14
    page = (folder / "figures/results.md").read_text("utf-8")
    assert [line.split()[1] for line in page.splitlines()[4:16]] == list(map(str, range(1, 13)))
    assert "surrogate" in page and "no runs" not in page
    assert {run.params["size"] for run in records(open_store(store_uri()), "ocean")} == {"tiny"}
    assert "No runs yet for fig03" in roaf("figures", "--size", "paper", "--out", "other")


@pytest.mark.slow
def test_only_and_seeds_choose_the_runs_and_each_figure_comes_early(roaf, folder, monkeypatch):
    drawn_before = []

    def one_by_one(task, jobs):
        for job in jobs:
            drawn_before.append([path.name[:5] for path in folder.glob("figures/*.png")])
            yield task(job)

    monkeypatch.setattr(reproduce, "on_all_cores", one_by_one)
    roaf("reproduce", "--only", "1", "09", "--seeds", "2")
    assert drawn_before == [[]] * 8 + [["fig09"]] * 10
    runs = records(open_store(store_uri()), "lorenz")
    assert {run.params["seed"] for run in runs} == {"600", "601"}
    page = (folder / "figures/results.md").read_text("utf-8")
    assert "| Three modes halve the error of one | 0.5 | 0.516 (exact) |" in page


@pytest.mark.parametrize(
    "words, named",
    [("--only 13", "1, 2, 3"), ("--seeds 0", "from 1 to 1000"), ("--cost --only 4", "not --cost")],
)
def test_a_wrong_choice_is_refused(roaf, words, named):
    assert named in roaf("reproduce", *words.split(), status=2)
