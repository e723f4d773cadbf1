"""The family that is asked for, or that suits an outcome."""

from typing import Any

import numpy as np

from bayes_smsn.outcomes import FAMILIES
from bayes_smsn.outcomes.base import Observed, OutcomeFamily
from em_reference.arrays import Floats
from em_reference.errors import InputError


def named_family(asked: Any) -> OutcomeFamily:
    """By its name or an alias, or from one of statsmodels' families."""
    is_statsmodels = hasattr(asked, "link")
    name = type(asked).__name__ if is_statsmodels else asked
    found = [one for one in FAMILIES if str(name).lower() in (one.name, *one.aliases)]
    if not found:
        *most, last = sorted(repr(one.name) for one in FAMILIES)
        raise InputError(f"family must be {', '.join(most)} or {last}, not {name!r}.")
    if is_statsmodels and type(asked.link) is not type(type(asked)().link):
        raise InputError("For another link, give analyse a function that fits the model.")
    return found[0]


def choose_family(
    asked: Any, outcome: str, values: Floats, labels: tuple[Any, ...] | None, kind: str | None
) -> OutcomeFamily:
    """For an outcome with these `values`. Its `kind` is its column's, unless it is computed."""
    family = None if asked is None else named_family(asked)
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) < 2:
        raise InputError(f"The outcome {outcome!r} does not vary.")
    if labels and len(labels) > 2:
        raise InputError(
            f"The outcome {outcome!r} has {len(labels)} labels, but must be a number, a count or "
            "yes/no. For a multinomial or ordinal model, give analyse a function that fits it."
        )
    observed = Observed(outcome, distinct, counts, kind)
    if family is None:
        return next(one for one in FAMILIES if one.suits(observed))
    family.check(observed)
    return family
