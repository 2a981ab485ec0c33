"""A linear inverse model (Penland and Sardeshmukh, 1995), learned from a series of states."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from roaf.models.common import Array, as_states

MOST_MEMORY = 0.995  # no pattern keeps more of itself over one step of the series
SHRINKAGES = (
    0.0,
    0.01,
    0.03,
    0.1,
    0.3,
    1.0,
    3.0,
    10.0,
    1e6,
)  # pulls towards damped persistence to try


@dataclass(eq=False)
class LinearInverse:
    """x ← matrix x + w in each `step` of time. The noise w keeps the covariance at `climate`."""

    matrix: Array
    climate: Array
    step: float = 1.0

    linear = True

    def __post_init__(self) -> None:
        self.n = len(self.matrix)
        self.initial_state = np.zeros(self.n)
        self._values, self._vectors = np.linalg.eig(self.matrix)
        self._latest = self.step, self.matrix

    @classmethod
    def fit(cls, before: Array, after: Array, climate: Array, step: float) -> "LinearInverse":
        """From states (pairs, n) one `step` apart. The regression is pulled towards damped
        persistence as far as cross-validation asks, and is made stable."""
        errors = np.zeros(len(SHRINKAGES))
        for held in np.array_split(np.arange(len(before)), 5):
            training = np.delete(before, held, axis=0), np.delete(after, held, axis=0)
            for number, shrinkage in enumerate(SHRINKAGES):
                predicted = before[held] @ _regress(*training, shrinkage).T
                errors[number] += np.sum((predicted - after[held]) ** 2)
        # The least pull that is about as good, since a filter also learns from the couplings.
        shrinkage = SHRINKAGES[np.argmax(errors <= 1.05 * errors.min())]
        return cls(_stable(_regress(before, after, shrinkage)), climate, step)

    def jacobian(self, state: ArrayLike, start: float, end: float) -> Array:
        """The matrix to the power of the steps in the span, which may be a fraction."""
        if not np.isclose(end - start, self._latest[0], rtol=1e-9, atol=0):
            powers = self._values.astype(complex) ** ((end - start) / self.step)
            power = np.linalg.solve(self._vectors.T, (self._vectors * powers).T).T
            self._latest = end - start, power.real
        return self._latest[1]

    def advance(self, states: ArrayLike, start: float, end: float) -> Array:
        return as_states(states, self.n) @ self.jacobian(0, start, end).T

    def noise_cov(self, span: float) -> Array:
        """What the span loses of the climate's covariance, or its positive part."""
        matrix = self.jacobian(0, 0, span)
        scale = np.outer(*[np.sqrt(self.climate.diagonal())] * 2)
        values, vectors = np.linalg.eigh((self.climate - matrix @ self.climate @ matrix.T) / scale)
        return (vectors * np.maximum(values, 1e-4 * abs(values[-1]))) @ vectors.T * scale


def memory(before: Array, after: Array) -> float:
    """The share of itself that a field keeps over one step."""
    total = np.sqrt(np.sum(before**2) * np.sum(after**2))
    return float(np.clip(np.sum(before * after) / total, 0.0, MOST_MEMORY)) if total else 0.0


def _regress(before: Array, after: Array, shrinkage: float) -> Array:
    persistence = np.diag([memory(*pair) for pair in zip(before.T, after.T, strict=True)])
    products = before.T @ before
    ridge = np.eye(len(products)) * ((shrinkage + 1e-12) * products.diagonal().mean() + 1e-300)
    return np.linalg.solve(products + ridge, before.T @ after + ridge @ persistence).T


def _stable(matrix: Array) -> Array:
    """A pattern that grows is slowed. One that flips its sign in each step is noise, and is cut."""
    values, vectors = np.linalg.eig(matrix)
    values = values * np.minimum(1, MOST_MEMORY / np.maximum(np.abs(values), 1e-300))
    values[(values.imag == 0) & (values.real < 1e-3)] = 1e-3
    return np.linalg.solve(vectors.T, (vectors * values).T).T.real
