"""The list of figures. Each declares the runs that it needs, and what it finds in them."""

import importlib
import pkgutil
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from roaf.experiments.figures.claims import Finding
from roaf.experiments.figures.selection import Arm, Runs

Drawing = Callable[[Runs, Any], None]  # draws on a Canvas


@dataclass(frozen=True)
class Plot:
    """`roaf reproduce` runs the `arms`. The finding is the title, and a row of the results."""

    name: str
    draw: Drawing
    arms: Sequence[Arm] = ()
    find: Callable[[Runs], Finding] | None = None

    @property
    def number(self) -> int | None:
        """That of a paper's figure, whose name begins with fig01 to fig12."""
        found = re.match(r"fig(\d\d)_", self.name)
        return int(found[1]) if found else None


_PLOTS: dict[str, Plot] = {}


def figure(
    name: str, arms: Sequence[Arm] = (), find: Callable[[Runs], Finding] | None = None
) -> Callable[[Drawing], Drawing]:
    """Register a function that draws the figure `name`."""
    return lambda draw: _PLOTS.setdefault(name, Plot(name, draw, arms, find)).draw


def plots() -> list[Plot]:
    """Every figure that a module of this package registers, by name."""
    package = importlib.import_module(__package__)
    for module in pkgutil.walk_packages(package.__path__, f"{__package__}."):
        importlib.import_module(module.name)
    return [_PLOTS[name] for name in sorted(_PLOTS)]
