"""Which position, time, depth and station belong to each value of a NetCDF file.

A row is one element of the values. Every layout comes down to links between axes: in a ragged file,
each element of `obs` points to one of `profile`, and each of those to one of `station`. See chapter
9 and appendix H of the CF conventions.
"""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from roaf.estimator.core.checks import Array
from roaf.experiments.errors import UserError
from roaf.experiments.fields.reading.axes import PLACES, is_axis, is_place, stated
from roaf.experiments.fields.reading.cells.missing import masked

Variables = Mapping[str, xr.Variable]
Axes = tuple[Hashable, ...]
NOWHERE = -1


@dataclass
class Link:
    """For each element of the axis `start`, its element of the axis `end`, or NOWHERE."""

    start: Hashable
    end: Hashable
    index: Array


class Layout:
    """The links in a file. `pointers` are the variables that hold them, and are no data."""

    def __init__(self, variables: Variables, source: object) -> None:
        self.variables, self.source = variables, source
        self.sizes = {dim: size for each in variables.values() for dim, size in each.sizes.items()}
        self.pointers: set[str] = set()
        self._ragged: list[Link] = []
        self._counts: dict[Hashable, xr.Variable] = {}
        for name, variable in variables.items():
            if axis := stated(variable, "sample_dimension") or self._counted_axis(name):
                self._add_contiguous(name, axis)
            elif axis := stated(variable, "instance_dimension"):
                self._add_indexed(name, axis)

    def having(self, kind: str) -> list[xr.Variable]:
        """The variables that could hold a longitude, latitude, time, depth or station."""
        if kind == "station":
            return [each for each in self.variables.values() if "cf_role" in each.attrs]
        return [
            each
            for name, each in self.variables.items()
            if name not in self.pointers and is_axis(kind, name, each.attrs)
            if kind not in PLACES or is_place(name, each.attrs)
        ]

    def _counted_axis(self, name: str) -> str | None:
        """Some writers name a count `rowsize`, and do not say which axis it counts."""
        if not re.fullmatch("(?i)row_?size", name) or self.variables[name].dtype.kind not in "fiu":
            return None
        total, own = np.nansum(self.variables[name].values), self.variables[name].dims
        fits = [str(dim) for dim, size in self.sizes.items() if size == total and dim not in own]
        return fits[0] if len(fits) == 1 else None

    def _whole_numbers(self, name: str, axis: str, missing: int) -> Array:
        variable = self.variables[name]
        self.pointers.add(name)
        if axis not in self.sizes:
            raise UserError(f"{self.source}: {name} refers to the axis {axis}, which nothing has")
        if variable.ndim == 1 and variable.dtype.kind in "fiu":
            numbers = np.nan_to_num(variable.values, nan=missing)
            if (numbers == np.round(numbers)).all():
                return numbers.astype(np.int64)
        raise UserError(f"{self.source}: {name} must be a list of whole numbers")

    def _add_contiguous(self, name: str, axis: str) -> None:
        """The samples of each instance follow those of the one before. Unused ones may be left."""
        if axis not in self.sizes and not np.nansum(self.variables[name].values):
            self.pointers.add(name)  # it counts a quantity that this file does not have
            return
        counts, size = self._whole_numbers(name, axis, missing=0), self.sizes[axis]
        counts[counts < 0] = 0  # a fill value, of an instance that is not yet in use
        unused = self._is_unused(axis, counts.sum())
        if counts.sum() > size or not unused:
            raise UserError(
                f"{self.source}: the counts in {name} add up to {counts.sum():,}, "
                f"but the axis {axis} has {size:,} values"
            )
        index = np.full(size, NOWHERE)
        index[: counts.sum()] = np.repeat(np.arange(len(counts)), counts)
        self._counts[axis] = xr.Variable(self.variables[name].dims, counts)
        self._ragged.append(Link(axis, self.variables[name].dims[0], index))

    def _is_unused(self, axis: str, start: int) -> bool:
        """Whether an axis has only gaps from `start` on, as it must if the counts end there."""
        along = [each for each in self.variables.values() if each.dims == (axis,)]
        rests = [masked(each)[start:] for each in along if each.dtype.kind == "f"]
        return not rests or any(np.isnan(rest).all() for rest in rests)

    def _add_indexed(self, name: str, axis: str) -> None:
        index = self._whole_numbers(name, axis, missing=NOWHERE)
        if (index >= self.sizes[axis]).any():
            raise UserError(
                f"{self.source}: {name} has the index {index.max()}, but the axis {axis} "
                f"is numbered from 0 to {self.sizes[axis] - 1}"
            )
        self._ragged.append(Link(self.variables[name].dims[0], axis, np.maximum(index, NOWHERE)))

    def links(self, axes: Axes) -> list[Link]:
        """All that lead on from the values' own axes, each after the one that it depends on."""
        found: list[Link] = []
        reached = set(axes)

        def follow(links: list[Link]) -> None:
            for link in links:
                if link.start in reached and link.end not in reached:
                    found.append(link)
                    reached.add(link.end)
                    follow(self._ragged)

        follow(self._ragged)
        for kind in (*PLACES, "time", "depth", "station"):
            if not any(set(each.dims) <= reached for each in self.having(kind)):
                follow([link for each in self.having(kind) for link in self._beside(each, axes)])
        if "POSITION" in self.sizes:  # the axis of Copernicus's flags for its positions
            follow(self._parallel("POSITION", axes))
        return found

    def _beside(self, coordinate: xr.Variable, axes: Axes) -> list[Link]:
        """To a coordinate whose axis the values do not have, and no attribute leads to."""
        if coordinate.ndim != 1 or not axes:
            return []
        end = coordinate.dims[0]
        if end in self._counts:
            return [self._sibling(start, end) for start in axes if self._are_siblings(start, end)]
        is_position = any(coordinate is each for kind in PLACES for each in self.having(kind))
        return self._parallel(end, axes) if is_position or coordinate.size == 1 else []

    def _parallel(self, end: Hashable, axes: Axes) -> list[Link]:
        """Copernicus and OceanSITES give positions an axis of the time's length, or of 1."""
        if self.sizes[end] == 1:
            return [Link(start, end, np.zeros(self.sizes[start], int)) for start in axes[:1]]
        times = {each.dims[0] for each in self.having("time") if each.ndim == 1}
        fits = [dim for dim in axes if dim in times and self.sizes[dim] == self.sizes[end]]
        return [Link(start, end, np.arange(self.sizes[end])) for start in fits]

    def _are_siblings(self, start: Hashable, end: Hashable) -> bool:
        return start in self._counts and self._counts[start].dims == self._counts[end].dims

    def _sibling(self, start: Hashable, end: Hashable) -> Link:
        """The World Ocean Database gives each quantity an axis of its own, and so the depth too.
        They match in each cast that has as many of the one as of the other."""
        own, other = self._counts[start].values, self._counts[end].values
        shift = np.repeat(other.cumsum() - own.cumsum(), own)
        index = np.full(self.sizes[start], NOWHERE)
        matching = np.repeat(own == other, own)
        index[: own.sum()] = np.where(matching, np.arange(own.sum()) + shift, NOWHERE)
        return Link(start, end, index)

    def reach(self, axes: Axes) -> set[Hashable]:
        """The axes whose variables give one value to each element of `axes`."""
        return {*axes, *(link.end for link in self.links(axes))}

    def is_placed(self, axes: Axes) -> bool:
        reach = self.reach(axes)
        return all(any(set(each.dims) <= reach for each in self.having(kind)) for kind in PLACES)


class Rows:
    """One for each element of some axes, in the order in which they are stored."""

    def __init__(self, layout: Layout, axes: Axes) -> None:
        self.shape = tuple(layout.sizes[dim] for dim in axes)
        self._index = dict(zip(axes, np.indices(self.shape, sparse=True), strict=True))
        for link in layout.links(axes):
            self._index[link.end] = np.append(link.index, NOWHERE)[self._index[link.start]]

    def column(self, variable: xr.Variable) -> Array:
        """Its value in each row, and a gap where a link leads nowhere."""
        index, values = tuple(self._index[dim] for dim in variable.dims), variable.values
        if any((each == NOWHERE).any() for each in index):
            values = values if values.dtype.kind in "fM" else values.astype(object)
            gap = np.datetime64("NaT") if values.dtype.kind == "M" else np.nan
            padded = np.full(np.add(values.shape, 1), gap, values.dtype)
            padded[(slice(-1),) * values.ndim] = values
            values = padded
        return np.broadcast_to(values[index] if index else values, self.shape).flatten()
