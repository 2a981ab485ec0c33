"""What a run was made with, and what has changed since."""

import json
import platform
import re
import subprocess
import sys
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, fields
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from roaf.conf.schema import SHORTCUTS
from roaf.experiments.errors import UserError
from roaf.experiments.moved import current_name
from roaf.experiments.planning.jobs import PARTS, Job
from roaf.experiments.planning.versions import Source, file_digest
from roaf.experiments.tracking.records import Record

CONFIG, PROVENANCE, SOURCES = "config.yaml", "provenance.json", "sources"  # a run's artifacts
PROVENANCE_FORMAT = 1
LIBRARIES = "roaf numpy scipy numba llvmlite pandas xarray netCDF4 dask hydra-core mlflow"
LARGE_FILE = 2**28  # bytes; a larger one is known by its size and date
YAML_WRITER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)  # the one in C is optional


@dataclass
class Provenance:
    """Each field maps a name to its version."""

    libraries: dict[str, str]
    commits: dict[str, str]  # of `roaf`, and of `yours`, the working directory
    sources: dict[str, str]  # the user's own modules; comments and layout do not count
    files: dict[str, str]

    @classmethod
    def of(cls, job: Job) -> "Provenance":
        return _snapshot(job)[0]


def write_origin(job: Job, folder: Path) -> None:
    """The artifacts that say how to repeat a run."""
    provenance, copies = _snapshot(job)
    (folder / CONFIG).write_text(yaml.dump(job.config, None, YAML_WRITER, sort_keys=False), "utf-8")
    noted = {"format": PROVENANCE_FORMAT, "overrides": job.overrides, "folders": job.folders}
    (folder / PROVENANCE).write_text(json.dumps(noted | asdict(provenance), indent=1), "utf-8")
    for name, text in copies.items():
        path = folder / SOURCES / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text)


def stored_job(run: Record) -> Job:
    """The job that made a run. Its modules are looked for here, and then where they were."""
    try:
        with run.artifact(CONFIG) as path:
            config = yaml.safe_load(path.read_bytes())
    except FileNotFoundError as error:
        raise UserError(f"{error}, so it cannot be repeated") from error
    filter = config.get("filter", {})
    if filter.get("_target_") == "roaf.estimator.filters.APEF":
        filter.setdefault("form", "paper")  # the first release had no other
    for part in config.keys() & PARTS:
        config[part]["_target_"] = current_name(config[part]["_target_"])
    noted = _noted(run)
    names = {group: run.params[group] for group in (*PARTS, "size") if group in run.params}
    overrides = noted.get("overrides") or _overrides_in(run.run.info.run_name, config)
    folders = dict.fromkeys([str(Path.cwd().resolve()), *noted.get("folders", [])])
    curves = "compact" if run.compact else "full"
    return Job(config, names, tuple(overrides), tuple(folders), curves=curves)


def changes(run: Record, job: Job) -> dict[str, str]:
    """In words, by topic: what differs between then and now."""
    then, now = run.tags["roaf.code"], job.code
    said = {"Code": "the same" if then == now else f"changed, from version {then} to {now}"}
    if not (noted := _noted(run)):
        return said | {"Libraries, commits and files": "not recorded by the release that ran it"}
    before = Provenance(**{field.name: noted[field.name] for field in fields(Provenance)})
    today = Provenance.of(job)
    return said | {
        "Libraries": _in_words(_differences(before.libraries, today.libraries, versions=True)),
        "Commits": _in_words(_differences(before.commits, today.commits, versions=True)),
        "Your modules": _in_words(_differences(before.sources, today.sources)),
        "Input files": _in_words(_differences(before.files, today.files)),
    }


def _noted(run: Record) -> dict[str, Any]:
    try:
        with run.artifact(PROVENANCE) as path:
            noted = json.loads(path.read_bytes())
    except FileNotFoundError:
        return {}
    if noted["format"] > PROVENANCE_FORMAT:
        raise UserError(f"the run {run.id} is of a later release of roaf; upgrade")
    return noted


def _overrides_in(name: str, config: dict[str, Any]) -> Iterator[str]:
    """The releases kept the keys that were given only in a run's name, and without their group."""
    for word in re.split(r" (?=[\w.]+=)", name)[1:]:
        key = re.split("[.=]", word)[0]
        if key in (*SHORTCUTS, "model"):
            yield word
        elif part := next((part for part in PARTS if key in config.get(part, {})), None):
            yield f"{part}.{word}"


def _differences(
    before: Mapping[str, str], now: Mapping[str, str], versions: bool = False
) -> Iterator[str]:
    for name in sorted(before.keys() | now.keys()):
        if name not in now:
            yield f"{name} is gone"
        elif name not in before:
            yield f"{name} is new"
        elif before[name] != now[name]:
            yield f"{name} {before[name]} is now {now[name]}" if versions else f"{name} has changed"


def _in_words(differences: Iterator[str]) -> str:
    found = list(differences)
    more = f"; and {len(found) - 12} more" if len(found) > 12 else ""
    return "; ".join(found[:12]) + more or "the same"


_SNAPSHOTS: dict[Any, tuple[Provenance, dict[str, bytes]]] = {}


def _snapshot(job: Job) -> tuple[Provenance, dict[str, bytes]]:
    """The provenance, and the text of the user's own source files by a relative path.

    They are read once for all runs of one version, so that the later runs of a sweep do not record
    an edit that this process never loaded.
    """
    key = job.code, job.folders, tuple(job.files)
    if key not in _SNAPSHOTS:
        sources = {name: Source.read(name, path) for name, path in job.sources.items()}
        imported = {name.partition(".")[0] for each in sources.values() for name in each.imports}
        libraries = {name: _version(name) for name in [*LIBRARIES.split(), *sorted(imported)]}
        commits = {"roaf": _our_commit(), "yours": _commit(Path.cwd())}
        provenance = Provenance(
            {"python": platform.python_version()} | _known(libraries),
            _known(commits),
            {name: source.digest for name, source in sources.items()},
            {_shortened(path): _fingerprint(path) for path in job.files},
        )
        paths = {path.name: path for path in job.files if path.suffix == ".py"}
        paths |= {_place(name, path): path for name, path in job.sources.items()}
        copies = {name: path.read_bytes() for name, path in paths.items() if path.suffix == ".py"}
        _SNAPSHOTS[key] = provenance, copies
    return _SNAPSHOTS[key]


def _known(versions: Mapping[str, str | None]) -> dict[str, str]:
    return {name: version for name, version in versions.items() if version}


def _place(module: str, path: Path) -> str:
    """Where a module lies below a folder that it can be imported from."""
    return module.replace(".", "/") + ("/__init__.py" if path.stem == "__init__" else ".py")


def _shortened(path: Path) -> str:
    """From the working directory if it lies there, so that a project may move."""
    path = path.absolute()
    return (path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path).as_posix()


def _fingerprint(path: Path) -> str:
    status = path.stat()
    if status.st_size > LARGE_FILE:
        return f"{status.st_size} bytes, modified at {status.st_mtime:.0f}"
    return f"sha256:{file_digest(path)}"


@cache
def _version(library: str) -> str | None:
    """Of a distribution, or of the one that has a module of this name."""
    if library in sys.stdlib_module_names:
        return None
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return str(getattr(sys.modules.get(library), "__version__", "")) or None


@cache
def _our_commit() -> str | None:
    """An environment may lie inside a user's repository, so this very file must be tracked."""
    here = Path(__file__).resolve()
    if _git(here.parent, "ls-files", here.name):
        return _commit(here.parent)
    installed_from = json.loads(metadata.distribution("roaf").read_text("direct_url.json") or "{}")
    return installed_from.get("vcs_info", {}).get("commit_id")


def _commit(folder: Path) -> str | None:
    """With `-dirty` appended if a tracked file has been edited."""
    commit = _git(folder, "rev-parse", "HEAD")
    edited = commit and _git(folder, "status", "--porcelain", "--untracked-files=no")
    return f"{commit}-dirty" if edited else commit


def _git(folder: Path, *words: str) -> str | None:
    command = "git", "--no-optional-locks", "-C", str(folder), *words
    try:
        done = subprocess.run(command, capture_output=True, timeout=20, check=True)
    except (OSError, subprocess.SubprocessError):  # no git, or no repository
        return None
    return done.stdout.decode(errors="replace").strip()
