"""The filter of Cooper and Haines (1996), as Hoang and Baraille (2013) use it."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

from roaf.estimator.core.checks import Array
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.layered.separable import Separable
from roaf.estimator.filters.protocols import required
from roaf.estimator.filters.schur.stationary import Stationary
from roaf.estimator.filters.schur.structures import Structure


class Liftable(Protocol):
    lifting_gain: Any  # (layers,): the changes of thickness that raise the surface by one unit


@dataclass(eq=False, kw_only=True)
class CHF(Stationary):
    """The Cooper–Haines filter, for a layered ocean.

    Its gain is separable, and the part for the layers is the model's `lifting_gain`.

    The arguments that are not listed are those of `PEF`.

    Examples:
        >>> from roaf.models import Ocean
        >>> ocean = Ocean(nx=10, ny=12)
        >>> filter = CHF(iterations=2, structure=Separable(length=100))
        >>> filter.start(ocean, ocean.initial_state, cov=1e-4).mean.shape
        (1440,)
    """

    structure: Separable | None = Separable()

    SAVED = []
    TAKES_FUNCTION = False

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        self._lifted(dynamics).check(dynamics)

    def _make_structure(self) -> Structure:
        return self._lifted(self.dynamics).build(self.dynamics, self._sampler)

    def _offline_samples(self) -> Array:
        return self._sampler.schur(1, self._structure.kept)

    def _lifted(self, dynamics: Dynamics) -> Separable:
        model = required(dynamics.model, Liftable, "chf, which is for a layered ocean,")
        structure = self.structure or Separable()
        if structure.start is not None:
            raise ValueError("chf keeps the model's lifting gain, so structure.start must be None")
        if structure.vertical is None:
            return replace(structure, vertical=model.lifting_gain)
        return structure
