"""Textbook formulas in plain NumPy, and random problems to try them on."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

seeds = st.integers(0, 2**32 - 1)
NOISES = ["exact", "white", "mixed", "correlated", "singular"]


def gain(H, M, V, N=None):
    N = np.zeros(H.T.shape) if N is None else N
    S = H @ M @ H.T + H @ N + N.T @ H.T + V
    K = (M @ H.T + N) @ np.linalg.pinv(S, 1e-12, hermitian=True)
    return K, M - K @ S @ K.T


def factor(rng, n, rank):
    """An (n, rank) matrix with singular values between 0.5 and 2."""
    return np.linalg.qr(rng.normal(size=(n, n)))[0][:, :rank] * rng.uniform(0.5, 2, rank)


def noise_factor(rng, p, kind):
    if kind in ("correlated", "singular"):
        return factor(rng, p, p if kind == "correlated" else p // 2)
    share = {"exact": 0, "white": 1, "mixed": 0.5}[kind]
    return np.diag(rng.uniform(0.5, 2, p) * (rng.random(p) < share))


@dataclass
class Problem:
    H: np.ndarray
    z: np.ndarray
    M: np.ndarray
    mean: np.ndarray
    V: np.ndarray

    @property
    def arguments(self):
        return self.H, self.z, self.M, self.mean, self.V

    def solution(self):
        K, P = gain(self.H, self.M, self.V)
        return self.mean + K @ (self.z - self.H @ self.mean), P


@st.composite
def problems(draw, noises=NOISES, singular=True):
    """Observations drawn from the model itself, so they never conflict. One row may repeat."""
    rng = np.random.default_rng(draw(seeds))
    n, p = draw(st.integers(1, 8)), draw(st.integers(1, 10))
    F = factor(rng, n, draw(st.integers(1, n)) if singular else n)
    C = noise_factor(rng, p, draw(st.sampled_from(noises)))
    H, mean = rng.normal(size=(p, n)), rng.normal(size=n)
    if draw(st.booleans()):
        H[-1] = H[0]
    z = H @ (mean + F @ rng.normal(size=F.shape[1])) + C @ rng.normal(size=C.shape[1])
    return Problem(H, z, F @ F.T, mean, C @ C.T)


def close(actual, expected, tolerance=1e-7):
    scale = 1 + np.abs(expected).max(initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale)


def gaspari_cohn(r):
    """Equation (4.10) of Gaspari and Cohn (1999), as it is printed."""
    far = np.clip(r, 1, 2)
    inner = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], r)
    outer = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], far) - 2 / (3 * far)
    return np.where(r <= 1, inner, outer) * (r < 2)
