"""A batch of observations, and the network that makes them."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from roaf.estimator.core.checks import (
    Array,
    Matrix,
    as_finite,
    as_floats,
    as_number,
    as_observations,
    as_operator,
    dense,
)
from roaf.estimator.core.covariance import Covariance, as_covariance


class Network:
    """A checked operator and noise. Batches that share one also share the gains made for it."""

    def __init__(self, H: Matrix, noise: Covariance) -> None:
        self.p, self.n = H.shape
        self.H = np.ascontiguousarray(dense(H)) if self.p * self.n <= 10_000 else H
        self.noise = noise
        self.independent = noise.root is None
        self.variances = noise.variances()
        self.noisy = noise.triangular or (noise.diagonal is not None and bool(noise.diagonal.all()))
        self.simple = self.independent and self.noisy and self.p * self.n <= 10_000

    def observe(self, states: Array) -> Array:
        """H x for a state (n,), or for each row of (k, n)."""
        if isinstance(self.H, np.ndarray):
            return states.dot(self.H.T)
        return self.H @ states if states.ndim == 1 else np.array([self.H @ x for x in states])

    def select(self, used: Array) -> "Network":
        return Network(self.H[used], self.noise.select(used))

    def whiten(self, rows: Array) -> Array:
        """R^-½ applied to each of `rows` (k, p). An exact observation gives 0."""
        if self.independent:
            return rows * self._weights
        if self.noisy:
            return solve_triangular(self._cholesky, rows.T, lower=True, check_finite=False).T
        return rows @ self._pseudo_inverse

    @cached_property
    def _weights(self) -> Array:
        return 1 / np.sqrt(np.where(self.variances > 0, self.variances, np.inf))

    @cached_property
    def _cholesky(self) -> Array:
        return np.linalg.cholesky(self.noise.toarray())

    @cached_property
    def _pseudo_inverse(self) -> Array:
        return np.linalg.pinv(self.noise.full_root())


class Observation:
    """values = H x + noise at `time`, in the forms that `estimate` takes. NaN is missing."""

    __slots__ = ("complete", "network", "time", "values")

    def __init__(self, time: float, values: ArrayLike, H: Any, noise_cov: Any = 0.0) -> None:
        self.time = as_number("time", time, -math.inf)
        H = as_operator(H).copy()
        self.values = as_observations(values, H.shape[0], "values").copy()
        self.complete = not np.isnan(self.values).any()
        self.network = Network(H, as_covariance("noise_cov", noise_cov, H.shape[0], "row of H"))

    @classmethod
    def series(
        cls, times: ArrayLike, values: ArrayLike, H: Any, noise_cov: Any = 0.0
    ) -> list["Observation"]:
        """One batch for each of `times` (T,) and row of `values` (T, p), on one network."""
        times, values = as_finite("times", times), as_floats("values", values).copy()
        network = cls(0.0, np.zeros(as_operator(H).shape[0]), H, noise_cov).network
        values = values[:, None] if values.ndim == 1 and network.p == 1 else values
        if times.ndim != 1 or values.shape != (len(times), network.p):
            raise ValueError(
                f"values must have shape ({times.size}, {network.p}), a row for each of times "
                f"and a column for each row of H, not {values.shape}"
            )
        if np.isinf(values).any():
            raise ValueError("values has an infinity; mark a missing value with NaN")
        batches = []
        for time, row, gaps in zip(
            times.tolist(), values, np.isnan(values).sum(axis=1).tolist(), strict=True
        ):
            batch = cls.__new__(cls)
            batch.time, batch.values, batch.network, batch.complete = time, row, network, not gaps
            batches.append(batch)
        return batches
