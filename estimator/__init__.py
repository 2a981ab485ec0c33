"""Linear minimum-variance estimation with covariances that may be singular.

Arrays in, arrays out. The method is that of Hoang and Baraille (2014).
"""

from roaf.estimator.core.recursion import ConflictWarning
from roaf.estimator.least_squares import RecursiveLeastSquares, tikhonov
from roaf.estimator.lowrank import LowRank
from roaf.estimator.moments import RunningMoments
from roaf.estimator.static import Posterior, estimate
from roaf.estimator.stream import Stream

__all__ = [
    "ConflictWarning",
    "LowRank",
    "Posterior",
    "RecursiveLeastSquares",
    "RunningMoments",
    "Stream",
    "estimate",
    "tikhonov",
]
