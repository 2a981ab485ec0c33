"""Stores of other versions of MLflow."""

import sqlite3
import subprocess
from contextlib import closing

import pytest
import sqlalchemy
from alembic import command
from mlflow.store.db.utils import _get_alembic_config
from mlflow.store.tracking.dbmodels.initial_models import Base
from processes import start

from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import open_store

OLD = "451aebb31d03"  # the first revision of MLflow's tables, which every later MLflow knows


def contents(file):
    with closing(sqlite3.connect(file)) as database:
        return list(database.iterdump())


@pytest.fixture
def old_store(folder):
    file = folder / "mlflow.db"
    engine = sqlalchemy.create_engine(f"sqlite:///{file}")
    Base.metadata.create_all(engine)
    engine.dispose()
    command.upgrade(_get_alembic_config(f"sqlite:///{file}"), OLD)
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("INSERT INTO experiments VALUES (7, 'mine', 'file:///nowhere', 'active')")
    return file


@pytest.mark.slow
def test_two_commands_upgrade_an_old_store_once_and_keep_the_old_file(old_store):
    before = contents(old_store)
    both = [start("run", "experiment=subspace", f"seed={seed}") for seed in (0, 1)]
    printed = "".join(process.communicate(timeout=240)[0] for process in both)
    assert [process.returncode for process in both] == [0, 0], printed
    assert printed.count("Upgrading") == 1
    assert contents(old_store.with_name(f"mlflow.db.{OLD}.old")) == before
    store = open_store(store_uri())
    assert len(records(store, "subspace")) == 2 and store.experiment_id("mine") == "7"


@pytest.mark.parametrize("trouble", ["MLflow cannot upgrade", "another program is writing"])
def test_an_upgrade_that_goes_wrong_loses_nothing(roaf, old_store, monkeypatch, trouble):
    expected = []

    def upgrade(words, **options):
        with closing(sqlite3.connect(words[-1].removeprefix("sqlite:///"))) as copy:
            copy.execute("DROP TABLE params")
        if "writing" in trouble:
            with closing(sqlite3.connect(old_store)) as database, database:
                database.execute("UPDATE experiments SET name = 'renamed'")
        expected.extend(contents(old_store))
        return subprocess.CompletedProcess(words, int("cannot" in trouble), "", "")

    monkeypatch.setattr(subprocess, "run", upgrade)
    assert trouble in roaf("figures", status=2)
    assert contents(old_store) == expected and any("TABLE params" in line for line in expected)


def test_a_store_of_a_later_mlflow_is_left_alone(roaf, old_store):
    with closing(sqlite3.connect(old_store)) as database, database:
        database.execute("UPDATE alembic_version SET version_num = 'future'")
    before = old_store.read_bytes()
    assert "later MLflow" in roaf("figures", status=2)
    assert old_store.read_bytes() == before
