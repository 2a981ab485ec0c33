"""Reading runs back from the store."""

import tempfile
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from roaf.experiments.errors import UserError
from roaf.experiments.jobs import Job
from roaf.experiments.store import FORMAT, Store


@dataclass
class Record:
    store: Store
    run: Any  # an MLflow Run

    def __post_init__(self) -> None:
        self.params: dict[str, str] = self.run.data.params
        self.metrics: dict[str, float] = self.run.data.metrics
        self.tags: dict[str, str] = self.run.data.tags
        self.finished = self.run.info.status == "FINISHED"
        self.ended = self.finished or (
            self.run.info.status == "FAILED" and "diverged_at" in self.metrics
        )

    @property
    def settings(self) -> dict[str, str]:
        return {key: value for key, value in self.params.items() if "." in key}

    def curve(self, name: str) -> NDArray[Any]:
        """Entry i is step i + 1, and NaN where nothing was logged."""
        points = self.store.client.get_metric_history(self.run.info.run_id, name)
        curve = np.full(max((point.step for point in points), default=0), np.nan)
        curve[[point.step - 1 for point in points]] = [point.value for point in points]
        return curve

    @cached_property
    def fields(self) -> dict[str, NDArray[Any]]:
        info, file = self.run.info, self.store.file
        with tempfile.TemporaryDirectory() as folder:
            # A moved store that is read-only keeps its old artifact paths, so look beside it.
            path = file and file.parent.joinpath(
                "mlruns", self.params["experiment"], info.run_id, "artifacts", "fields.npz"
            )
            if not (path and path.exists()):
                path = self.store.client.download_artifacts(info.run_id, "fields.npz", folder)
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
        raise UserError(f"{store.uri} holds runs from a later release of roaf; upgrade to read it")
    return [Record(store, run) for run in runs]


def attempts(store: Store, job: Job) -> list[Record]:
    return records(store, job.names["experiment"], f"tags.`roaf.key` = '{job.key}'")
