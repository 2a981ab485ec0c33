"""`load_runs` and `load_curves`, on runs with made-up results."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roaf.experiments import load_curves, load_runs
from roaf.experiments.planning.settings import plan
from roaf.experiments.result import Result
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import attempts_by_key, records
from roaf.experiments.tracking.store import open_store
from roaf.experiments.tracking.views import record_command
from roaf.experiments.tracking.writing import end_run, finish_run, start_run


def store_run(words, rms=1.0, **curves):
    """It diverges if it has no score."""
    store, (job,) = open_store(store_uri()), plan(["experiment=lorenz", *words.split()])
    curves = {name: np.array(values, float) for name, values in curves.items()}
    result = Result({"rms": rms} if rms else {"diverged_at": 3}, curves)
    result.failure = None if rms else "diverged"
    finish_run(store, run_id := start_run(store, job), job, result)
    return run_id


def test_the_table_is_typed_and_has_the_newest_of_each_run(folder):
    store_run("filter=enkf L=10 inflation=1", 9)
    store_run("filter=enkf L=10 inflation=1", 1)
    store_run("filter=enkf L=10 inflation=1 seed=1", None)
    store_run("filter=enkf L=10 inflation=1.5", 2, inflation=[1.5, 1.25])
    store_run("filter=free", 3)
    store, (job,) = open_store(store_uri()), plan(["experiment=lorenz", "filter=free"])
    end_run(store, start_run(store, job), "KILLED", "interrupted")
    expected = {
        "filter": ["enkf", "enkf", "enkf", "free"],
        "L": pd.array([10, 10, 10, None], "Int64"),
        "inflation": [1, 1, 1.5, np.nan],
        "seed": [0, 1, 0, 0],
        "experiment.cycles": [100] * 4,
        "rms": [1, np.nan, 2, 3],
        "metrics.inflation": [np.nan, np.nan, 1.25, np.nan],
        "diverged": [False, True, False, False],
    }
    pd.testing.assert_frame_equal(load_runs("lorenz")[list(expected)], pd.DataFrame(expected))
    every = load_runs(newest=False)
    assert (every["rms"][0], every["status"][5], every["diverged"].sum()) == (9, "KILLED", 1)
    store_run("filter=enkf L=10 inflation=adaptive")
    assert load_runs()["inflation"].tolist() == [1, 1, 1.5, None, "adaptive"]


def test_curves_of_both_formats_line_up_and_can_be_saved(folder, monkeypatch):
    long = np.arange(150.0)
    store_run("filter=enkf L=5 curves=compact", spread=long, gain=[7])
    store_run("filter=free", None, spread=[1, np.nan, 2])
    monkeypatch.chdir(folder.parent)
    runs = load_runs(store=folder)
    curves = load_curves(runs[::-1])
    np.testing.assert_array_equal(curves["spread"], [[1, np.nan, 2] + [np.nan] * 147, long])
    np.testing.assert_array_equal(curves["gain"].sel(step=1), [np.nan, 7])
    np.testing.assert_array_equal(curves["L"], [np.nan, 5])
    assert list(curves["filter"]) == ["free", "enkf"] and list(curves["diverged"]) == [True, False]
    curves.to_netcdf(folder / "curves.nc")
    xr.testing.assert_equal(xr.load_dataset(folder / "curves.nc"), curves)
    assert list(load_curves("lorenz", "gain", store=folder / "mlflow.db")) == ["gain"]
    assert load_curves(runs[:0]).sizes["run"] == 0


def test_a_mistake_is_named(folder):
    with pytest.raises(ValueError, match="there is no mlflow.db"):
        load_runs()
    store_run("filter=free curves=compact", spread=[1])
    for call, message in [
        (lambda: load_runs("lorens"), "did you mean lorenz"),
        (lambda: load_runs(sweep="L"), "no sweep 'L'"),
        (lambda: load_curves("lorenz", "sprad"), "did you mean spread"),
        (lambda: load_curves(load_runs()[["rms"]]), "run_id"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    next(folder.rglob("curves.npz")).write_bytes(b"PK\x03\x04")
    with pytest.raises(ValueError, match="curves.npz is damaged"):
        load_curves()


@pytest.mark.slow
def test_ten_thousand_runs_are_skipped_and_loaded_without_a_call_for_each(folder, monkeypatch):
    model = store_run("filter=free", spread=[1, 2])
    store, (job,) = open_store(store_uri()), plan(["experiment=lorenz", "filter=free"])
    jobs = [replace(job, config=job.config | {"seed": n}, sweep="big") for n in range(1, 10_001)]
    with closing(sqlite3.connect(store.file)) as database, database:
        database.execute("CREATE TEMP TABLE copies (id, seed, job)")
        rows = [(f"{n:032x}", n, job.key) for n, job in enumerate(jobs, 1)]
        database.executemany("INSERT INTO copies VALUES (?, ?, ?)", rows)
        changed = "CASE key WHEN 'seed' THEN seed WHEN 'roaf.key' THEN job ELSE value END"
        for table in "runs", "params", "tags", "latest_metrics":
            columns = [column[1] for column in database.execute(f"PRAGMA table_info({table})")]
            values = ", ".join({"run_uuid": "id", "value": changed}.get(c, c) for c in columns)
            values = values.replace(changed, "value") if table == "latest_metrics" else values
            query = f"INSERT INTO {table} SELECT {values} FROM {table}, copies WHERE run_uuid = ?"
            database.execute(query, [model])
    for slow in "search_runs", "get_run", "set_tag":
        monkeypatch.setattr(store.client, slow, None)
    found = attempts_by_key(store, jobs)
    record_command(store, jobs, [run for (run,) in found.values()])
    assert sorted(load_runs("lorenz", sweep="big")["seed"]) == list(range(1, 10_001))
    assert len(records(store, "lorenz")) == 10_001
