"""Observation operators: objects that apply themselves to states. A matrix is one kind."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array, Matrix, dense
from roaf.estimator.core.covariance import SINGLE
from roaf.estimator.filters.dynamics import Dynamics, returned
from roaf.estimator.spatial.places import nearest_cells

SMALL = 10_000  # elements, up to which a dense matrix is the quicker one
NUDGE = 1e-3  # of a perturbation, by which a function is differenced
Difference = Callable[[Array, Array], Any]


class Operator:
    """`positions` (p, axes) are where the observations are, if the user has said so."""

    shape: tuple[int, int]
    positions: Array | None = None
    subtract: Difference | None = None
    used: Array | None = None  # a mask of the rows that were stated, if some have been left out

    @property
    def matrix(self) -> Matrix:
        raise ValueError("H is a function, but exact observations and layered models need a matrix")

    @property
    def anchors(self) -> Array:
        """(p,): the variable at whose position each observation sits."""
        raise ValueError("localisation needs `positions` for observations whose H is a function")

    @property
    def direct(self) -> Array:
        """(n,): whether some observation is of that variable alone."""
        return np.zeros(self.shape[1], dtype=bool)

    def __call__(self, states: Array) -> Array:
        """What is observed of a state (n,), or of each row of (k, n)."""
        raise NotImplementedError

    def select(self, rows: Array) -> "Operator":
        """The operator of the observations where the mask `rows` is true."""
        chosen = self._of_rows(rows)
        chosen.positions = None if self.positions is None else self.positions[rows]
        chosen.subtract = self.subtract
        chosen.used = np.ones(len(rows), bool) if self.used is None else self.used.copy()
        chosen.used[chosen.used.copy()] = rows
        return chosen

    def _of_rows(self, rows: Array) -> "Operator":
        raise NotImplementedError

    def difference(self, first: Array, second: Array) -> Array:
        """Of two sets of observed values. It is NaN where either is missing."""
        if self.subtract is None:
            return first - second
        if self.used is None:
            return self._subtracted(*np.broadcast_arrays(first, second))
        # The user's function may treat each column in its own way, so it gets them all.
        whole = np.zeros((2, *np.broadcast_shapes(first.shape, second.shape)[:-1], len(self.used)))
        whole[0][..., self.used], whole[1][..., self.used] = first, second
        return self._subtracted(*whole)[..., self.used]

    def _subtracted(self, first: Array, second: Array) -> Array:
        assert self.subtract is not None
        result = returned("difference", self.subtract(first.copy(), second.copy()), first.shape)
        return np.where(np.isnan(first), np.nan, result)

    def misfit(self, values: Array, states: Array) -> Array:
        """The `values` less what is observed of a state, or of each of several."""
        return self.difference(values, self(states))

    def apart(self, states: Array, others: Array) -> Array:
        """What is observed of `states`, less what is observed of `others`."""
        return self.difference(self(states), self(others))


class FunctionOperator(Operator):
    """`function` maps states (k, n) to (k, `columns`), of which `p` are in use."""

    def __init__(self, function: Callable[[Array], Any], columns: int, p: int) -> None:
        self.function, self.columns, self.shape = function, columns, (p, 0)

    def __call__(self, states: Array) -> Array:
        batch = np.array(states, ndmin=2)
        values = returned("the function H", self.function(batch), (len(batch), self.columns))
        if not np.isfinite(values := values if self.used is None else values[:, self.used]).all():
            raise FloatingPointError("the function H gave a value that is not finite")
        return values.reshape(*states.shape[:-1], self.shape[0])

    def _of_rows(self, rows: Array) -> Operator:
        return FunctionOperator(self.function, self.columns, int(rows.sum()))


class Tangent(Operator):
    """A function's derivative at a state, applied to perturbations by central differences."""

    def __init__(self, operator: FunctionOperator, state: Array) -> None:
        self.operator, self.state, self.positions = operator, state, operator.positions
        self.shape = operator.shape[0], len(state)

    def __call__(self, states: Array) -> Array:
        if not states.size or not self.shape[0]:
            return np.zeros((*states.shape[:-1], self.shape[0]))
        slopes = self._slopes(states, NUDGE)
        sizes = np.abs(np.atleast_2d(states)).max(axis=0)
        if self._rounds_to_single(sizes):
            # The cube root of the relative rounding balances it against the function's curvature.
            inputs = np.abs(self.state[sizes > 0]) / sizes[sizes > 0]
            responses = np.abs(np.atleast_2d(slopes)).max(axis=0)
            outputs = np.abs(self.operator(self.state)) / np.maximum(responses, 1e-100)
            rounding = SINGLE * max(inputs.max(initial=0.0), outputs.max())
            with suppress(FloatingPointError):  # a longer step may leave the function's domain
                return self._slopes(states, np.clip(np.cbrt(rounding), NUDGE, 1.0))
        return slopes

    def _slopes(self, directions: Array, step: float) -> Array:
        nudges = step * directions
        return self.operator.apart(self.state + nudges, self.state - nudges) / (2 * step)

    def _rounds_to_single(self, sizes: Array) -> bool:
        """Whether the function returns float32, or misses a step that only float64 can show."""
        line = np.maximum(np.abs(self.state), sizes) * np.sin(1 + np.arange(len(sizes)))
        with np.errstate(all="ignore"):
            values = np.asarray(
                self.operator.function(self.state + np.outer([0, 1e-11, 1e-4], line))
            )
        blind = (values[1] == values[0]) & (np.abs(values[2] - values[0]) > 0)
        return values.dtype == np.float32 or bool(blind.any())


class MatrixOperator(Operator):
    """Without `positions`, an observation sits at the variable with its largest weight."""

    def __init__(self, H: Matrix) -> None:
        self.shape = p, n = H.shape
        self._matrix: Matrix = np.ascontiguousarray(dense(H)) if p * n <= SMALL else H

    @property
    def matrix(self) -> Matrix:
        return self._matrix

    @cached_property
    def anchors(self) -> Array:
        H = self.matrix
        if not sp.issparse(H):
            return np.array([np.abs(row).argmax() for row in H], dtype=int)
        return nearest_cells(abs(H))

    @cached_property
    def direct(self) -> Array:
        direct = np.zeros(self.matrix.shape[1], dtype=bool)
        direct[self.anchors[(self.matrix != 0).sum(axis=1) == 1]] = True
        return direct

    def __call__(self, states: Array) -> Array:
        H = self._matrix
        if isinstance(H, np.ndarray):
            return states.dot(H.T)
        if states.ndim == 1:
            return H @ states
        return np.reshape([H @ state for state in states], (len(states), H.shape[0]))

    def _of_rows(self, rows: Array) -> Operator:
        return MatrixOperator(self.matrix[rows])

    def subtract_as(self, dynamics: Dynamics, first: Array, second: Array) -> Array:
        """first − second. A value that is one variable itself takes the model's difference."""
        H, result = self.matrix, first - second
        left = np.flatnonzero(((H != 0).sum(axis=1) == 1) & (H.sum(axis=1) == 1))
        while len(left):  # once more for each time that a variable is observed again
            variables, index = np.unique(self.anchors[left], return_index=True)
            rows, left = left[index], np.delete(left, index)
            states = np.zeros((2, *first.shape[:-1], dynamics.n))
            states[..., variables] = np.nan_to_num([first[..., rows], second[..., rows]])
            result[..., rows] = dynamics.difference(*states)[..., variables]
        return result
