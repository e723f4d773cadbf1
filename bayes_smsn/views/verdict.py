"""A fit's result in plain sentences and small tables."""

import numpy as np
import pandas as pd

from bayes_smsn.results.fitted_model import FittedModel
from bayes_smsn.results.prediction import Prediction

ASSUMPTION = (
    "Gaps are taken to be missing at random: whether a cell is missing may depend on the row's "
    "observed cells, but not on the missing value itself. The data cannot confirm this. If "
    "values are missing because they are large, small or do not exist, the imputations are biased."
)
_SURE = 0.9
_SAMPLER_NAMES = {
    "gibbs": "Gibbs sampling",
    "nuts": "NUTS",
    "laplace": "A corrected Laplace approximation",
}


def convergence(fitted: FittedModel) -> str:
    found, name = fitted.sample.diagnostics, _SAMPLER_NAMES[fitted.sample.sampler]
    if found.problems:
        return " ".join(
            ["The fit did NOT converge, so treat every result as provisional.", *found.problems]
        )
    check = (
        f"R-hat at most {found.r_hat:.3f}"
        if found.pareto_k is None
        else f"Pareto k {found.pareto_k:.2f}"
    )
    return (
        f"The fit converged. {name} gave {check} and an effective sample size of "
        f"at least {int(found.ess):,}."
    )


def clusters(prediction: Prediction) -> str:
    membership, family = prediction.membership, prediction.spec.structure.family.name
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


def _relative_widths(prediction: Prediction) -> np.ndarray:
    """Each 90% interval's width over that of the middle 90% of its column."""
    _, lower, upper = prediction.quantiles(0.9)
    X = prediction.table.values
    spread = np.ptp(np.nanquantile(X, [0.05, 0.95], axis=0), axis=0)
    spread = np.where(spread > 0, spread, np.nanmax(X, axis=0) - np.nanmin(X, axis=0))
    return (upper - lower) / spread[prediction.table.gaps[1]]


def imputations(prediction: Prediction) -> str:
    if not (count := len(prediction.table.gaps[0])):
        return "The modelled columns have no gaps."
    return (
        f"{count:,} gaps ({count / prediction.standard.size:.0%} of the cells) were imputed. A "
        f"typical 90% interval is {np.median(_relative_widths(prediction)):.0%} as wide as the "
        "middle 90% of its column; from about 100%, the other columns tell little."
    )


def sentences(fitted: FittedModel) -> list[str]:
    return [convergence(fitted), clusters(fitted.own), imputations(fitted.own)]


def cluster_table(prediction: Prediction) -> pd.DataFrame:
    """Each cluster's weight, and the median observed value of its rows, in the original units."""
    table, labels = prediction.table, prediction.membership.argmax(axis=1)
    medians = pd.DataFrame(table.raw, columns=table.names).groupby(labels).median()
    medians = medians.reindex(range(prediction.spec.structure.n_clusters))
    medians.insert(
        0, "weight", prediction.draws.weights.mean(axis=0).round(3), allow_duplicates=True
    )
    return medians.T.add_prefix("cluster ")


def gap_table(prediction: Prediction) -> pd.DataFrame:
    names = np.array(prediction.table.names)[prediction.table.gaps[1]]
    widths = pd.Series(100 * _relative_widths(prediction)).groupby(names)
    return pd.DataFrame(
        {"gaps": widths.size(), "typical width, % of the column's": widths.median().round()}
    )
