"""The test of what the correction assumes: that within a cluster, a column of the analysis is
independent of the columns that formed the clusters.

If so, its mean given those columns is linear in the cluster probabilities, whatever its law. So
once those are taken out, no clustered column may be correlated with it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from bayes_smsn.pooling.clusters.matching import as_terms
from bayes_smsn.table.column import Column
from em_reference.arrays import Floats

# Over all the pairs of columns. It is strict because the probabilities are only estimates, which
# leaves a trace of correlation where the assumption holds.
_LEVEL = 0.001
_FEWEST_ROWS = 30  # for the normal law of the statistic


class Dependence(NamedTuple):
    statistic: float
    column: str
    clustered: str
    correlation: float


def _partial_correlation(first: Floats, second: Floats, given: Floats) -> tuple[float, float]:
    """Of ranks, with a z statistic that allows for unequal variances."""
    both = np.column_stack([rankdata(first), rankdata(second)])
    residuals = both - given @ np.linalg.lstsq(given, both)[0]
    products = residuals.prod(axis=1)
    lengths = np.linalg.norm(residuals, axis=0)
    if (lengths < 1e-6 * np.linalg.norm(both, axis=0)).any():  # a cluster settles one of them
        return 0.0, 0.0
    total = products.sum()
    return float(abs(total) / np.linalg.norm(products)), float(total / lengths.prod())


def strongest_dependence(
    analysed: dict[Column, Floats], clustered: dict[str, Floats], given: Floats
) -> Dependence | None:
    """If any is beyond chance. `given` holds the probabilities, and any covariates of the fit."""
    found = []
    for column, values in analysed.items():
        for title, other in clustered.items():
            rows = ~np.isnan(values + other)
            if rows.sum() < _FEWEST_ROWS + given.shape[1]:
                continue
            for term in as_terms(values[rows], column).T:
                statistic, correlation = _partial_correlation(term, other[rows], given[rows])
                found.append(Dependence(statistic, str(column.name), title, correlation))
    if not found or max(found).statistic < -ndtri(_LEVEL / 2 / len(found)):
        return None
    return max(found)
