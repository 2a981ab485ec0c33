"""Opening the MLflow store, and its experiments."""

import logging
import os
import re
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from roaf.experiments.errors import UserError, one_line
from roaf.experiments.tracking.location import ARTIFACTS, database, relocate, shown, uri_of
from roaf.experiments.tracking.schema import make_ready
from roaf.experiments.tracking.tables import Point, Tables

FORMAT = 1  # of a run's params, tags and artifacts, with whole curves in MLflow's tables
COMPACT_FORMAT = 2  # the same, but with whole curves in an artifact
ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
    "MLFLOW_ALLOW_FILE_STORE": "true",  # only a user's own URI leads to one
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",  # its default would wait for minutes
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
}


class Store:
    """Opening one that exists changes nothing in it, unless an older MLflow made it."""

    def __init__(self, uri: str) -> None:
        for name, value in ENVIRONMENT.items():
            os.environ.setdefault(name, value)
        from mlflow import MlflowClient

        for name in "mlflow", "alembic", "urllib3":
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self.uri, self.file = uri, database(uri)
        with self.explained("open"):
            if self.file:
                make_ready(self.file, migrate)
            self.client: Any = MlflowClient(uri)
            self.client.search_experiments(max_results=1)
            tables = Tables(self.file) if self.file else None
            self.tables = tables if tables and tables.are_known() else None

    def follow_move(self) -> None:
        """Whoever writes artifacts, or lets MLflow read them, calls this first."""
        if self.file and os.access(self.file, os.W_OK):
            with self.explained("write to"):
                relocate(self.file)

    def experiment_id(self, name: str) -> str:
        """The MLflow experiment of that name, created if need be."""
        from mlflow.exceptions import MlflowException

        found = self.client.get_experiment_by_name(name)
        if found is not None and found.lifecycle_stage == "active":
            return found.experiment_id
        if found is not None:  # a deleted one keeps its name, and only a live one can be renamed
            number = found.experiment_id
            self.client.restore_experiment(number)
            try:
                self.client.rename_experiment(number, f"{name} (deleted, {number})")
            finally:
                self.client.delete_experiment(number)
        place = self.file and (self.file.parent / ARTIFACTS / name).as_uri()
        try:
            kind = {"mlflow.experimentKind": "custom_model_development"}
            return self.client.create_experiment(name, place, kind)
        except MlflowException:  # fine if another process was quicker
            if (found := self.client.get_experiment_by_name(name)) is None:
                raise
            return found.experiment_id

    def add_params(self, run_id: str, params: Mapping[str, str]) -> None:
        from mlflow.entities import Param

        if self.tables:
            self.tables.add_params(run_id, params)
        else:
            self.client.log_batch(run_id, params=[Param(*param) for param in params.items()])

    def add_points(self, run_id: str, points: Collection[Point]) -> None:
        from mlflow.entities import Metric

        now = int(time.time() * 1000)
        if self.tables:
            self.tables.add_points(run_id, points, now)
        else:
            metrics = [Metric(name, value, now, step) for name, value, step in points]
            self.client.log_batch(run_id, metrics=metrics)

    def history(self, run_id: str, name: str) -> list[Point]:
        """All that MLflow's tables hold of a metric."""
        if self.tables:
            return self.tables.history(run_id, name)
        metrics = self.client.get_metric_history(run_id, name)
        return [(name, metric.value, metric.step) for metric in metrics]

    def set_tag(self, run_ids: Iterable[str], tag: str, value: str) -> None:
        if self.tables:
            self.tables.set_tag(run_ids, tag, value)
        else:
            for run_id in run_ids:
                self.client.set_tag(run_id, tag, value)

    def delete_tag(self, run_ids: Iterable[str], tag: str) -> None:
        if self.tables:
            self.tables.delete_tag(run_ids, tag)
        else:
            for run_id in run_ids:
                self.client.delete_tag(run_id, tag)

    def add_artifacts(self, run_id: str, folder: str) -> None:
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        if self.tables and (place := self.tables.artifact_uri(run_id)).startswith("file:"):
            get_artifact_repository(place).log_artifacts(folder)
        else:
            self.client.log_artifacts(run_id, folder)

    def end(self, run_id: str, status: str) -> None:
        if self.tables:
            self.tables.end(run_id, status, int(time.time() * 1000))
        else:
            self.client.set_terminated(run_id, status)

    @contextmanager
    def explained(self, verb: str) -> Iterator[None]:
        """Put a failure of the store into words."""
        try:
            yield
        except UserError:
            raise
        except Exception as error:
            reason, place = one_line(error).replace(self.uri, shown(self.uri)), shown(self.uri)
            if not self.uri.startswith("http"):
                raise UserError(f"cannot {verb} the store {place}: {reason}") from error
            raise UserError(f"the tracking server {place} {_complaint(error)}") from error


def _complaint(error: BaseException) -> str:
    from requests import exceptions

    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, exceptions.SSLError):
            return "has no certificate that this machine trusts; check MLFLOW_TRACKING_URI"
        if isinstance(cause, exceptions.ConnectionError | exceptions.Timeout):
            return "does not answer; check MLFLOW_TRACKING_URI"
        cause = cause.__cause__ or cause.__context__
    status = re.search(r"(?:error code|too many) (\d{3})", str(error))
    reason = f"HTTP {status[1]}" if status else re.sub(r"//\S*@", "//", one_line(error))
    if re.search("40[13]|UNAUTH|PERMISSION", reason):
        reason += "; check MLFLOW_TRACKING_USERNAME and _PASSWORD, or MLFLOW_TRACKING_TOKEN"
    return f"refused the request: {reason}"


def migrate(file: Path) -> None:
    """Write MLflow's tables into a new file."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    file.touch()
    SqlAlchemyStore(uri_of(file), (file.parent / ARTIFACTS).as_uri()).engine.dispose()


@cache
def open_store(uri: str) -> Store:
    return Store(uri)
