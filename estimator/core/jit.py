"""How the estimator's kernels are compiled."""

import json
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk where a folder is writable.

    Numba's cache watches only the kernel's own file, so a kernel calls none from another file.
    Sums may be reordered, which lets them vectorise; NaN and infinity keep their meaning.
    """
    options: Any = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract", "reassoc", "nsz"},
    }
    # The cache ignores the options, but its files are named after the function.
    spelled = json.dumps(options, sort_keys=True, default=sorted)
    function.__qualname__ += f"_{zlib.crc32(spelled.encode()):08x}"
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # a read-only install and a read-only home
        return njit(**options)(function)
