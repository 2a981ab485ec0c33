"""roaf's quasi-geostrophic ocean beside the Fortran one that DAPPER ships."""

import ctypes
import importlib.util
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.experiments.bench.timing import Case, Pair, Unavailable, close
from roaf.models import QuasiGeostrophic

SOURCES = "utils", "parameters", "helmholtz", "calc", "qgflux", "qgstep", "interface"
NAME_LENGTH = 4096  # characters that the Fortran reads as a file's name, at most
CYCLE = 5.0


def cases(quick: bool) -> Iterator[Case]:
    work = "A quasi-geostrophic forecast, 129 × 129"
    yield Case("qg", work, 129**2, "DAPPER's Fortran", _forecast, "dapper")


def _forecast() -> Pair:
    model, folder = QuasiGeostrophic(precision="single"), tempfile.TemporaryDirectory()
    step = _compiled(Path(folder.name))["__interface_mod_MOD_step"]
    state = model.advance(model.initial_state, 0, 700 * CYCLE)
    Path(folder.name, "settings").write_text(
        f"&parameters dtout={CYCLE} dt={model.dt} RKB=0 RKH=0 RKH2={model.friction} "
        f"F={model.froude} R={model.rossby} scheme='rk4' tend=0 verbose=0 rstart=0 /\n",
        encoding="ascii",
    )

    def peer() -> Array:
        psi, time = state.copy(), ctypes.c_double(0.0)
        name = bytes(Path(folder.name, "settings")).ljust(NAME_LENGTH)
        step(ctypes.byref(time), np.ctypeslib.as_ctypes(psi), name, ctypes.c_size_t(NAME_LENGTH))
        return psi

    # The Fortran solves for ψ by iteration, and stops early.
    return Pair(lambda: model.advance(state, 0, CYCLE), peer, close(1e-3))


def _compiled(folder: Path) -> ctypes.CDLL:
    compiler, dapper = shutil.which("gfortran"), importlib.util.find_spec("dapper")
    if compiler is None or dapper is None or dapper.origin is None:
        raise Unavailable("it needs gfortran")
    sources = [Path(dapper.origin).parent / f"mods/QG/f90/{name}.f90" for name in SOURCES]
    command = [compiler, "-O3", "-shared", "-fPIC", "-o", "qg.so", *map(str, sources)]
    if subprocess.run(command, cwd=folder, capture_output=True).returncode:
        raise Unavailable("gfortran cannot compile this release of DAPPER")
    return ctypes.CDLL(str(folder / "qg.so"))
