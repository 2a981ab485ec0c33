"""Reading the generated machine code, to see that the hot loops use vector instructions."""

import re
from typing import Any

import numba
import numpy as np

from roaf.estimator.core import kernels
from roaf.estimator.filters.ensemble import square_root
from roaf.models import lorenz
from roaf.models.ocean import kernels as ocean

# Packed arithmetic on x86-64, and on 64-bit ARM.
PACKED = re.compile(
    r"\b(?:v?(?:add|sub|mul|fn?m(?:add|sub)\d+)p[sd]\b"
    r"|f(?:mla|mls|mul|add|sub)(?:\s+v\d+)?\.(?:2d|4s))"
)


def vector_instructions() -> dict[str, int]:
    """How many each hot kernel has. Cached code cannot be read back, so each is compiled anew."""
    v, M, T = np.zeros(1), np.zeros((1, 1)), np.zeros((1, 1, 1))
    hot: list[tuple[Any, tuple[Any, ...]]] = [
        (kernels._project, (M, 0, v, v, v)),
        (kernels._downdate, (M, 0, v, v, 1.0, 1.0)),
        (square_root._tridiagonalise, (T, T, T)),
        (lorenz._advance96, (M, 1, 1.0, 1.0, M)),
        (ocean._momentum, (M, M, M, M, M, v, v, M, 1, 1.0, 1.0, 1.0, 1.0)),
        (ocean._continuity, (M, M, M, M, v, v, v, v, v, 1.0, 1.0, 1.0, True, True)),
        (ocean._eliminate, (T, T, 1.0, 1)),
        (ocean._multiply, (T, T, T, 1)),
    ]
    counts = {}
    for function, arguments in hot:
        signature = tuple(map(numba.typeof, arguments))
        options = {key: function.targetoptions[key] for key in ("fastmath", "error_model")}
        fresh: Any = numba.njit(signature, **options)(function.py_func)
        counts[function.__name__.lstrip("_")] = len(PACKED.findall(fresh.inspect_asm(signature)))
    return counts
