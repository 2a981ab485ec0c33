"""The files, folders, programs and functions that settings name."""

import glob
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from roaf.experiments.files import expand
from roaf.experiments.planning.versions import Source, file_digest, is_users

PATH_KEYS = {"data", "obs", "command", "files", "restart"}  # among the keys of roaf's own classes
OUTPUTS = re.compile(r"mlflow\.db.*|mlruns|figures|__pycache__|\.roaf|\.git|\.venv")
MOST_FILES = 20_000  # under one folder or pattern
MOST_BYTES = 2**30  # of those that are read; of more, the sizes and dates are compared


class Text(NamedTuple):
    value: str
    open_ended: bool  # whether it may be a folder, a pattern or a command, and not only a file


def texts(node: Any, key: str = "", ours: bool = True) -> Iterator[Text]:
    """Every text in a config. What a user's class does with one is not known."""
    if isinstance(node, dict):
        ours = str(node["_target_"]).startswith("roaf.") if "_target_" in node else ours
        for name, value in node.items():
            if name != "_target_":
                yield from texts(value, str(name), ours)
    elif isinstance(node, list):
        for value in node:
            yield from texts(value, key, ours)
    elif isinstance(node, str) and node.strip():
        yield Text(node, key in PATH_KEYS or not ours)


@dataclass
class Inputs:
    """Digests of what some texts name, and the dotted names of the user's code among them.

    `surroundings` are folders and programs on PATH. A run may write to the first, and the second
    may differ from one machine of a cluster to the next.
    """

    files: list[Any] = field(default_factory=list)
    surroundings: list[Any] = field(default_factory=list)
    modules: list[str] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)  # of all the files behind the digests

    @classmethod
    def named_by(cls, named: Iterable[Text]) -> "Inputs":
        inputs, previous = cls(), ""
        for text in named:
            if not inputs._add_path(text.value, text.open_ended):
                for word in re.split(r"[\s=,;'\"]+", text.value):
                    inputs._add_word(word, text.open_ended, is_module=previous == "-m")
                    previous = word
        return inputs

    def _add_path(self, text: str, open_ended: bool) -> bool:
        """Returns whether the text names any file or folder."""
        path = _expanded(text)
        if os.path.isfile(path):
            self._add_file(Path(path))
        elif open_ended and os.path.isdir(path):
            if Path(path).resolve() not in (Path.home(), Path(Path.cwd().anchor)):
                self.surroundings.append(self._listing(text, _below(path), path))
            return False  # a program may have the same name
        elif open_ended and glob.has_magic(path):
            matches = glob.iglob(path, recursive=True)
            kept = (match for match in matches if not OUTPUTS.fullmatch(Path(match).name))
            if not (
                listing := self._listing(text, (file for m in kept for file in _below(m)), ".")
            ):
                return False
            self.files.append(listing)
        else:
            return False
        return True

    def _add_word(self, word: str, open_ended: bool, is_module: bool) -> None:
        """One word of a text such as `mpirun model --namelist=run.nml`."""
        if open_ended and os.path.isfile(path := _expanded(word)):
            self._add_file(Path(path))
        elif open_ended and (program := shutil.which(word, os.X_OK | os.R_OK)):
            self.surroundings.append(file_digest(Path(program)))
            self.paths.append(Path(program))
        elif re.fullmatch(r"\w+([.:]\w+)*", word) and (is_module or not word.isidentifier()):
            self.modules += [word] * is_users(word)

    def _add_file(self, path: Path) -> None:
        """With a Python script come the modules beside it that it imports."""
        found = [path]
        for script in found:
            if script.suffix == ".py":
                names = {name.partition(".")[0] for name in Source.read("", script).imports}
                beside = [script.with_name(f"{name}.py") for name in sorted(names) if name]
                found += [file for file in beside if file.is_file() and file not in found]
        self.files += map(file_digest, found)
        self.paths += found

    def _listing(self, text: str, files: Iterable[str], root: str) -> list[Any]:
        paths = [Path(name) for name in sorted(islice(files, MOST_FILES + 1))]
        if len(paths) > MOST_FILES:
            print(
                f"Note: {text} has over {MOST_FILES:,} files. After changing one, use --force.",
                file=sys.stderr,
            )
            return []
        self.paths += paths
        stats = [path.stat() for path in paths]
        small = sum(stat.st_size for stat in stats) <= MOST_BYTES
        return [
            (path.name if root == "." else os.path.relpath(path, root))
            + (file_digest(path) if small else f" {stat.st_size} {stat.st_mtime_ns}")
            for path, stat in zip(paths, stats, strict=True)
        ]


def require_data(config: dict[str, Any]) -> None:
    """Raise UserError if the files that one of roaf's experiments reads are not there."""
    node = config["experiment"]
    if str(node.get("_target_")).startswith("roaf."):
        for key in "data", "obs":
            if isinstance(node.get(key), str):
                expand(node[key])


def _expanded(text: str) -> str:
    return os.path.expanduser(os.path.expandvars(text))


def _below(path: str) -> Iterator[str]:
    """The file itself, or the files in a folder but for those that roaf writes."""
    if os.path.isfile(path):
        yield path
    visited = {os.path.realpath(os.environ.get("ROAF_CACHE", ".roaf"))}
    for folder, folders, files in os.walk(path, followlinks=True):
        if os.path.realpath(folder) in visited:
            folders.clear()
            continue
        visited.add(os.path.realpath(folder))
        folders[:] = sorted(name for name in folders if not OUTPUTS.fullmatch(name))
        paths = (os.path.join(folder, name) for name in files if not OUTPUTS.fullmatch(name))
        yield from (file for file in paths if os.path.isfile(file) and os.access(file, os.R_OK))
