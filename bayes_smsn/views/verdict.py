"""A fit's result in plain sentences and small tables."""

import numpy as np
import pandas as pd

from bayes_smsn.clustering.fitted import FittedModel
from bayes_smsn.clustering.impossible import impossible_draws
from bayes_smsn.clustering.row_draws import ClusterPrediction
from bayes_smsn.groups.detection import repeated_identifiers
from bayes_smsn.sampling.draws import CLUSTERS, GAPS, PARAMETERS, STOPPED_EARLY
from bayes_smsn.table.cluster_names import title_of
from bayes_smsn.views import counts, profile_text, rivals
from em_reference.arrays import Floats

ASSUMPTION = (
    "Gaps are taken to be missing at random: whether a cell is missing may depend on the row's "
    "observed cells, but not on the missing value itself. The data cannot confirm this. If "
    "values are missing because they are large, small or do not exist, the imputations are biased."
)
_SURE = 0.9  # a probability of membership
_SAMPLER_NAMES = {
    "gibbs": "Gibbs sampling",
    "nuts": "NUTS",
    "laplace": "A corrected Laplace approximation",
}


def _listed(names: list[str]) -> str:
    *most, last = (f"the {name}" for name in names)
    return f"{', '.join(most)} and {last}" if most else last


def what_settled(fitted: FittedModel) -> list[str]:
    """A sentence on the clusters, the gaps and the parameters, if they were judged apart."""
    found = fitted.sample.diagnostics
    if found.problems and not found.unsettled:
        return []
    has = {
        CLUSTERS: fitted.spec.structure.n_clusters > 1,
        GAPS: len(fitted.own.table.gaps[0]) > 0,
        PARAMETERS: True,
    }
    if not (settled := [name for name in has if has[name] and name not in found.unsettled]):
        return [f"{_listed(list(found.unsettled)).capitalize()} have not settled."]
    rest = f", but {_listed(list(found.unsettled))} have not" if found.unsettled else ""
    return [f"{_listed(settled).capitalize()} have settled{rest}."]


def convergence(fitted: FittedModel) -> str:
    found = fitted.sample.diagnostics
    name = _SAMPLER_NAMES[fitted.sample.sampler]
    if found.problems and fitted.solutions:
        return " ".join(["The fit did NOT converge as a whole.", *found.problems])
    if found.problems:
        opening = "The fit did NOT converge, so treat every result as provisional."
        return " ".join([opening, *what_settled(fitted), *found.problems])
    if found.stopped_early:
        return STOPPED_EARLY
    check = (
        f"R-hat at most {found.r_hat:.3f}"
        if found.pareto_k is None
        else f"Pareto k {found.pareto_k:.2f}"
    )
    return (
        f"The fit converged. {name} gave {check} and an effective sample size of "
        f"at least {int(found.ess):,}. {what_settled(fitted)[0]}"
    )


def clusters(prediction: ClusterPrediction) -> str:
    membership = prediction.source.membership
    family = prediction.source.spec.structure.family.name
    if membership.shape[1] == 1:
        return f"One {family} cluster holds all {len(membership):,} rows."
    *most, last = (
        f"{size:,}"
        for size in np.bincount(membership.argmax(axis=1), minlength=membership.shape[1])
    )
    return (
        f"{membership.shape[1]} {family} clusters hold {', '.join(most)} and {last} rows. "
        f"{(membership.max(axis=1) >= _SURE).mean():.0%} of the rows belong to theirs with "
        f"probability at least {_SURE}."
    )


def known_classes(prediction: ClusterPrediction) -> list[str]:
    if not (known := prediction.table.known):
        return []
    sentence = f"The class of {known.counts.sum():,} rows is known, and they stay in it."
    if further := prediction.source.spec.structure.names[len(known.names) :]:
        sentence += f" No known row is in {', '.join(map(repr, further))}."
    return [sentence]


def _completed(prediction: ClusterPrediction) -> Floats:
    """The observed cells after any log, with each censored one at its median."""
    table = prediction.table
    X = prediction.table.values
    if not table.limits.is_censored.any():
        return X
    X = X.copy()
    X[table.limits.is_censored] = prediction.quantiles(0.9)[0, table.limits.is_censored[table.gaps]]
    return X


def _relative_widths(prediction: ClusterPrediction) -> pd.Series:
    """By column, each 90% interval's width over that of the middle 90% of its column."""
    table = prediction.table
    _, lower, upper = prediction.quantiles(0.9)
    X = _completed(prediction)
    spread = np.ptp(np.nanquantile(X, [0.05, 0.95], axis=0), axis=0)
    spread = np.where(spread > 0, spread, np.nanmax(X, axis=0) - np.nanmin(X, axis=0))
    widths = pd.Series(
        (upper - lower) / spread[table.gaps[1]], np.array(table.titles)[table.gaps[1]]
    )
    return widths.mask(table.is_labelled[table.gaps[1]])


def imputations(prediction: ClusterPrediction) -> str:
    table = prediction.table
    if not (count := len(table.gaps[0])):
        return "The modelled columns have no gaps."
    censored = table.limits.is_censored.sum()
    within = f", {censored:,} of them within known limits" if censored else ""
    sentence = f"{count:,} gaps ({count / table.raw.size:.0%} of the cells) were imputed{within}."
    if not len(widths := _relative_widths(prediction).dropna()):
        return sentence
    return (
        f"{sentence} A typical 90% interval is {widths.median():.0%} as wide as the "
        "middle 90% of its column; from about 100%, the other columns tell little."
    )


def sentences(fitted: FittedModel) -> list[str]:
    own = fitted.prediction
    return [
        convergence(fitted),
        *rivals.sentences(fitted),
        clusters(own),
        *known_classes(own),
        *profile_text.sentences(fitted.profiles, fitted.spec.structure.names),
        *counts.sentences(fitted),
        imputations(own),
        *own.table.doubts,
        *repeated_identifiers(own.table),
        *impossible_draws(fitted.own),
    ]


def cluster_table(prediction: ClusterPrediction) -> pd.DataFrame:
    """Each cluster's weight, and the median observed number of its rows, in the original units."""
    table = prediction.table
    labels = prediction.source.membership.argmax(axis=1)
    raw = table.raw.copy()
    if (is_censored := table.limits.is_censored).any():
        raw[is_censored] = prediction.source.in_own_units(prediction.quantiles(0.9)[0])[
            is_censored[table.gaps]
        ]
    medians = (
        pd.DataFrame(raw, columns=table.titles).loc[:, ~table.is_labelled].groupby(labels).median()
    )
    medians = medians.reindex(range(prediction.source.spec.structure.n_clusters))
    medians.insert(
        0,
        "weight",
        prediction.source.likeliest.draws.weights.mean(axis=0).round(3),
        allow_duplicates=True,
    )
    return medians.T.set_axis(list(map(title_of, prediction.source.spec.structure.names)), axis=1)


def gap_table(prediction: ClusterPrediction) -> pd.DataFrame:
    widths = (100 * _relative_widths(prediction)).groupby(level=0)
    return pd.DataFrame(
        {"gaps": widths.size(), "typical width, % of the column's": widths.median().round()}
    )
