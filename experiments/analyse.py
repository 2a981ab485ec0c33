"""From a history of snapshots and a table of observations to an analysed field."""

from roaf.experiments.fields.analyse.analysis import Analysis, analyse
from roaf.experiments.fields.learning import learn_prior
from roaf.experiments.fields.prior import Prior
from roaf.experiments.fields.reading.tables.observations import read_observations

__all__ = ["Analysis", "Prior", "analyse", "learn_prior", "read_observations"]
