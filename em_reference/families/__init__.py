"""The families by name. A new one is a module beside these and an entry below."""

import copyreg

from em_reference.errors import InputError
from em_reference.families import skew_normal, skew_slash, skew_t, skew_variance_gamma, symmetric
from em_reference.families.base import Family

_OF_THE_PAPER = skew_normal.FAMILY, skew_t.FAMILY, skew_slash.FAMILY, skew_variance_gamma.FAMILY
FAMILIES = tuple(family.name for family in _OF_THE_PAPER)
REGISTRY: dict[str, Family] = {
    family.name: family for family in (*_OF_THE_PAPER, symmetric.NORMAL, symmetric.STUDENT_T)
}


def get_family(name: str) -> Family:
    if not isinstance(name, str) or name not in REGISTRY:
        raise InputError(f"Unknown family {name!r}. Choose one of: {', '.join(REGISTRY)}.")
    return REGISTRY[name]


# A family holds lambdas, so it travels to other processes by name.
copyreg.pickle(Family, lambda family: (get_family, (family.name,)))
