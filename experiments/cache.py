"""Slow arrays, computed once and shared by every run that needs them."""

import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from roaf.estimator.core.checks import Array
from roaf.experiments.files import atomic, read_arrays
from roaf.experiments.jobs import code_version, digest, source_digest

FORMAT = 1


def work_folder() -> Path:
    """Where caches live: ROAF_CACHE, or `.roaf` in the working directory."""
    return Path(os.environ.get("ROAF_CACHE") or ".roaf")


@cache
def _version(package: str) -> str:
    """The code behind an entry: roaf's numerical source, and the model's package."""
    return code_version() + source_digest(
        sorted(Path(str(sys.modules[package].__file__)).parent.glob("*.py"))
    )


class Cache:
    """Entries for one model, whose `repr` must state all its settings."""

    def __init__(self, model: Any) -> None:
        self.model = repr(model), _version(type(model).__module__)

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
