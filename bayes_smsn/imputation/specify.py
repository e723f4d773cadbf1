"""From a table to the imputer's specification: its rows, its links and its hyperpriors."""

from typing import NamedTuple

import numpy as np

from bayes_smsn.imputation.starts import from_k_means, standard_draws
from bayes_smsn.model.hyperpriors import default_hyperpriors, starting_prior
from bayes_smsn.model.links.coding import Coding
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.chain import Chain
from bayes_smsn.tables.censoring import Limits
from bayes_smsn.tables.size_limits import MOST_FITTED_ROWS
from bayes_smsn.tables.table import Table
from em_reference.arrays import Floats, Ints
from em_reference.errors import InputError

_FEWEST_ROWS = 5
_MOST_COMPONENTS, _ROWS_A_COMPONENT = 20, 15
_SCORE_SHARE = 0.4  # of normal scores in each curve
_PILOT_SWEEPS, _PILOT_RIDGE = 30, 0.01


class Specified(NamedTuple):
    spec: Specification
    latent: Floats
    """The pilot's value in every latent cell, from which the chains start."""


def _is_informative(table: Table) -> np.ndarray:
    return np.asarray((~np.isnan(table.raw) | table.limits.is_censored).any(axis=1))


def fitted_rows(table: Table, rng: np.random.Generator) -> Ints:
    """Those that the chains see: of a large table, a sample with some of every column's values.

    Empty rows tell nothing and slow the chains, so they may be no more than half.
    """
    is_informative = _is_informative(table)
    rows = np.flatnonzero(is_informative)
    if len(rows) < _FEWEST_ROWS:
        raise InputError(
            f"Too few rows: {len(rows)} have an observed value, and {_FEWEST_ROWS} are needed."
        )
    if len(rows) <= MOST_FITTED_ROWS:
        empty = np.flatnonzero(~is_informative)[: min(len(rows), MOST_FITTED_ROWS - len(rows))]
        return np.union1d(rows, empty)
    rows = rng.permutation(rows)
    for column in table.raw.T:  # its extremes too, so that it varies
        extremes = np.nanargmin(column), np.nanargmax(column)
        rows = np.r_[*extremes, rows[~np.isnan(column[rows])][:100], rows]
    return np.sort(rows[np.sort(np.unique(rows, return_index=True)[1])][:MOST_FITTED_ROWS])


def _spread_within(limits: Limits, rng: np.random.Generator) -> Floats:
    """Rough values for censored cells."""
    lower, upper = (np.where(np.isinf(end), np.nan, end) for end in limits)
    low = np.where(np.isnan(lower), upper - 0.7 * np.abs(upper), lower)
    high = np.where(np.isnan(upper), lower + 0.7 * np.abs(lower), upper)
    return low + (high - low) * rng.random(low.shape)


def _pilot(table: Table, coding: Coding, rng: np.random.Generator) -> Floats:
    """The latent table, completed by a short chain with one component."""
    identity = np.eye(coding.spans[-1].stop)
    priors = starting_prior(identity), default_hyperpriors(identity, _PILOT_RIDGE)
    spec = Specification.learned(table, coding, 1, *priors)
    seen = spec.data.observations
    latent = standard_draws(seen.cells, rng)
    chain = Chain(spec, seen, from_k_means(spec, latent, rng), rng, latent)
    next(chain.sweeps([_PILOT_SWEEPS]))
    return chain.table.matrix()


def _choose_coding(table: Table, rng: np.random.Generator) -> Coding:
    """The links are chosen with a value in each censored cell: a rough one, then a pilot's."""
    assert table.relations
    (columns, X, _), powers = table.for_model, table.relations.linear_powers
    limits = table.relations.censored_limits(table.limits, table.settled)
    filled, is_censored = X.copy(), limits.is_censored
    filled[is_censored] = _spread_within(limits.at(is_censored), rng)
    latent = _pilot(table, first := Coding.first(filled, columns), rng)
    for j in np.flatnonzero(is_censored.any(axis=0)).tolist():
        values = first.values(j, latent[is_censored[:, j], first.spans[j]], rng)
        filled[is_censored[:, j], j] = columns[j].nearest(values)
    return first.refined(filled, latent, powers).with_scores(filled, _SCORE_SHARE, powers)


def specify_imputer(table: Table, rng: np.random.Generator) -> Specified:
    """For the fitted rows of a table with its relations."""
    latent = _pilot(table, coding := _choose_coding(table, rng), rng)
    (n, p), covariance = latent.shape, np.atleast_2d(np.cov(latent.T))
    covariance += (1e-3 + (p / (p + n)) ** 4) * np.diag(covariance.diagonal())
    count = int(np.clip(_is_informative(table).sum() // _ROWS_A_COMPONENT, 2, _MOST_COMPONENTS))
    priors = starting_prior(covariance), default_hyperpriors(covariance)
    return Specified(Specification.learned(table, coding, count, *priors), latent)
