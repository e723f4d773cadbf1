"""The families by name. A new one is a module beside these and an entry below."""

import copyreg

from em_reference.errors import InputError
from em_reference.families import skew_normal, skew_slash, skew_t, skew_variance_gamma
from em_reference.families.base import Family

REGISTRY: dict[str, Family] = {
    module.FAMILY.name: module.FAMILY
    for module in (skew_normal, skew_t, skew_slash, skew_variance_gamma)
}
FAMILIES = tuple(REGISTRY)


def get_family(name: str) -> Family:
    if not isinstance(name, str) or name not in REGISTRY:
        raise InputError(f"Unknown family {name!r}. Choose one of: {', '.join(REGISTRY)}.")
    return REGISTRY[name]


# A family holds lambdas, so it travels to other processes by name.
copyreg.pickle(Family, lambda family: (get_family, (family.name,)))
