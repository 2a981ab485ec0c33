"""Forecast models. Each advances a batch of states (k, n) from one time to another."""

from roaf.models.linear import Linear
from roaf.models.lorenz import Lorenz63, Lorenz96
from roaf.models.ocean import BlowUp, Ocean

__all__ = ["BlowUp", "Linear", "Lorenz63", "Lorenz96", "Ocean"]
