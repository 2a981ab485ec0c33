"""Writing one run to the store."""

import json
import math
import os
import posixpath
import re
import socket
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from roaf.experiments.palette import COLOURS, OTHER, setting_colour
from roaf.experiments.planning.jobs import Job
from roaf.experiments.planning.versions import digest
from roaf.experiments.result import Result
from roaf.experiments.tracking.curves import CURVES, as_points, logged, write_curves
from roaf.experiments.tracking.pictures import draw_run, draw_states
from roaf.experiments.tracking.provenance import Provenance, write_origin
from roaf.experiments.tracking.records import Record
from roaf.experiments.tracking.store import COMPACT_FORMAT, FORMAT, Store

COMMITS = {"yours": "mlflow.source.git.commit", "roaf": "roaf.commit"}  # a run's tags
COLOUR = "mlflow.runColor"  # a run's tag
SAVED_VIEW = "mlflow.sharedViewState."  # an experiment's tag, with the view's name appended


def member_tag(sweep: str) -> str:
    """A run is made by one sweep, but belongs to every sweep that skips it too."""
    return f"roaf.in.{sweep}"


def setting_mark(job: Job) -> str:
    """A few letters that the runs of one setting share."""
    return digest(job.names, job.settings)[:6]


def colour(job: Job, view: dict[str, Any]) -> str:
    """That of its setting, if its sweep's saved view lists it, and otherwise that of its filter."""
    settings = view.get("roafSettings", [])
    if (mark := setting_mark(job)) in settings:
        return setting_colour(settings.index(mark), len(settings))
    return COLOURS.get(job.names.get("filter", ""), OTHER)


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
    version = COMPACT_FORMAT if job.curves == "compact" else FORMAT
    tags = {"roaf.format": str(version), "roaf.code": job.code, "roaf.key": job.key}
    tags |= {"roaf.host": socket.gethostname(), "roaf.process": _process(os.getpid())}
    tags |= {COMMITS[whose]: commit for whose, commit in Provenance.of(job).commits.items()}
    if job.sweep:
        tags |= {"sweep": job.sweep, member_tag(job.sweep): "yes"}
    experiment = store.experiment(job.names["experiment"])
    tags[COLOUR] = colour(job, json.loads(experiment.tags.get(SAVED_VIEW + job.sweep, "{}")))
    params = {key: str(value) for key, value in (job.short | job.settings).items()}
    run_id = store.tables.create_run(experiment, job.name, tags, _with_storable_names(params))
    with tempfile.TemporaryDirectory() as name:
        write_origin(job, Path(name))
        store.tables.add_artifacts(run_id, Path(name))
    return run_id


def finish_run(store: Store, run_id: str, job: Job, result: Result) -> None:
    """The status comes last, so a FINISHED run is always whole."""
    curves = {name: logged(curve) for name, curve in _with_storable_names(result.curves).items()}
    scores = _with_storable_names(result.metrics)
    points = [(name, float(value), 0) for name, value in scores.items() if math.isfinite(value)]
    store.tables.add_points(run_id, points + as_points(curves, thinned=job.curves == "compact"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        draw_run(job.name, result.curves, folder / "errors.png")
        if job.curves == "compact":
            write_curves(folder / CURVES, curves)
        if result.fields:
            np.savez_compressed(folder / "fields.npz", format=FORMAT, **result.fields)  # type: ignore[arg-type]
        if result.dataset is not None:
            result.dataset.to_netcdf(folder / "states.nc")
            draw_states(job.name, result.dataset, folder / "states.png")
        store.tables.add_artifacts(run_id, folder)
    end_run(store, run_id, "FAILED" if result.failure else "FINISHED", result.failure)


def complete_history(job: Job, run: Record) -> None:
    """Let a stored run stand for `job`. If that asks for full curves, a compact run gets them."""
    if job.curves == "full" and run.compact:
        store, curves = run.store, run.curves()
        present = {(name, step) for name, _, step in store.tables.history(run.id, curves)}
        missing = [point for point in as_points(curves) if (point[0], point[2]) not in present]
        store.tables.add_points(run.id, missing)
        store.tables.set_tag([run.id], "roaf.format", str(FORMAT))
        run.tags["roaf.format"] = str(FORMAT)


def end_run(store: Store, run_id: str, status: str, reason: str | None) -> None:
    if reason:
        store.tables.set_tag([run_id], "roaf.failure", reason[:2000])
    store.tables.end(run_id, status)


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
