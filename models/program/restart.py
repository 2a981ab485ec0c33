"""The named variables of a restart file, NetCDF or HDF5, as one vector."""

import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from roaf.models.common import Array
from roaf.models.program import classic

LIBRARY = threading.Lock()  # the NetCDF library is not safe on threads
HUGE = 9e19  # NetCDF's default fill value and the customary 1e20 lie beyond it
NAMES = {
    "east": r"(?i)(nav_|[xtg])?lon(g|gitude)?(_\w+)?",
    "north": r"(?i)(nav_|[xtyg])?lat(itude)?(_\w+)?",
}


@dataclass
class Variable:
    """`index` has a slice, a number, or the name of a number in the file, for each axis."""

    name: str
    index: tuple[slice | int | str, ...]

    @classmethod
    def parse(cls, text: str) -> "Variable":
        found = re.fullmatch(r"([^\[\]]+)(?:\[(.+)\])?", str(text))
        try:
            parts = found[2].split(",") if found[2] else []  # type: ignore[index]
            return cls(found[1].strip(), tuple(map(_axis, parts)))  # type: ignore[index]
        except (TypeError, ValueError):
            raise ValueError(
                f"variables must be like temp or core/temp[:,2:-2,0], not {text!r}"
            ) from None

    @property
    def group(self) -> str:
        return self.name[: self.name.rfind("/") + 1]

    def selection(self, file: Any) -> Any:
        def resolved(part: slice | int | str) -> slice | int:
            return (
                int(_item(file, self.group + part)[...].item()) if isinstance(part, str) else part
            )

        return (*map(resolved, self.index), ...)


def _axis(text: str) -> slice | int | str:
    if ":" in text:
        return slice(*(int(end) if end.strip() else None for end in text.split(":")))
    return text.strip() if text.strip().isidentifier() else int(text)


def _item(file: Any, name: str) -> Any:
    try:
        item = file[name]
    except (IndexError, KeyError):
        item = None
    if not hasattr(item, "dtype"):
        raise ValueError(f"it has no variable {name}")
    return item


def _attributes(item: Any) -> dict[str, Any]:
    return dict(item.attrs) if hasattr(item, "id") else vars(item)


class Restart:
    """The layout that all restarts of a model share. Cells that the first one marks as gaps, or
    that equal `land`, are no part of the state."""

    def __init__(self, path: Path, variables: Sequence[str], land: float | None) -> None:
        self.variables = [Variable.parse(text) for text in variables]
        self.plain_hdf5 = _is_plain_hdf5(path)
        self.shapes: list[tuple[int, ...]] = []
        self.masks: list[Array | None] = []  # None where every cell counts
        with self._opened(path, "r") as file:
            for variable in self.variables:
                item = _item(file, variable.name)
                stated = _attributes(item)
                if np.dtype(item.dtype).kind != "f" or {"scale_factor", "add_offset"} & set(stated):
                    raise ValueError(
                        f"{variable.name} is packed or whole, so increments would be lost"
                    )
                values = np.asarray(item[variable.selection(file)])
                fills = [stated.get("_FillValue"), stated.get("missing_value"), land]
                marks = [np.ravel(fill).astype(values.dtype) for fill in fills if fill is not None]
                mask = (np.abs(values) < HUGE) & ~np.isin(values, np.concatenate([[], *marks]))
                self.shapes.append(values.shape)
                self.masks.append(None if mask.all() else mask)
        sizes = [
            np.prod(shape, dtype=int) if mask is None else mask.sum()
            for shape, mask in zip(self.shapes, self.masks, strict=True)
        ]
        self.ends = np.cumsum(sizes)

    @contextmanager
    def _opened(self, path: Path, mode: Literal["r", "r+"]) -> Iterator[Any]:
        import h5py
        import netCDF4

        with LIBRARY:
            if self.plain_hdf5:
                with h5py.File(path, mode) as file:
                    yield file
            else:
                _require_whole(path)
                with netCDF4.Dataset(path, mode) as file:
                    file.set_auto_maskandscale(False)
                    yield file

    def read(self, path: Path, state: Array) -> None:
        """Into `state` (n,)."""
        with self._opened(path, "r") as file:
            for variable, shape, mask, part in self._parts(state):
                item = _item(file, variable.name)
                values = np.asarray(item[variable.selection(file)])
                if values.shape != shape:
                    raise ValueError(f"{variable.name} has the shape {values.shape}, not {shape}")
                part[:] = values.ravel() if mask is None else values[mask]
                least, most = part.min(initial=0.0), part.max(initial=0.0)
                fill = _attributes(item).get("_FillValue", np.nan)
                if not -HUGE < least <= most < HUGE or (least <= fill <= most and fill in part):
                    raise ValueError(f"{variable.name} has values that are missing or not finite")

    def write(self, path: Path, state: Array) -> None:
        with self._opened(path, "r+") as file:
            for variable, shape, mask, part in self._parts(state):
                item, selection = _item(file, variable.name), variable.selection(file)
                if mask is None:
                    item[selection] = part.reshape(shape)
                else:
                    values = np.asarray(item[selection])
                    values[mask] = part
                    item[selection] = values

    def _parts(
        self, state: Array
    ) -> Iterator[tuple[Variable, tuple[int, ...], Array | None, Array]]:
        return zip(
            self.variables, self.shapes, self.masks, np.split(state, self.ends[:-1]), strict=True
        )

    def fields(self, state: Array) -> dict[str, Array]:
        result = {}
        for variable, shape, mask, part in self._parts(state):
            result[variable.name] = field = np.full(shape, np.nan)
            field[np.ones(shape, bool) if mask is None else mask] = part
        return result

    def positions(self, path: Path) -> tuple[Array, bool] | None:
        """(n, axes), and whether they are longitudes and latitudes. None if the file lacks them."""
        with self._opened(path, "r") as file:
            found = [self._coordinates(file, variable) for variable in self.variables]
        spherical = all({"east", "north"} <= each.keys() for each in found)
        common = [name for name in found[0] if all(name in each for each in found)]
        names = ["east", "north"] if spherical else common
        if not names:
            return None
        parts = [
            np.column_stack(
                [each[name].ravel() if mask is None else each[name][mask] for name in names]
            )
            for each, mask in zip(found, self.masks, strict=True)
        ]
        return np.vstack(parts).astype(float), spherical

    def _coordinates(self, file: Any, variable: Variable) -> dict[str, Array]:
        """Each coordinate at each selected cell. Time is none."""
        item, result = _item(file, variable.name), {}
        axes, named = _axes(item), _text(item, "coordinates").split()
        for name in [*filter(None, axes), *named]:
            path = next((each for each in (variable.group + name, name) if _has(file, each)), None)
            if path is None:
                continue
            coordinate = file[path]
            own, units = [name] if name in axes else _axes(coordinate), _text(coordinate, "units")
            timed = "since" in units or "time" in name.lower()
            if (
                timed
                or not own
                or not set(own) <= set(axes)
                or np.dtype(coordinate.dtype).kind not in "fiu"
            ):
                continue
            order = np.argsort([axes.index(axis) for axis in own])
            shape = [
                size if axis in own else 1 for axis, size in zip(axes, item.shape, strict=True)
            ]
            values = np.asarray(coordinate[...]).transpose(order).reshape(shape)
            result[_kind(name, units)] = np.broadcast_to(values, item.shape)[
                variable.selection(file)
            ]
        return result


def _kind(name: str, units: str) -> str:
    """`east` for a longitude, `north` for a latitude, and otherwise the name."""
    for kind, form in NAMES.items():
        if re.fullmatch(form, name) or re.search(f"deg.*{kind}", units):
            return kind
    return name


def _text(item: Any, attribute: str) -> str:
    text = _attributes(item).get(attribute, "")
    return text.decode() if isinstance(text, bytes) else str(text)


def _has(file: Any, name: str) -> bool:
    try:
        return _item(file, name) is not None
    except ValueError:
        return False


def _axes(item: Any) -> list[str]:
    """The names of NetCDF's dimensions or HDF5's dimension scales, or else ""."""
    if not hasattr(item, "id"):
        return list(item.dimensions)
    if "DIMENSION_LIST" not in item.attrs:
        return [""] * item.ndim
    return [axis[0].name.rpartition("/")[2] if len(axis) else "" for axis in item.dims]


def _is_plain_hdf5(path: Path) -> bool:
    import h5py

    if not h5py.is_hdf5(path):
        return False
    with LIBRARY, h5py.File(path, "r") as file:
        return "_NCProperties" not in file.attrs


def _require_whole(path: Path) -> None:
    if problem := classic.damage(path):
        raise ValueError(f"it {problem}")
