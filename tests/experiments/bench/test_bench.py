"""The benchmark's machinery. No time is asserted."""

from importlib.util import find_spec

import pytest
from matplotlib.image import imread

from roaf.experiments.bench import estimation
from roaf.experiments.bench.timing import Case, Pair, close, measure, quickest, seconds
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import open_store


def test_different_answers_get_no_time():
    timing = measure(
        Case("g", "work", 1, "peer", lambda: Pair(lambda: 1.0, lambda: 1.1, close(1e-3))), 1
    )
    assert "differ" in timing.problem and not timing.ours


def test_a_missing_peer_is_skipped():
    assert "skipped" in measure(Case("g", "work", 1, "peer", None, "no_such_peer"), 1).problem


def test_a_call_quicker_than_the_clocks_tick_is_repeated():
    calls = []
    assert seconds(lambda: calls.append(0), lambda: len(calls) // 50 * 0.05) == pytest.approx(1e-3)


def test_the_search_survives_one_disturbed_time_and_stops_early():
    costs = {8: [5, 5, 5], 16: [3, 3, 3], 32: [4, 2, 2], 64: [9], 128: []}
    assert quickest(costs, lambda size: costs[size].pop(0)) == 32


@pytest.mark.parametrize("block", [1, 7, 20])
def test_filterpy_gives_the_same_answer_in_any_blocks(block):
    pytest.importorskip("filterpy")
    problem = estimation._problem(3, 20)
    for form in estimation._kalman_form, estimation._information_form:
        assert close(1e-10)(estimation._estimated(*problem), form(*problem, block))


@pytest.mark.slow
def test_the_command(roaf, folder):
    printed = roaf(
        "bench", "--quick", "--rounds", "1", "--only", "stream", "estimate", "lowrank", "ocean"
    )
    assert "SciPy Cholesky" in printed and "copies of the state" in printed
    assert imread(folder / "figures/bench.png").shape[1] == 480 * (
        2 + bool(find_spec("filterpy"))
    )  # panels
    (run,) = records(open_store(store_uri()), "bench")
    name = "estimate_p_n_50_scipy_cholesky_solve"
    ours, peer, ratio = (run.metrics[f"{name}/{key}"] for key in ("roaf", "peer", "ratio"))
    assert ratio == pytest.approx(peer / ours, rel=0.9)  # a median of ratios, and one of medians
    assert "did you mean stream" in roaf("bench", "--only", "strem", status=2)
