"""The top-level keys. The keys below `experiment`, `model` and `filter` are the typed arguments
of the class or function that their `_target_` names."""

from dataclasses import dataclass
from typing import Any

from hydra.core.config_store import ConfigStore


@dataclass
class Config:
    experiment: Any = None
    model: Any = None
    truth: Any = None  # how the model of the truth differs from `model`
    filter: Any = None
    size: Any = None  # of the ocean
    seed: int = 0
    executor: str | None = None  # `threads`, or the address of a Dask scheduler
    curves: str = "full"  # or `compact`: how a run's curves are stored
    # Each of these, when set, replaces the argument of that name in the experiment or the filter.
    m: int | None = None
    L: int | None = None
    inflation: Any = None  # a number, or `adaptive`
    data: str | None = None


SHORTCUTS = ("m", "L", "inflation", "data")
CURVES = ("full", "compact")

ConfigStore.instance().store(name="roaf_schema", node=Config)
