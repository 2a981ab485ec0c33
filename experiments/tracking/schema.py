"""Giving an embedded store the tables of the installed MLflow.

MLflow's migration survives neither a second process nor being stopped, so it runs under a lock, and
never on the store itself.
"""

import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import closing
from functools import cache
from pathlib import Path

from filelock import FileLock

from roaf.experiments.errors import UserError
from roaf.experiments.files import atomic
from roaf.experiments.tracking.location import ARTIFACTS, uri_of


def make_ready(file: Path, create: Callable[[Path], None]) -> None:
    """`create` the store if there is none, and upgrade it if an older MLflow made it."""
    if _is_filled(file) and not _older_revision(file):
        return
    artifacts = file.parent / ARTIFACTS
    artifacts.mkdir(parents=True, exist_ok=True)
    with FileLock(artifacts / ".lock"):
        if not _is_filled(file):
            with atomic(file) as temporary:
                create(temporary)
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
