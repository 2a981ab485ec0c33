"""The wiring: the command line, the research harness, and the work on users' files."""

import sys
from typing import TYPE_CHECKING, Any

from roaf.experiments.moved import OldPaths

if TYPE_CHECKING:
    from roaf.experiments.tracking.loading import load_curves, load_runs

__all__ = ["load_curves", "load_runs"]

sys.meta_path.append(OldPaths())


def __getattr__(name: str) -> Any:
    """The public names load on first use, so that `roaf --help` does not wait for pandas."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from roaf.experiments.tracking import loading

    return getattr(loading, name)


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])
