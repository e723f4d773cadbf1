"""The family that is asked for, or that suits an outcome."""

from typing import Any

import numpy as np

from bayes_smsn.outcomes import FAMILIES
from bayes_smsn.outcomes.base import Observed, OutcomeFamily
from em_reference.arrays import Floats
from em_reference.errors import InputError


def _families_named(asked: Any) -> list[OutcomeFamily]:
    """By a name or an alias, or from one of statsmodels' families. The name's own comes first."""
    is_statsmodels = hasattr(asked, "link")
    name = type(asked).__name__ if is_statsmodels else asked
    found = [one for one in FAMILIES if str(name).lower() in (one.name, *one.aliases)]
    if not found:
        *most, last = sorted(repr(one.name) for one in FAMILIES if not one.call)
        raise InputError(f"family must be {', '.join(most)} or {last}, not {name!r}.")
    if is_statsmodels and type(asked.link) is not type(type(asked)().link):
        raise InputError("For another link, give analyse a function that fits the model.")
    return sorted(found, key=lambda one: one.call is not None)


def named_family(asked: Any) -> OutcomeFamily:
    return _families_named(asked)[0]


def family_of_pairs(asked: Any, call: str) -> OutcomeFamily:
    """For an outcome that is written as `Surv()` or `cbind()`."""
    options = FAMILIES if asked is None else _families_named(asked)
    for family in options:
        if family.call == call:
            return family
    raise InputError(f"An outcome in {call}() cannot have the {options[0].name} family.")


def choose_family(
    asked: Any, outcome: str, values: Floats, labels: tuple[Any, ...] | None, kind: str | None
) -> OutcomeFamily:
    """For an outcome with these `values`. Its `kind` is its column's, unless it is computed."""
    family = None if asked is None else named_family(asked)
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) < 2:
        raise InputError(f"The outcome {outcome!r} does not vary.")
    observed = Observed(outcome, distinct, counts, kind, len(labels or ()))
    if family is None:
        family = next(one for one in FAMILIES if not one.call and one.suits(observed))
    if family.call:
        raise InputError(f"The {family.name} family needs an outcome in {family.call}().")
    if observed.n_labels > 2 and not family.has_levels:
        raise InputError(
            f"The outcome {outcome!r} has {observed.n_labels} labels, so its family must be "
            f"'ordinal' or 'multinomial', not {family.name!r}."
        )
    family.check(observed)
    return family
