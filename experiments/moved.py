"""The modules that released configs name in `_target_`, under the paths that they had then."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

STUDIES = "climate", "ocean", "quasi_geostrophic", "reanalysis", "reconstruct", "subspace", "twin"
MOVED = {f"roaf.experiments.{name}": f"roaf.experiments.studies.{name}" for name in STUDIES}


def current_name(dotted: str) -> str:
    """Today's path of a module, or of something in one. Any other text stays as it is."""
    module = ".".join(dotted.replace(":", ".").split(".")[:3])
    return MOVED.get(module, module) + dotted[len(module) :]


class OldPaths:
    """An importer for which an old path gives the very module that the new one does."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
