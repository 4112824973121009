"""The RST family."""

from tuner.families.rst.family import RST

FAMILIES = (RST,)
