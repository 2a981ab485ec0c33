"""Slow arrays, computed once and shared by every run that needs them."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from roaf.estimator.core.checks import Array
from roaf.estimator.filters.state import savable, to_json
from roaf.experiments.files import atomic, read_arrays
from roaf.experiments.planning.versions import code_version, digest

FORMAT = 1


def work_folder() -> Path:
    """Where caches live: ROAF_CACHE, or `.roaf` in the working directory."""
    return Path(os.environ.get("ROAF_CACHE") or ".roaf")


class Cache:
    """Entries for one model, computed by code that the module `owner` or the model's imports."""

    def __init__(self, model: Any, owner: str) -> None:
        kind = type(model)
        attributes = {
            name: to_json(value)  # those that a subclass adds may be missing from `repr`
            for name, value in vars(model).items()
            if not name.startswith("_") and not hasattr(kind, name) and savable(value)
        }
        self.model = repr(model), digest(attributes), code_version([owner, kind.__module__])

    def __call__(
        self, name: str, key: Any, compute: Callable[[], dict[str, Array]]
    ) -> dict[str, Array]:
        """The stored arrays, or else those that `compute` gives. Other processes wait meanwhile."""
        path = work_folder() / "cache" / f"{name}-{digest(FORMAT, self.model, key)}.npz"
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if path.exists():
                try:
                    return read_arrays(path)
                except ValueError:
                    print(f"roaf: {path} is damaged, and is computed again", file=sys.stderr)
            arrays = compute()
            with atomic(path) as temporary:
                np.savez(temporary, **arrays)  # type: ignore[arg-type]
        return arrays
