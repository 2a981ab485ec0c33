"""Reading the generated machine code, to see that the hot loops use vector instructions."""

import platform
import re

import numba
import numpy as np
import pytest

from roaf.estimator.core import kernels
from roaf.estimator.filters.ensemble import square_root
from roaf.models import lorenz
from roaf.models.ocean import kernels as ocean

PACKED = re.compile(r"\bv?(?:add|sub|mul|fn?m(?:add|sub)\d+)p[sd]\b")


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86-64 code")
@pytest.mark.slow
def test_the_hot_loops_are_vectorised():
    """Cached code cannot be read back, so each kernel is compiled anew."""
    v, M, T = np.zeros(1), np.zeros((1, 1)), np.zeros((1, 1, 1))
    hot = [
        (kernels._project, (M, 0, v, v, v)),
        (kernels._downdate, (M, 0, v, v, 1.0, 1.0)),
        (square_root._tridiagonalise, (T, T, T)),
        (lorenz._advance96, (M, 1, 1.0, 1.0, M)),
        (ocean._momentum, (M, M, M, M, M, v, v, M, 1, 1.0, 1.0, 1.0, 1.0)),
        (ocean._continuity, (M, M, M, M, v, v, v, v, v, 1.0, 1.0, 1.0, True, True)),
        (ocean._eliminate, (T, T, 1.0, 1)),
        (ocean._multiply, (T, T, T, 1)),
    ]
    for function, arguments in hot:
        signature = tuple(map(numba.typeof, arguments))
        options = {key: function.targetoptions[key] for key in ("fastmath", "error_model")}
        fresh = numba.njit(signature, **options)(function.py_func)
        assert PACKED.search(fresh.inspect_asm(signature)), function.__name__
