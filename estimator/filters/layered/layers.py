"""What a layered model offers."""

from typing import Protocol

import numpy as np

from roaf.estimator.core.checks import Array, Matrix, as_count
from roaf.estimator.filters.dynamics import Dynamics, returned
from roaf.estimator.filters.protocols import offered, required
from roaf.estimator.spatial.geometry import Geometry


class Balanced(Protocol):
    def balance(self, thickness: Array) -> Array:
        """Whole increments (k, n) from those of the thicknesses (k, layers · cells)."""


class Stacked(Protocol):
    """The first layers × cells variables are thicknesses, one layer after another."""

    layers: int
    cells: int


class Layers:
    """A layered model, checked."""

    def __init__(self, dynamics: Dynamics, purpose: str) -> None:
        self._dynamics, self._purpose = dynamics, purpose
        stacked = required(dynamics.model, Stacked, purpose)
        self._balanced = required(dynamics.model, Balanced, purpose)
        self.count = as_count("the model's layers", stacked.layers, 1, dynamics.n)
        self.cells = as_count("the model's cells", stacked.cells, 1, dynamics.n // self.count)
        self.size = self.count * self.cells

    @classmethod
    def if_balanced(cls, dynamics: Dynamics, purpose: str) -> "Layers | None":
        return None if offered(dynamics.model, Balanced) is None else cls(dynamics, purpose)

    def thickness(self, rows: Array) -> Array:
        """(k, layers, cells)."""
        return rows[:, : self.size].reshape(-1, self.count, self.cells)

    def balance(self, increments: Array) -> Array:
        """(k, n), from the thicknesses alone."""
        result = self._balanced.balance(np.array(increments[:, : self.size]))
        return returned("the model's balance", result, (len(increments), self._dynamics.n))

    def require_thickness(self, H: Matrix) -> None:
        """Refuse observations of anything else."""
        if abs(H[:, self.size :]).sum():
            raise ValueError(
                f"{self._purpose} cannot take observations of what the model's `balance` derives"
            )

    def locate(self) -> tuple[Array, Geometry]:
        """Each cell's point, and the geometry."""
        positions, geometry = self._dynamics.locate(self._purpose)
        return geometry.points(positions[: self.cells]), geometry
