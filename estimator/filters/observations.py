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
)
from roaf.estimator.core.covariance import Covariance, as_covariance
from roaf.estimator.core.missing import as_rows, with_unused_noise
from roaf.estimator.filters.operators import (
    SMALL,
    Difference,
    FunctionOperator,
    MatrixOperator,
    Operator,
)
from roaf.estimator.filters.parts.conflicts import Redundancy


class Network:
    """A checked operator and noise. Batches that share one also share the gains made for it."""

    def __init__(self, operator: Operator, noise: Covariance) -> None:
        self.operator = operator
        self.noise = noise
        self.p, self.n = operator.shape
        self.linear = not isinstance(operator, FunctionOperator)
        self.variances = noise.variances()
        self.independent = noise.root is None
        self.noisy = noise.triangular or (noise.diagonal is not None and bool(noise.diagonal.all()))
        small = isinstance(operator, MatrixOperator) and self.p * self.n <= SMALL
        self.simple = self.independent and self.noisy and small
        self._selected: tuple[Array, Network] | None = None

    @property
    def H(self) -> Matrix:
        return self.operator.matrix

    def observe(self, states: Array) -> Array:
        """H x for a state (n,), or for each row of (k, n)."""
        return self.operator(states)

    def select(self, used: Array) -> "Network":
        """The network of some rows. A gap that lasts keeps one network, and so one gain."""
        if self._selected is None or not np.array_equal(self._selected[0], used):
            self._selected = used, Network(self.operator.select(used), self.noise.select(used))
        return self._selected[1]

    @cached_property
    def observes_all(self) -> bool:
        return self.linear and bool(self.operator.direct.all())

    @cached_property
    def redundancy(self) -> Redundancy:
        return Redundancy(self.H, self.noise)

    def whiten(self, rows: Array) -> Array:
        """R^-½ applied to each of `rows` (k, p). An exact observation gives 0."""
        if self.independent:
            return rows * self._weights
        if self.noise.triangular:
            return solve_triangular(self.noise.root, rows.T, trans="T", check_finite=False).T
        if self.noisy:
            directions, shrinking = self._shared
            rows = rows * self._weights
            return rows - (rows @ directions.T * shrinking) @ directions
        return rows @ self._pseudo_inverse

    @cached_property
    def _weights(self) -> Array:
        """1 over the standard deviation of each row's own noise."""
        own: Any = self.noise.diagonal
        return 1 / np.sqrt(np.where(own > 0, own, np.inf))

    @cached_property
    def _shared(self) -> tuple[Array, Array]:
        """The directions of the noise that rows share, and how much whitening shrinks each."""
        _, spread, directions = np.linalg.svd(self.noise.root * self._weights, full_matrices=False)
        return directions, 1 - 1 / np.hypot(1, spread)

    @cached_property
    def _pseudo_inverse(self) -> Array:
        return np.linalg.pinv(self.noise.full_root())


class Observation:
    """A batch of observations: values = H x + noise.

    NaN, None, a masked value and pandas' NA are missing. The noise and the row of H that go with a
    missing value may be missing too.

    Args:
        time: When they were made.
        values: (p,).
        H: (p, n), dense or SciPy sparse. If the noise is positive, it may be a function from states
            (k, n) to (k, p).
        noise_cov: The covariance of their errors: a scalar, a vector of variances, a matrix or a
            `LowRank`. 0 is exact.
        positions: (p,) or (p, axes): where they are, in the model's coordinates, for localisation.
            A depth that is NaN or left out reaches every level.
        difference: A function of (a, b) that replaces a − b, for values such as angles.

    Examples:
        >>> Observation(0.5, [1.0, None], H=[[1, 0], [0, 1]], noise_cov=0.1).values
        array([ 1., nan])
    """

    __slots__ = ("network", "time", "values")

    def __init__(
        self,
        time: float,
        values: ArrayLike,
        H: Any,
        noise_cov: Any = 0.0,
        positions: ArrayLike | None = None,
        difference: Difference | None = None,
    ) -> None:
        self.time = as_number("time", time, -math.inf)
        if _is_function(H):
            values = as_observations(values, np.size(values), "values")
        else:
            H, values = as_rows(H, values, name="values")
        self.values: Array = values.copy()
        self.network = _network(H, noise_cov, np.isnan(values), positions, difference)

    @classmethod
    def series(
        cls,
        times: ArrayLike,
        values: ArrayLike,
        H: Any,
        noise_cov: Any = 0.0,
        positions: ArrayLike | None = None,
        difference: Difference | None = None,
    ) -> list["Observation"]:
        """One batch for each of `times` (T,) and row of `values` (T, p), on one network."""
        times, values = as_finite("times", times), as_floats("values", values).copy()
        table = values[:, None] if values.ndim == 1 else np.atleast_2d(values)
        never_present = np.isnan(table).all(axis=0).ravel()
        H = H if _is_function(H) else as_operator(H, unused=never_present)
        p = table.shape[-1] if _is_function(H) else H.shape[0]
        if times.ndim != 1 or table.shape != (len(times), p):
            raise ValueError(
                f"values must have shape ({times.size}, {p}), a row for each of times "
                f"and a column for each row of H, not {values.shape}"
            )
        if np.isinf(table).any():
            raise ValueError("values has an infinity; mark a missing value with NaN")
        network = _network(H, noise_cov, never_present, positions, difference)
        batches = []
        for time, row in zip(times.tolist(), table, strict=True):
            batch = cls.__new__(cls)
            batch.time, batch.values, batch.network = time, row, network
            batches.append(batch)
        return batches


def _is_function(H: Any) -> bool:
    return callable(H) and not hasattr(H, "shape")


def _network(
    H: Any, noise_cov: Any, unused: Array, positions: Any, difference: Difference | None
) -> Network:
    p = len(unused)
    noise = as_covariance(
        "noise_cov", with_unused_noise("noise_cov", noise_cov, unused), p, "row of H"
    )
    operator = FunctionOperator(H, p, p) if _is_function(H) else MatrixOperator(H.copy())
    if difference is not None and not callable(difference):
        raise ValueError("difference must be a function of two arrays of observed values")
    operator.subtract = difference
    if positions is not None:
        given = as_floats("positions", positions)
        if given.ndim not in (1, 2) or len(given) != p:
            raise ValueError(f"positions must have a row for each of the {p} values")
        given = np.array(given[:, None] if given.ndim == 1 else given)
        given[unused] = 0.0 if unused.all() else given[~unused][0]
        if np.isinf(given).any() or np.isnan(given[:, : max(given.shape[1] - 1, 1)]).any():
            raise ValueError("positions must be finite for each value; only a depth may be NaN")
        operator.positions = given
    return Network(operator, noise)
