"""From a history of snapshots and a table of observations to an analysed field."""

from roaf.experiments.analyse.analysis import Analysis, analyse
from roaf.experiments.data.observations import read_observations
from roaf.experiments.priors.learning import learn_prior
from roaf.experiments.priors.prior import Prior

__all__ = ["Analysis", "Prior", "analyse", "learn_prior", "read_observations"]
