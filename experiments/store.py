"""Opening the MLflow store: `mlflow.db` in the working directory, or MLFLOW_TRACKING_URI."""

import logging
import os
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock

FORMAT = 1  # of a run's params, tags and artifacts


def quiet_environment() -> None:
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_DISABLE_AGENT_HINT", "1")
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")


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
        quiet_environment()
        from mlflow import MlflowClient

        logging.getLogger("mlflow").setLevel(logging.ERROR)
        logging.getLogger("alembic").setLevel(logging.ERROR)
        self.uri, self.file = uri, database(uri)
        with self._lock():
            self.client: Any = MlflowClient(uri)
        self._experiments: dict[str, str] = {}

    def experiment_id(self, name: str) -> str:
        """The MLflow experiment of that name, created or restored if need be."""
        if name not in self._experiments:
            with self._lock():
                if (found := self.client.get_experiment_by_name(name)) is None:
                    place = self.file and (self.file.parent / "mlruns" / name).as_uri()
                    kind = {"mlflow.experimentKind": "custom_model_development"}
                    self.client.create_experiment(name, place, kind)
                    found = self.client.get_experiment_by_name(name)
                if found.lifecycle_stage == "deleted":
                    self.client.restore_experiment(found.experiment_id)
            self._experiments[name] = found.experiment_id
        return self._experiments[name]

    def _lock(self) -> AbstractContextManager[Any]:
        """Two processes that create a database at once would crash in its migration."""
        return FileLock(f"{self.file}.lock") if self.file else nullcontext()


@cache
def open_store(uri: str) -> Store:
    return Store(uri)
