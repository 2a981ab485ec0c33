"""The least start-up that any Numba program has. Importing this module is the measurement."""

from typing import Any

import numba
import numpy as np
import scipy.linalg  # noqa: F401


@numba.njit(cache=True)
def _first(values: Any) -> float:
    return values[0]


_first(np.ones(3))
