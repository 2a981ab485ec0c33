"""What counts as a change of code: any edit to what a module, or one that it imports, does."""

import ast
import hashlib
import json
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib.machinery import PathFinder
from importlib.metadata import version
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

from roaf.experiments.moved import current_name

LIBRARIES = [
    Path(folder).resolve()
    for folder in (
        sysconfig.get_path("stdlib"),
        site.getusersitepackages(),
        *site.getsitepackages(),
    )
]
COSMETIC = {"kind", "ctx", "type_comment", "type_ignores"}  # fields of the syntax tree


def digest(*values: Any) -> str:
    """A short hash of JSON values, among which arrays may stand."""
    text = json.dumps(values, sort_keys=True, default=_array_digest)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def code_version(names: Iterable[str]) -> str:
    """The release, a digest of roaf's code behind these dotted names, and one of the user's."""
    sources = _reached(names)
    ours = {name: source.digest for name, source in sources.items() if _is_ours(name)}
    theirs = {name: source.digest for name, source in sources.items() if name not in ours}
    return f"{_release()}+{digest(ours)[:10]}" + f".{digest(theirs)[:8]}" * bool(theirs)


def own_sources(names: Iterable[str]) -> dict[str, Path]:
    """The user's own files behind these dotted names, by the module's name."""
    sources = _reached(name for name in names if not _is_ours(name))
    return {name: source.path for name, source in sources.items() if not _is_ours(name)}


def is_users(name: str) -> bool:
    """Whether a dotted name starts with a module that is neither roaf nor an installed library."""
    top = name.replace(":", ".").partition(".")[0]
    return top.isidentifier() and top != "roaf" and not _is_library(top)


@dataclass
class Source:
    digest: str  # comments, docstrings, layout and the version of Python do not count
    imports: set[str]
    path: Path

    @classmethod
    def read(cls, name: str, path: Path) -> "Source":
        if path.suffix != ".py":
            return cls(file_digest(path), set(), path)
        try:
            tree = ast.parse(path.read_bytes())
        except SyntaxError:  # it may be behind an import that is never made
            return cls(file_digest(path), set(), path)
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        return cls(digest(_meaning(tree)), set(_imports(tree, package)), path)


def _reached(names: Iterable[str]) -> dict[str, Source]:
    """The modules that these names need, but for those of other installed libraries."""
    waiting = [name.replace(":", ".") for name in names]
    named = {name.partition(".")[0] for name in waiting} | {"roaf"}
    seen, sources = set(), {}
    while waiting:
        name = current_name(waiting.pop())
        top = name.partition(".")[0]
        if not name or name in seen or (top not in named and _is_library(top)):
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        if source := (_our_source if _is_ours(name) else _source)(name):
            sources[name] = source
            waiting += source.imports
    return sources


def _source(name: str) -> Source | None:
    spec = _spec(name)
    if spec is None or not spec.has_location or not Path(spec.origin).is_file():
        return None
    return Source.read(name, Path(spec.origin))


_our_source = cache(_source)  # this process goes on running what it has loaded


def _spec(name: str) -> Any:
    """Where a module is, found without running it."""
    parent = name.rpartition(".")[0]
    if parent in ("", "roaf"):
        try:
            return find_spec(name)
        except (ImportError, ValueError):
            return None
    folders = getattr(_spec(parent), "submodule_search_locations", None)
    return PathFinder.find_spec(name.rpartition(".")[2], list(folders)) if folders else None


def _is_ours(name: str) -> bool:
    return name.partition(".")[0] == "roaf"


def _is_library(top: str) -> bool:
    if top in sys.builtin_module_names or (spec := _spec(top)) is None:
        return True
    places = [spec.origin] if spec.has_location else spec.submodule_search_locations or []
    return all(map(_among_libraries, places))


@cache
def _among_libraries(place: str) -> bool:
    return any(map(Path(place).resolve().is_relative_to, LIBRARIES))


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= package.count(".") + bool(package):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def _meaning(node: Any) -> Any:
    """A syntax tree as JSON. What is empty is left out, since new Pythons add such fields."""
    if isinstance(node, list):
        return [_meaning(part) for part in node if not _is_docstring(part)]
    if isinstance(node, ast.JoinedStr):
        return [_meaning(part) for part in node.values if getattr(part, "value", None) != ""]
    if not isinstance(node, ast.AST):
        return ascii(node)
    filled = {
        field: _meaning(value)
        for field, value in ast.iter_fields(node)
        if field not in COSMETIC and value is not None and value != []
    }
    return {type(node).__name__: filled}


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _array_digest(array: Any) -> str:
    return f"{array.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"


@cache
def _release() -> str:
    return version("roaf")
