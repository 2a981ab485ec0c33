"""The baseline that ignores the observations."""

from dataclasses import dataclass

from roaf.estimator.core.checks import Array
from roaf.estimator.filters.base import Filter
from roaf.estimator.filters.observations import Network


@dataclass(eq=False)
class Free(Filter):
    """The model alone, with no assimilation.

    Args:
        noise_cov: The observation noise to assume, in place of the stated one.

    Examples:
        >>> from roaf.models import Linear
        >>> Free().start(Linear([[2]]), mean=[1], cov=1).analyse(Observation(1, [9], [1]))
        array([2.])
    """

    SAVED = []
    TAKES_FUNCTION = True

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        pass
