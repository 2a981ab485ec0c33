"""Sources of error samples: the sampling procedure of Hoang and Baraille (2013), section 2.3,
and a model's climate."""

import numpy as np
from scipy.linalg import solve_triangular

from roaf.estimator.core.checks import Array
from roaf.estimator.filters.base import Diverged
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.parts.roots import triangle


def orthonormalise(samples: Array, dynamics: Dynamics, rng: np.random.Generator) -> Array:
    """X in X G = S, with the rows of X (L, n) orthonormal in the model's inner product."""
    if not np.isfinite(samples).all():
        raise Diverged("the perturbations are no longer finite")
    for _ in range(3):
        G = triangle(dynamics.measure(samples))
        if len(G) < len(samples):
            break
        lengths = np.diagonal(G)
        lost = np.abs(lengths) <= 1e-11 * np.abs(lengths).max()
        if not lost.any():
            G = G * np.sign(lengths)[:, None]
            return solve_triangular(G, samples, trans="T", check_finite=False)
        samples = samples.copy()  # the model has collapsed a direction, so start that one afresh
        size = np.abs(lengths).max() or 1.0
        samples[lost] = size * dynamics.perturbations(int(lost.sum()), rng)
    raise ValueError(f"the model has fewer than L = {len(samples)} independent directions")


def resized(directions: Array, L: int, dynamics: Dynamics, rng: np.random.Generator) -> Array:
    """The first L of the `directions`. If they are fewer, random ones of their size follow."""
    if len(directions) >= L:
        return directions[:L]
    more = dynamics.perturbations(L - len(directions), rng)
    return np.vstack([directions, more * dynamics.size(directions) / dynamics.size(more)])


def perturbed(state: Array, perturbations: Array, dynamics: Dynamics) -> Array:
    """(1 + L, n): the state, then the state plus each perturbation."""
    return np.vstack([state, dynamics.add(state, perturbations)])


def schur_samples(
    dynamics: Dynamics,
    state: Array,
    times: Array,
    L: int,
    amplitude: float,
    rng: np.random.Generator,
    kept: int | None = None,
) -> tuple[Array, Array]:
    """SP1: S = F(x + δX) − F(x), then X G = S, along a free run through `times` (T + 1,).

    Returns the samples (T, L, kept) of the first `kept` variables, and the last directions X,
    which tend to the L dominant Schur vectors.
    """
    X = orthonormalise(dynamics.perturbations(L, rng), dynamics, rng)
    samples = np.empty((len(times) - 1, L, kept or dynamics.n))
    # A linear model's samples do not depend on x, so it stays at 0, where nothing is rounded away.
    state = first = np.zeros_like(state) if dynamics.linear else state
    usual = _rounded_away(state, amplitude * X)
    if _rounded_away(state.astype(dynamics.real), amplitude * X) > 0.1:
        raise ValueError(f"amplitude = {amplitude:g} is lost in the state's rounding: raise it")
    for i, (start, end) in enumerate(zip(times[:-1], times[1:], strict=True)):
        if dynamics.linear or _rounded_away(state, amplitude * X) > max(1e-4, 10 * usual):
            state = first  # a free run that grows without bound would drown the perturbations
        states = dynamics.advance(perturbed(state, amplitude * X, dynamics), start, end)
        state, S = states[0], dynamics.difference(states[1:], states[0])
        samples[i], X = S[:, :kept], orthonormalise(S, dynamics, rng)
    return samples, X


def _rounded_away(state: Array, perturbations: Array) -> float:
    """The share of the first perturbation that is lost when it is added, in the state's type."""
    first = perturbations[0]
    error = (state + first).astype(state.dtype) - state - first
    return (error.dot(error) / first.dot(first)) ** 0.5


def climate_samples(
    dynamics: Dynamics,
    state: Array,
    times: Array,
    rng: np.random.Generator,
    kept: int | None = None,
) -> Array:
    """(T, 1, kept): the states of a free run, with model noise, about their mean."""
    stored = kept if kept and dynamics.cyclic is None else dynamics.n  # `difference` needs all
    states, samples = state[None], np.empty((len(times) - 1, stored))
    for i, (start, end) in enumerate(zip(times[:-1], times[1:], strict=True)):
        states = dynamics.add_noise(dynamics.advance(states, start, end), end - start, rng)
        samples[i] = states[0, :stored]
    if not np.isfinite(samples).all():
        raise Diverged("the free run is no longer finite")
    mean = dynamics.average(samples, np.full(len(samples), 1 / len(samples)))
    return dynamics.difference(samples, mean)[:, None, :kept]


def jacobian_modes(jacobian: Array, m: int, kind: str) -> Array:
    """(m, n): leading `eigen` or left `singular` vectors, each times its growth in one cycle.

    A complex pair gives two real vectors that span its plane.
    """
    if kind == "singular":
        vectors, growth, _ = np.linalg.svd(jacobian)
        return (vectors * growth).T[:m]
    values, vectors = np.linalg.eig(jacobian)
    order = np.argsort(-np.abs(values), kind="stable")[:m]
    real = np.where(values.imag >= 0, vectors.real, vectors.imag)[:, order]
    return (real / np.linalg.norm(real, axis=0) * np.abs(values[order])).T
