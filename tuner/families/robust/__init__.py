"""Controllers from linear matrix inequalities, each with a certificate that is checked without the solver."""

from tuner.families.robust.family import Robust

FAMILIES = (Robust,)
