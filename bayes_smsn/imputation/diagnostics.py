"""How much Monte Carlo error is left in the gaps. Components and their labels do not count.

Chains are independent, so the spread of their means measures the error of the pooled mean,
whether they mix slowly or sit in different modes. A drift that they all share is added to it.
Over a gap's own variance, that squared error is one over an effective number of draws. With N
of them a median is off by about 1/sqrt(N) of a standard deviation, and a 90% interval covers
P(|z| < 1.645 sqrt((N - 1) / (N + 1))): 88.6% for N = 25.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from bayes_smsn.sampling.draws import Diagnostics, evenly
from bayes_smsn.table.column import Column
from bayes_smsn.table.doubts import first_few
from em_reference.arrays import Floats, Ints

LOWEST_ESS = 25.0  # see above
_MOST_GAPS = 150  # of a column
# Of a score in (0, 1): a gap that is all but certain has no error to speak of.
_LEAST_VARIANCE = 0.01
_APART = 1.1  # an R-hat


@dataclass(frozen=True)
class GapMixing:
    """Of one column's gaps."""

    ess: float
    r_hats: Floats


def _scores(draws: Floats, column: Column) -> Floats:
    """Each gap's draws (samples, gaps) as ranks, or as whether they are its commonest level."""
    if column.kind != "nominal":
        return rankdata(draws, axis=0) / len(draws)
    commonest = [np.bincount(line).argmax() for line in draws.T.astype(int)]
    return 0.5 * (draws == commonest)  # with about the variance of a rank, at the most


def gap_mixing(draws: Floats, column: Column) -> GapMixing:
    """For (chains, draws, gaps)."""
    n_chains, length, _ = draws.shape
    scores = _scores(draws.reshape(n_chains * length, -1), column).reshape(draws.shape)
    between = scores.mean(axis=1).var(axis=0, ddof=1)
    change = scores[:, length // 2 :].mean(axis=1) - scores[:, : length // 2].mean(axis=1)
    drift = change.mean(axis=0) ** 2 - change.var(axis=0, ddof=1) / n_chains  # unbiased, squared
    error = between.mean() / n_chains + max(drift.mean(), 0.0)
    variance = max(scores.var(axis=(0, 1)).mean(), _LEAST_VARIANCE)
    within = np.maximum(scores.var(axis=1, ddof=1).mean(axis=0), _LEAST_VARIANCE)
    ess = variance / max(error, variance / (n_chains * length))
    return GapMixing(float(ess), np.sqrt(np.maximum(1 - 1 / length + between / within, 1)))


def diagnose_gaps(draws: Floats, gap_columns: Ints, columns: list[Column]) -> Diagnostics:
    """`r_hat` and `ess` are those of a typical gap in the worst column."""
    found = {}
    for j in np.unique(gap_columns):
        own = np.flatnonzero(gap_columns == j)
        found[str(columns[j].name)] = gap_mixing(
            draws[..., own[evenly(len(own), _MOST_GAPS)]], columns[j]
        )
    short = sorted((one.ess, name) for name, one in found.items() if one.ess < LOWEST_ESS)
    listed = ", ".join(f"{name} ({int(ess)})" for ess, name in short[:5])
    problem = (
        f"The gaps of {len(short)} column(s) rest on too few effective draws: {listed}; at least "
        f"{LOWEST_ESS:.0f} are wanted. Their intervals may be too narrow, and another seed may "
        "give other values. Columns that are mostly gaps, or that nearly repeat another, mix "
        "slowly: try leaving them out."
    )
    shares = {name: (one.r_hats > _APART).mean() for name, one in found.items()}
    apart = [name for name in sorted(shares, key=lambda name: -shares[name]) if shares[name] > 0.2]
    note = (
        f"The {len(draws)} chains sit in different modes, and differ on many gaps of "
        f"{first_few(apart)}. They are pooled with equal "
        "weights, so the intervals span those modes."
    )
    return Diagnostics(
        r_hat=max(float(np.median(one.r_hats)) for one in found.values()),
        ess=min(one.ess for one in found.values()),
        problems=(problem,) if short else (),
        notes=(note,) if apart else (),
    )
