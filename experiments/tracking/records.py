"""Reading runs back from the store."""

import tempfile
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from roaf.experiments.errors import UserError
from roaf.experiments.moved import current_name
from roaf.experiments.planning.jobs import Job
from roaf.experiments.tracking.location import moved, shown
from roaf.experiments.tracking.store import FORMAT, Store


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

    def curve(self, name: str) -> NDArray[Any]:
        """Entry i is step i + 1, and NaN where nothing was logged."""
        if name not in self._curves:
            points = self.store.client.get_metric_history(self.id, name)
            curve = np.full(max((point.step for point in points), default=0), np.nan)
            curve[[point.step - 1 for point in points]] = [point.value for point in points]
            self._curves[name] = curve
        return self._curves[name].copy()

    @cached_property
    def fields(self) -> dict[str, NDArray[Any]]:
        file = self.store.file
        with tempfile.TemporaryDirectory() as folder:
            if file and (beside := moved(file, self.run.info.artifact_uri)):
                path = beside / "fields.npz"
            else:
                path = self.store.client.download_artifacts(self.id, "fields.npz", folder)
            with np.load(str(path)) as arrays:
                return dict(arrays)


def records(store: Store, experiment: str, query: str = "") -> list[Record]:
    """An experiment's runs, newest first."""
    found = store.client.get_experiment_by_name(experiment)
    runs: list[Any] = []
    token = None
    while found is not None and found.lifecycle_stage == "active":
        page = store.client.search_runs([found.experiment_id], query, page_token=token)
        runs += [run for run in page if "roaf.format" in run.data.tags]
        if not (token := page.token):
            break
    if any(int(run.data.tags["roaf.format"]) > FORMAT for run in runs):
        raise UserError(f"{shown(store.uri)} has runs of a later release of roaf; upgrade")
    return [Record(store, run) for run in runs]


def attempts(store: Store, job: Job) -> list[Record]:
    return records(store, job.names["experiment"], f"tags.`roaf.key` = '{job.key}'")
