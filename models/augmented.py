"""A model whose parameters are estimated together with its state."""

import copy
import dataclasses
import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from roaf.models.common import Array, as_states

COPIES = 40  # of each parameter, for a localised filter
REACH = 0.9  # the share of its distance from a bound that one increment may take off a parameter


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
        bounds: Maps a name to its (lowest, highest) value. Either may be infinite. An increment
            takes a parameter at most nine tenths of the way to a bound.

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
        bounds: Mapping[str, tuple[float, float]] | None = None,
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
        self.n, self.precision = len(self.initial_state), getattr(model, "precision", None)
        stds = np.diag(list(self.parameters.values()))
        self._modes = np.vstack([np.zeros((self.size, len(stds))), np.repeat(stds, self.copies, 0)])
        self.bounds = _checked(bounds or {}, dict(zip(self.parameters, guesses, strict=True)))
        self._limits = np.repeat(list(self.bounds.values()), self.copies, axis=0).T
        for name in "difference", "measure", "perturbations":  # each only if the model has it
            if _offers(model, name, like := getattr(self, f"_{name}")):
                setattr(self, name, like)

    def _locate(self) -> None:
        if getattr(self.model, "positions", None) is None:
            raise ValueError("local=True needs a model with `positions`")
        positions = np.reshape(self.model.positions, (self.size, -1))
        sites = np.unique(positions, axis=0)
        sites = sites[np.random.default_rng(0).permutation(len(sites))[:COPIES]]
        self.copies = len(sites)
        self.positions = np.vstack([positions, *[sites] * len(self.parameters)])
        for name in "period", "geometry", "sphere":
            setattr(self, name, getattr(self.model, name, None))

    def values(self, states: ArrayLike) -> dict[str, Array]:
        """Each parameter's value in a state (n,), or in each row of (k, n)."""
        tail = np.asarray(states)[..., self.size :]
        means = tail.reshape(*tail.shape[:-1], -1, self.copies).mean(axis=-1)
        return dict(zip(self.parameters, np.moveaxis(means, -1, 0), strict=True))

    def uncertainty(self, variance: ArrayLike) -> tuple[Array, float, Array]:
        """The arguments of `LowRank` for the first covariance, given the state's own variances."""
        return self._modes, 1.0, self.padded(np.asarray(variance) * np.ones(self.size))

    def padded(self, rows: Any) -> Any:
        """An array or an observation matrix for the model's own state, with zeros for the rest.

        A function of that state becomes one of the whole state.
        """
        if callable(rows):
            return partial(_of_first, rows, self.size)
        zeros = (*rows.shape[:-1], self.n - self.size)
        if sp.issparse(rows):
            return sp.hstack([rows, sp.csr_array(zeros)], format="csr")
        return np.concatenate([rows, np.zeros(zeros)], axis=-1)

    def advance(self, states: ArrayLike, start: float, end: float) -> Array:
        """The `states` (k, n) or (n,) at time `end`, given those at `start`."""
        result = as_states(states, self.n)
        for row in result.reshape(-1, self.n):
            values = {name: float(value) for name, value in self.values(row).items()}
            # A filter's trial steps do not go through `apply_increment`.
            allowed = {name: float(np.clip(values[name], *self.bounds[name])) for name in values}
            advance = _with(self.model, allowed)
            row[: self.size] = advance(row[None, : self.size].copy(), start, end)[0]
            row[self.size :] = np.repeat(list(values.values()), self.copies)
        return result

    def noise_cov(self, span: float) -> Any:
        """The covariance of the model's own noise and of the drift."""
        own: Any = getattr(self.model, "noise_cov", None)
        own, factor = (own(span), 1.0) if callable(own) else (own, span)
        drift = (self._modes[self.size :] ** 2).sum(axis=1) * self.copies * self.drift**2 * span
        if hasattr(own, "modes"):  # a LowRank
            diagonal = np.zeros(self.size) + (0.0 if own.diagonal is None else own.diagonal)
            modes = self.padded(own.modes.T).T
            return type(own)(modes, factor * own.variances, np.r_[factor * diagonal, drift])
        if np.ndim(own) == 2 and np.shape(own) == (self.size, self.size):
            whole = sp.block_diag([factor * sp.csr_array(own), sp.diags_array(drift)], "csr")
            return whole if sp.issparse(own) else whole.toarray()
        return np.r_[factor * np.ravel(0.0 if own is None else own) * np.ones(self.size), drift]

    def apply_increment(self, states: Array, increments: Array) -> Array:
        result, own, rest = states + increments, slice(self.size), slice(self.size, None)
        if (constrained := getattr(self.model, "apply_increment", None)) is not None:
            result[:, own] = constrained(states[:, own].copy(), increments[:, own].copy())
        inside = np.clip(states[:, rest], *self._limits)
        lowest, highest = (inside + REACH * (limit - inside) for limit in self._limits)
        result[:, rest] = np.clip(result[:, rest], lowest, highest)
        return result

    def _difference(self, first: Array, second: Array) -> Array:
        result, own = first - second, slice(self.size)
        result[:, own] = self.model.difference(first[:, own].copy(), second[:, own].copy())
        return result

    def _measure(self, perturbations: Array) -> Array:
        """The parameters have other units, so they count only through what they do to the state."""
        return self.model.measure(perturbations[:, : self.size].copy())

    def _perturbations(self, count: int, rng: np.random.Generator) -> Array:
        own = self.padded(np.asarray(self.model.perturbations(count, rng)))
        return own + rng.standard_normal((count, len(self.parameters))) @ self._modes.T

    def errors(self, error: Array) -> dict[str, float]:
        """The model's own measures, and the size of each parameter's error."""
        errors = {name: abs(float(value)) for name, value in self.values(error).items()}
        if _offers(self.model, "errors", self.errors):
            return self.model.errors(error[: self.size].copy()) | errors
        return errors


def _offers(model: Any, name: str, like: Callable[..., Any]) -> bool:
    """Whether the model has a method of that name that takes the arguments of `like`."""
    try:
        inspect.signature(getattr(model, name)).bind(*inspect.signature(like).parameters)
    except (AttributeError, TypeError):
        return False
    except ValueError:  # compiled code may have no signature to read
        pass
    return True


def _of_first(function: Callable[[Array], Any], size: int, states: Array) -> Any:
    return function(states[:, :size])


def _checked(bounds: Mapping[str, Any], guesses: dict[str, float]) -> dict[str, Array]:
    """The two bounds of every parameter."""
    if unknown := sorted(bounds.keys() - guesses.keys()):
        raise ValueError(f"bounds has {unknown[0]!r}, which is not among the parameters")
    pairs = {name: np.array(bounds.get(name, (-np.inf, np.inf))) for name in guesses}
    for name, pair in pairs.items():
        numbers = pair.shape == (2,) and pair.dtype.kind in "iuf"
        if not (numbers and pair[0] <= guesses[name] <= pair[1] and pair[0] < pair[1]):
            raise ValueError(
                f"bounds[{name!r}] must be two numbers, the lowest and the highest, "
                f"around its first guess of {guesses[name]:g}"
            )
    return pairs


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
