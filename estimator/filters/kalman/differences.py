"""A Jacobian by forward differences, for states of any size, in any units and precision.

With u the model's relative rounding error, a variable's step is √u times its value or its
standard deviation, whichever is larger. That usually takes one run for each uncertain variable.
More are made only where the step may be too long for the model's curvature, or too short to show
in one of its outputs.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.core.covariance import EPS, SINGLE

Forecast = Callable[[Array], Array]

SHORTENINGS = 6  # the most times that a step is shortened


def measure_rounding(forecast: Forecast, state: Array, std: Array) -> float:
    """u, from the scatter of 12 forecasts along a short line about a smooth curve through them."""
    places = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37]) % 1  # in no regular pattern
    line = 1e-3 * np.maximum(np.abs(state), std) * (std > 0)
    ends = _tried(forecast, state + places[:, None] * line)
    with np.errstate(all="ignore"):
        if ends.any() and (ends.astype(np.float32) == ends).all():
            return SINGLE
        curves = np.linalg.qr(np.polynomial.chebyshev.chebvander(2 * places - 1, 6))[0]
        changes = ends - ends[0]
        scatter = np.abs(changes - curves @ (curves.T @ changes)).max(axis=0)
        relative = scatter / np.maximum(np.abs(ends).max(axis=0), line)
    rounding = relative[relative < 1e-4].max(initial=0.0)  # more is curvature, or a kink
    return float(np.clip(4 * rounding, EPS, 8 * SINGLE))


def differentiate(
    forecast: Forecast, state: Array, std: Array, rounding: float
) -> tuple[Array, Array]:
    """F(x) and its Jacobian (n, n), whose column is zero for a variable with `std` 0."""
    uncertain = np.flatnonzero(std > 0)
    steps = rounding**0.5 * np.maximum(np.abs(state), std)
    moved = _moved(state, uncertain, steps)
    ends = forecast(np.vstack([state, moved]))
    slopes = _Slopes(forecast, state, ends[0], std, rounding)
    slopes.rows[uncertain] = slopes.quotients(moved, ends[1:])
    with np.errstate(all="ignore"):
        slopes.lengthen(slopes.shorten(steps))
    return ends[0], slopes.rows.T


class _Slopes:
    """`rows[i]` is the derivative of the forecast with respect to variable i."""

    def __init__(
        self, forecast: Forecast, state: Array, end: Array, std: Array, rounding: float
    ) -> None:
        self.forecast, self.state, self.end = forecast, state, end
        self.std, self.rounding = std, rounding
        self.rows = np.zeros((len(state), len(state)))

    def quotients(self, moved: Array, ends: Array) -> Array:
        return (ends - self.end) / (moved - self.state).sum(axis=1, keepdims=True)

    def again(self, variables: Array, steps: Array) -> Array:
        moved = _moved(self.state, variables, steps)
        return self.quotients(moved, _tried(self.forecast, moved))

    def shorten(self, steps: Array) -> Array:
        """Where a value and its deviation are far apart, either may be the scale on which the
        model bends. Of ever shorter steps, take the one that agrees best with the next."""
        tolerance = self.rounding**0.25
        sizes = np.maximum(np.abs(self.state), self.std)
        far_apart = np.minimum(np.abs(self.state), self.std) < tolerance * sizes
        doubtful = np.flatnonzero(far_apart & (self.std > 0))
        scales = np.maximum(sizes, np.abs(self.end))
        scales[scales == 0] = np.inf
        chosen, longer, least = steps.copy(), self.rows[doubtful], np.full(len(steps), np.inf)
        for _ in range(SHORTENINGS):
            if not len(doubtful):
                break
            shorter = self.again(doubtful, steps * tolerance**0.5)
            apart = np.linalg.norm((longer - shorter) / scales, axis=1)
            apart /= np.linalg.norm((np.abs(longer) + np.abs(shorter)) / scales, axis=1)
            better = apart < least[doubtful]
            variables = doubtful[better]
            self.rows[variables], least[variables] = longer[better], apart[better]
            chosen[variables] = steps[variables]
            unsettled = ~(apart < tolerance) & shorter.any(axis=1)
            doubtful, longer, steps = (
                doubtful[unsettled],
                shorter[unsettled],
                steps * tolerance**0.5,
            )
        return chosen

    def lengthen(self, steps: Array) -> None:
        """An output that is large beside its own deviation rounds small responses away. Longer
        steps, of at most one deviation, replace the slopes that they do not contradict."""
        tolerance, uncertain = self.rounding ** (1 / 3), self.std > 0
        errors = self.rounding * np.maximum(np.abs(self.end), np.abs(self.state))
        noise = errors * np.linalg.norm(self.std[uncertain] / steps[uncertain])
        spread = np.linalg.norm(self.std[:, None] * self.rows, axis=0)
        blurred = noise > tolerance * spread
        if not blurred.any():
            return
        needed = errors / (tolerance * np.maximum(spread - noise, 0.0))
        longer = self.std * min(needed[blurred].max(), 1.0)
        variables = np.flatnonzero(longer > 2 * steps)
        if len(variables):
            before, after = self.rows[variables], self.again(variables, longer)
            agrees = np.abs(after - before) <= 4 * errors / steps[variables, None]
            unseen = (spread == 0) & np.isfinite(after)
            self.rows[variables] = np.where(agrees | unseen, after, before)


def _moved(state: Array, variables: Array, steps: Array) -> Array:
    """A copy of the state for each of the `variables`, with that one moved by its step."""
    moved = np.tile(state, (len(variables), 1))
    moved[np.arange(len(variables)), variables] += steps[variables]
    return moved


def _tried(forecast: Forecast, states: Array) -> Array:
    """NaN if the model blows up on states that only a trial has put it in."""
    with suppress(FloatingPointError, OverflowError), np.errstate(all="ignore"):
        return forecast(states)
    return np.full(states.shape, np.nan)
