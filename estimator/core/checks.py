"""Turn what people pass into float64 arrays, or say which argument is wrong."""

import math
import numbers
import sys
from collections import deque
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[Any]
Matrix = Any  # a 2-D float64 array or a SciPy CSR array


def as_floats(name: str, value: Any) -> Array:
    """`value` as float64, with NaN for all that is missing. It may share the caller's memory."""
    try:
        if value is None:
            raise TypeError
        return _floats(value.toarray() if sp.issparse(value) else value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be real numbers in a rectangular array") from None


def _floats(value: Any) -> Array:
    if isinstance(value, list | tuple | deque) and not set(map(type, value)) <= {float, int}:
        return np.array([_floats(part) for part in value])  # NumPy would drop the parts' masks
    array = np.asanyarray(value)
    if array.dtype.kind not in "biufO":
        raise TypeError
    if isinstance(array, np.ma.MaskedArray):
        masked = np.ma.getmaskarray(array)
        floats = np.full(array.shape, np.nan)
        floats[~masked] = _floats(array.data[~masked])
        return floats
    if array.dtype.kind == "O":
        return np.array([_float(entry) for entry in array.flat]).reshape(array.shape)
    return np.asarray(array, dtype=np.float64)


def _float(entry: Any) -> float:
    pandas = sys.modules.get("pandas")  # whoever holds its missing values has imported it
    missing = [None, np.ma.masked, *((pandas.NA, pandas.NaT) if pandas else ())]
    if any(entry is each for each in missing):
        return math.nan
    if isinstance(entry, np.datetime64 | np.timedelta64 | np.complexfloating):
        raise TypeError
    return float(entry)


def as_finite(name: str, value: Any) -> Array:
    array = as_floats(name, value)
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise ValueError(f"{name} must be finite, but has NaN or infinity at index {index}")
    return array


def as_vector(name: str, array: Array, size: int, per: str, scalar: bool = True) -> Array:
    """A flat view of a vector, a column or a row. A scalar is repeated if `scalar`."""
    if array.ndim == 0 and scalar:
        return np.full(size, array)
    if array.shape not in ((size,), (size, 1), (1, size)) and (array.ndim, size) != (0, 1):
        raise ValueError(
            f"{name} must have shape ({size},), one value per {per}, not {array.shape}"
        )
    return array.reshape(size)


def as_variances(name: str, value: Any, size: int, per: str) -> Array:
    variances = as_vector(name, as_finite(name, value), size, per)
    if (variances < 0).any():
        raise ValueError(f"{name} must not be negative, but has {variances.min():g}")
    return variances.copy()


def as_operator(
    H: Any, n: int | None = None, name: str = "H", unused: Array | None = None
) -> Matrix:
    """`H` as a (p, n) matrix. A vector is one row. The rows marked `unused` may have gaps."""
    if sp.issparse(H):
        H = sp.csr_array(H.reshape(1, -1) if H.ndim == 1 else H, copy=True)
        if unused is not None and len(unused) == H.shape[0]:
            H.data[np.repeat(unused, np.diff(H.indptr)) & ~np.isfinite(H.data)] = 0
        H.data = as_finite(f"{name}'s stored values", H.data)
        H.sum_duplicates()
        H.eliminate_zeros()
    else:
        H = as_floats(name, H)
        if unused is not None and H.ndim < 3 and len(unused) == len(np.atleast_2d(H)):
            H = np.where(unused[:, None] & ~np.isfinite(H), 0.0, H)
        H = as_finite(name, H)
        H = H.reshape(0, n) if H.shape == (0,) and n else np.atleast_2d(H)
    if H.ndim != 2 or H.shape[1] == 0 or n not in (None, H.shape[1]):
        raise ValueError(f"{name} must have shape (p, {n or 'n'}), not {H.shape}")
    return H


def as_observations(z: Any, p: int, name: str = "z") -> Array:
    """`z` as a vector in which NaN means missing."""
    z = as_vector(name, as_floats(name, z), p, "row of H", scalar=False)
    if np.isinf(z).any():
        index = np.flatnonzero(np.isinf(z))[0]
        raise ValueError(f"{name} is infinite at index {index}; mark a missing value with NaN")
    return z


def as_count(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        bounds = f"at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be {bounds}, not {value}")
    return int(value)


def as_number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, strict: bool = False
) -> float:
    """A finite number in [low, high], or in (low, high] if `strict`."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)
    if not (real and math.isfinite(value) and low <= value <= high) or (strict and value == low):
        bounds = f"{'above' if strict else 'of at least'} {low:g}"
        bounds += f" and at most {high:g}" if high < math.inf else ""
        bounds = bounds if low > -math.inf else "that is finite"
        raise ValueError(f"{name} must be a number {bounds}, not {value!r}")
    return float(value)


def dense(H: Matrix) -> Array:
    return H.toarray() if sp.issparse(H) else H
