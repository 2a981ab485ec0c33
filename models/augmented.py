"""A model whose parameters are estimated together with its state."""

import copy
import dataclasses
import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from roaf.models.common import Array, as_states

COPIES = 40  # of each parameter, for a localised filter


class Augmented:
    """A model whose state also holds some of its parameters, so that a filter estimates them.

    Args:
        model: Any model. Its state comes first.
        parameters: Maps each name to the standard deviation of its first guess. A name is an
            attribute of the model, or a keyword of a plain function.
        local: Give each parameter a copy at many positions, so that a localised filter can correct
            it. Every forecast begins by averaging them.
        drift: Lets a parameter wander by that share of its standard deviation in one unit of time,
            which keeps a long run learning.
        initial_state: (n,): the model's own state, if it has no `initial_state`.

    Examples:
        >>> model = Augmented(Lorenz96(n=40), {"forcing": 1.0})
        >>> model.initial_state.shape, float(model.values(model.initial_state)["forcing"])
        ((41,), 8.0)
    """

    def __init__(
        self,
        model: Any,
        parameters: Mapping[str, float],
        local: bool = False,
        drift: float = 0.0,
        initial_state: ArrayLike | None = None,
    ) -> None:
        self.model, self.parameters, self.drift = model, dict(parameters), drift
        if not self.parameters or not all(0 < std < np.inf for std in self.parameters.values()):
            raise ValueError("parameters must map each name to a positive standard deviation")
        if getattr(model, "lineage", None) is not None:
            raise ValueError("a Program's parameter belongs in its restart file, among `variables`")
        first = getattr(model, "initial_state", None) if initial_state is None else initial_state
        if first is None:
            raise ValueError("give an initial_state, since the model has none")
        self.size, self.copies = np.size(first), 1
        if local:
            self._locate()
        guesses = [_value(model, name) for name in self.parameters]
        self.initial_state = np.r_[np.ravel(first), np.repeat(guesses, self.copies)]
        self.n = len(self.initial_state)
        stds = np.diag(list(self.parameters.values()))
        self._modes = np.vstack([np.zeros((self.size, len(stds))), np.repeat(stds, self.copies, 0)])

    def _locate(self) -> None:
        if getattr(self.model, "positions", None) is None:
            raise ValueError("local=True needs a model with `positions`")
        positions = np.reshape(self.model.positions, (self.size, -1))
        sites = np.unique(positions, axis=0)
        sites = sites[np.random.default_rng(0).permutation(len(sites))[:COPIES]]
        self.copies, self.positions = (
            len(sites),
            np.vstack([positions, *[sites] * len(self.parameters)]),
        )
        self.period, self.geometry = (
            getattr(self.model, name, None) for name in ("period", "geometry")
        )

    def values(self, states: ArrayLike) -> dict[str, Array]:
        """Each parameter's value in a state (n,), or in each row of (k, n)."""
        tail = np.asarray(states)[..., self.size :]
        means = tail.reshape(*tail.shape[:-1], -1, self.copies).mean(axis=-1)
        return dict(zip(self.parameters, np.moveaxis(means, -1, 0), strict=True))

    def uncertainty(self, variance: ArrayLike) -> tuple[Array, float, Array]:
        """The arguments of `LowRank` for the first covariance, given the state's own variances."""
        return self._modes, 1.0, self.padded(np.asarray(variance) * np.ones(self.size))

    def padded(self, rows: Any) -> Any:
        """An array or an observation matrix for the model's own state, with zeros for the rest."""
        import scipy.sparse as sp

        zeros = (*rows.shape[:-1], self.n - self.size)
        if sp.issparse(rows):
            return sp.hstack([rows, sp.csr_array(zeros)], format="csr")
        return np.concatenate([rows, np.zeros(zeros)], axis=-1)

    def advance(self, states: ArrayLike, start: float, end: float) -> Array:
        """The `states` (k, n) or (n,) at time `end`, given those at `start`."""
        result = as_states(states, self.n)
        for row in result.reshape(-1, self.n):
            values = {name: float(value) for name, value in self.values(row).items()}
            advance = _with(self.model, values)
            row[: self.size] = advance(row[None, : self.size].copy(), start, end)[0]
            row[self.size :] = np.repeat(list(values.values()), self.copies)
        return result

    def noise_cov(self, span: float) -> Array:
        """The variances of the model's own noise and of the drift."""
        own = getattr(self.model, "noise_cov", None)
        own = own(span) if callable(own) else span * np.asarray(0.0 if own is None else own)
        drift = (self._modes[self.size :] ** 2).sum(axis=1) * self.copies * self.drift**2 * span
        if np.ndim(own) < 2:
            return np.r_[own * np.ones(self.size), drift]
        whole = np.diag(np.r_[np.zeros(self.size), drift])
        whole[: self.size, : self.size] = own
        return whole

    def apply_increment(self, states: Array, increments: Array) -> Array:
        result, own = states + increments, slice(self.size)
        if (constrained := getattr(self.model, "apply_increment", None)) is not None:
            result[:, own] = constrained(states[:, own].copy(), increments[:, own].copy())
        return result

    def errors(self, error: Array) -> dict[str, float]:
        return {name: abs(float(value)) for name, value in self.values(error).items()}


def _value(model: Any, name: str) -> float:
    if hasattr(model, "advance"):
        value = getattr(model, name, None)
    else:
        value = getattr(inspect.signature(model).parameters.get(name), "default", None)
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        raise ValueError(f"the model has no number named {name!r} to estimate")
    return float(value)


def _with(model: Any, values: dict[str, float]) -> Callable[..., Array]:
    """The model's step with other parameters. A dataclass is made anew, so all that follows from
    them does too."""
    if not hasattr(model, "advance"):
        return partial(model, **values)
    if dataclasses.is_dataclass(model):
        return dataclasses.replace(model, **values).advance  # type: ignore[type-var,union-attr]
    changed = copy.copy(model)
    for name, value in values.items():
        setattr(changed, name, value)
    return changed.advance
