"""Opening the MLflow store: `mlflow.db` in the working directory, or MLFLOW_TRACKING_URI."""

import logging
import os
import sqlite3
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock

from roaf.experiments.errors import UserError, one_line
from roaf.experiments.files import atomic

FORMAT = 1  # of a run's params, tags and artifacts
ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",  # its default would wait for minutes
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
}


def store_uri() -> str:
    uri = os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///mlflow.db"
    path = database(uri)
    return uri if path is None else f"sqlite:///{path}"


def database(uri: str) -> Path | None:
    """The file of an embedded store."""
    embedded = uri.startswith("sqlite:///")
    return Path(uri.removeprefix("sqlite:///")).resolve() if embedded else None


class Store:
    def __init__(self, uri: str) -> None:
        for name, value in ENVIRONMENT.items():
            os.environ.setdefault(name, value)
        from mlflow import MlflowClient

        for name in "mlflow", "alembic", "urllib3":
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self.uri, self.file = uri, database(uri)
        self._experiments: dict[str, str] = {}
        try:
            if self.file and not (self.file.exists() and self.file.stat().st_size):
                _create(self.file)
            if self.file:
                _relocate(self.file)
            self.client: Any = MlflowClient(uri)
            self.client.search_experiments(max_results=1)
        except Exception as error:
            if uri.startswith("http"):
                raise UserError(
                    f"the tracking server {uri} does not answer; check MLFLOW_TRACKING_URI"
                ) from error
            raise UserError(
                f"cannot open the store {self.file or uri}: {one_line(error)}"
            ) from error

    def experiment_id(self, name: str) -> str:
        """The MLflow experiment of that name, created or restored if need be."""
        from mlflow.exceptions import MlflowException

        if name not in self._experiments:
            if (found := self.client.get_experiment_by_name(name)) is None:
                place = self.file and (self.file.parent / "mlruns" / name).as_uri()
                try:
                    self.client.create_experiment(
                        name, place, {"mlflow.experimentKind": "custom_model_development"}
                    )
                except MlflowException:  # fine if another process was quicker
                    if self.client.get_experiment_by_name(name) is None:
                        raise
                found = self.client.get_experiment_by_name(name)
            if found.lifecycle_stage == "deleted":
                self.client.restore_experiment(found.experiment_id)
            self._experiments[name] = found.experiment_id
        return self._experiments[name]


def _create(file: Path) -> None:
    """MLflow's migration survives neither a second process nor being stopped, so it runs under a
    lock and another name."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    with FileLock(f"{file}.lock"):
        if not (file.exists() and file.stat().st_size):
            with atomic(file) as temporary:
                temporary.touch()
                SqlAlchemyStore(
                    f"sqlite:///{temporary}", str(file.parent / "mlruns")
                ).engine.dispose()


def _relocate(file: Path) -> None:
    """Artifact paths are absolute: after the folder has moved, point ours at its new place."""
    with closing(sqlite3.connect(file, timeout=60)) as db, db:
        for number, name, old in db.execute(
            "SELECT experiment_id, name, artifact_location FROM experiments"
        ).fetchall():
            new = file.parent / "mlruns" / name
            if (
                old != new.as_uri()
                and old.startswith("file:")
                and old.endswith(f"/mlruns/{name}")
                and new.is_dir()
                and os.access(file, os.W_OK)
            ):
                db.execute(
                    "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
                    (new.as_uri(), number),
                )
                db.execute(
                    "UPDATE runs SET artifact_uri = replace(artifact_uri, ?, "
                    "?) WHERE experiment_id = ?",
                    (old, new.as_uri(), number),
                )


@cache
def open_store(uri: str) -> Store:
    return Store(uri)
