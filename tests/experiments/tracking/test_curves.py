"""Both ways of storing curves, read back by roaf and by MLflow's own client."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from roaf.experiments.planning.settings import plan
from roaf.experiments.result import Result
from roaf.experiments.tracking.curves import suggestion
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.pictures import draw_run
from roaf.experiments.tracking.records import attempts, attempts_by_key, records
from roaf.experiments.tracking.store import open_store
from roaf.experiments.tracking.tables import EmbeddedTables, Tables
from roaf.experiments.tracking.writing import finish_run, start_run

WORDS = "experiment=lorenz", "filter=free", "experiment.cycles=300"


@pytest.fixture(params=["tables", "client"])
def store(request, folder):
    """With the short way into its tables, and without, as for a server."""
    store = open_store(store_uri())
    assert isinstance(store.tables, EmbeddedTables)
    if request.param == "client":
        store.tables = Tables(store.client)
    return store


def written(store, result, *words):
    (job,) = plan([*WORDS, *words])
    finish_run(store, start_run(store, job), job, result)
    return attempts(store, job)[0]


def history(run, name):
    points = run.store.client.get_metric_history(run.id, name)
    return sorted((point.step, point.value) for point in points)


@pytest.mark.parametrize("curves, version", [("full", "1"), ("compact", "2")])
def test_a_curve_comes_back_whole(store, curves, version):
    values = np.sqrt(np.arange(300.0))
    values[[0, 7, 299]] = np.nan, np.inf, np.nan
    given = {"file": values, "speed (m/s)": values, "a/b": values, "none": np.full(3, np.nan)}
    run = written(store, Result({"rms": 0.5}, given), f"curves={curves}")
    assert run.tags["roaf.format"] == version
    for name in "file", "speed_m_s", "a/b":
        np.testing.assert_array_equal(run.curve(name), np.where(values < 99, values, np.nan)[:-1])
    assert [len(run.curve(name)) for name in ("none", "absent", "rms")] == [0, 0, 0]
    charted = history(run, "file")
    assert len(charted) == {"full": 297, "compact": 100}[curves]
    assert all(value == values[step - 1] for step, value in charted)
    assert (charted[0][0], charted[-1][0]) == (2, 299)
    theirs = store.client.get_run(run.id)
    assert run.run.info == theirs.info and theirs.info.end_time >= theirs.info.start_time
    assert run.run.data.to_dictionary() == theirs.data.to_dictionary()
    assert theirs.data.metrics["file"] == values[298] and theirs.data.params["seed"] == "0"


def test_asking_for_full_curves_fills_in_a_compact_run(roaf, store):
    roaf("run", *WORDS, "curves=compact")
    (compact,) = records(store, "lorenz")
    assert "Skipping 1" in roaf("run", *WORDS, "curves=compact")
    assert len(history(compact, "rms_filtered")) <= 100
    assert "Skipping 1" in roaf("run", *WORDS)
    roaf("run", *WORDS, "--force")
    fresh, filled = records(store, "lorenz")
    assert filled.id == compact.id and filled.tags["roaf.format"] == "1"
    assert filled.metrics == fresh.metrics and len(history(filled, "rms_filtered")) == 300
    assert all(history(filled, name) == history(fresh, name) for name in fresh.metrics)


def test_a_compact_run_takes_little_of_the_database_however_many_curves_it_has(folder):
    store, rng = open_store(store_uri()), np.random.default_rng(0)
    result = Result({"rms": 1}, {f"share_of_mode_{i}": rng.random(1000) for i in range(30)})
    before = store.file.stat().st_size
    for seed in range(4):
        written(store, result, "curves=compact", f"seed={seed}")
    assert (store.file.stat().st_size - before) / 4 < 0.3e6


def test_attempts_are_found_in_bulk_and_deleted_ones_are_not(store):
    jobs = plan([*WORDS, "seed=range(4)"])
    first, second, deleted, other = (start_run(store, jobs[i]) for i in (0, 0, 1, 3))
    store.client.delete_run(deleted)
    found = attempts_by_key(store, jobs[:3])
    assert [[run.id for run in found[job.key]] for job in jobs[:3]] == [[second, first], [], []]


def test_only_a_large_sweep_with_full_curves_gets_the_suggestion():
    jobs = plan(["experiment=lorenz96_sakov", "experiment.cycles=1000", "seed=range(60)"])
    assert "curves=compact" in suggestion(jobs)
    assert not suggestion(jobs[:5])
    assert not suggestion([replace(job, curves="compact") for job in jobs])


def test_a_thumbnail_keeps_its_title_inside_and_nothing_of_the_run_before(tmp_path):
    def drawn(title, curve):
        draw_run(title, {"rms_filtered": np.array(curve)}, tmp_path / "run.png")
        return imread(tmp_path / "run.png")[..., :3]

    title = "W" * 90 + " localisation=16" * 7
    first = drawn(title, [1, 2, np.inf, 1.5])
    assert first[:, [0, -1]].min() == first[0].min() == 1 and first[:50].min() < 0.3
    assert (drawn("other", [900.0, 5]) != first).any()
    drawn("again", [2, 1, 1, 1])
    np.testing.assert_array_equal(drawn(title, [1, 2, np.inf, 1.5]), first)


def test_a_run_is_created_as_mlflow_would_create_it(folder):
    store = open_store(store_uri())
    experiment, described = store.experiment("lorenz"), []
    for tables in store.tables, Tables(store.client):
        run_id = tables.create_run(experiment, "a name", {"tag": "1"}, {"param": "2"})
        with closing(sqlite3.connect(store.file)) as database:
            row = database.execute("SELECT * FROM runs WHERE run_uuid = ?", [run_id]).fetchone()
        run = store.client.get_run(run_id)
        text = str(row).replace(run_id, "ID").replace(str(run.info.start_time), "START")
        described.append((text, run.data.to_dictionary()))
    assert described[0] == described[1]
