"""The estimator cycled in time: the filters of Hoang and Baraille (2013), and their baselines."""

from roaf.estimator.filters.base import Diverged, Filter, Free
from roaf.estimator.filters.driver import FilterRun, run_filter
from roaf.estimator.filters.ensemble.base import Ensemble
from roaf.estimator.filters.ensemble.enkf import EnKF
from roaf.estimator.filters.ensemble.hybrid import Hybrid
from roaf.estimator.filters.ensemble.particle import ParticleFilter
from roaf.estimator.filters.ensemble.riccati import RiccatiEnKF
from roaf.estimator.filters.ensemble.transform import ETKF, LETKF
from roaf.estimator.filters.kalman.filter import EKF, KF
from roaf.estimator.filters.layered.separable import Separable
from roaf.estimator.filters.observations import Observation
from roaf.estimator.filters.schur.adaptive import APEF
from roaf.estimator.filters.schur.chf import CHF
from roaf.estimator.filters.schur.homogeneous import HomogeneousPEF
from roaf.estimator.filters.schur.local import LocalPEF
from roaf.estimator.filters.schur.markov import MarkovPEF
from roaf.estimator.filters.schur.online import OnlinePEF, RiccatiPEF
from roaf.estimator.filters.schur.pef import PEF
from roaf.estimator.filters.schur.stationary import EnOI
from roaf.estimator.filters.variational.ienks import IEnKS
from roaf.estimator.filters.variational.var4d import Var4D
from roaf.estimator.spatial.geometry import Geometry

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
    "Ensemble",
    "Filter",
    "FilterRun",
    "Free",
    "Geometry",
    "HomogeneousPEF",
    "Hybrid",
    "IEnKS",
    "LocalPEF",
    "MarkovPEF",
    "Observation",
    "OnlinePEF",
    "ParticleFilter",
    "RiccatiEnKF",
    "RiccatiPEF",
    "Separable",
    "Var4D",
    "run_filter",
]
