"""What a model may offer. Only `Model` is needed, and a plain function may stand for it.

States are arrays of shape (k, n), one row per state. Every method gets arrays of its own, so it
may work in place, but it must return its result.
"""

from typing import Any, Protocol, TypeVar, cast

from roaf.estimator.core.checks import Array

Offer = TypeVar("Offer")


class Model(Protocol):
    def advance(self, states: Array, start: float, end: float) -> Array: ...


class Noisy(Protocol):
    noise_cov: Any  # the model error per unit of time, or a method of the span


class Differentiable(Protocol):
    def jacobian(self, state: Array, start: float, end: float) -> Array: ...


class Adjoint(Protocol):
    def adjoint(self, state: Array, gradient: Array, start: float, end: float) -> Array:
        """Jᵀ gradient (n,), where J is the Jacobian of the forecast from `state` (n,)."""


class Constrained(Protocol):
    def apply_increment(self, states: Array, increments: Array) -> Array:
        """Their sum, made physical."""


class Cyclic(Protocol):
    def difference(self, first: Array, second: Array) -> Array:
        """first − second, the short way round for an angle."""


class Measured(Protocol):
    def measure(self, perturbations: Array) -> Array:
        """Linear coordinates in which the model's inner product is the dot product."""


class Perturbable(Protocol):
    def perturbations(self, count: int, rng: Any) -> Array:
        """(count, n): random directions for the sampling to start from."""


class Scored(Protocol):
    def errors(self, error: Array) -> dict[str, float]:
        """Named measures of an error (n,)."""


class Carrying(Protocol):
    """A model that holds more for each member than its state, as a program's restart files do."""

    def lineage(self) -> "Lineage": ...


class Lineage(Protocol):
    def advance(
        self, states: Array, start: float, end: float, members: bool, executor: Any
    ) -> Array:
        """Unless they are `members`, the rows are variants of the first."""

    def state(self) -> dict[str, Array]: ...

    def restore(self, state: dict[str, Array]) -> None: ...


class Located(Protocol):
    """The model's `period`, `sphere` or `geometry` says how far apart two positions are."""

    positions: Any  # (n,) or (n, dimensions)


def members(protocol: type) -> list[str]:
    declared = vars(protocol)
    methods = [name for name in declared if not name.startswith("_")]
    return [*protocol.__annotations__, *methods]


def offered(model: Any, protocol: type[Offer]) -> Offer | None:
    """The model as that protocol, or None if a member is absent or None."""
    found = {name: getattr(model, name, None) for name in members(protocol)}
    for name, value in found.items():
        if name not in protocol.__annotations__ and not (value is None or callable(value)):
            raise ValueError(f"the model's `{name}` must be a method, not {type(value).__name__}")
    return None if any(value is None for value in found.values()) else cast(Offer, model)


def required(model: Any, protocol: type[Offer], purpose: str) -> Offer:
    """The model as that protocol, or an error that names what it lacks."""
    if offered(model, protocol) is None:
        absent = [f"`{name}`" for name in members(protocol) if getattr(model, name, None) is None]
        raise ValueError(f"{purpose} needs a model with {' and '.join(absent)}")
    return cast(Offer, model)
