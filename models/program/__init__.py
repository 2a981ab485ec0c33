"""Someone else's program as a model."""

from roaf.models.program.model import Program
from roaf.models.program.runs import ProgramError

__all__ = ["Program", "ProgramError"]
