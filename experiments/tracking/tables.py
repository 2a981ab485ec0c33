"""The short way into an embedded store: SQL on MLflow's own tables.

MLflow's client takes milliseconds for each run that it reads and each tag that it sets, and longer
to log a curve than a filter takes to make it. A store that is not embedded, or whose tables are not
the ones named here, is reached through the client alone.
"""

import json
import math
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Point = tuple[str, float, int]  # a metric's name, its value and its step

METRIC_COLUMNS = "key, value, step, timestamp, run_uuid, is_nan"
COLUMNS = {
    "metrics": METRIC_COLUMNS,
    "latest_metrics": METRIC_COLUMNS,
    "params": "key, value, run_uuid",
    "tags": "key, value, run_uuid",
}
LISTED = "(SELECT value FROM json_each(?))"  # a list of any length, as one parameter


@dataclass
class Tables:
    file: Path

    def are_known(self) -> bool:
        with self._transaction() as database:
            return all(
                {column[1] for column in database.execute(f"PRAGMA table_info({table})")}
                == set(columns.split(", "))
                for table, columns in COLUMNS.items()
            )

    def runs(self, experiment: str, tag: str, values: Collection[str] | None) -> list[Any]:
        """MLflow's `Run`s that have the tag, with one of the values if given, newest first."""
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
                info = dict(zip(columns, row, strict=True)) | {"experiment_id": str(row[0])}
                info |= {"run_name": name, "lifecycle_stage": "active"}
                run = Run(RunInfo(run_id, **info), RunData())
                _read_into(run, database)
                runs.append(run)
        return runs

    def history(self, run_id: str, name: str) -> list[Point]:
        query = "SELECT key, value, step FROM metrics WHERE run_uuid = ? AND key = ? AND NOT is_nan"
        with self._transaction() as database:
            return database.execute(query, [run_id, name]).fetchall()

    def add_params(self, run_id: str, params: Mapping[str, str]) -> None:
        self._insert("params", [(key, value, run_id) for key, value in params.items()])

    def add_points(self, run_id: str, points: Collection[Point], time: int) -> None:
        """Each name's points come in the order of their steps. MLflow keeps the last twice."""
        rows = [(*point, time, run_id, 0) for point in points]
        with self._transaction() as database:
            insert = f"({METRIC_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?)"
            database.executemany(f"INSERT OR IGNORE INTO metrics {insert}", rows)
            last = {row[0]: row for row in rows}.values()
            database.executemany(f"INSERT OR IGNORE INTO latest_metrics {insert}", last)

    def set_tag(self, run_ids: Iterable[str], tag: str, value: str) -> None:
        self._insert("tags", [(tag, value, run_id) for run_id in run_ids])

    def delete_tag(self, run_ids: Iterable[str], tag: str) -> None:
        with self._transaction() as database:
            query = "DELETE FROM tags WHERE key = ? AND run_uuid = ?"
            database.executemany(query, [(tag, run_id) for run_id in run_ids])

    def artifact_uri(self, run_id: str) -> str:
        with self._transaction() as database:
            query = "SELECT artifact_uri FROM runs WHERE run_uuid = ?"
            return database.execute(query, [run_id]).fetchone()[0]

    def end(self, run_id: str, status: str, time: int) -> None:
        with self._transaction() as database:
            query = "UPDATE runs SET status = ?, end_time = ? WHERE run_uuid = ?"
            database.execute(query, [status, time, run_id])

    def _insert(self, table: str, rows: list[tuple[str, str, str]]) -> None:
        with self._transaction() as database:
            query = f"INSERT OR REPLACE INTO {table} ({COLUMNS[table]}) VALUES (?, ?, ?)"
            database.executemany(query, rows)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self.file, timeout=60)) as database, database:
            yield database


def _read_into(run: Any, database: sqlite3.Connection) -> None:
    def select(columns: str) -> sqlite3.Cursor:
        return database.execute(f"SELECT {columns} WHERE run_uuid = ?", [run.info.run_id])

    run.data.params.update(select("key, value FROM params"))
    run.data.tags.update(select("key, value FROM tags"))
    metrics = select("key, value, is_nan FROM latest_metrics")
    run.data.metrics.update({key: math.nan if is_nan else value for key, value, is_nan in metrics})
