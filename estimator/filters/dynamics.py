"""A user's model as the filters see it: counted, checked, and with defaults for what it lacks."""

import inspect
import math
from concurrent.futures import Executor
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array, as_finite, as_floats
from roaf.estimator.core.covariance import Covariance, LatestCovariance
from roaf.estimator.filters import protocols
from roaf.estimator.filters.protocols import offered, required
from roaf.estimator.spatial.geometry import Geometry

LARGE = 2.0**50  # scales without rounding, and lifts a column clear of any forcing


class Dynamics:
    """`model` is a function `(states, start, end) -> states`, or an object with such a method
    `advance`. What else it offers is looked up here, once."""

    def __init__(self, model: Any, n: int, executor: Executor | None = None) -> None:
        self.model, self.n, self.executor = model, n, executor
        self.runs = 0  # of one state over one span
        self._advance = model if offered(model, protocols.Model) is None else model.advance
        if not _takes(self._advance, "states", "start", "end"):
            raise ValueError(
                "model must be a function (states, start, end), or have such a method `advance`"
            )
        if getattr(model, "n", n) != n:
            raise ValueError(f"the initial mean has {n} values, but the model has {model.n}")
        self.linear = bool(getattr(model, "linear", False))
        single = str(getattr(model, "precision", None)) == "single"
        self.real = np.float32 if single else np.float64  # in which the model computes
        self.differentiable = self._offer(protocols.Differentiable)
        self.constrained = self._offer(protocols.Constrained)
        self.measured = self._offer(protocols.Measured)
        self._perturbable = self._offer(protocols.Perturbable)
        self._scored = self._offer(protocols.Scored)
        self._carrying = self._offer(protocols.Carrying)
        # Programs for roaf 0.2 may mean something else by these names.
        cyclic = _takes(getattr(model, "difference", None), "first", "second")
        self.cyclic: protocols.Cyclic | None = model if cyclic else None
        reverses = _takes(getattr(model, "adjoint", None), "state", "gradient", "start", "end")
        self.adjoint: protocols.Adjoint | None = model if reverses else None
        self.lineage = self.new_lineage()
        self._noise = LatestCovariance("the model's noise_cov", "state")
        noisy = offered(model, protocols.Noisy)
        if noisy is not None and callable(noisy.noise_cov) and not _takes(noisy.noise_cov, "span"):
            raise ValueError("the model's `noise_cov` must be a covariance, or take (span)")

    def __getstate__(self) -> dict[str, Any]:
        """A copy runs serially, which gives the same numbers."""
        return vars(self) | {"executor": None}

    def new_lineage(self) -> protocols.Lineage | None:
        return None if self._carrying is None else self._carrying.lineage()

    def advance(self, states: Array, start: float, end: float, members: bool = False) -> Array:
        """`members` says that each row has a history of its own, as an ensemble's have."""
        self.runs += len(states)
        if self.lineage is not None:
            return self.lineage.advance(states, start, end, members, self.executor)
        if self.executor is None or len(states) == 1:
            return returned("the model", self._advance(states.copy(), start, end), states.shape)
        tasks = [self.executor.submit(self._advance, x[None].copy(), start, end) for x in states]
        return np.concatenate([returned("the model", task.result(), (1, self.n)) for task in tasks])

    def linearise(self, state: Array, start: float, end: float) -> tuple[Array, Array]:
        """F(x) and its Jacobian (n, n), for a model that gives its own or is linear.

        The tangent model counts as n runs.
        """
        if self.differentiable is None:  # a linear model: its columns are its images of the axes
            images = self.advance(LARGE * np.eye(self.n + 1, self.n), start, end)
            forcing = images[-1]
            matrix = (images[:-1] - forcing).T / LARGE
            return matrix @ state + forcing, matrix
        self.runs += self.n
        jacobian = self.differentiable.jacobian(state.copy(), start, end)
        jacobian = returned("the model's jacobian", jacobian, (self.n, self.n))
        return self.advance(state[None], start, end)[0], jacobian

    def pull_back(self, state: Array, gradient: Array, start: float, end: float) -> Array:
        """A gradient (n,) at `end` as one at `start`, by the adjoint. It counts as a run."""
        assert self.adjoint is not None
        self.runs += 1
        result = self.adjoint.adjoint(state.copy(), gradient.copy(), start, end)
        return returned("the model's adjoint", result, (self.n,))

    def noise(self, span: float) -> Covariance | None:
        """The model error that builds up over `span`. It may change, so it is read each time."""
        stated = getattr(self.model, "noise_cov", None)
        if stated is None:
            return None
        if callable(stated):
            noise = self._noise(stated(span), self.n)
        else:
            noise = self._noise(stated, self.n, span)
        return None if noise.is_zero else noise

    def add_noise(self, states: Array, span: float, rng: np.random.Generator) -> Array:
        noise = self.noise(span)
        return states if noise is None else self.add(states, noise.draw(rng, len(states)))

    def add(self, states: Array, increments: Array) -> Array:
        """states + increments, in the model's own way if it has one. Either may be one row."""
        if self.constrained is None:
            return states + increments
        states, increments = np.broadcast_arrays(np.atleast_2d(states), increments)
        result = self.constrained.apply_increment(states.copy(), increments.copy())
        return returned("the model's apply_increment", result, states.shape)

    def difference(self, first: Array, second: Array) -> Array:
        """first − second, in the model's own way if it has one. Either may be one row."""
        if self.cyclic is None:
            return first - second
        first, second = np.broadcast_arrays(first, second)
        rows = np.array(first, ndmin=2), np.array(second, ndmin=2)
        result = returned("the model's difference", self.cyclic.difference(*rows), rows[0].shape)
        return result.reshape(first.shape)

    def average(self, states: Array, weights: Array) -> Array:
        """(n,): the mean of `states` (k, n), with `weights` (k,) that sum to 1."""
        if self.cyclic is None:
            return weights.dot(states)
        mean = states[weights.argmax()]
        for _ in range(3):  # the first guess may be more than half a turn from some of them
            mean = self.add(mean[None], weights.dot(self.difference(states, mean)))[0]
        return mean

    def measure(self, perturbations: Array) -> Array:
        """Coordinates in which the model's inner product is the dot product.

        The rows may hold only the leading variables. The others are then zero.
        """
        if self.measured is None:
            return perturbations
        whole = np.zeros((len(perturbations), self.n))
        whole[:, : perturbations.shape[1]] = perturbations
        return returned("the model's measure", self.measured.measure(whole), (len(whole), None))

    def size(self, rows: Array, count: int | None = None) -> float:
        """The root of the rows' (k, n) summed squares over `count`, which is k by default.

        A row's square is the mean over its components, or else the model's inner product.
        """
        flat = (self.measure(rows) if len(rows) else rows).ravel()
        components = self.n if self.measured is None else 1
        return math.sqrt(flat.dot(flat) / components / (count or len(rows)))

    def errors(self, error: Array) -> dict[str, float]:
        """Named measures of an error (n,): `rms`, and those of the model."""
        own = {} if self._scored is None else self._scored.errors(error.copy())
        if not isinstance(own, dict):
            raise ValueError("the model's errors must return a dict of names and numbers")
        return {"rms": self.size(error[None])} | own

    def perturbations(self, count: int, rng: np.random.Generator) -> Array:
        if self._perturbable is None:
            return rng.standard_normal((count, self.n))
        directions = self._perturbable.perturbations(count, rng)
        return returned("the model's perturbations", directions, (count, self.n))

    def locate(self, purpose: str) -> tuple[Array, Geometry]:
        """Each variable's position (n, axes), and the geometry that it lies in."""
        located = required(self.model, protocols.Located, purpose)
        positions = as_finite("the model's positions", located.positions)
        if positions.ndim not in (1, 2) or len(positions) != self.n:
            raise ValueError(f"the model's positions must have {self.n} rows, one per state")
        geometry = getattr(self.model, "geometry", None)
        if not isinstance(geometry, Geometry):  # a model may mean something else by that name
            geometry = Geometry(
                getattr(self.model, "period", None), getattr(self.model, "sphere", None) is True
            )
        positions = positions.reshape(self.n, -1)
        geometry.points(positions[:1])
        return positions, geometry

    def _offer(self, protocol: Any) -> Any:
        """The model as a protocol of one method, if that takes the protocol's arguments."""
        if offered(self.model, protocol) is None:
            return None
        (name,) = protocols.members(protocol)
        _, *arguments = inspect.signature(getattr(protocol, name)).parameters
        if not _takes(getattr(self.model, name), *arguments):
            raise ValueError(f"the model's `{name}` must take ({', '.join(arguments)})")
        return self.model


def returned(source: str, result: Any, shape: tuple[int | None, ...]) -> Array:
    """A float64 copy of what a model returned, since it may reuse its buffer. None is any size."""
    if type(result) is np.ndarray and result.shape == shape and result.dtype.kind == "f":
        return np.array(result, dtype=np.float64, order="C")
    if np.ma.is_masked(result):
        raise ValueError(f"{source} returned masked values; leave those variables out of the state")
    array = None if result is None else as_floats(f"what {source} returns", result)
    found = () if array is None else array.shape
    fits = all(size in (None, given) for size, given in zip(shape, found, strict=False))
    if array is None or len(found) != len(shape) or not fits:
        wanted = str(shape).replace("None", "any")
        raise ValueError(
            f"{source} must return an array of shape {wanted}, "
            f"not {None if array is None else found}"
        )
    return np.array(array, order="C")


def _takes(function: Any, *arguments: str) -> bool:
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        return False
    except ValueError:  # compiled code may have no signature to read
        pass
    return True
