"""What the models share: compilation, and the checks on their arguments."""

import json
import math
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])
PRECISIONS: dict[str, Any] = {"double": np.float64, "single": np.float32}


def kernel(function: Function, version: str = "", **options: Any) -> Function:
    """Compiled without the GIL, and cached where possible. A kernel calls none in another file,
    since the cache would miss a change there. Sums keep their order, so that a member's forecast
    does not depend on its place in a batch. Another `version` gets another cache."""
    options |= {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    # The cache ignores the options, but its files are named after the function.
    spelled = json.dumps(options, sort_keys=True, default=sorted) + version
    function.__qualname__ += f"_{zlib.crc32(spelled.encode()):08x}"
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write
        return njit(**options)(function)


def check_numbers(owner: object, positive: str = "", finite: str = "") -> None:
    """Check the attributes whose names are listed, with spaces between them."""
    for name in positive.split() + finite.split():
        values = np.asarray(getattr(owner, name))
        low = 0 if name in positive.split() else -math.inf
        if values.dtype.kind not in "iuf" or not np.all((values > low) & (values < math.inf)):
            kind = "positive" if low == 0 else "finite"
            raise ValueError(f"{name} must be {kind}, not {getattr(owner, name)!r}")


def check_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")


def check_precision(precision: object) -> None:
    if not isinstance(precision, str) or precision not in PRECISIONS:
        raise ValueError(f"precision must be 'double' or 'single', not {precision!r}")


def as_states(states: ArrayLike, n: int) -> Array:
    """A float64 copy for a kernel to work on."""
    result = np.array(states, dtype=np.float64, order="C")
    if result.ndim not in (1, 2) or result.shape[-1] != n:
        raise ValueError(f"states must have shape (k, {n}) or ({n},), not {result.shape}")
    return result


def steps(start: float, end: float, dt: float) -> tuple[int, float]:
    """The fewest equal steps, none longer than dt, from `start` to `end`."""
    if not 0 <= end - start < math.inf:
        raise ValueError(f"end must not be before start, but {end} is before {start}")
    count = math.ceil((end - start) / dt - 1e-6)
    exact = abs(count * dt - (end - start)) <= 1e-6 * dt  # so rounding in the times changes nothing
    return count, dt if exact else (end - start) / count
