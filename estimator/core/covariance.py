"""Check a covariance and take its square root, whatever its rank and units."""

import pickle
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh, lapack

from roaf.estimator.core.checks import Array, as_finite, as_variances
from roaf.estimator.core.kernels import asymmetry
from roaf.estimator.core.memory import require_dense, require_memory
from roaf.estimator.lowrank import LowRank

EPS = float(np.finfo(np.float64).eps)
SINGLE = float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class Covariance:
    """C = rootᵀ root + diag(diagonal). Either part may be absent."""

    root: Array | None = None
    diagonal: Array | None = None
    triangular: bool = False  # root is an upper Cholesky factor, safe to solve with
    blur: float = 1.0  # by how much a singular matrix magnifies the rounding in root's range

    def full_root(self) -> Array:
        """A new (r, n) array with C = rootᵀ root."""
        parts = [] if self.root is None else [self.root]
        if self.diagonal is not None:
            instead = "use LowRank(modes, variances) with no diagonal, or one call of estimate"
            require_dense(len(self.diagonal), 2, instead)
            parts.append(np.diag(np.sqrt(self.diagonal))[self.diagonal > 0])
        return np.ascontiguousarray(np.concatenate(parts))

    def toarray(self) -> Array:
        diagonal = 0.0 if self.diagonal is None else np.diag(self.diagonal)
        return np.asarray(diagonal if self.root is None else self.root.T @ self.root + diagonal)

    def variances(self) -> Array:
        squares = 0.0 if self.root is None else np.einsum("ji,ji->i", self.root, self.root)
        return np.asarray(squares if self.diagonal is None else squares + self.diagonal)

    @cached_property
    def is_zero(self) -> bool:
        return not self.variances().any()

    def times(self, rows: Array) -> Array:
        """rows @ C, without forming C."""
        own = 0.0 if self.diagonal is None else rows * self.diagonal
        return np.asarray(own if self.root is None else own + rows @ self.root.T @ self.root)

    def scaled(self, factor: float) -> "Covariance":
        root = None if self.root is None else factor**0.5 * self.root
        diagonal = None if self.diagonal is None else factor * self.diagonal
        return Covariance(root, diagonal, self.triangular, self.blur)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """(count, n) Gaussian samples."""
        draws: Any = 0.0
        if self.diagonal is not None:
            draws = rng.standard_normal((count, len(self.diagonal))) * np.sqrt(self.diagonal)
        if self.root is not None:
            draws = draws + rng.standard_normal((count, len(self.root))) @ self.root
        return draws

    def select(self, keep: Array) -> "Covariance":
        """The covariance of the variables where the mask `keep` is true."""
        if keep.all():
            return self
        root = None if self.root is None else self.root[:, keep]
        if root is not None and self.triangular and keep.any():
            return factorise("noise_cov", root.T @ root)
        return Covariance(
            root, None if self.diagonal is None else self.diagonal[keep], False, self.blur
        )


class LatestCovariance:
    """`as_covariance` for a value that is read in every cycle, and may be changed even in place."""

    def __init__(self, name: str, per: str) -> None:
        self.name, self.per = name, per
        self._latest: tuple[Any, Covariance] | None = None

    def __call__(self, value: Any, size: int, factor: float = 1.0) -> Covariance:
        """The covariance times `factor`. It is the same object while the arguments are equal."""
        content: tuple[Any, ...]
        if type(value) is np.ndarray and value.dtype.kind == "f":
            content = value.tobytes(), value.shape, value.dtype, size
        else:
            content = pickle.dumps(value), size
        if self._latest is None or self._latest[0] != content:
            self._latest = content, as_covariance(self.name, value, size, self.per)
            self._scaled = 1.0, self._latest[1]
        if self._scaled[0] != factor:
            self._scaled = factor, self._latest[1].scaled(factor)
        return self._scaled[1]


def size_of(value: Any) -> int | None:
    """The number of variables that a covariance or a mean states, or None for a scalar."""
    try:
        shape = value.shape if hasattr(value, "shape") else np.shape(value)
    except ValueError:  # ragged, and named as such when it is converted
        return None
    return max(shape) if shape else None


def as_covariance(name: str, value: Any, size: int, per: str) -> Covariance:
    """From a scalar, a vector of variances, a dense or sparse matrix, or a LowRank."""
    shape = getattr(value, "shape", ())
    if isinstance(value, LowRank):
        check_size(name, value, size, per)
        return Covariance((value.modes * np.sqrt(value.variances)).T, value.diagonal)
    if shape == (size, size):
        if sp.issparse(value) and value.count_nonzero() == np.count_nonzero(value.diagonal()):
            return Covariance(diagonal=as_variances(name, value.diagonal(), size, per))
        require_memory(
            4.0 * size * size,
            f"{name} as a dense matrix of {size:,} variables",
            "pass LowRank(modes, variances, diagonal) or a vector of variances",
        )
    array = as_finite(name, value)
    if array.ndim < 2 or (array.ndim == 2 and 1 in array.shape):
        return Covariance(diagonal=as_variances(name, array, size, per))
    check_size(name, array, size, per)
    if size == 0 or (not array[0, 1:].any() and _is_diagonal(array)):
        return Covariance(diagonal=_without_rounding(name, array).diagonal().copy())
    return factorise(name, array, precision_of(value))


def check_size(name: str, value: Any, size: int, per: str) -> None:
    if value.shape != (size, size):
        raise ValueError(
            f"{name} must have shape ({size}, {size}), one row per {per}, not {value.shape}"
        )


def precision_of(*values: Any) -> float:
    """The rounding unit of the least precise of `values`."""
    single = any(getattr(value, "dtype", None) == np.float32 for value in values)
    return SINGLE if single else EPS


def factorise(name: str, C: Array, eps: float = EPS) -> Covariance:
    """The root of a matrix whose entries are good to `eps`.

    Rank and sign are judged on the correlations, so that they do not depend on units.
    """
    if C.diagonal().min() >= 0:
        with suppress(ValueError):
            return _factorise(name, C, eps)
    cleaned = _without_rounding(name, C)
    # A small row may be real, and merely in small units. So first spare those that look it.
    spared = (C.diagonal() > 0) & ~_overcorrelated(C) | cleaned.any(axis=0)
    with suppress(ValueError):
        return _factorise(name, C * spared * spared[:, None], eps)
    return _factorise(name, cleaned, eps)


def _overcorrelated(C: Array) -> Array:
    """Of each pair of positive variances with a correlation above 1, the smaller one."""
    std = np.sqrt(np.maximum(C.diagonal(), 0.0))
    impossible = np.maximum(np.abs(C), np.abs(C.T)) > (1 + 1e-6) * np.outer(std, std)
    return (impossible & (std[:, None] <= std)).any(axis=1)


def _factorise(name: str, C: Array, eps: float) -> Covariance:
    n = len(C)
    C = np.ascontiguousarray(C)
    std = np.sqrt(C.diagonal())
    known = std == 0
    if C[known].any() or C[:, known].any():
        raise ValueError(f"{name} is indefinite: a variable with variance 0 has a covariance")
    std[known] = 1.0
    clearly = max(1e-7, 1e3 * eps)
    if asymmetry(C, std) > clearly:
        raise ValueError(f"{name} must be symmetric")
    lower, failed = lapack.dpotrf(C.T, lower=True, clean=True)
    if not failed and (lower.diagonal() / std).min() > max(1e-3, 30 * eps**0.5):
        return Covariance(lower.T, triangular=True)

    correlation = C / std / std[:, None]
    negligible = 4 * eps * (n if eps == EPS else n**0.5)
    upper, order, rank, _ = lapack.dpstrf(correlation, tol=negligible)
    root = np.triu(upper[:rank])[:, np.argsort(order)]
    smallest = upper.diagonal()[:rank].min(initial=1.0)
    if np.abs(correlation - root.T @ root).max() > 100 * negligible:
        values, vectors = eigh(correlation)
        if values[0] < -clearly * values[-1]:
            raise ValueError(
                f"{name} must be positive semi-definite, but its correlations have the "
                f"eigenvalue {values[0]:.3g}"
            )
        kept = values > max(negligible, -2 * values[0])
        root = (vectors[:, kept] * np.sqrt(values[kept])).T
        root[:, known] = 0.0
        smallest = min(values[kept][0] ** 0.5, 1.0)
    return Covariance(root * std, blur=1.0 if len(root) == n else eps / EPS / smallest)


def _is_diagonal(C: Array) -> bool:
    return np.count_nonzero(C) == np.count_nonzero(C.diagonal())


def _without_rounding(name: str, C: Array) -> Array:
    """Zero the rows that hold only rounding, as M − K S Kᵀ leaves for an exactly known variable.

    The absolute bound keeps a real negative variance from hiding beside a huge one.
    """
    variances = C.diagonal()
    rounding = min(1e3 * EPS * np.abs(variances).max(initial=0.0), 1e-9)
    if variances.min(initial=0.0) < -rounding:
        raise ValueError(f"{name} has the negative variance {variances.min():g}")
    if _is_diagonal(C):
        return np.maximum(C, 0.0)
    real = np.maximum(np.abs(C).max(axis=0), np.abs(C).max(axis=1)) > rounding
    if (variances[real] < 0).any():
        raise ValueError(f"{name} has the negative variance {variances.min():g}")
    return C * real * real[:, None]
