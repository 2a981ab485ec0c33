"""The benchmark's machinery. No time is asserted."""

import platform

import pytest

from roaf.experiments.bench.timing import Case, Pair, close, measure
from roaf.experiments.bench.vectors import vector_instructions
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import open_store


def test_different_answers_get_no_time():
    timing = measure(
        Case("g", "work", 1, "peer", 1, lambda: Pair(lambda: 1.0, lambda: 1.1, close(1e-3))), 1
    )
    assert "differ" in timing.problem and not timing.ours


def test_a_missing_peer_is_skipped():
    assert "skipped" in measure(Case("g", "work", 1, "peer", 1, None, "no_such_peer"), 1).problem


@pytest.mark.slow
def test_the_command(roaf, folder):
    printed = roaf(
        "bench", "--quick", "--rounds", "1", "--only", "stream", "estimate", "lowrank", "ocean"
    )
    assert "SciPy Cholesky" in printed and "copies of the state" in printed
    assert (folder / "figures/bench.png").exists()
    (run,) = records(open_store(store_uri()), "bench")
    assert run.metrics["estimate_p_n_50_scipy_cholesky_solve/ratio"] > 0
    assert "did you mean stream" in roaf("bench", "--only", "strem", status=2)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86-64 code")
@pytest.mark.slow
def test_the_hot_loops_are_vectorised():
    assert min(vector_instructions().values()) > 0
