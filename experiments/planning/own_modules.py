"""Where a user's own modules are imported from."""

import sys
from collections.abc import Iterable, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any


class _NamedFiles:
    """An importer of single files, which goes before the installed libraries."""

    def __init__(self) -> None:
        self.folders: dict[str, str] = {}  # by the module's name

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [self.folders[name]]) if name in self.folders else None


_NAMED = _NamedFiles()


def find_own_modules(folders: Sequence[str], targets: Iterable[str]) -> None:
    """The `folders` come last in the search, so that a stray file cannot replace a library. But a
    file that one of the `targets` names is meant, even if a library has its name."""
    sys.path += [folder for folder in folders if folder not in sys.path]
    names = {target.replace(":", ".").partition(".")[0] for target in targets}
    _NAMED.folders = {
        name: folder
        for name in names - sys.stdlib_module_names
        for folder in reversed(folders)
        if Path(folder, f"{name}.py").is_file()
    }
    if _NAMED.folders and _NAMED not in sys.meta_path:
        sys.meta_path.insert(0, _NAMED)
