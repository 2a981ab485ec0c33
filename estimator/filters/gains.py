"""The gain as an operator on innovations, built on the estimator's recursion."""

from functools import cache
from typing import Protocol

import numpy as np
from scipy.linalg import cho_solve, lapack, pinvh

from roaf.estimator.core.checks import Array
from roaf.estimator.core.recursion import Recursion
from roaf.estimator.filters.observations import Network

SMALL = 12  # a gain with at most this many elements has each of them reported


class Gain(Protocol):
    def __call__(self, innovations: Array) -> Array:
        """K ζ (k, n) for each row ζ of `innovations` (k, p)."""

    def diagnostics(self, innovation: Array) -> dict[str, float]:
        """`chi2` = ζᵀS⁻¹ζ / p, `gain` = trace(HK) / p, and any elements of K."""


class RootGain:
    """K = P_r Θ K_e of Hoang and Baraille (2013), equations (7) and (8).

    The rows of `root` (r, n) are the columns of P_r times their standard deviations, so that with
    Θ = I this is the Kalman gain for M = rootᵀ root. A spread that is within the rounding of
    `state` counts as none.
    """

    def __init__(self, root: Array, network: Network, state: Array | float = 0.0) -> None:
        self.root, self.network, self.theta = root, network, np.ones(len(root))
        self.seen = network.observe(root)
        scales = None
        if not network.noisy:
            scales = abs(network.H) @ (np.sqrt(np.einsum("ji,ji->i", root, root)) + np.abs(state))
        recursion = Recursion(np.eye(len(root)), network.p)
        recursion.absorb(self.seen.T, np.eye(network.p), network.noise, scales)
        self.reduced = recursion.means  # K_eᵀ, (p, r)
        self.posterior = recursion.live  # the root of the coefficients' covariance

    def __call__(self, innovations: Array) -> Array:
        return (innovations @ self.reduced * self.theta) @ self.root

    def diagnostics(self, innovation: Array) -> dict[str, float]:
        # At its minimum, the least-squares cost equals ζᵀS⁻¹ζ, with no p × p matrix.
        coefficients = innovation @ self.reduced
        residual = self.network.whiten(innovation - coefficients @ self.seen)
        chi2 = (coefficients @ coefficients + residual @ residual) / len(innovation)
        trace = np.vdot(self.reduced * self.theta, self.seen.T)
        return {"chi2": chi2, "gain": trace / len(innovation)} | elements(self, self.network)


def elements(gain: Gain, network: Network) -> dict[str, float]:
    """`gain_i_j`, counted from 1, if there are few."""
    return named_elements(gain(np.eye(network.p))) if network.n * network.p <= SMALL else {}


def named_elements(transposed: Array) -> dict[str, float]:
    if transposed.size > SMALL:
        return {}
    return dict(zip(_names(*transposed.shape), transposed.ravel().tolist(), strict=False))


@cache
def _names(p: int, n: int) -> list[str]:
    return [f"gain_{i + 1}_{j + 1}" for j in range(p) for i in range(n)]


def inverse(S: Array) -> Array:
    """S⁻¹ for an innovation covariance, or a generalised inverse if exact rows repeat."""
    std = np.sqrt(np.where(S.diagonal() > 0, S.diagonal(), 1.0))
    scales = np.outer(std, std)
    factor, failed = lapack.dpotrf(S / scales)
    if failed or factor.diagonal().min() < 1e-6:
        return pinvh(S / scales, rtol=1e-11) / scales
    return cho_solve((factor, False), np.eye(len(S))) / scales


def compress(root: Array, limit: int = 500) -> Array:
    """A root of the same covariance with at most n rows; past `limit`, its leading half."""
    if len(root) > root.shape[1]:
        root = np.asarray(np.linalg.qr(root, mode="r"))
    return root if len(root) <= limit else leading(root, limit // 2)


def leading(root: Array, m: int | None = None) -> Array:
    """The m leading modes of rootᵀ root, each times its standard deviation."""
    rotation = np.linalg.svd(root, full_matrices=False)[0]
    return rotation[:, :m].T @ root  # a rotation of the rows is exact in every column's units
