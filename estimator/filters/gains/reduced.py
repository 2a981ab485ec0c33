"""The gain as an operator on innovations, built on the estimator's recursion."""

from functools import cache
from typing import Protocol

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.core.probes import gain_probes
from roaf.estimator.core.recursion import Recursion
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.conflicts import ROUNDING
from roaf.estimator.filters.parts.roots import variances_of

SMALL = 12  # a gain with at most this many elements has each of them reported


class Gain(Protocol):
    def __call__(self, innovations: Array) -> Array:
        """K ζ (k, n) for each row ζ of `innovations` (k, p)."""

    def diagnostics(self, innovation: Array) -> dict[str, float]:
        """`chi2` = ζᵀS⁻¹ζ / p, `gain` = trace(HK) / p, and any elements of K."""


class RootGain:
    """K = P_r Θ K_e of Hoang and Baraille (2013), equations (7) and (8), in O(p r) memory.

    The rows of `root` (r, n) are the columns of P_r times their standard deviations, so that with
    Θ = I this is the Kalman gain for M = rootᵀ root. A spread that is within the rounding of
    `state` counts as none.
    """

    def __init__(
        self,
        root: Array,
        network: Network,
        state: Array | float = 0.0,
        observed: Array | None = None,
    ) -> None:
        self.root, self.network = root, network
        self.theta = np.ones(len(root))
        self.observed = network.observe(root) if observed is None else observed  # (r, p)
        self._sizes = None  # of the terms behind each innovation
        if not network.noisy:
            self._sizes = abs(network.H) @ (np.sqrt(variances_of(root)) + np.abs(state))
        probes, weights = gain_probes(self.observed.T, network.noise)
        recursion = Recursion(np.eye(len(root)), probes.shape[1])
        recursion.absorb(self.observed.T, probes, network.noise, self._sizes)
        self.reduced = recursion.means  # K_eᵀ, (p, r)
        if weights is not probes:
            self.reduced = weights @ self.reduced
        self.posterior = recursion.live  # the root of the coefficients' covariance

    def __call__(self, innovations: Array, root: Array | None = None) -> Array:
        """Another `root`, with the same rows, gives the increments of its variables instead."""
        return (innovations @ self.reduced * self.theta) @ (self.root if root is None else root)

    def misses_exact_rows(self, innovation: Array) -> bool:
        """Whether an observation without noise is not met, beyond rounding."""
        coefficients = innovation @ self.reduced
        sizes = self._sizes + np.abs(coefficients) @ np.abs(self.observed)
        missed = np.abs(innovation - coefficients @ self.observed) > ROUNDING * sizes
        return bool(missed[self.network.variances == 0].any())

    def chi2(self, innovation: Array) -> float:
        """ζᵀS⁻¹ζ / p. It is the least-squares cost at its minimum, which needs no p × p matrix."""
        coefficients = innovation @ self.reduced
        residual = self.network.whiten(innovation - coefficients @ self.observed)
        return float(coefficients @ coefficients + residual @ residual) / len(innovation)

    def diagnostics(self, innovation: Array) -> dict[str, float]:
        gain = np.vdot(self.reduced * self.theta, self.observed.T) / len(innovation)
        return {"chi2": self.chi2(innovation), "gain": gain} | elements(self, self.network)


def elements(gain: Gain, network: Network) -> dict[str, float]:
    """`gain_i_j`, counted from 1, if there are few."""
    return named_elements(gain(np.eye(network.p))) if 0 < network.n * network.p <= SMALL else {}


def named_elements(transposed: Array) -> dict[str, float]:
    if transposed.size > SMALL:
        return {}
    return dict(zip(_names(*transposed.shape), transposed.ravel().tolist(), strict=False))


@cache
def _names(p: int, n: int) -> list[str]:
    return [f"gain_{i + 1}_{j + 1}" for j in range(p) for i in range(n)]


ELEMENTS = frozenset(_names(SMALL, SMALL))  # every name that an element can have
