"""U = 1."""

from em_reference.families.base import Family
from em_reference.kernels.mixing import POINT_MASS, Law

FAMILY = Family("skew-normal", Law(POINT_MASS))
