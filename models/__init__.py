"""Forecast models. Each advances a batch of states (k, n) from one time to another."""

from roaf.models.augmented import Augmented
from roaf.models.kuramoto_sivashinsky import KuramotoSivashinsky
from roaf.models.linear import Linear
from roaf.models.lorenz import Lorenz63, Lorenz96
from roaf.models.ocean import BlowUp, Ocean
from roaf.models.program import Program, ProgramError
from roaf.models.quasi_geostrophic import QuasiGeostrophic
from roaf.models.two_scale import Lorenz96TwoScale

__all__ = [
    "Augmented",
    "BlowUp",
    "KuramotoSivashinsky",
    "Linear",
    "Lorenz63",
    "Lorenz96",
    "Lorenz96TwoScale",
    "Ocean",
    "Program",
    "ProgramError",
    "QuasiGeostrophic",
]
