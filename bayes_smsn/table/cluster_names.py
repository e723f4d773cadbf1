"""What a model's clusters are called: numbers, known classes, or names that a user chose."""

import re
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from bayes_smsn.table.known import KnownClasses
from em_reference.errors import InputError

ClusterNames = tuple[Any, ...]


def _of_one_type(names: Iterable[Any]) -> ClusterNames:
    """All whole numbers, all truth values or all text, so that they can label an axis."""
    plain = [name.item() if isinstance(name, np.generic) else name for name in names]
    types = {type(name) for name in plain}
    if len(types) == 1 and issubclass(types.pop(), Integral):
        return tuple(plain)
    return tuple(map(str, plain))


def default_names(known: KnownClasses | None, n_clusters: int) -> ClusterNames:
    if known is None:
        return tuple(range(n_clusters))
    n_classes = len(known.names)
    if n_clusters < n_classes:
        shown = ", ".join(map(repr, known.names[:10]))
        raise InputError(
            f"{n_classes} classes are known ({shown}), so {n_clusters} cluster(s) are too few. "
            "Leave the number of clusters out, or merge some classes."
        )
    if n_clusters > n_classes and known.counts.sum() == len(known.codes):
        raise InputError(
            f"Every row is of one of {n_classes} known classes, so none is left for a further "
            "cluster. Leave the number of clusters out."
        )
    candidates = (f"new {k}" for k in range(1, n_clusters + 1))
    free = [name for name in candidates if name not in known.names]
    return _of_one_type([*known.names, *free[: n_clusters - n_classes]])


def renamed(present: ClusterNames, given: Any) -> ClusterNames:
    """By a list in the clusters' order, or by a mapping from some of their present names."""
    if isinstance(given, Mapping):
        for name in given:
            if name not in present:
                shown = ", ".join(map(repr, present))
                raise InputError(f"There is no cluster {name!r}. The clusters are {shown}.")
        given = [given.get(name, name) for name in present]
    if isinstance(given, str | set) or not isinstance(given, Iterable):
        raise InputError(f"Give a list of {len(present)} names, one for each cluster.")
    given = list(given)
    if len(given) != len(present):
        raise InputError(f"There are {len(present)} clusters, but {len(given)} name(s).")
    for name in given:
        if not isinstance(name, str | Integral) or not str(name).strip():
            raise InputError(f"A cluster's name must be text or a whole number, not {name!r}.")
    names = _of_one_type(name.strip() if isinstance(name, str) else name for name in given)
    if len(set(names)) < len(names):
        raise InputError("Each cluster needs a name of its own.")
    return names


def title_of(name: Any) -> str:
    """For a legend or a heading."""
    return name if isinstance(name, str) else f"cluster {name}"


def with_names(sentence: str, old: ClusterNames, new: ClusterNames) -> str:
    """For a sentence that names clusters as in "cluster 0", or as in the parameter "mu[0, x]"."""
    names = {str(before): str(after) for before, after in zip(old, new, strict=True)}
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    pattern = rf"(\b[Cc]luster |\b(?:weights|mu|sigma|skew|tail)\[)({choices})(?!\w)"
    return re.sub(pattern, lambda found: found[1] + names[found[2]], sentence)
