"""The variables in a file's groups as one dataset, and what JEDI's IODA layout says of them."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from roaf.experiments.errors import UserError
from roaf.experiments.fields.reading.axes import is_place
from roaf.experiments.fields.reading.grids import open_netcdf

Groups = dict[str, dict[str, xr.Variable]]
METADATA = {
    "longitude": "longitude",
    "latitude": "latitude",
    "time": "date_?time",
    "depth": "depth|depthBelowWaterSurface",
    "station": "station_?id(entification)?",
}


@contextmanager
def open_with_groups(path: Path) -> Iterator[xr.Dataset]:
    """Groups are looked into only if the file's top level has no positions or no data."""
    with ExitStack() as files:
        root = files.enter_context(open_netcdf(path))
        is_position = [is_place(name, each.attrs) for name, each in root.variables.items()]
        if any(is_position) and not all(is_place(k, v.attrs) for k, v in root.data_vars.items()):
            yield root
            return
        with netCDF4.Dataset(path.resolve()) as file:
            names = list(_paths(file))
        groups: Groups = {}
        for name in ["", *names]:
            opened = files.enter_context(open_netcdf(path, name)) if name else root
            for label, variable in opened.variables.items():
                own, _, group = str(label).partition("@")  # IODA's first version has no groups
                groups.setdefault(group or name, {})[own] = variable
        if set(groups) <= {""}:
            yield root
            return
        variables = _ioda(groups) if "ObsValue" in groups else _flattened(groups)
        try:
            joined = xr.Dataset(variables, attrs=root.attrs)
        except ValueError as error:
            problem = f"the groups {', '.join(names)} have different axes of one name"
            raise UserError(f"{path}: {problem}; save each as a file of its own") from error
        yield joined


def _paths(group: Any) -> Iterator[str]:
    for child in group.groups.values():
        yield child.path.strip("/")
        yield from _paths(child)


def _flattened(groups: Groups) -> dict[str, xr.Variable]:
    """A name that stands in several groups gets its group's before it."""
    uses = Counter(name for variables in groups.values() for name in variables)
    return {
        f"{group.replace('/', '_')}_{name}" if group and uses[name] > 1 else name: variable
        for group, variables in groups.items()
        for name, variable in variables.items()
    }


def _ioda(groups: Groups) -> dict[str, xr.Variable]:
    """Each value with its error and flags. The other groups hold a model's values and the like."""
    result = {}
    for name, variable in groups.get("MetaData", {}).items():
        roles = (role for role, form in METADATA.items() if re.fullmatch(form, name, re.I))
        result[name] = _with(variable, axis_role=next(roles, "other"))
    checks = [group for group in groups if re.fullmatch(r"EffectiveQC\d*", group)]
    checks = ["PreQC", *sorted(checks, key=lambda group: (len(group), group))[-1:]]
    for name, value in groups["ObsValue"].items():
        about = {}
        if (error := groups.get("ObsError", {}).get(name)) is not None:
            about[f"{name}_error"] = _with(error, axis_role="error")
        for group in checks:
            if (flags := groups.get(group, {}).get(name)) is not None:
                about[f"{name}_{group}"] = _with(flags, axis_role="flag", **_meanings(flags))
        result |= about | {
            name: _with(value, axis_role="value", ancillary_variables=" ".join(about))
        }
    return result


def _meanings(flags: xr.Variable) -> dict[str, Any]:
    """JEDI keeps only the flag 0, unless it is told otherwise."""
    if "flag_meanings" in flags.attrs or flags.dtype.kind not in "fiu":
        return {}
    codes = [int(code) for code in np.unique(flags.values) if 0 < abs(code) < 2**31 - 10]
    return {"flag_values": [0, *codes], "flag_meanings": "good" + " rejected" * len(codes)}


def _with(variable: xr.Variable, **attributes: Any) -> xr.Variable:
    result = variable.to_base_variable().copy(deep=False)
    result.attrs = variable.attrs | attributes
    return result
