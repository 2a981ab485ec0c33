"""Correlations as functions of distance. The taper of Gaspari and Cohn is a kernel in taper.py."""

import numpy as np

from roaf.estimator.core.checks import Array


def exponential(distances: Array, length: float) -> Array:
    """exp(−distance / length)."""
    values = distances * (-1 / length)
    return np.exp(values, out=values)


def gaussian(distances: Array, length: float) -> Array:
    """exp(−distance² / 2 length²)."""
    return np.exp(-0.5 * np.minimum(distances / length, 20) ** 2)  # subnormal numbers are slow


def matern_mix(distances: Array, length: float, smoothness: float) -> Array:
    """The exponential and the Matérn 5/2 correlation, weighted 1 to `smoothness`.

    The second is (1 + x + x²/3) exp(−x) with x = 3 distance / length, so that both fall to about
    a third at `length`.
    """
    rough = exponential(np.minimum(distances, 50 * length), length)  # subnormal numbers are slow
    x = distances * (3 / length)
    smooth = (1 + x * (1 + x / 3)) * (rough * rough * rough)
    return (rough + smoothness * smooth) / (1 + smoothness)
