"""A user's model as the filters see it: counted, checked, and with defaults for what it lacks.

A model is a function `(states, start, end) -> states` on arrays of shape (k, n), or an object with
such a method `advance`. docs/own-model.md lists what else it may offer.
"""

import inspect
import math
from concurrent.futures import Executor
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array, as_finite
from roaf.estimator.core.covariance import EPS, Covariance, as_covariance


class Dynamics:
    def __init__(self, model: Any, n: int, executor: Executor | None = None) -> None:
        self.model, self.n, self.executor = model, n, executor
        self.runs = 0  # of one state over one span
        self._advance = getattr(model, "advance", model)
        try:
            inspect.signature(self._advance).bind("states", "start", "end")
        except TypeError:
            raise ValueError(
                "model must be a function (states, start, end), or have such a method `advance`"
            ) from None
        if getattr(model, "n", n) != n:
            raise ValueError(f"the initial mean has {n} values, but the model has {model.n}")
        self._noise_cov = getattr(model, "noise_cov", None)
        self._noises: dict[float, Covariance | None] = {}
        self._apply = getattr(model, "apply_increment", None)

    def need(self, attribute: str, purpose: str) -> Any:
        if getattr(self.model, attribute, None) is None:
            raise ValueError(f"{purpose} needs a model with `{attribute}`")
        return getattr(self.model, attribute)

    def advance(self, states: Array, start: float, end: float) -> Array:
        self.runs += len(states)
        if self.executor is None or len(states) == 1:
            result = self._advance(states.copy(), start, end)
        else:
            tasks = [
                self.executor.submit(self._advance, x[None].copy(), start, end) for x in states
            ]
            result = np.concatenate([task.result() for task in tasks])
        if getattr(result, "shape", None) != states.shape:
            raise ValueError(
                f"the model must return an array of shape {states.shape}, one row per state, "
                f"not {getattr(result, 'shape', type(result).__name__)}"
            )
        return np.array(result, dtype=np.float64, order="C")  # the model may reuse its buffer

    def noise(self, span: float) -> Covariance | None:
        """The model error that builds up over `span`."""
        if self._noise_cov is None:
            return None
        if span not in self._noises:
            if len(self._noises) > 16:
                self._noises.clear()
            by_span = callable(self._noise_cov)
            value = self._noise_cov(span) if by_span else self._noise_cov
            noise = as_covariance("the model's noise_cov", value, self.n, "state")
            self._noises[span] = (
                noise.scaled(1.0 if by_span else span) if noise.variances().any() else None
            )
        return self._noises[span]

    def add_noise(self, states: Array, span: float, rng: np.random.Generator) -> Array:
        noise = self.noise(span)
        return states if noise is None else self.add(states, noise.draw(rng, len(states)))

    def linearise(self, state: Array, start: float, end: float) -> tuple[Array, Array]:
        """F(x) and its Jacobian (n, n). The tangent model counts as n runs."""
        if hasattr(self.model, "jacobian"):
            self.runs += self.n
            jacobian = np.asarray(self.model.jacobian(state.copy(), start, end), dtype=np.float64)
            if jacobian.shape != (self.n, self.n):
                raise ValueError(f"the model's jacobian must have shape ({self.n}, {self.n})")
            return self.advance(state[None], start, end)[0], jacobian
        sizes = np.maximum(np.abs(state), 1e-2 * np.abs(state).max())
        steps = EPS**0.5 * np.where(sizes > 0, sizes, 1.0)
        ends = self.advance(np.vstack([state, state + np.diag(steps)]), start, end)
        return ends[0], (ends[1:] - ends[0]).T / steps

    def add(self, states: Array, increments: Array) -> Array:
        """states + increments, in the model's own way if it has one. Either may be one row."""
        if self._apply is None:
            return states + increments
        return self._apply(*np.broadcast_arrays(np.atleast_2d(states), increments))

    @property
    def analysed(self) -> int:
        """How many leading variables the others follow from, by `balance`."""
        return self.model.layers * self.model.cells if hasattr(self.model, "balance") else self.n

    def balance(self, increments: Array) -> Array:
        """(k, n) from the first `analysed` columns."""
        return (
            self.model.balance(increments[:, : self.analysed])
            if self.analysed < self.n
            else increments
        )

    def measure(self, perturbations: Array) -> Array:
        """Coordinates in which the model's inner product is the dot product."""
        return (
            self.model.measure(perturbations) if hasattr(self.model, "measure") else perturbations
        )

    def size(self, rows: Array) -> float:
        """The RMS of `rows` (k, n): over components, or in the model's inner product."""
        if hasattr(self.model, "measure"):
            return float(np.linalg.norm(self.model.measure(rows)) / len(rows) ** 0.5)
        flat = rows.ravel()
        return math.sqrt(flat.dot(flat) / flat.size)

    def errors(self, error: Array) -> dict[str, float]:
        """Named measures of an error (n,): `rms`, and those of the model."""
        own = self.model.errors(error) if hasattr(self.model, "errors") else {}
        return {"rms": self.size(error[None])} | own

    def perturbations(self, count: int, rng: np.random.Generator) -> Array:
        if hasattr(self.model, "perturbations"):
            return self.model.perturbations(count, rng)
        return rng.standard_normal((count, self.n))

    def positions(self, purpose: str) -> Array:
        """(n, dimensions)."""
        positions = as_finite("the model's positions", self.need("positions", purpose))
        if positions.ndim not in (1, 2) or len(positions) != self.n:
            raise ValueError(f"the model's positions must have {self.n} rows, one per state")
        return positions.reshape(self.n, -1)
