"""The Jacobian of a model that gives its own, or that is linear."""

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.filters.dynamics import Dynamics, returned

LARGE = 2.0**50  # scales without rounding, and lifts a column clear of any forcing


def linearise_exactly(
    dynamics: Dynamics, state: Array, start: float, end: float
) -> tuple[Array, Array]:
    """F(x) and its Jacobian (n, n). The tangent model counts as n runs."""
    n = dynamics.n
    if dynamics.differentiable is None:  # a linear model: its columns are its images of the axes
        images = dynamics.advance(LARGE * np.eye(n + 1, n), start, end)
        forcing = images[-1]
        matrix = (images[:-1] - forcing).T / LARGE
        return matrix @ state + forcing, matrix
    dynamics.runs += n
    jacobian = dynamics.differentiable.jacobian(state.copy(), start, end)
    jacobian = returned("the model's jacobian", jacobian, (n, n))
    return dynamics.advance(state[None], start, end)[0], jacobian
