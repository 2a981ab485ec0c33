"""Stored runs as pandas and xarray objects."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roaf.conf.schema import SHORTCUTS
from roaf.experiments.errors import UserError, suggest
from roaf.experiments.planning.jobs import PARTS
from roaf.experiments.tracking.location import require_existing, shown, store_uri, uri_of
from roaf.experiments.tracking.records import Record, experiment_names, records
from roaf.experiments.tracking.store import Store, open_store
from roaf.experiments.tracking.writing import member_tag

NAMED = (*PARTS, "size")  # these hold the name of an option, which may look like a number
FIRST = (*NAMED, *SHORTCUTS, "seed")
INTEGER = re.compile(r"-?(0|[1-9]\d{0,17})")
NUMBER = re.compile(r"-?((0|[1-9]\d*)(\.\d+)?(e[-+]\d+)?|inf|nan)")


def load_runs(
    experiment: str | None = None,
    *,
    sweep: str | None = None,
    store: str | Path | None = None,
    newest: bool = True,
) -> pd.DataFrame:
    """A table of stored runs, with one row for each, in the order in which they were started.

    Args:
        experiment: Its name, such as "lorenz". The default is all of them.
        sweep: Only the runs of the sweep of this name, with those that it skipped.
        store: The file `mlflow.db`, its folder, or an MLflow tracking URI. The default is the
            store that `roaf run` would use here.
        newest: Take only runs that finished or diverged, and of several versions of one run only
            the one that a command asked for last. With False, every attempt gets a row.

    Returns:
        The columns `run_id` and `name`; the short settings, such as `filter`, `L`, `m` and
            `seed`; `diverged` and `status`; every metric, such as `rms`; every setting under its
            dotted key; and `started`, `sweep` and `code`. A run that diverged has no `rms`.
    """
    opened = _open(store)
    table = _table(_selected(opened, experiment, sweep, newest))
    if store is not None:  # for `load_curves`
        table.attrs["store"] = opened.uri
    return table


def load_curves(
    runs: str | pd.DataFrame | None = None,
    names: str | Sequence[str] | None = None,
    *,
    sweep: str | None = None,
    store: str | Path | None = None,
    newest: bool = True,
) -> xr.Dataset:
    """The whole curves of stored runs, however they were stored.

    Args:
        runs: An experiment's name, or rows of a table from `load_runs`.
        names: The curves, such as "rms_filtered". The default is all that the runs have.
        sweep: As for `load_runs`, unless `runs` is a table.
        store: As for `load_runs`. A table remembers its own.
        newest: As for `load_runs`, unless `runs` is a table.

    Returns:
        A variable of shape (run, step) for each curve, with NaN where a run has no value. In a
            twin experiment, step k is cycle k, counted from 1. `run` is the run's ID. Its name,
            `diverged`, the short settings and all settings that differ are further coordinates.
    """
    if isinstance(runs, pd.DataFrame):
        if sweep is not None:
            raise UserError("give `sweep` to load_runs, since `runs` is already a table")
        chosen = _listed(_open(runs.attrs.get("store") if store is None else store), runs)
    else:
        chosen = _selected(_open(store), runs, sweep, newest)
    wanted = None if names is None else [names] if isinstance(names, str) else list(names)
    curves = [run.curves(wanted) for run in chosen]
    present = sorted({name for each in curves for name in each})
    for name in wanted or ():
        if chosen and name not in present:
            known = chosen[-1].curves()
            raise UserError(f"none of these runs has a curve {name!r}; {suggest(name, known)}")
    steps = max((len(curve) for each in curves for curve in each.values()), default=0)
    arrays = {name: np.full((len(chosen), steps), np.nan) for name in wanted or present}
    for row, each in enumerate(curves):
        for name, curve in each.items():
            arrays[name][row, : len(curve)] = curve
    labels = {key: values for key, values in _labels(chosen).items() if key not in arrays}
    return xr.Dataset(
        {name: (("run", "step"), values) for name, values in arrays.items()},
        {key: ("run", values) for key, values in labels.items()} | {"step": np.arange(steps) + 1},
    )


def _open(store: str | Path | None) -> Store:
    if store is None or "://" in str(store):
        uri = store_uri(None if store is None else str(store))
    else:
        path = Path(store).expanduser().resolve()
        uri = uri_of(path / "mlflow.db" if path.is_dir() else path)
    require_existing(uri)
    return open_store(uri)


def _selected(
    store: Store, experiment: str | None, sweep: str | None, newest: bool
) -> list[Record]:
    names = experiment_names(store)
    if not isinstance(experiment, str | None):
        raise UserError(f"experiment must be one name, such as 'lorenz', not {experiment!r}")
    if experiment is not None and experiment not in names:
        hint = suggest(experiment, names)
        raise UserError(f"{shown(store.uri)} has no experiment {experiment!r}; {hint}")
    runs = [run for name in names if experiment in (None, name) for run in records(store, name)]
    if sweep is not None:
        members = [run for run in runs if sweep in _sweeps(run)]
        if not members:
            known = {name for run in runs for name in _sweeps(run)}
            raise UserError(f"there is no sweep {sweep!r}; {suggest(sweep, known)}")
        runs = members
    return sorted(_newest(runs) if newest else runs, key=lambda run: run.run.info.start_time)


def _sweeps(run: Record) -> set[str]:
    """The sweep that made it, and those that skipped it."""
    prefix = member_tag("")
    names = {tag.removeprefix(prefix) for tag in run.tags if tag.startswith(prefix)}
    return names | ({run.tags["sweep"]} if "sweep" in run.tags else set())


def _newest(runs: list[Record]) -> list[Record]:
    """Two runs are versions of one if they have the same options, seed and settings. Releases
    differ in their keys, so for two of one name only the keys that both have are compared."""
    kept, seen = [], set()
    namesakes: dict[Any, list[Record]] = defaultdict(list)
    for run in sorted((run for run in runs if run.ended), key=lambda run: -run.requested):
        options = tuple(run.params.get(key) for key in (*NAMED, "seed"))
        identity = options, frozenset(run.settings.items())
        others = namesakes[options, run.run.info.run_name]
        if identity not in seen and not any(_agree(run, other) for other in others):
            kept.append(run)
            others.append(run)
        seen.add(identity)
    return kept


def _agree(run: Record, other: Record) -> bool:
    return all(other.settings.get(key, value) == value for key, value in run.settings.items())


def _listed(store: Store, table: pd.DataFrame) -> list[Record]:
    if "run_id" not in table:
        raise UserError("the table of runs needs its column run_id")
    names = set(table["experiment"].dropna()) if "experiment" in table else experiment_names(store)
    by_id = {run.id: run for name in names for run in records(store, name)}
    if missing := [run_id for run_id in table["run_id"] if run_id not in by_id]:
        raise UserError(f"{shown(store.uri)} has no run {missing[0]}; say which `store` has it")
    return [by_id[run_id] for run_id in table["run_id"]]


def _table(runs: list[Record]) -> pd.DataFrame:
    settings = _settings(runs)
    columns: dict[str, Any] = {
        "run_id": [run.id for run in runs],
        "name": [run.run.info.run_name for run in runs],
    }
    columns |= {key: settings[key] for key in FIRST if key in settings}
    columns["diverged"] = np.array([run.ended and not run.finished for run in runs], bool)
    columns["status"] = [run.run.info.status for run in runs]
    last = {
        "started": pd.to_datetime([run.run.info.start_time for run in runs], unit="ms", utc=True),
        "sweep": [run.tags.get("sweep") for run in runs],
        "code": [run.tags.get("roaf.code") for run in runs],
    }
    taken = {*FIRST, *columns, *settings, *last}
    for name in ["rms", *sorted({name for run in runs for name in run.metrics} - {"rms"})]:
        values = np.array([run.metrics.get(name, np.nan) for run in runs], float)
        columns[f"metrics.{name}" if name in taken else name] = values
    return pd.DataFrame(columns | settings | last)


def _labels(runs: list[Record]) -> dict[str, Any]:
    """Coordinates along `run`, in types that NetCDF can hold."""
    labels = {
        "run": np.array([run.id for run in runs], str),
        "name": np.array([run.run.info.run_name for run in runs], str),
        "diverged": np.array([run.ended and not run.finished for run in runs], bool),
    }
    for key, column in _settings(runs).items():
        if key in FIRST or column.nunique(dropna=False) > 1:
            if not pd.api.types.is_numeric_dtype(column):
                labels[key] = np.array(["" if pd.isna(x) else str(x) for x in column])
            elif column.hasnans:
                labels[key] = column.to_numpy(float, na_value=np.nan)
            else:
                labels[key] = column.to_numpy()
    return labels


def _settings(runs: list[Record]) -> dict[str, pd.Series]:
    params = [run.params | run.settings for run in runs]
    return {
        key: _typed([each.get(key) for each in params], as_text=key in NAMED)
        for key in sorted({key for each in params for key in each})
    }


def _typed(texts: list[str | None], as_text: bool) -> pd.Series:
    """MLflow keeps a setting as text. A column gets the narrowest type that holds all of it."""
    parsed = {text: text if as_text else _value(text) for text in set(texts)}
    values = [parsed[text] for text in texts]
    kinds = {type(value) for value in parsed.values() if value is not None}
    gaps = None in parsed.values()
    if kinds == {bool}:
        return pd.Series(values, dtype="boolean" if gaps else bool)
    if kinds == {int}:
        return pd.Series(values, dtype="Int64" if gaps else "int64")
    if kinds <= {int, float}:
        return pd.Series(values, dtype=float)
    return pd.Series(values, dtype=None if kinds == {str} else object)


def _value(text: str | None) -> Any:
    if text is None or text == "None":
        return None
    if text in ("True", "False"):
        return text == "True"
    if INTEGER.fullmatch(text):
        return int(text)
    return float(text) if NUMBER.fullmatch(text) else text
