"""How a fit's rival solutions differ, in sentences and in a table."""

import numpy as np
import pandas as pd

from bayes_smsn.clustering.fitted import FittedModel
from bayes_smsn.sampling.draws import PARAMETERS
from bayes_smsn.sampling.relabel import best_order
from bayes_smsn.sampling.solutions import SOLUTION, shares_of
from em_reference.arrays import Floats

WHICH_IS_SHOWN = (
    "The labels, memberships and summaries are those of the first, and the imputations draw on "
    "all of them. Each is a fit of its own in fit.solutions."
)
_MOST_NAMED = 3  # in one sentence
_NOTABLE = 0.02  # a difference in the share of a column's variance that the clusters explain


def _explained(solution: FittedModel) -> Floats:
    """For each column, the share of its variance that lies between the clusters."""
    values = solution.spec.data.values
    is_seen = ~np.isnan(values)
    centred = np.nan_to_num(values - np.nanmean(values, axis=0))
    membership = solution.own.membership
    between = (membership.T @ centred) ** 2 / (membership.T @ is_seen + 1e-9)
    return np.asarray(between.sum(axis=0) / (centred**2).sum(axis=0))


def _rows_moved(first: FittedModel, other: FittedModel) -> int:
    own = first.own.membership
    theirs = other.own.membership
    theirs = theirs[:, best_order(theirs, own)]
    return int((own.argmax(axis=1) != theirs.argmax(axis=1)).sum())


def _state(solution: FittedModel) -> str:
    unsettled = solution.sample.diagnostics.unsettled
    if not unsettled:
        return "has settled"
    return "has settled but for its parameters" if unsettled == (PARAMETERS,) else "has not settled"


def _difference(first: FittedModel, other: FittedModel) -> str:
    gains = pd.Series(_explained(other) - _explained(first), other.spec.data.names)
    parts = []
    for word, own in (("more", gains), ("less", -gains)):
        named = own[own >= min(_NOTABLE, gains.abs().max())].nlargest(_MOST_NAMED).index
        if len(named):
            parts.append(f"{word} in {', '.join(map(repr, named))}")
    n_rows = len(first.own.membership)
    return (
        f"puts {_rows_moved(first, other):,} of the {n_rows:,} rows in other clusters, which "
        f"differ {', and '.join(parts)}"
    )


def opening(fitted: FittedModel) -> str:
    shares = shares_of(fitted.sample.stats[SOLUTION])
    listed = ", ".join(f"{share:.0%}" for share in shares)
    weight = "whose shares are unknown" if np.isnan(shares).any() else f"with shares of {listed}"
    return f"The posterior has {len(shares)} rival solutions, {weight}. {WHICH_IS_SHOWN}"


def sentences(fitted: FittedModel) -> list[str]:
    if fitted.share != 1:
        weight = "an unknown share" if np.isnan(fitted.share) else f"{fitted.share:.0%}"
        return [f"This is one of several rival solutions, with {weight} of the posterior."]
    if not fitted.solutions:
        return []
    first, *others = fitted.solutions
    lines = [f"Solution 0 {_state(first)}."]
    for k, other in enumerate(others, 1):
        lines.append(f"Solution {k} {_state(other)}. It {_difference(first, other)}.")
    return [opening(fitted), " ".join(lines)]


def table(fitted: FittedModel) -> pd.DataFrame:
    """A column for each solution."""
    columns = {}
    for k, solution in enumerate(fitted.solutions):
        sizes = np.bincount(solution.own.membership.argmax(axis=1))
        column = {
            "share": "unknown" if np.isnan(solution.share) else f"{solution.share:.0%}",
            "rows in each cluster": ", ".join(map(str, sizes)),
            "rows moved": str(_rows_moved(fitted.likeliest, solution)),
        }
        for name, share in zip(solution.spec.data.names, _explained(solution), strict=True):
            column[f"variance of {name} between clusters"] = f"{share:.0%}"
        columns[f"solution {k}"] = column
    return pd.DataFrame(columns)
