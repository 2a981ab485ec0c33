"""Reading and writing runs: through MLflow's client, or by SQL on an embedded store's tables.

The client takes milliseconds for each run that it reads and each tag that it sets, and longer to
log a curve than a filter takes to make it.
"""

import json
import math
import sqlite3
import time
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

Point = tuple[str, float, int]  # a metric's name, its value and its step
Texts = Mapping[str, str]

NEW_RUN: dict[str, Any] = {  # as MLflow fills in the table `runs`
    "status": "RUNNING",
    "lifecycle_stage": "active",
    "user_id": "unknown",
    "source_type": "UNKNOWN",
    "source_name": "",
    "source_version": "",
    "entry_point_name": "",
    "end_time": None,
    "deleted_time": None,
}
METRIC_COLUMNS = "key, value, step, timestamp, run_uuid, is_nan"
COLUMNS = {
    "metrics": METRIC_COLUMNS,
    "latest_metrics": METRIC_COLUMNS,
    "runs": ", ".join([*NEW_RUN, "run_uuid, name, experiment_id, start_time, artifact_uri"]),
    "params": "key, value, run_uuid",
    "tags": "key, value, run_uuid",
}
LISTED = "(SELECT value FROM json_each(?))"  # a list of any length, as one parameter


FEW = 200  # searches of a server; for more, it is quicker to read the whole experiment


@dataclass
class Tables:
    """Those of any store, through MLflow's client."""

    client: Any

    def search(self, experiment: str, query: str) -> list[Any]:
        """MLflow's `Run`s that a search in its own words finds, newest first."""
        found = self.client.get_experiment_by_name(experiment)
        runs: list[Any] = []
        token = None
        while found is not None and found.lifecycle_stage == "active":
            page = self.client.search_runs([found.experiment_id], query, page_token=token)
            runs += page
            if not (token := page.token):
                break
        return runs

    def runs(self, experiment: str, tag: str, values: Collection[str] | None) -> list[Any]:
        """The `Run`s that have the tag, with one of the values if any are given, newest first."""
        if values is not None and len(values) <= FEW:
            found = [self.search(experiment, f"tags.`{tag}` = '{value}'") for value in values]
            return sorted(chain(*found), key=lambda run: -run.info.start_time)
        runs = [run for run in self.search(experiment, "") if tag in run.data.tags]
        return [run for run in runs if values is None or run.data.tags[tag] in values]

    def history(self, run_id: str, names: Collection[str]) -> list[Point]:
        """All that was logged of these metrics."""
        metrics = chain(*(self.client.get_metric_history(run_id, name) for name in names))
        return [(metric.key, metric.value, metric.step) for metric in metrics]

    def create_run(self, experiment: Any, name: str, tags: Texts, params: Texts) -> str:
        """Start a run in one of MLflow's `Experiment`s. Returns its ID."""
        from mlflow.entities import Param

        run = self.client.create_run(experiment.experiment_id, tags=tags, run_name=name)
        self.client.log_batch(run.info.run_id, params=[Param(*param) for param in params.items()])
        return run.info.run_id

    def add_points(self, run_id: str, points: Collection[Point]) -> None:
        """Each name's points come in the order of their steps."""
        from mlflow.entities import Metric

        now = milliseconds()
        metrics = [Metric(name, value, now, step) for name, value, step in points]
        self.client.log_batch(run_id, metrics=metrics)

    def add_artifacts(self, run_id: str, folder: Path) -> None:
        self.client.log_artifacts(run_id, str(folder))

    def set_tag(self, run_ids: Iterable[str], tag: str, value: str) -> None:
        for run_id in run_ids:
            self.client.set_tag(run_id, tag, value)

    def delete_tag(self, run_ids: Iterable[str], tag: str) -> None:
        for run_id in run_ids:
            self.client.delete_tag(run_id, tag)

    def end(self, run_id: str, status: str) -> None:
        self.client.set_terminated(run_id, status)


@dataclass
class EmbeddedTables(Tables):
    """The same in SQL, for a file whose tables `are_known`."""

    file: Path

    def are_known(self) -> bool:
        with self._transaction() as database:
            return all(
                {column[1] for column in database.execute(f"PRAGMA table_info({table})")}
                == set(columns.split(", "))
                for table, columns in COLUMNS.items()
            )

    def runs(self, experiment: str, tag: str, values: Collection[str] | None) -> list[Any]:
        from mlflow.entities import Run, RunData, RunInfo

        columns = "experiment_id", "user_id", "status", "start_time", "end_time", "artifact_uri"
        # CROSS JOIN fixes the order in which SQLite visits the tables.
        query = (
            f"SELECT run_uuid, runs.name, {', '.join(columns)} FROM tags "
            "CROSS JOIN runs USING (run_uuid) CROSS JOIN experiments USING (experiment_id) "
            "WHERE experiments.name = ? AND key = ? "
            "AND experiments.lifecycle_stage = 'active' AND runs.lifecycle_stage = 'active' "
        )
        arguments = [experiment, tag]
        if values is not None:
            query += f"AND tags.value IN {LISTED} "
            arguments.append(json.dumps(list(values)))
        query += "ORDER BY start_time DESC, run_uuid"
        runs = []
        with self._transaction() as database:
            for run_id, name, *row in database.execute(query, arguments).fetchall():
                info: dict[str, Any] = dict(zip(columns, row, strict=True))
                info.update(experiment_id=str(row[0]), run_name=name, lifecycle_stage="active")
                run = Run(RunInfo(run_id, **info), RunData())
                _read_into(run, database)
                runs.append(run)
        return runs

    def history(self, run_id: str, names: Collection[str]) -> list[Point]:
        query = f"SELECT key, value, step FROM metrics WHERE run_uuid = ? AND key IN {LISTED}"
        with self._transaction() as database:
            arguments = run_id, json.dumps(list(names))
            return database.execute(f"{query} AND NOT is_nan", arguments).fetchall()

    def create_run(self, experiment: Any, name: str, tags: Texts, params: Texts) -> str:
        if not experiment.artifact_location.startswith("file:"):
            return super().create_run(experiment, name, tags, params)
        run_id = uuid.uuid4().hex
        row = NEW_RUN | {
            "run_uuid": run_id,
            "name": name,
            "experiment_id": int(experiment.experiment_id),
            "start_time": milliseconds(),
            "artifact_uri": f"{experiment.artifact_location.rstrip('/')}/{run_id}/artifacts",
        }
        with self._transaction() as database:
            places = ", ".join("?" * len(row))
            database.execute(
                f"INSERT INTO runs ({', '.join(row)}) VALUES ({places})", [*row.values()]
            )
            for table, texts in ("tags", {**tags, "mlflow.runName": name}), ("params", params):
                _insert(database, table, [(*text, run_id) for text in texts.items()])
        return run_id

    def add_points(self, run_id: str, points: Collection[Point]) -> None:
        now = milliseconds()
        rows = [(*point, now, run_id, 0) for point in points]
        with self._transaction() as database:
            insert = f"({METRIC_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?)"
            database.executemany(f"INSERT OR IGNORE INTO metrics {insert}", rows)
            last = {row[0]: row for row in rows}.values()
            database.executemany(f"INSERT OR IGNORE INTO latest_metrics {insert}", last)

    def set_tag(self, run_ids: Iterable[str], tag: str, value: str) -> None:
        with self._transaction() as database:
            _insert(database, "tags", [(tag, value, run_id) for run_id in run_ids])

    def delete_tag(self, run_ids: Iterable[str], tag: str) -> None:
        with self._transaction() as database:
            query = "DELETE FROM tags WHERE key = ? AND run_uuid = ?"
            database.executemany(query, [(tag, run_id) for run_id in run_ids])

    def add_artifacts(self, run_id: str, folder: Path) -> None:
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        with self._transaction() as database:
            query = "SELECT artifact_uri FROM runs WHERE run_uuid = ?"
            (place,) = database.execute(query, [run_id]).fetchone()
        if place.startswith("file:"):
            get_artifact_repository(place).log_artifacts(str(folder))
        else:
            super().add_artifacts(run_id, folder)

    def end(self, run_id: str, status: str) -> None:
        with self._transaction() as database:
            query = "UPDATE runs SET status = ?, end_time = ? WHERE run_uuid = ?"
            database.execute(query, [status, milliseconds(), run_id])

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self.file, timeout=60)) as database, database:
            yield database


def milliseconds() -> int:
    """The present time, as MLflow stores it."""
    return time.time_ns() // 10**6


def _insert(database: sqlite3.Connection, table: str, rows: list[tuple[str, str, str]]) -> None:
    query = f"INSERT OR REPLACE INTO {table} ({COLUMNS[table]}) VALUES (?, ?, ?)"
    database.executemany(query, rows)


def _read_into(run: Any, database: sqlite3.Connection) -> None:
    def select(columns: str) -> sqlite3.Cursor:
        return database.execute(f"SELECT {columns} WHERE run_uuid = ?", [run.info.run_id])

    run.data.params.update(select("key, value FROM params"))
    run.data.tags.update(select("key, value FROM tags"))
    metrics = select("key, value, is_nan FROM latest_metrics")
    run.data.metrics.update({key: math.nan if is_nan else value for key, value, is_nan in metrics})
