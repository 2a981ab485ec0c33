"""Estimates confined to the prior's m leading modes: Hoang and Baraille (2014), algorithm (24).

Both variants report the error that they really make under the whole prior. With F = modes @ mix
and F_m its kept columns, that error's covariance has the form

    (F S)(F S)ᵀ + diag(d) + F_m Cᵀ + C F_mᵀ,

where S is small, and C (the covariance of e with the coefficients' error) is zero away from the
cells that are observed.
"""

import numpy as np

from roaf.estimator.core.checks import Array, Matrix
from roaf.estimator.core.covariance import Covariance
from roaf.estimator.core.probes import gain_probes
from roaf.estimator.core.solvers import ModalPrior, ModalSolution
from roaf.estimator.lowrank import chunks, combine, observe, row_squares


def sort_modes(prior: ModalPrior) -> ModalPrior:
    """The same prior, with the columns of F its eigenvectors, largest eigenvalue first."""
    gram = sum(block.T @ block for _, block in chunks(prior.modes))
    _, rotation = np.linalg.eigh(-prior.mix.T @ gram @ prior.mix)
    return ModalPrior(prior.modes, prior.mix @ rotation, prior.diagonal, prior.blur)


class _Reduced:
    prior: ModalPrior
    m: int
    misfits: Array
    coefficients: Array

    def _error(self) -> tuple[Array, Array, Array]:
        """S, the observed cells, and C on those cells."""
        raise NotImplementedError

    @property
    def increments(self) -> Array:
        return combine(self.prior.modes, self.prior.mix[:, : self.m] @ self.coefficients)

    def variance(self) -> Array:
        S, cells, C = self._error()
        modes, mix = self.prior.modes, self.prior.mix
        result = row_squares(modes, mix @ S)
        if self.prior.diagonal is not None:
            result += self.prior.diagonal
            result[cells] += 2 * np.einsum("ij,ij->i", modes[cells] @ mix[:, : self.m], C)
        return np.maximum(result, 0.0, out=result)

    def covariance(self) -> Array:
        S, cells, C = self._error()
        errors = combine(self.prior.modes, self.prior.mix @ S)
        result = errors @ errors.T
        if self.prior.diagonal is not None:
            cross = C @ combine(self.prior.modes, self.prior.mix[:, : self.m]).T
            result[cells] += cross
            result[:, cells] += cross.T
            result[np.diag_indices_from(result)] += self.prior.diagonal
        return result


class ProjectedSolution(_Reduced):
    """The dropped modes count as observation error, which keeps the kept coefficients optimal."""

    def __init__(self, prior: ModalPrior, m: int, H: Matrix, Z: Array, noise: Covariance) -> None:
        self.prior, self.m = prior, m
        self._full = ModalSolution(prior, H, Z, noise)
        self.misfits, self.coefficients = self._full.misfits, self._full.coefficients[:m]

    def _error(self) -> tuple[Array, Array, Array]:
        # The dropped coefficients' error is their posterior error plus their unused estimate.
        root = self._full.root[: self.prior.mix.shape[1]]
        dropped = root[self.m :]
        values, vectors = np.linalg.eigh(np.eye(len(dropped)) - dropped @ dropped.T)
        unused = np.pad(vectors * np.sqrt(np.maximum(values, 0.0)), ((self.m, 0), (0, 0)))
        cells, coupling = self._full.coupling()
        return np.hstack([root, unused]), cells, coupling @ root[: self.m].T


class TruncatedSolution(_Reduced):
    """The paper's version: the kept modes alone must explain the observations."""

    def __init__(self, prior: ModalPrior, m: int, H: Matrix, Z: Array, noise: Covariance) -> None:
        self.prior, self.m, self._H, self._noise = prior, m, H, noise
        self._kept = ModalPrior(prior.modes, prior.mix[:, :m], None, prior.blur)
        solution = ModalSolution(self._kept, H, Z, noise)
        self.misfits, self.coefficients = solution.misfits, solution.coefficients

    def _error(self) -> tuple[Array, Array, Array]:
        H, noise, diagonal = self._H, self._noise, self.prior.diagonal
        A, _ = observe(H, self.prior.modes, self.prior.mix, False)
        probes, weights = gain_probes(A[:, : self.m], noise)
        K = ModalSolution(self._kept, H, probes, noise).coefficients @ weights.T
        sources = [np.zeros((self.m, 0))]  # of error in the kept coefficients, other than modes
        sources += [] if noise.root is None else [K @ noise.root.T]
        sources += [] if noise.diagonal is None else [K * np.sqrt(noise.diagonal)]
        cells, C = np.zeros(0, dtype=int), np.zeros((0, self.m))
        if diagonal is not None:
            cells = np.flatnonzero(abs(H).sum(axis=0))
            reach = H[:, cells].T @ K.T
            sources.append(reach.T * np.sqrt(diagonal[cells]))
            C = -reach * diagonal[cells, None]
        others = np.transpose(np.linalg.qr(np.hstack(sources).T, mode="r"))
        S = np.eye(A.shape[1], A.shape[1] + others.shape[1])
        S[: self.m] -= np.hstack([K @ A, others])
        return S, cells, C
