"""The ocean's settings, and the constants that follow from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from roaf.models.common import Array, check_count, check_numbers, check_precision

GRAVITY = 9.81  # m/s²
DENSITY = 1025.0  # kg/m³
ROTATION = 7.2921e-5  # rad/s
DAY = 86400.0  # s
CURRENT = 1.5  # m/s: the flow that a time step must leave room for, on top of the fastest wave


@dataclass
class Basin:
    """A closed, flat basin on a C-grid. u is on each cell's east face, and v on its north face."""

    nx: int = 70
    ny: int = 90
    dx: float = 20e3  # m
    south: float = 37.5  # degrees north
    north: float = 52.5
    thicknesses: Sequence[float] = (440.0, 400.0, 660.0, 3000.0)  # m, at rest, from the top
    reduced_gravities: Sequence[float] = (0.026, 0.016, 0.01075)  # m/s², at each interface
    wind_stress: float = 0.09  # N/m², the amplitude of the double gyre's
    viscosity: float = 200.0  # m²/s
    bottom_drag: float = 5e-8  # 1/s
    dt: float = 1200.0  # s
    precision: str = "double"

    def __post_init__(self) -> None:
        check_numbers(
            self,
            "dx dt thicknesses reduced_gravities",
            "south north wind_stress viscosity bottom_drag",
        )
        check_precision(self.precision)
        check_count("nx", self.nx, 4)
        check_count("ny", self.ny, 4)
        if min(self.viscosity, self.bottom_drag) < 0:
            raise ValueError("viscosity and bottom_drag must not be negative")
        if not -90 <= self.south <= self.north <= 90:
            raise ValueError("south and north must be latitudes, with south not above north")
        self.rest = np.array(self.thicknesses, dtype=np.float64, ndmin=1)
        self.layers = len(self.rest)
        if self.layers < 2 or np.shape(self.reduced_gravities) != (self.layers - 1,):
            raise ValueError(
                "thicknesses needs two or more layers, and reduced_gravities one value fewer"
            )
        # Densities are relative to the bottom layer's, so the surface keeps what is left of g.
        self.gravities = np.r_[GRAVITY - sum(self.reduced_gravities), self.reduced_gravities]
        if self.gravities[0] < 0.9 * GRAVITY:
            raise ValueError("reduced_gravities must sum to less than a tenth of g")
        if self.dt > (limit := self.longest_step):
            raise ValueError(
                f"dt = {self.dt:g} s is unstable on this grid: use at most {limit:.0f} s"
            )

    @cached_property
    def potential(self) -> Array:
        """(layers, layers): each layer's Montgomery potential per metre of each thickness."""
        index = np.arange(self.layers)
        return self.gravities.cumsum()[np.minimum.outer(index, index)]

    @property
    def longest_step(self) -> float:
        """The limit in seconds that internal waves, rotation and friction set together."""
        speed = np.sqrt(np.sort(np.linalg.eigvals(self.rest[:, None] * self.potential).real)[-2])
        waves = math.sqrt(2) * (speed + CURRENT) / self.dx
        friction = (8 * self.viscosity / self.dx**2 + self.bottom_drag) / 0.5
        return math.floor(
            1 / (math.hypot(waves, np.abs(self.coriolis(0.5)).max() / 0.3) + friction)
        )

    def coriolis(self, offset: float) -> Array:
        """(ny,): f at `offset` cells north of each row's southern edge."""
        latitudes = self.south + (self.north - self.south) * (np.arange(self.ny) + offset) / self.ny
        return 2 * ROTATION * np.sin(np.radians(latitudes))

    @property
    def wind(self) -> Array:
        """(ny,): eastward stress over density, with westerlies in the middle."""
        return (
            -self.wind_stress / DENSITY * np.cos(2 * np.pi * (np.arange(self.ny) + 0.5) / self.ny)
        )
