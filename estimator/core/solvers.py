"""The gain applied to innovations, for each structure of the prior.

A solution holds `increments` (n, k) = K Z for innovations Z (p, k), and computes the error's
variance and covariance on request. Nothing here checks its input.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array, Matrix, dense
from roaf.estimator.core.covariance import Covariance
from roaf.estimator.core.diagonal import eliminate
from roaf.estimator.core.recursion import Recursion
from roaf.estimator.lowrank import combine, observe, row_squares


class GainSolution(Protocol):
    misfits: Array  # (p,): each exact row's conflict with the others in Z[:, 0], or 0

    @property
    def increments(self) -> Array: ...
    def variance(self) -> Array: ...
    def covariance(self) -> Array: ...


class DenseSolution:
    """For a prior given by a root (r, n): algorithms (7) and (18) as they stand."""

    def __init__(self, prior: Covariance, H: Matrix, Z: Array, noise: Covariance) -> None:
        recursion = Recursion(prior.full_root(), Z.shape[1], prior.blur)
        self.misfits = recursion.absorb(H, Z, noise)
        self.increments = recursion.means.T
        self.root = recursion.live

    def variance(self) -> Array:
        return np.einsum("ji,ji->i", self.root, self.root)

    def covariance(self) -> Array:
        return self.root.T @ self.root


class JointSolution(DenseSolution):
    """For the joint covariance of (x, v): z = [H I] (x, v) is then an exact observation."""

    def __init__(self, joint: Covariance, H: Matrix, Z: Array) -> None:
        p, n = H.shape
        exact = Covariance(diagonal=np.zeros(p))
        super().__init__(joint, np.hstack([dense(H), np.eye(p)]), Z, exact)
        self.increments, self.root = self.increments[:n], self.root[:, :n]


@dataclass(frozen=True)
class ModalPrior:
    """The prior x = modes @ mix @ ξ + e, with Cov(ξ) = I and Cov(e) = diag(diagonal)."""

    modes: Array
    mix: Array
    diagonal: Array | None
    blur: float = 1.0


class ModalSolution:
    """Algorithm (24): the recursion runs on the coefficients ξ, and nothing is n × n."""

    def __init__(self, prior: ModalPrior, H: Matrix, Z: Array, noise: Covariance) -> None:
        self.prior, self.mix, k = prior, prior.mix, Z.shape[1]
        exact = noise.diagonal is None or not noise.diagonal.all()
        A, scales = observe(H, prior.modes, prior.mix, exact)
        self.misfits, origins = np.zeros(len(Z)), np.arange(len(Z))
        self.local = None
        blur = prior.blur
        if prior.diagonal is not None:
            if noise.root is not None:  # correlated noise becomes modes that move no state
                A, blur = np.hstack([A, noise.root.T]), max(blur, noise.blur)
                self.mix = np.pad(self.mix, ((0, 0), (0, len(noise.root))))
                scales = scales + np.abs(noise.root).sum(axis=0) if exact else None
            variances = np.zeros(len(Z)) if noise.diagonal is None else noise.diagonal
            self.local = eliminate(prior.diagonal, H, np.hstack([Z, A]), variances)
            Z, A = self.local.rows[:, :k], self.local.rows[:, k:]
            noise, origins = Covariance(diagonal=self.local.noise), self.local.origins
            scales = scales[origins] if exact else None
        recursion = Recursion(np.eye(A.shape[1]), k, blur)
        misfits = recursion.absorb(A, Z, noise, scales)
        np.maximum.at(self.misfits, origins, misfits)
        self.coefficients, self.root = recursion.means.T, recursion.live.T

    @property
    def increments(self) -> Array:
        result = combine(self.prior.modes, self.mix @ self.coefficients)
        if self.local is not None:
            k, estimates = result.shape[1], self.local.estimates
            result[self.local.cells] += estimates[:, :k] - estimates[:, k:] @ self.coefficients
        return result

    def coupling(self) -> tuple[Array, Array]:
        """The touched cells, and how the error of e on them follows the columns of `root`."""
        if self.local is None:
            return np.zeros(0, dtype=int), np.zeros((0, self.root.shape[1]))
        return self.local.cells, -self.local.estimates[:, self.coefficients.shape[1] :] @ self.root

    def variance(self) -> Array:
        modes, mix = self.prior.modes, self.mix @ self.root
        result = row_squares(modes, mix)
        if self.local is not None:
            result += self.prior.diagonal
            cells, coupling = self.coupling()
            errors = modes[cells] @ mix + coupling
            result[cells] = np.einsum("ij,ij->i", errors, errors) + self.local.variances
        return result

    def covariance(self) -> Array:
        errors = combine(self.prior.modes, self.mix @ self.root)
        cells, coupling = self.coupling()
        errors[cells] += coupling
        result = errors @ errors.T
        if self.local is not None and self.prior.diagonal is not None:
            result += self.local.covariance(self.prior.diagonal)
        return result


def solve(prior: Covariance, H: Matrix, Z: Array, noise: Covariance) -> GainSolution:
    """The cheaper of the two solutions for a root, a diagonal or both."""
    p, n = H.shape
    if prior.diagonal is None or n <= 64 or (n <= p and not sp.issparse(H)):
        return DenseSolution(prior, H, Z, noise)
    modes = np.zeros((n, 0)) if prior.root is None else prior.root.T
    return ModalSolution(ModalPrior(modes, np.eye(modes.shape[1]), prior.diagonal), H, Z, noise)
