"""What goes with a missing observation may be missing too: its noise, weight and row of H."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array, Matrix, as_floats, as_observations, as_operator
from roaf.estimator.lowrank import LowRank


def as_rows(H: Any, z: Any, n: int | None = None, name: str = "z") -> tuple[Matrix, Array]:
    """H (p, n) and z (p,), where H need be finite only in the rows whose z is present."""
    z = as_floats(name, z)
    missing = np.isnan(z).ravel()
    H = as_operator(H, n, unused=missing if missing.any() else None)
    return H, as_observations(z, H.shape[0], name)


def with_unused_noise(name: str, value: Any, unused: Array) -> Any:
    """A covariance or weights, with an uncorrelated 1 for each `unused` row that has no number.

    Anything of the wrong shape is returned as it came, for the caller's check to name.
    """
    if not unused.any() or isinstance(value, LowRank):
        return value
    p = len(unused)
    if sp.issparse(value):
        only_diagonal = value.count_nonzero() == np.count_nonzero(value.diagonal())
        if value.shape == (p, p) and only_diagonal:
            return with_unused_noise(name, value.diagonal(), unused)
        return value
    array = as_floats(name, value)
    valid = np.isfinite(array)
    if array.shape == (p, p):
        lacking = unused & ~(valid.all(axis=0) & valid.all(axis=1))
        if not lacking.any():
            return value
        single = getattr(value, "dtype", None) == np.float32  # its precision decides its rank
        filled = np.where(lacking | lacking[:, None], np.eye(p), array)
        return filled.astype(np.float32) if single else filled
    if array.size == p or (array.ndim == 0 and unused.all()):
        return np.where(unused & ~(valid & (array >= 0)).ravel(), 1.0, array.ravel())
    return value
