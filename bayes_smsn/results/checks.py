"""Checks of a fit against its own table."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.stats

from bayes_smsn.model.specification import Specification
from bayes_smsn.results.fitted_model import FittedModel
from bayes_smsn.results.prediction import Prediction
from bayes_smsn.sampling.draws import evenly, take
from bayes_smsn.sampling.settings import SamplerSettings
from bayes_smsn.sampling.streams import Stream, stream
from bayes_smsn.tables.table import as_table
from em_reference.arrays import Floats
from em_reference.distribution import simulate
from em_reference.errors import InputError

_MOST_ROWS_CHECKED = 5000
_STATISTICS = ("mean", "sd", "skewness", "kurtosis", "1% quantile", "99% quantile")


def holdout_check(
    fitted: FittedModel, share: float, prob: float, progress: bool
) -> tuple[pd.DataFrame, FittedModel]:
    """The scores, on the modelled scale, and the refit that gave them."""
    spec, table = fitted.spec, fitted.spec.data.table
    spec.priors.require_whole()
    X = table.values
    hidden = (stream(fitted.seed, Stream.CHECKS).random(X.shape) < share) & ~np.isnan(X)
    if not hidden.any():
        raise InputError(f"A share of {share} hides no cell of this table. Raise it.")
    # Priors that followed the data are worked out again, so that they cannot see the answers.
    reduced = as_table(pd.DataFrame(np.where(hidden, np.nan, X), columns=table.names), table.names)
    again = Specification.of(
        reduced,
        spec.structure.n_clusters,
        spec.structure.family.name,
        spec.priors.requested,
        spec.priors.evaluator,
    )
    chains, draws = fitted.sample.log_likelihood.shape
    settings = SamplerSettings(chains, draws, progress=progress)
    refit = FittedModel.find(again, "auto", settings, fitted.seed)
    median, lower, upper = refit.own.quantiles(prob)[:, hidden[reduced.gaps]]
    truth, columns = X[hidden], np.nonzero(hidden)[1]
    typical, spread = np.nanmedian(reduced.values, axis=0)[columns], np.nanstd(X, axis=0)[columns]
    cells = pd.DataFrame(
        {
            "coverage": (lower <= truth) & (truth <= upper),
            "width": (upper - lower) / spread,
            "error": np.abs(median - truth) / spread,
            "baseline_error": np.abs(typical - truth) / spread,
        }
    )
    groups = [(table.names[j], cells[columns == j]) for j in np.unique(columns)] + [
        ("(all)", cells)
    ]
    scores = pd.DataFrame(
        [{"column": name, "cells": len(part), **part.mean()} for name, part in groups]
    )
    return scores.set_index("column"), refit


def _statistics(X: Floats) -> Floats:
    shape = scipy.stats.skew(X), scipy.stats.kurtosis(X), *np.quantile(X, [0.01, 0.99], axis=0)
    return np.column_stack([X.mean(axis=0), X.std(axis=0), *shape])


def predictive_check(prediction: Prediction, n_draws: int) -> pd.DataFrame:
    """Each draw completes the table and simulates another. Observed cells alone would differ
    from the model whenever the gaps depend on the values.
    """
    spec, table = prediction.spec, prediction.table
    rows = evenly(len(table.values), _MOST_ROWS_CHECKED)
    part = replace(table, frame=table.frame.iloc[rows])
    picks, rng = evenly(prediction.n_draws, n_draws), stream(prediction.seed, Stream.CHECKS)
    gaps = Prediction(spec, prediction.draws, prediction.seed, part).latents(picks).gaps
    completed, seen, simulated = part.values.copy(), [], []
    for pick, values in zip(picks, gaps, strict=True):
        completed[part.gaps] = values
        seen.append(_statistics(completed))
        params = spec.parameters(take(prediction.draws, pick))
        simulated.append(_statistics(simulate(params, len(rows), rng)[0]))
    lower, upper = np.quantile(simulated, [0.05, 0.95], axis=0)
    columns = {"data": np.median(seen, axis=0), "model_lower": lower, "model_upper": upper}
    columns["p_value"] = np.mean(np.array(simulated) >= np.array(seen), axis=0)
    index = pd.MultiIndex.from_product([table.names, _STATISTICS], names=["column", "statistic"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
