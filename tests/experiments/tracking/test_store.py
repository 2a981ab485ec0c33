"""Where a store may be, and what is said when it cannot be used."""

import hashlib
import json
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs

import numpy as np
import pytest
from processes import free_port, start

from roaf.experiments.palette import COLOURS
from roaf.experiments.planning.settings import plan
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import Store, open_store
from roaf.experiments.tracking.views import SAVED_VIEW, pages, record_command

QUICK = "run", "experiment=subspace"


def runs(experiment="subspace"):
    return records(open_store(store_uri()), experiment)


def names(folder):
    return {path.name for path in folder.iterdir()}


@pytest.mark.parametrize("name", ["my%20runs", "does it work?", "#1 é 'a';b&c=[d] 100%"])
def test_any_folder_name(roaf, folder, monkeypatch, name):
    (folder / name).mkdir()
    monkeypatch.chdir(name)
    roaf(*QUICK)
    assert "Skipping 1" in roaf(*QUICK)
    assert names(folder) == {name} and names(folder / name) == {".roaf", "mlflow.db", "mlruns"}
    assert len(list((folder / name).rglob("config.yaml"))) == 1


@pytest.mark.parametrize(
    "uri, made",
    [
        ("sqlite:///runs.db?timeout=30", {"runs.db", "mlruns"}),
        ("sqlite:///a/b/runs.db", {"a"}),
        ("sqlite+pysqlite:///runs.db", {"runs.db", "mlruns"}),
        ("sqlite:///file:runs.db?uri=true", {"runs.db", "mlruns"}),
        ("my runs", {"my runs"}),
    ],
)
def test_any_tracking_uri(roaf, folder, monkeypatch, uri, made):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    roaf(*QUICK)
    assert "Skipping 1" in roaf(*QUICK) and np.isfinite(runs()[0].metrics["rms"])
    assert names(folder) == made | {".roaf"}


@pytest.mark.parametrize("status", [401, 403])
def test_a_refusal_is_called_one_and_shows_no_password(roaf, monkeypatch, status):
    class Refusing(BaseHTTPRequestHandler):
        def do_POST(self):
            self.send_error(status)

        do_GET = do_POST

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        uri = f"http://me:secret@127.0.0.1:{server.server_port}"
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
        printed = roaf(*QUICK, status=2)
        server.shutdown()
    assert f"refused the request: HTTP {status}" in printed and "secret" not in printed


@pytest.mark.parametrize("trouble", ["server", "folder", "file"])
def test_a_store_that_cannot_be_used_gets_one_line(roaf, folder, monkeypatch, trouble):
    (folder / "plain").write_text("not a folder, and not a database either")
    uris = {
        "server": f"http://127.0.0.1:{free_port()}",
        "folder": "sqlite:///plain/mlflow.db",
        "file": "sqlite:///plain",
    }
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uris[trouble])
    printed = roaf("run", status=2)
    assert printed.count("\n") == 1 and (
        "does not answer" in printed or "cannot open the store" in printed
    )
    assert (folder / "plain").read_text().startswith("not a folder")


@pytest.mark.slow
def test_eight_at_once_on_a_new_store_and_then_a_move(roaf, folder, monkeypatch):
    (folder / "first").mkdir()
    monkeypatch.chdir("first")
    processes = [start("run", "experiment=subspace", f"seed={seed}") for seed in range(8)]
    for process in processes:
        printed = process.communicate(timeout=240)[0]
        assert process.returncode == 0, printed
    monkeypatch.chdir((folder / "first").rename(folder / "second place"))
    roaf("run", "experiment=subspace", "seed=8")
    assert "Drew figures/fig09" in roaf("figures") and not (folder / "first").exists()
    assert sorted(int(run.params["seed"]) for run in runs("subspace") if run.finished) == list(
        range(9)
    )
    assert Store(store_uri()).client.list_artifacts(runs("subspace")[-1].run.info.run_id)


def test_figures_change_nothing_in_a_moved_store(roaf, folder, monkeypatch):
    def contents():
        files = [path for path in moved.rglob("*") if path.is_file()]
        return {path: hashlib.sha256(path.read_bytes()).digest() for path in files}

    (folder / "first").mkdir()
    monkeypatch.chdir("first")
    roaf(*QUICK)
    monkeypatch.chdir(moved := (folder / "first").rename(folder / "second"))
    before = contents()
    assert "Drew" in roaf("figures", "--out", folder / "drawn")
    assert contents() == before


def test_a_deleted_experiments_runs_stay_deleted(roaf):
    roaf(*QUICK, "-m", "m=1,2,3")
    deleted = {run.id for run in runs()}
    store = open_store(store_uri())
    store.client.delete_experiment(store.experiment_id("subspace"))
    assert "Skipping" not in roaf(*QUICK, "-m", "m=1,2")
    assert len(runs()) == 2 and not deleted & {run.id for run in runs()}


def test_a_metric_whose_name_mlflow_refuses_is_stored(roaf, folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    (folder / "decay.py").write_text(
        "class Decay:\n    initial_state = [1.0, 0.0]\n    noise_cov = 0.1\n"
        "    def advance(self, states, start, end):\n        return 0.9 * states\n"
        "    def errors(self, error):\n        return {'speed (m/s)': 2.5}\n"
    )
    (folder / "decay.yaml").write_text("_target_: decay.Decay\n")
    roaf("run", "experiment=twin", "model=decay.yaml", "filter=ekf")
    assert runs("twin")[0].metrics["speed_m_s_filtered"] == 2.5


def test_the_link_shows_the_whole_of_the_latest_sweep(roaf):
    sweep = "run", "-m", "experiment=lorenz", "filter=pef", "seed=0,1"
    roaf(*sweep, "L=1,2")
    roaf(*sweep, "L=2,3")
    store = open_store(store_uri())
    experiment = store.client.get_experiment_by_name("lorenz")
    (name,) = parse_qs(pages(store)["Open"].partition("?")[2])["viewStateShareKey"]
    view = json.loads(experiment.tags[SAVED_VIEW + name])
    shown = records(store, "lorenz", view["searchFilter"])
    assert sorted(run.params["L"] for run in shown) == ["2", "2", "3", "3"]
    assert {"metrics.`spread_mean`", "params.`L`"} < set(view["selectedColumns"])
    assert [chart["xaxis"]["key"] for chart in view["compareRunCharts"][2:]] == ["L"]
    coloured = {(run.params["L"], run.tags["mlflow.runColor"]) for run in shown}
    assert len(coloured) == len({colour for _, colour in coloured}) == 2

    roaf("run", "-m", "experiment=lorenz", "filter=pef,free", "L=3")
    latest = sorted(records(store, "lorenz"), key=lambda run: run.requested)[-2:]
    assert {run.tags["mlflow.runColor"] for run in latest} == {COLOURS["pef"], COLOURS["free"]}


def test_the_view_of_a_wide_sweep_fits_into_a_tag(folder):
    (job,) = plan(["experiment=lorenz"])
    keys = [f"filter.structure.a_rather_long_key_{letter}" for letter in "abcdefgh"]
    jobs = [
        replace(
            job,
            config=job.config | {"filter": {"L": n}},
            overrides=tuple(f"{key}={n}" for key in keys),
            sweep="s" * 65,
        )
        for n in range(300)
    ]
    store = open_store(store_uri())
    record_command(store, jobs, [])
    assert len(store.experiment("lorenz").tags[SAVED_VIEW + "s" * 65]) < 5000
