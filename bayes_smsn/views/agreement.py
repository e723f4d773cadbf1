"""Whether the ECM, the MAP and the posterior agree, and if not, why."""

import numpy as np
import pandas as pd

from bayes_smsn.clustering.comparison import PARAMETERS, Comparison
from bayes_smsn.clustering.fitted import FittedModel
from bayes_smsn.sampling.solutions import are_rivals
from bayes_smsn.views.text import joined
from em_reference.ecm.result import skew_at_bound

_CLOSE = 1.0  # posterior sds: a difference that is smaller than the doubt itself
_FAR = 2.0  # at which an estimate leaves the 95% interval


def _reasons(fitted: FittedModel, comparison: Comparison, method: str) -> list[str]:
    ecm = comparison.ecm
    membership = comparison.source.membership
    theirs = ecm.responsibilities if method == "ecm" else comparison.map_memberships
    if are_rivals(membership, theirs, np.full(len(membership), 1 / len(membership))):
        return ["it parts the rows in another way"]
    if method == "map":
        if not comparison.mode.converged:
            return ["its optimiser did not come to rest"]
        return ["the posterior is not symmetric about its mode"]
    names = fitted.spec.structure.names
    runaway = [repr(names[g]) for g in np.flatnonzero(skew_at_bound(comparison.estimate))]
    clusters = "cluster" if len(runaway) == 1 else "clusters"
    reasons = {
        f"the skewness of {clusters} {joined(runaway)} runs to infinity without a prior": runaway,
        "the likelihood has no maximum": ecm.penalised,
        "it did not converge": not (ecm.converged or runaway),
        "it took one draw of the interval cells as data": fitted.spec.data.n_intervals,
    }
    found = [reason for reason, holds in reasons.items() if holds]
    if found:
        return found
    rows = len(fitted.spec.data.informative) / ecm.n_parameters
    return [f"it has no prior, and that matters with {rows:.0f} rows for each parameter"]


def agreement(fitted: FittedModel, table: pd.DataFrame, of: str) -> str:
    """For the `table` of that comparison."""
    sd = table["sd"].where(table["sd"] > 0)
    comparison = fitted.comparison
    farthest = 0.0
    sentences = []
    for method, title in (("ecm", "The ECM"), ("map", "The MAP")):
        distances = ((table[method] - table["mean"]) / sd).abs()
        farthest = max(farthest, distances.max())
        if n_far := (distances > _CLOSE).sum():
            sentences.append(
                f"{title} lies over one posterior sd from the posterior mean in {n_far:,} of the "
                f"{len(table):,}, by up to {distances.max():.1f} in {distances.idxmax()!r}, "
                f"because {joined(_reasons(fitted, comparison, method))}."
            )
        if n_lacking := table[method].isna().sum():
            sentences.append(f"{title}'s tails are too heavy for {n_lacking:,} of the {of}.")
    if not sentences:
        return (
            f"The ECM, the MAP and the posterior agree on the {of}: they differ by at most "
            f"{farthest:.2f} posterior sds."
        )
    state = "differ" if farthest > _FAR else "broadly agree"
    sentences.insert(0, f"The ECM, the MAP and the posterior {state} on the {of}.")
    if of == PARAMETERS and fitted.spec.structure.family.is_skewed:
        sentences.append(
            "The data tell mu and the skewness only loosely apart, so the three may still describe "
            "the same clusters: see compare(of='means')."
        )
    return " ".join(sentences)
