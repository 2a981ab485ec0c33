"""Where a user's variable has values, and how those values make a state."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import scipy.sparse as sp
import xarray as xr

from roaf.estimator.core.checks import Array
from roaf.estimator.spatial.geometry import unit_vectors
from roaf.estimator.spatial.interpolation import interpolator
from roaf.experiments.errors import UserError
from roaf.experiments.fields.reading.axes import declared_axis, is_axis
from roaf.experiments.fields.reading.cells.units import conversion, is_anomaly, metres
from roaf.experiments.fields.reading.grids import LEVEL_GAP, degrees

KEPT = "units", "long_name", "standard_name", "grid_mapping"  # of the variable's attributes
SAME_PLACE = 1e-3  # degrees


@dataclass(eq=False)
class Grid:
    """One level of one variable. A state is a vector with a value for each cell of the `mask`.

    `mask` has the axes (y, x), and the variable's name, attributes and coordinates.
    """

    mask: xr.DataArray

    @classmethod
    def of(cls, field: xr.DataArray) -> "Grid":
        """All the cells of a field whose last axes are (y, x), be they land or sea."""
        coordinates = {
            name: (each.dims, each.values, {k: v for k, v in each.attrs.items() if k != "bounds"})
            for name, each in field.coords.items()
        }
        described = {key: field.attrs[key] for key in KEPT if key in field.attrs}
        everywhere = np.ones(field.shape[-2:], bool)
        return cls(xr.DataArray(everywhere, coordinates, field.dims[-2:], field.name, described))

    def __post_init__(self) -> None:
        stated = self.mask.attrs
        self.variable, self.units = str(self.mask.name), str(stated.get("units", ""))
        self.label = str(stated.get("long_name", self.variable))
        self.standard_name: str | None = stated.get("standard_name")
        self.anomalous = is_anomaly(self.variable, self.label, self.standard_name)
        self.size = int(self.mask.values.sum())

    @cached_property
    def degrees(self) -> Array:
        """(cells, 2), each one's longitude and latitude."""
        return np.column_stack([each[self.mask.values] for each in degrees(self.mask)])

    @cached_property
    def positions(self) -> Array:
        """(cells, 3), as unit vectors."""
        return unit_vectors(*self.degrees.T)

    @property
    def level(self) -> tuple[float, float] | None:
        """The depth and the distance to the next level, in metres, if the file states a depth."""
        coordinates = self.mask.coords.items()
        for name, each in sorted(coordinates, key=lambda item: not declared_axis(item[1].attrs)):
            if each.ndim == 0 and each.dtype.kind in "fiu" and is_axis("depth", name, each.attrs):
                units = each.attrs.get("units")
                scale = metres(units) if units or "depth" in str(name).lower() else None
                if scale:
                    return scale * abs(float(each)), scale * each.attrs.get(LEVEL_GAP, np.inf)
        return None

    def name_of(self, cell: int) -> str:
        return "{:g}°E {:g}°N".format(*self.degrees[cell])

    def patches(self, side: int) -> Array:
        """For each cell, the number of the square of `side` × `side` cells that it lies in."""
        rows, columns = np.indices(self.mask.shape) // side
        return (rows * (columns.max() + 1) + columns)[self.mask.values]

    def field(self, state: Array) -> xr.DataArray:
        """A state on the grid's own axes, with NaN outside the mask."""
        values = np.full(self.mask.shape, np.nan)
        values[self.mask.values] = state
        return self.mask.copy(data=values)

    def state(self, field: xr.DataArray, source: object = "the field") -> Array:
        """The values of a field at these cells, in this order and in these units."""
        scale, offset = self.conversion(field, source)
        return scale * self.aligned(field, source).values[..., self.mask.values] + offset

    def operator(self, lon: Array, lat: Array) -> tuple[sp.csr_array, Array]:
        """H, which interpolates a state to points, and whether each point is inside the grid.
        A point that is outside it, on land, or of unknown position has an empty row."""
        H, inside = interpolator(*degrees(self.mask), self.mask.values, *np.nan_to_num([lon, lat]))
        return sp.csr_array(sp.diags_array(np.isfinite(lon + lat).astype(float)) @ H), inside

    def conversion(self, field: xr.DataArray, source: object) -> tuple[float, float]:
        """The scale and the offset that bring a field to these units."""
        scale, offset = conversion(field.attrs.get("units"), self.units, source) or (1, 0)
        return scale, 0 if self.anomalous else offset

    def aligned(self, field: xr.DataArray, source: object) -> xr.Variable:
        """A field with its cells in this grid's order, by their coordinates. No value is read."""
        wanted = degrees(self.mask)
        for candidate in _arrangements(field, *wanted):
            if candidate.shape[-2:] == self.mask.shape:
                apart = (np.subtract(degrees(candidate), wanted) + 180) % 360 - 180
                if np.nanmax(np.abs(apart)) <= SAME_PLACE:
                    return candidate.variable
        raise UserError(f"{source} is not on the same grid as the first samples; regrid it first")


def _arrangements(field: xr.DataArray, lon: Array, lat: Array) -> Iterator[xr.DataArray]:
    """The field as it is, flipped, transposed, and sorted as the regular grid (`lon`, `lat`) is."""
    y, x = field.dims[-2:]
    for turned in field, field.transpose(..., x, y):
        for down, across in product((1, -1), repeat=2):
            yield turned.isel({y: slice(None, None, down), x: slice(None, None, across)})
    own_lon, own_lat = degrees(field)
    if own_lon.shape == lon.shape:
        axes = {y: (own_lat[:, 0], lat[:, 0]), x: (own_lon[0], lon[0])}
        yield field.isel({dim: _order(*pair) for dim, pair in axes.items()})


def _order(given: Array, wanted: Array) -> Array:
    """The indices that put the angles `given` into the order of those `wanted`."""
    own, other = ((angles + SAME_PLACE) % 360 for angles in (given, wanted))
    return np.argsort(own)[np.argsort(np.argsort(other))]
