"""Observation operators: objects that apply themselves to states. A matrix is one kind."""

from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array, Matrix, dense

SMALL = 10_000  # elements, up to which a dense matrix is the quicker one


class Operator(Protocol):
    @property
    def matrix(self) -> Matrix:
        """(p, n)."""

    @property
    def anchors(self) -> Array:
        """(p,): the variable at whose position each observation sits."""

    @property
    def direct(self) -> Array:
        """(n,): whether some observation is of that variable alone."""

    def __call__(self, states: Array) -> Array:
        """What is observed of a state (n,), or of each row of (k, n)."""

    def select(self, rows: Array) -> "Operator":
        """The operator of the observations where the mask `rows` is true."""


class MatrixOperator:
    """An observation sits at the variable with its largest weight."""

    def __init__(self, H: Matrix) -> None:
        p, n = H.shape
        self.matrix: Matrix = np.ascontiguousarray(dense(H)) if p * n <= SMALL else H

    @cached_property
    def anchors(self) -> Array:
        H = self.matrix
        if not sp.issparse(H):
            return np.array([np.abs(row).argmax() for row in H], dtype=int)
        counts = np.diff(H.indptr)
        largest_first = np.lexsort((-np.abs(H.data), np.repeat(np.arange(len(counts)), counts)))
        anchors = np.zeros(len(counts), dtype=int)
        anchors[counts > 0] = H.indices[largest_first[H.indptr[:-1][counts > 0]]]
        return anchors

    @cached_property
    def direct(self) -> Array:
        direct = np.zeros(self.matrix.shape[1], dtype=bool)
        direct[self.anchors[(self.matrix != 0).sum(axis=1) == 1]] = True
        return direct

    def __call__(self, states: Array) -> Array:
        H = self.matrix
        if isinstance(H, np.ndarray):
            return states.dot(H.T)
        if states.ndim == 1:
            return H @ states
        return np.reshape([H @ state for state in states], (len(states), H.shape[0]))

    def select(self, rows: Array) -> "MatrixOperator":
        return MatrixOperator(self.matrix[rows])
