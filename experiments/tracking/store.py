"""Opening the MLflow store, and its experiments."""

import logging
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock

from roaf.experiments.errors import UserError, one_line
from roaf.experiments.files import atomic
from roaf.experiments.tracking.location import ARTIFACTS, database, relocate, shown, uri_of
from roaf.experiments.tracking.tables import EmbeddedTables, Tables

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
                _make_ready(self.file)
            self.client: Any = MlflowClient(uri)
            self.client.search_experiments(max_results=1)
            self.tables = Tables(self.client)
            if self.file and (embedded := EmbeddedTables(self.client, self.file)).are_known():
                self.tables = embedded

    def follow_move(self) -> None:
        """Whoever writes artifacts, or lets MLflow read them, calls this first."""
        if self.file and os.access(self.file, os.W_OK):
            with self.explained("write to"):
                relocate(self.file)

    def experiment_id(self, name: str) -> str:
        return self.experiment(name).experiment_id

    def experiment(self, name: str) -> Any:
        """The MLflow experiment of that name, created if need be."""
        from mlflow.exceptions import MlflowException

        found = self.client.get_experiment_by_name(name)
        if found is not None and found.lifecycle_stage == "active":
            return found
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
            return self.client.get_experiment(self.client.create_experiment(name, place, kind))
        except MlflowException:  # fine if another process was quicker
            if (found := self.client.get_experiment_by_name(name)) is None:
                raise
            return found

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


def _make_ready(file: Path) -> None:
    """Create the store if there is none, and upgrade it if an older MLflow made it.

    MLflow's migration survives neither a second process nor being stopped, so it runs under a lock,
    and never on the store itself.
    """
    if _is_filled(file) and not _older_revision(file):
        return
    artifacts = file.parent / ARTIFACTS
    artifacts.mkdir(parents=True, exist_ok=True)
    with FileLock(artifacts / ".lock"):
        if not _is_filled(file):
            with atomic(file) as temporary:
                migrate(temporary)
        elif revision := _older_revision(file):
            _upgrade(file, file.with_name(f"{file.name}.{revision}.old"))


def _is_filled(file: Path) -> bool:
    return file.exists() and file.stat().st_size > 0


def _older_revision(file: Path) -> str | None:
    """The version of the store's tables, unless it is the installed MLflow's."""
    with closing(sqlite3.connect(file, timeout=60)) as database:
        if not database.execute("PRAGMA table_info(alembic_version)").fetchall():
            return None
        row = database.execute("SELECT version_num FROM alembic_version").fetchone()
    if row is None or row[0] == _revisions()[0]:
        return None
    if row[0] not in _revisions():
        raise UserError(f"{file} was made by a later MLflow than the one installed; upgrade mlflow")
    return row[0]


@cache
def _revisions() -> list[str]:
    """Those that the installed MLflow knows, newest first."""
    from alembic.script import ScriptDirectory
    from mlflow.store import db_migrations

    scripts = ScriptDirectory(db_migrations.__path__[0])
    return [script.revision for script in scripts.walk_revisions()]


def _upgrade(file: Path, kept: Path) -> None:
    """Upgrade a copy, and write that back in one transaction. The old contents go to `kept`."""
    if not os.access(file, os.W_OK):
        raise UserError(f"{file} is of an older MLflow and cannot be written; open a copy of it")
    print(f"Upgrading {file} for this MLflow. The old file stays as {kept.name}.", file=sys.stderr)
    with (
        closing(sqlite3.connect(file, timeout=60)) as store,
        tempfile.TemporaryDirectory(prefix=".upgrade", dir=file.parent) as folder,
    ):
        writes = store.execute("PRAGMA data_version").fetchone()
        with atomic(kept) as temporary, closing(sqlite3.connect(temporary)) as old:
            shutil.copymode(file, temporary)
            store.backup(old)
        copy = Path(shutil.copyfile(kept, Path(folder, file.name)))
        command = [sys.executable, "-m", "mlflow", "db", "upgrade", uri_of(copy)]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            lines = done.stderr.strip().splitlines() or ["it was stopped"]
            reason = next((line for line in reversed(lines) if "Error" in line), lines[-1])
            raise UserError(f"MLflow cannot upgrade {file}, which is unchanged: {reason}")
        if store.execute("PRAGMA data_version").fetchone() != writes:
            raise UserError(f"another program is writing to {file}; try again once it has ended")
        with closing(sqlite3.connect(copy)) as upgraded:
            upgraded.backup(store)


def migrate(file: Path) -> None:
    """Write MLflow's tables into a new file."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    file.touch()
    SqlAlchemyStore(uri_of(file), (file.parent / ARTIFACTS).as_uri()).engine.dispose()


@cache
def open_store(uri: str) -> Store:
    return Store(uri)
