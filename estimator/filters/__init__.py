"""The estimator cycled in time: the filters of Hoang and Baraille (2013), and their baselines."""

from roaf.estimator.filters.adaptive import APEF
from roaf.estimator.filters.base import Diverged, Filter, Free
from roaf.estimator.filters.driver import FilterRun, run_filter
from roaf.estimator.filters.ensemble import EnKF
from roaf.estimator.filters.kalman import EKF, KF
from roaf.estimator.filters.local import LocalPEF
from roaf.estimator.filters.markov import MarkovPEF
from roaf.estimator.filters.observations import Observation
from roaf.estimator.filters.online import OnlinePEF, RiccatiPEF
from roaf.estimator.filters.separable import Separable
from roaf.estimator.filters.stationary import CHF, PEF, EnOI
from roaf.estimator.filters.transform import ETKF, LETKF

__all__ = [
    "APEF",
    "CHF",
    "EKF",
    "ETKF",
    "KF",
    "LETKF",
    "PEF",
    "Diverged",
    "EnKF",
    "EnOI",
    "Filter",
    "FilterRun",
    "Free",
    "LocalPEF",
    "MarkovPEF",
    "Observation",
    "OnlinePEF",
    "RiccatiPEF",
    "Separable",
    "run_filter",
]
