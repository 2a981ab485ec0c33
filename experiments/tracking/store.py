"""Opening the MLflow store, and its experiments."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock

from roaf.experiments.errors import UserError, one_line
from roaf.experiments.files import atomic
from roaf.experiments.tracking.location import ARTIFACTS, database, relocate, shown, uri_of

FORMAT = 1  # of a run's params, tags and artifacts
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
    """Opening one that exists changes nothing in it."""

    def __init__(self, uri: str) -> None:
        for name, value in ENVIRONMENT.items():
            os.environ.setdefault(name, value)
        from mlflow import MlflowClient

        for name in "mlflow", "alembic", "urllib3":
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self.uri, self.file = uri, database(uri)
        with self.explained("open"):
            if self.file and not _is_filled(self.file):
                _create(self.file)
            self.client: Any = MlflowClient(uri)
            self.client.search_experiments(max_results=1)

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


def _is_filled(file: Path) -> bool:
    return file.exists() and file.stat().st_size > 0


def _create(file: Path) -> None:
    """MLflow's migration survives neither a second process nor being stopped, so it runs under a
    lock and another name."""
    artifacts = file.parent / ARTIFACTS
    artifacts.mkdir(parents=True, exist_ok=True)
    with FileLock(artifacts / ".lock"):
        if not _is_filled(file):
            with atomic(file) as temporary:
                migrate(temporary)


def migrate(file: Path) -> None:
    """Write MLflow's tables into a new file."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    file.touch()
    SqlAlchemyStore(uri_of(file), (file.parent / ARTIFACTS).as_uri()).engine.dispose()


@cache
def open_store(uri: str) -> Store:
    return Store(uri)
