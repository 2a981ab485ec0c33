"""Solving with the innovation covariance S = signal + noise, where the signal is H M Hᵀ."""

import math
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from roaf.estimator.core.checks import Array
from roaf.estimator.core.covariance import Covariance
from roaf.estimator.filters.gains.preconditioner import inverse_root
from roaf.estimator.gaussian import whitener
from roaf.estimator.spatial.geometry import Geometry

DIRECT = 600  # observations, up to which S is inverted
LAST_RESORT = 4000  # and up to which it is inverted if the iteration fails
TOLERANCE, ITERATIONS = 1e-11, 1000
PROBED = 20_000  # random signs behind the estimate of a trace, at least


class Signal(Protocol):
    """A covariance among observations that lie at `points` of `geometry`."""

    geometry: Geometry
    points: Array

    def times(self, rows: Array) -> Array:
        """Its product with each of `rows` (k, p)."""

    def toarray(self) -> Array: ...

    def among(self, groups: Array) -> Array:
        """(g, m, m): roughly its elements within each of the `groups` (g, m) of observations."""


def solver_for(signal: Signal, noise: Covariance) -> "Direct | Iterative":
    """Each has `solve`, which applies S⁻¹ to rows (k, p), and `trace`, of S⁻¹ times a signal."""
    p = len(signal.points)
    noise_is_dense = noise.root is not None and 4 * len(noise.root) > p
    return Direct(signal, noise) if p <= DIRECT or noise_is_dense else Iterative(signal, noise)


class Direct:
    def __init__(self, signal: Signal, noise: Covariance) -> None:
        self._signal, self._matrix = signal, signal.toarray()
        whiten = whitener(self._matrix + noise.toarray())
        self._precision = whiten.T @ whiten

    def solve(self, rows: Array) -> Array:
        return rows @ self._precision

    def trace(self, signal: Signal) -> float:
        matrix = self._matrix if signal is self._signal else signal.toarray()
        return float(np.vdot(matrix, self._precision))


class Iterative:
    """Conjugate gradients. Traces are Hutchinson's estimates, good to about 1%."""

    def __init__(self, signal: Signal, noise: Covariance) -> None:
        self._signal, self._noise, self._p = signal, noise, len(signal.points)
        self._own_noise = np.zeros(self._p) if noise.diagonal is None else noise.diagonal
        variances = signal.among(np.arange(self._p)[:, None]).ravel() + noise.variances()
        # They scale S to a unit diagonal, so that the tolerance is free of units.
        self._scales = 1 / np.sqrt(np.where(variances > 0, variances, np.inf))
        self._root: sp.csr_array = inverse_root(signal.geometry, signal.points, self._among)
        self._direct: Direct | None = None

    def solve(self, rows: Array) -> Array:
        if self._direct is not None:
            return self._direct.solve(rows)
        shape, root = self._root.shape, self._root
        system = LinearOperator(shape, self._times, dtype=np.float64)
        preconditioner = LinearOperator(shape, lambda row: (root @ row) @ root, dtype=np.float64)
        solutions = np.empty(rows.shape)
        for row, solution in zip(rows * self._scales, solutions, strict=True):
            with np.errstate(all="ignore"):
                solution[:], _ = cg(
                    system, row, rtol=TOLERANCE, maxiter=ITERATIONS, M=preconditioner
                )
                missed = np.linalg.norm(self._times(solution) - row)
            if np.isfinite(row).all() and not missed <= TOLERANCE**0.5 * np.linalg.norm(row):
                return self._give_up().solve(rows)
        return solutions * self._scales

    def trace(self, signal: Signal) -> float:
        probes, solutions = self._probes
        return float(np.vdot(signal.times(solutions), probes)) / len(probes)

    @cached_property
    def _probes(self) -> tuple[Array, Array]:
        """D z and S⁻¹ D⁻¹ z for random signs z, where D scales S to a unit diagonal."""
        shape = math.ceil(PROBED / self._p), self._p
        signs = np.random.default_rng(0).choice([-1.0, 1.0], shape)  # the same in every cycle
        deviations = 1 / np.where(self._scales > 0, self._scales, np.inf)
        return signs * self._scales, self.solve(signs * deviations)

    def _times(self, row: Array) -> Array:
        rows = (row * self._scales)[None]
        return (self._signal.times(rows) + self._noise.times(rows))[0] * self._scales

    def _among(self, groups: Array) -> Array:
        blocks, scales = self._signal.among(groups), self._scales[groups]
        diagonal = np.arange(groups.shape[1])
        blocks[:, diagonal, diagonal] += self._own_noise[groups]
        return blocks * scales[:, None] * scales[:, :, None]

    def _give_up(self) -> Direct:
        if self._p > LAST_RESORT:
            raise ValueError(
                f"the analysis of {self._p:,} observations does not converge. Exact ones may "
                "contradict each other: give them some noise, or merge those at one place"
            )
        self._direct = Direct(self._signal, self._noise)
        return self._direct
