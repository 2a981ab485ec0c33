"""Where a store is, and where its artifacts are after its folder has moved."""

import os
import re
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit
from urllib.request import url2pathname

from sqlalchemy import URL, make_url

from roaf.experiments.errors import UserError

ARTIFACTS = "mlruns"  # the folder beside an embedded store


def store_uri(given: str | None = None) -> str:
    """The given one, MLFLOW_TRACKING_URI, or `mlflow.db` here, in a form that holds in any working
    directory."""
    uri = given or os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///mlflow.db"
    if not re.match(r"\w[\w+.-]+:|databricks", uri):
        return Path(uri).expanduser().resolve().as_uri()
    file = database(uri)
    return uri if file is None else uri_of(file, dict(make_url(uri).query))


def uri_of(file: Path, options: dict | None = None) -> str:
    """Versions of SQLAlchemy read `%` and `?` differently, so SQLite itself decodes such a path.
    Its slashes are encoded too, or MLflow would make folders of the encoded names."""
    name, options = file.as_posix(), dict(options or {})
    if re.search(r"[%?#]", name) or "uri" in options:
        name, options["uri"] = "file:" + quote(name, safe=""), "true"
    return URL.create("sqlite", database=name, query=options).render_as_string()


def database(uri: str) -> Path | None:
    """The file of an embedded store."""
    if not re.match(r"sqlite(\+\w+)?:", uri):
        return None
    url = make_url(uri) if "://" in uri else None
    if url is None or url.host or url.database in (None, "", ":memory:"):
        raise UserError(f"MLFLOW_TRACKING_URI must name a file, as sqlite:///runs.db, not {uri}")
    name = str(url.database)
    if "uri" in url.query:
        name = unquote(name.removeprefix("file:"))
    return Path(name).expanduser().resolve()


def shown(uri: str) -> str:
    """For a message, and so without a password."""
    return str(database(uri) or re.sub(r"(://[^/:@]*):[^/]*@", r"\1:***@", uri))


def require_existing(uri: str) -> None:
    if (file := database(uri)) and not file.exists():
        raise UserError(
            f"there is no {file.name} in {file.parent}; run `roaf run` or `roaf reproduce` first"
        )


def moved(file: Path, artifact_uri: str) -> Path | None:
    """MLflow stores absolute paths. This is where one of them lies beside `file` today, if any."""
    if not artifact_uri.startswith("file:"):
        return None
    parts = Path(url2pathname(urlsplit(artifact_uri).path)).parts
    if ARTIFACTS not in parts:
        return None
    folder = file.parent.joinpath(*parts[len(parts) - 1 - parts[::-1].index(ARTIFACTS) :])
    return folder if folder.is_dir() else None


def relocate(file: Path) -> None:
    """Write the artifacts' present place into the store, for MLflow's own use."""
    with closing(sqlite3.connect(file, timeout=60)) as connection, connection:
        experiments = connection.execute("SELECT experiment_id, artifact_location FROM experiments")
        for number, old in experiments.fetchall():
            if (folder := moved(file, old)) and (new := folder.as_uri()) != old:
                connection.execute(
                    "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
                    (new, number),
                )
                connection.execute(
                    "UPDATE runs SET artifact_uri = replace(artifact_uri, ?, ?) "
                    "WHERE experiment_id = ?",
                    (old, new, number),
                )
