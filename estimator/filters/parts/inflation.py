"""Where inflation applies, for the Kalman and the ensemble filters alike.

Inflation makes up for analyses that remove too much variance. So a variable that an analysis left
alone gets none. One that is not itself observed gets it only until inflation has added `SURPLUS`
times what the analyses have removed. Chance correlations then cannot make it grow for ever.
"""

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.filters.observations import Network

SURPLUS = 10.0


def remaining_share(network: Network, before: Array, after: Array) -> Array:
    """(n,): the share of each variance that an analysis left. It counts as 0 for a variable that
    was itself observed, since the observation's noise then bounds its variance."""
    share = np.divide(after, before, out=np.ones(len(before)), where=before > 0)
    if network.linear:
        share[network.operator.direct] = 0.0
    return share


def inflation_factors(factor: float, remaining: Array, surplus: Array) -> tuple[Array, Array]:
    """The factor on each variance, which is at most `factor`, and the new `surplus` (n,)."""
    owed = surplus * remaining
    allowed = np.maximum(SURPLUS / np.maximum(owed, 1e-300), 1.0)
    factors = np.where(np.abs(remaining - 1) < 1e-12, 1.0, np.minimum(factor, allowed))
    return factors, np.maximum(owed * factors, 1.0)
