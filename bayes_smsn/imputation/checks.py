"""The imputer's holdout check, in full and in brief."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.groups.keys import whole_groups
from bayes_smsn.imputation.fitted import FittedImputer
from bayes_smsn.imputation.row_draws import ChainPrediction, ChainRows
from bayes_smsn.imputation.sampler import sample_imputer
from bayes_smsn.prediction.holdout import cells_to_hide, holdout_scores
from bayes_smsn.prediction.prediction import Prediction
from bayes_smsn.sampling.budget import Budget
from bayes_smsn.sampling.draws import Diagnostics
from bayes_smsn.sampling.streams import Stream, stream
from em_reference.errors import InputError

_BRIEF = Budget(chains=4, max_sweeps=125)
_BRIEF_ROWS = 2000  # so that a report's check takes seconds


class Holdout(NamedTuple):
    scores: pd.DataFrame
    n_rows: int
    diagnostics: Diagnostics
    """Of the refit."""


def check_imputer(
    settled: SettledTable,
    budget: Budget,
    seed: int,
    share: float = 0.1,
    prob: float = 0.9,
    progress: bool = False,
) -> Holdout:
    refits = []

    def refit(reduced: SettledTable) -> ChainPrediction:
        refits.append(sample_imputer(reduced, budget, seed, progress))
        return Prediction(ChainRows(refits[0]))

    scores = holdout_scores(settled, cells_to_hide(settled, share, seed), refit, prob)
    return Holdout(scores, len(settled.groups), refits[0].diagnostics)


def check_briefly(fitted: FittedImputer) -> Holdout | None:
    """With short chains, on a sample with each column's extremes. None if that is too small."""
    table = fitted.table
    rng = stream(fitted.seed, Stream.SAMPLE)
    rows = whole_groups(fitted.settled.groups, _BRIEF_ROWS, rng, fewest=2)[: 2 * _BRIEF_ROWS]
    ends = np.r_[np.nanargmin(table.raw, axis=0), np.nanargmax(table.raw, axis=0)]
    try:
        return check_imputer(fitted.settled.take(np.union1d(rows, ends)), _BRIEF, fitted.seed)
    except InputError:
        return None
