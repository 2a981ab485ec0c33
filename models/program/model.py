"""A command and a restart file as a model."""

import os
import shutil
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from roaf.models.common import Array, as_states, check_count
from roaf.models.cores import usable_cores
from roaf.models.program.lineage import Lineage
from roaf.models.program.restart import Restart


@dataclass(eq=False)
class Program:
    """A model that is a separate program, which reads and writes restart files.

    All in a restart file that is no part of the state travels with its own member.

    Args:
        command: A list of arguments, which never passes through a shell. In them, `{input}` is a
            restart file that roaf writes, `{output}` the one that the command must write,
            `{start}`, `{end}` and `{span}` are times, and `{member}` counts from 0.
        restart: The first restart file, NetCDF or HDF5.
        variables: Those that make up the state, such as "temp" or "core/temp[:,:,:,tau]", without
            their fill values.
        land: Another value that marks cells to leave out.
        files: Files to copy into each run's folder.
        names: Fixed names for the input and the output there.
        folder: Each run gets a new folder below this one.
        workers: How many runs go at once; by default one for each core that it may use.
        timeout: The seconds that a run may take.
        retries: How often a failed run is tried again.
        noise_cov: The model error's covariance per unit of time.
        period: The length of a periodic domain, for localisation.

    Examples:
        >>> import sys
        >>> import xarray as xr
        >>> xr.Dataset({"temp": ("x", [1.0, 2.0])}).to_netcdf("restart.nc")
        >>> copy = "import shutil, sys; shutil.copy(*sys.argv[1:])"
        >>> command = [sys.executable, "-c", copy, "{input}", "{output}"]
        >>> model = Program(command, "restart.nc", ["temp"])
        >>> model.advance([[3.0, 4.0]], 0, 1)
        array([[3., 4.]])
    """

    command: Sequence[Any]
    restart: Any
    variables: Sequence[str]
    _: KW_ONLY
    land: float | None = None
    files: Sequence[Any] = ()
    names: Sequence[str] | None = None
    folder: Any = ".roaf/program"
    workers: Any = None
    timeout: float | None = None
    retries: int = 1
    noise_cov: Any = None
    period: Any = None

    def __post_init__(self) -> None:
        for name in "command", "variables", "files":
            value = getattr(self, name)
            if not isinstance(value, list | tuple) or (not value and name != "files"):
                raise ValueError(f"{name} must be a list, such as [first, second], not {value!r}")
        self.workers = usable_cores() if self.workers is None else self.workers
        check_count("workers", self.workers, 1)
        check_count("retries", self.retries, 0)
        if self.timeout is not None and not self.timeout > 0:
            raise ValueError(f"timeout must be a positive number of seconds, not {self.timeout!r}")
        self.root = Path(self.folder).expanduser().resolve()
        self.restart_path, *self.file_paths = map(_existing, [self.restart, *self.files])
        self.file_names = self._file_names()
        self.words = self._resolved_command()
        try:
            self.layout = Restart(self.restart_path, self.variables, self.land)
            self.n = int(self.layout.ends[-1])
            self.initial_state = np.empty(self.n)
            self.layout.read(self.restart_path, self.initial_state)
        except (IndexError, OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise ValueError(f"restart {self.restart} cannot be used: {reason}") from error
        self._own = self.lineage()

    def _file_names(self) -> tuple[str, str]:
        if self.names is None:
            if absent := [
                name for name in ("{input}", "{output}") if name not in str(self.command)
            ]:
                raise ValueError(
                    f"command needs {absent[0]}, unless `names` fixes the two files' names"
                )
            return f"input{self.restart_path.suffix}", f"output{self.restart_path.suffix}"
        if len(self.names) != 2 or any(Path(name).name != name for name in self.names):
            raise ValueError(f"names must be two plain file names, not {self.names!r}")
        return self.names[0], self.names[1]

    def _resolved_command(self) -> list[str]:
        """A run has another working directory, so a word that names a file gets its whole path.
        One that names a file in the run's folder stays."""
        first, *rest = map(str, self.command)
        if (executable := shutil.which(os.path.expanduser(first))) is None:
            raise ValueError(f"command: {first} is not a program that can be run")
        inside = {path.name for path in self.file_paths} | set(self.file_names)
        whole = [
            os.path.abspath(word) if word not in inside and os.path.isfile(word) else word
            for word in rest
        ]
        return [os.path.abspath(executable), *whole]

    def advance(self, states: ArrayLike, start: float, end: float) -> Array:
        """Row i goes on from the restart of row i of the last call, if that ended at `start`."""
        array = as_states(states, self.n)
        return self._own.advance(array.reshape(-1, self.n), start, end, True, None).reshape(
            array.shape
        )

    def lineage(self) -> Lineage:
        """Restart files of their own, for one filter."""
        return Lineage(self)

    def fields(self, state: ArrayLike) -> dict[str, Array]:
        """A state (n,) as the named variables in their shapes, with NaN on land."""
        return self.layout.fields(as_states(state, self.n))

    @cached_property
    def _places(self) -> tuple[Array, bool] | None:
        return self.layout.positions(self.restart_path)

    @cached_property
    def positions(self) -> Array | None:
        """The file's longitudes and latitudes, or else the coordinates that all variables share."""
        return self._places[0] if self._places else None

    @cached_property
    def sphere(self) -> bool:
        return bool(self._places and self._places[1])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_own": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _own=Lineage(self))


def _existing(name: Any) -> Path:
    if not (path := Path(name).expanduser().resolve()).exists():
        raise ValueError(f"{name}: no such file")
    return path
