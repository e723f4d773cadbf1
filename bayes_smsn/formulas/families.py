"""The law of an outcome given its terms: which there are, and which suits a column."""

from typing import Any

import numpy as np

from bayes_smsn.formulas.expressions import OUT_OF_TRIALS
from em_reference.arrays import Floats
from em_reference.errors import InputError

GAUSSIAN, BINOMIAL, POISSON = "gaussian", "binomial", "poisson"
_NAMES = {GAUSSIAN: GAUSSIAN, "linear": GAUSSIAN, "normal": GAUSSIAN, POISSON: POISSON}
_NAMES |= {BINOMIAL: BINOMIAL, "logistic": BINOMIAL, "logit": BINOMIAL}
_THIN_TOP = 0.02  # a scale of grades has its top in use, and a count does not


def _is_small_count(distinct: Floats, counts: np.ndarray) -> bool:
    falls = counts.argmax() < len(counts) / 2 and counts[-1] < _THIN_TOP * counts.sum()
    return bool(distinct[0] == 0 and falls and not (distinct % 1).any())


def choose_family(
    asked: Any, outcome: str, values: Floats, labels: tuple[Any, ...] | None, kind: str | None
) -> str:
    """For an outcome with these `values`. Its `kind` is its column's, unless it is computed."""
    name = type(asked).__name__ if hasattr(asked, "link") else asked  # one of statsmodels'
    if asked is not None and str(name).lower() not in _NAMES:
        raise InputError(f"family must be 'gaussian', 'binomial' or 'poisson', not {name!r}.")
    if hasattr(asked, "link") and type(asked.link) is not type(type(asked)().link):
        raise InputError("For another link, give analyse a function that fits the model.")
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) < 2:
        raise InputError(f"The outcome {outcome!r} does not vary.")
    if labels and len(labels) > 2:
        raise InputError(
            f"The outcome {outcome!r} has {len(labels)} labels, but must be a number, a count or "
            "yes/no. For a multinomial or ordinal model, give analyse a function that fits it."
        )
    if asked is None:
        is_count = kind == "count" or (kind == "ordinal" and _is_small_count(distinct, counts))
        return BINOMIAL if len(distinct) == 2 else POISSON if is_count else GAUSSIAN
    family = _NAMES[str(name).lower()]
    if family == BINOMIAL and len(distinct) > 2:
        raise InputError(
            f"The binomial family needs yes or no, and {outcome!r} has {len(distinct):,} values. "
            + OUT_OF_TRIALS
        )
    if family == POISSON and (distinct[0] < 0 or (distinct % 1).any()):
        raise InputError(
            f"The poisson family needs counts, and {outcome!r} has negative or broken numbers."
        )
    return family
