"""Writing one run to the store."""

import math
import os
import posixpath
import re
import socket
import sqlite3
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import yaml

from roaf.experiments.palette import COLOURS, OTHER
from roaf.experiments.planning.jobs import Job
from roaf.experiments.result import Result
from roaf.experiments.tracking.store import FORMAT, Store
from roaf.experiments.tracking.thumbnail import draw_run

COLUMNS = "key", "value", "step", "timestamp", "run_uuid", "is_nan"


def member_tag(sweep: str) -> str:
    """A run is made by one sweep, but belongs to every sweep that skips it too."""
    return f"roaf.in.{sweep}"


def storable(name: str) -> str:
    """The name, with `_` for what MLflow refuses: `speed (m/s)` becomes `speed_m_s`."""
    allowed = r"[/\w.\- ]{1,250}" if os.name == "nt" else r"[/\w.\- :]{1,250}"
    if re.fullmatch(allowed, name) and name == posixpath.normpath(name).lstrip("./"):
        return name
    return re.sub(r"[\W_]+", "_", name).strip("_")[:240] or "unnamed"


def _with_storable_names(values: dict[str, Any]) -> dict[str, Any]:
    result = {name: value for name, value in values.items() if storable(name) == name}
    for name in sorted(values.keys() - result.keys()):
        free = storable(name)
        while free in result:
            free += "_"
        result[free] = values[name]
    return result


def start_run(store: Store, job: Job) -> str:
    from mlflow.entities import Param

    tags = {"roaf.format": str(FORMAT), "roaf.code": job.code, "roaf.key": job.key}
    tags |= {"roaf.host": socket.gethostname(), "roaf.process": _process(os.getpid())}
    if job.sweep:
        tags |= {"sweep": job.sweep, member_tag(job.sweep): "yes"}
    if "filter" in job.names:
        tags["mlflow.runColor"] = COLOURS.get(job.names["filter"], OTHER)
    experiment = store.experiment_id(job.names["experiment"])
    run_id = store.client.create_run(experiment, tags=tags, run_name=job.name).info.run_id
    params = _with_storable_names(job.short | job.settings)
    store.client.log_batch(run_id, params=[Param(key, str(params[key])) for key in params])
    return run_id


def finish_run(store: Store, run_id: str, job: Job, result: Result) -> None:
    """The status comes last, so a FINISHED run is always whole."""
    _log_points(store, run_id, result)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.yaml").write_text(yaml.safe_dump(job.config, sort_keys=False), "utf-8")
        draw_run(job.name, result.curves, Path(folder, "errors.png"))
        if result.fields:
            np.savez_compressed(Path(folder, "fields.npz"), format=FORMAT, **result.fields)  # type: ignore[arg-type]
        store.client.log_artifacts(run_id, folder)
    end_run(store, run_id, "FAILED" if result.failure else "FINISHED", result.failure)


def end_run(store: Store, run_id: str, status: str, reason: str | None) -> None:
    if reason:
        store.client.set_tag(run_id, "roaf.failure", reason[:2000])
    store.client.set_terminated(run_id, status)


def close_abandoned(store: Store) -> None:
    """End the RUNNING runs whose process on this machine is gone."""
    experiments = [experiment.experiment_id for experiment in store.client.search_experiments()]
    for run in store.client.search_runs(experiments, "attributes.status = 'RUNNING'"):
        process = run.data.tags.get("roaf.process", "")
        if run.data.tags.get("roaf.host") == socket.gethostname() and process != _process(
            int(process.split()[0])
        ):
            with suppress(Exception):  # a store that may only be read is still worth reading
                end_run(store, run.info.run_id, "KILLED", "its process was killed")


def _process(pid: int) -> str:
    """The start time tells a process from a later one with the same number."""
    try:
        process = psutil.Process(pid)
        return (
            ""
            if process.status() == "zombie"
            else f"{pid} {process.create_time() - psutil.boot_time():.0f}"
        )
    except psutil.NoSuchProcess:
        return ""


def _log_points(store: Store, run_id: str, result: Result) -> None:
    """MLflow would clip an infinity to a number, so a gap stands for whatever is not finite."""
    from mlflow.entities import Metric

    now = int(time.time() * 1000)
    metrics = _with_storable_names(result.metrics)
    last = [(name, float(value), 0) for name, value in metrics.items() if math.isfinite(value)]
    earlier = []
    for name, curve in _with_storable_names(result.curves).items():
        points = [(name, x, step) for step, x in enumerate(curve.tolist(), 1) if math.isfinite(x)]
        earlier += points[:-1]
        last += points[-1:]
    if store.file is None or not _insert(store.file, run_id, now, earlier):
        last += earlier
    store.client.log_batch(run_id, metrics=[Metric(name, x, now, step) for name, x, step in last])


def _insert(file: Path, run_id: str, now: int, points: list[tuple[str, float, int]]) -> bool:
    """Write a curve's history straight into an embedded store, if its table is the one we know.

    MLflow's own way takes far longer than a Lorenz run. Last points still go through MLflow, which
    keeps a second table of them.
    """
    with closing(sqlite3.connect(file, timeout=60)) as database, database:
        if {column[1] for column in database.execute("PRAGMA table_info(metrics)")} != set(COLUMNS):
            return False
        query = f"INSERT INTO metrics ({', '.join(COLUMNS)}) VALUES (?, ?, ?, ?, ?, 0)"
        database.executemany(query, [(*point, now, run_id) for point in points])
    return True
