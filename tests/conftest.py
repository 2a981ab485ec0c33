import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from roaf.experiments.tracking import store

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]
DATA = (ROOT / os.environ.get("ROAF_TEST_DATA", "../shared/data")).resolve()


@pytest.fixture
def data():
    """The path of a public data file, or a skip."""

    def find(name):
        if not (DATA / name).exists():
            pytest.skip(f"needs {name}: set ROAF_TEST_DATA to the folder of public test data")
        return DATA / name

    return find


@pytest.fixture(scope="session")
def quick_migration(tmp_path_factory):
    """MLflow takes seconds to make its tables, so they are made once and then copied."""
    template, migrate = tmp_path_factory.mktemp("store") / "empty.db", store.migrate

    def copy(file):
        if not template.exists():
            migrate(template)
        shutil.copy(template, file)

    return copy


@pytest.fixture
def folder(tmp_path, monkeypatch, quick_migration):
    """An empty working directory, so an empty store."""
    monkeypatch.setattr(store, "migrate", quick_migration)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.delenv("ROAF_CACHE", raising=False)
    return tmp_path


@pytest.fixture
def shared_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("ROAF_CACHE", str(tmp_path_factory.getbasetemp() / "ocean"))


@pytest.fixture
def roaf(folder, capsys):
    """Run the command line in this process. Returns all that it printed."""
    from roaf.experiments.cli import main

    def call(*arguments, status=0):
        code = main([str(argument) for argument in arguments])
        printed = "".join(capsys.readouterr())
        assert code == status, printed
        assert "Traceback" not in printed
        return printed

    return call
