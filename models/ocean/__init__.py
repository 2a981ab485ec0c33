"""A layered, wind-driven ocean that stands in for MICOM."""

from roaf.models.ocean.model import BlowUp, Ocean

__all__ = ["BlowUp", "Ocean"]
