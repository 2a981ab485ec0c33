"""Reading runs back from the store."""

import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from roaf.experiments.errors import UserError
from roaf.experiments.files import read_arrays
from roaf.experiments.moved import current_name
from roaf.experiments.planning.jobs import Job
from roaf.experiments.tracking.curves import CURVES, from_points
from roaf.experiments.tracking.location import moved, shown
from roaf.experiments.tracking.store import COMPACT_FORMAT, Store

FEW = 200  # searches of a server; for more, it is quicker to read the whole experiment


@dataclass
class Record:
    store: Store
    run: Any  # an MLflow Run

    def __post_init__(self) -> None:
        self.id: str = self.run.info.run_id
        self.params: dict[str, str] = self.run.data.params
        self.metrics: dict[str, float] = self.run.data.metrics
        self.tags: dict[str, str] = self.run.data.tags
        self.finished = self.run.info.status == "FINISHED"
        self.ended = self.finished or (
            self.run.info.status == "FAILED" and "diverged_at" in self.metrics
        )
        self._curves: dict[str, NDArray[Any]] = {}

    @cached_property
    def settings(self) -> dict[str, str]:
        return {
            key: current_name(value) if key.endswith("._target_") else value
            for key, value in self.params.items()
            if "." in key
        }

    @property
    def requested(self) -> int:
        """When a command last asked for it, in ms. It may have been skipped then."""
        return int(self.tags.get("roaf.requested", self.run.info.start_time))

    @property
    def compact(self) -> bool:
        return int(self.tags["roaf.format"]) == COMPACT_FORMAT

    def curve(self, name: str) -> NDArray[Any]:
        """Entry i is step i + 1, and NaN where nothing was logged."""
        if self.compact:
            return self.stored_curves.get(name, np.empty(0)).copy()
        if name not in self._curves:
            self._curves[name] = from_points(self.store.history(self.id, name))
        return self._curves[name].copy()

    @cached_property
    def stored_curves(self) -> dict[str, NDArray[Any]]:
        """The artifact of a compact run. One that broke off has none."""
        if not self.ended:
            return {}
        with self.artifact(CURVES) as path:
            return read_arrays(path)

    @cached_property
    def fields(self) -> dict[str, NDArray[Any]]:
        with self.artifact("fields.npz") as path:
            return read_arrays(path)

    @contextmanager
    def artifact(self, name: str) -> Iterator[Path]:
        """One of its files, on this machine. Raises FileNotFoundError if it has no such file."""
        file = self.store.file
        if file and (beside := moved(file, self.run.info.artifact_uri)):
            if (beside / name).exists():
                yield beside / name
                return
        elif name in (each.path for each in self.store.client.list_artifacts(self.id)):
            with tempfile.TemporaryDirectory() as folder:
                yield Path(self.store.client.download_artifacts(self.id, name, folder))
                return
        raise FileNotFoundError(f"the run {self.id} has no {name} in {self.run.info.artifact_uri}")


def records(store: Store, experiment: str, query: str = "") -> list[Record]:
    """An experiment's runs, newest first. `query` is a search in MLflow's own words."""
    if store.tables and not query:
        return _readable(store, store.tables.runs(experiment, "roaf.format", None))
    found = store.client.get_experiment_by_name(experiment)
    runs: list[Any] = []
    token = None
    while found is not None and found.lifecycle_stage == "active":
        page = store.client.search_runs([found.experiment_id], query, page_token=token)
        runs += page
        if not (token := page.token):
            break
    return _readable(store, runs)


def tagged(store: Store, experiment: str, tag: str, values: Collection[str]) -> list[Record]:
    """The runs whose `tag` has one of these values, newest first."""
    if store.tables:
        return _readable(store, store.tables.runs(experiment, tag, values))
    if len(values) > FEW:
        return [run for run in records(store, experiment) if run.tags.get(tag) in values]
    found = [records(store, experiment, f"tags.`{tag}` = '{value}'") for value in values]
    return sorted(chain(*found), key=lambda run: -run.run.info.start_time)


def attempts_by_key(store: Store, jobs: Sequence[Job]) -> dict[str, list[Record]]:
    """The stored runs of each job, newest first."""
    found: dict[str, list[Record]] = {job.key: [] for job in jobs}
    for experiment in {job.names["experiment"] for job in jobs}:
        keys = {job.key for job in jobs if job.names["experiment"] == experiment}
        for run in tagged(store, experiment, "roaf.key", keys):
            found[run.tags["roaf.key"]].append(run)
    return found


def attempts(store: Store, job: Job) -> list[Record]:
    return attempts_by_key(store, [job])[job.key]


def _readable(store: Store, runs: list[Any]) -> list[Record]:
    ours = [run for run in runs if "roaf.format" in run.data.tags]
    if any(int(run.data.tags["roaf.format"]) > COMPACT_FORMAT for run in ours):
        raise UserError(f"{shown(store.uri)} has runs of a later release of roaf; upgrade")
    return [Record(store, run) for run in ours]
