"""The imputer's holdout check, in full and in brief."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_smsn.groups.keys import whole_groups
from bayes_smsn.imputation.fitted import Budget, FittedImputer
from bayes_smsn.imputation.hiding import cells_to_hide
from bayes_smsn.imputation.row_draws import ChainPrediction
from bayes_smsn.imputation.sampler import sample_imputer
from bayes_smsn.prediction.holdout import holdout_scores
from bayes_smsn.sampling.draws import Diagnostics
from bayes_smsn.sampling.streams import Stream, stream
from bayes_smsn.table.table import Table
from em_reference.errors import InputError

_BRIEF, _BRIEF_ROWS = Budget(chains=4, max_sweeps=125), 2000


class Holdout(NamedTuple):
    scores: pd.DataFrame
    n_rows: int
    diagnostics: Diagnostics
    """Of the refit."""


def check_imputer(
    table: Table,
    budget: Budget,
    seed: int,
    share: float = 0.1,
    prob: float = 0.9,
    progress: bool = False,
) -> Holdout:
    refits = []

    def refit(reduced: Table) -> ChainPrediction:
        refits.append(sample_imputer(reduced, budget, seed, progress))
        return ChainPrediction(refits[0])

    scores = holdout_scores(table, cells_to_hide(table, share, seed), refit, prob)
    return Holdout(scores, len(table.raw), refits[0].diagnostics)


def check_briefly(fitted: FittedImputer) -> Holdout | None:
    """With short chains, on a sample with each column's extremes. None if that is too small."""
    table, rng = fitted.table, stream(fitted.seed, Stream.SAMPLE)
    groups = table.groups if table.grouping else np.arange(len(table.raw))
    rows = whole_groups(groups, _BRIEF_ROWS, rng, fewest=2)[: 2 * _BRIEF_ROWS]
    ends = np.r_[np.nanargmin(table.raw, axis=0), np.nanargmax(table.raw, axis=0)]
    try:
        return check_imputer(table.take(np.union1d(rows, ends)), _BRIEF, fitted.seed)
    except InputError:
        return None
