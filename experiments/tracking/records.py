"""Reading runs back from the store."""

import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from roaf.experiments.errors import UserError
from roaf.experiments.files import read_arrays
from roaf.experiments.moved import current_name
from roaf.experiments.planning.jobs import Job
from roaf.experiments.tracking.curves import CURVES, from_points, read_curves
from roaf.experiments.tracking.location import moved, shown
from roaf.experiments.tracking.store import COMPACT_FORMAT, Store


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
        if name not in self._curves:
            self._curves[name] = self.curves([name]).get(name, np.empty(0))
        return self._curves[name].copy()

    def curves(self, names: Collection[str] | None = None) -> dict[str, NDArray[Any]]:
        """Those of the named curves that it has, or else all of them."""
        wanted = [name for name in self.metrics if names is None or name in names]
        if not self.compact:
            return from_points(self.store.tables.history(self.id, wanted))
        if not self.ended:  # it broke off before it had written them
            return {}
        with self.artifact(CURVES) as path:
            return read_curves(path, wanted)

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
    if query:
        return _readable(store, store.tables.search(experiment, query))
    return tagged(store, experiment, "roaf.format")


def tagged(
    store: Store, experiment: str, tag: str, values: Collection[str] | None = None
) -> list[Record]:
    """The runs that have the tag, with one of the values if any are given, newest first."""
    return _readable(store, store.tables.runs(experiment, tag, values))


def experiment_names(store: Store) -> list[str]:
    """All but MLflow's own, and that of `roaf bench`, which holds timings."""
    names = {experiment.name for experiment in store.client.search_experiments()}
    return sorted(names - {"Default", "bench"})


def find(store: Store, run_id: str) -> Record:
    """The run with this ID, or with an ID that starts so."""
    found = [
        run
        for experiment in experiment_names(store)
        for run in records(store, experiment)
        if run.id.startswith(run_id)
    ]
    if not found:
        raise UserError(
            f"{shown(store.uri)} has no run with the ID {run_id!r}; "
            "the IDs are in `roaf ui`, and in the column run_id of load_runs()"
        )
    if len(found) > 1:
        raise UserError(f"the IDs of {len(found)} runs start with {run_id!r}; give more of it")
    return found[0]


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
