"""From a table to the imputer's specification: its rows, its links and its hyperpriors."""

from typing import NamedTuple

import numpy as np

from bayes_smsn.blocks.block import Draw
from bayes_smsn.encoding.gap_cells import GapCells
from bayes_smsn.encoding.links.coding import Coding
from bayes_smsn.encoding.links.joint_powers import joint_powers
from bayes_smsn.files.size_limits import MOST_FITTED_ROWS
from bayes_smsn.groups.keys import once_a_group, whole_groups
from bayes_smsn.imputation.starts import from_k_means
from bayes_smsn.imputation.with_analysis import Completed, data_with_analysis
from bayes_smsn.model.data import Data
from bayes_smsn.model.hyperpriors import default_hyperpriors, starting_prior
from bayes_smsn.model.levels import Clock
from bayes_smsn.model.priors import ResolvedPriors
from bayes_smsn.model.specification import Specification
from bayes_smsn.rules.ranges import stated_limits
from bayes_smsn.sampling.chain import Chain
from bayes_smsn.table.censoring import Limits
from bayes_smsn.table.table import Table
from em_reference.arrays import Floats, Ints
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture

_FEWEST_ROWS, _FEWEST_GROUPS = 5, 10
_LONG, _STRETCH = 2500, 500  # rows
_MOST_COMPONENTS, _ROWS_A_COMPONENT = 20, 15
_SCORE_SHARE, _TIMED_SCORE_SHARE = 0.4, 0.0  # of normal scores in each curve
_LEVELS_PILOT_SWEEPS, _LEVELS_PILOT_RIDGE = 100, 1e-4  # levels may leave very little to the rows
_PILOT_SWEEPS, _PILOT_RIDGE = 30, 0.01


class Specified(NamedTuple):
    """With the last state of a pilot chain, from which others start."""

    spec: Specification
    latent: Floats
    """(n, latent columns)."""
    residuals: Floats
    """(n, p) what the levels and effects leave to the mixture."""
    further: Draw

    def chain(self, start: Mixture, rng: np.random.Generator, integrate_every: int = 1) -> Chain:
        data = self.spec.data
        latent = self.latent[:, data.row_columns] if len(data.row_columns) else self.residuals
        chain = Chain(self.spec, data.observations, start, rng, latent, integrate_every)
        chain.draw = self.further
        return chain


def _is_informative(table: Table) -> np.ndarray:
    return np.asarray((~np.isnan(table.raw) | table.limits.is_censored).any(axis=1))


def _stretches(table: Table, rows: Ints, rng: np.random.Generator) -> Ints:
    """Of long groups, random runs of rows that follow each other."""
    time = table.grouping.time if table.grouping else None
    rows = rows[np.lexsort((rows if time is None else table.raw[rows, time], table.groups[rows]))]
    return rows[whole_groups(np.arange(len(rows)) // _STRETCH, MOST_FITTED_ROWS, rng)]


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
    if table.grouping:  # where an empty row still has its group and its time
        chosen = whole_groups(table.groups, MOST_FITTED_ROWS, rng, _FEWEST_GROUPS)
        ends = np.r_[np.nanargmin(table.raw, axis=0), np.nanargmax(table.raw, axis=0)]
        rows = np.union1d(chosen, np.flatnonzero(np.isin(table.groups, table.groups[ends])))
        if len(rows) > MOST_FITTED_ROWS and np.bincount(table.groups).max() > _LONG:
            rows = np.union1d(_stretches(table, rows, rng), ends)
        return rows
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


def _pilot(data: Data, rng: np.random.Generator, start: Completed | None = None) -> Specified:
    """A short chain with one component."""
    table, sweeps, ridge = data.table, _PILOT_SWEEPS, _PILOT_RIDGE
    if table.grouping or data.label_places:
        sweeps, ridge = _LEVELS_PILOT_SWEEPS, _LEVELS_PILOT_RIDGE
    identity, seen = np.eye(len(data.names)), data.observations
    priors = ResolvedPriors.learned(starting_prior(identity), default_hyperpriors(identity, ridge))
    spec, latent = (
        Specification.learned(data, 1, priors, Clock.of(table)),
        seen.cells.standard_draws(rng),
    )
    chain = Chain(spec, seen, from_k_means(spec, latent, rng), rng, latent)
    if start and chain.analysis:
        chain.draw = chain.analysis.start_at(chain.further, *start)
    next(chain.sweeps([sweeps]))
    return Specified(spec, chain.latent(), chain.table.matrix(), chain.further)


def _choose_coding(table: Table, rng: np.random.Generator) -> tuple[Coding, Specified]:
    """The links are chosen with a value in each censored cell: a rough one, then a pilot's."""
    assert table.relations
    (columns, X, _), powers, time = table.for_model, table.relations.linear_powers, table.time_place
    stated = stated_limits(table.relations, table.settled, table.limits, with_bands=False)
    limits = stated.of_columns(table.relations.modelled)
    filled, is_censored = X.copy(), limits.is_censored
    filled[is_censored] = _spread_within(limits.at(is_censored), rng)
    pilot = _pilot(Data.latent(table, first := Coding.first(filled, columns, time)), rng)
    latent = pilot.latent
    for j in np.flatnonzero(is_censored.any(axis=0)).tolist():
        values = first.values(j, latent[is_censored[:, j], first.spans[j]], rng)
        filled[is_censored[:, j], j] = columns[j].nearest(values)
    groups, plain = None, set(powers)
    share = _SCORE_SHARE if time is None else _TIMED_SCORE_SHARE
    if table.grouping:
        order = np.lexsort((0 * table.groups if time is None else X[:, time], table.groups))
        filled = once_a_group(filled, table.groups, table.trait_places)[order]
        latent, groups = latent[order], table.groups[order]
    elif not table.analysis:  # whose terms have a say in the curves later
        powers, plain = joint_powers(first, filled, latent, powers, share, rng)
    return first.refined(filled, latent, powers, groups).with_scores(filled, share, plain), pilot


def _completed(pilot: Specified, rng: np.random.Generator) -> Floats:
    """The columns that the model sees, with the pilot's last values in their gaps."""
    gaps, (columns, X, _) = pilot.spec.data.gap_cells, pilot.spec.data.table.for_model
    X = X.copy()
    X[gaps.rows, gaps.columns] = gaps.values(pilot.latent[gaps.is_latent][None], rng)[0]
    if (is_unshown := np.isnan(X)).any():  # a question that was not put, or an order's margin
        rest = GapCells(pilot.spec.data.coding, is_unshown)
        X[is_unshown] = rest.values(pilot.latent[rest.is_latent][None], rng)[0]
    return np.column_stack([column.nearest(x) for column, x in zip(columns, X.T, strict=True)])


def specify_imputer(table: Table, rng: np.random.Generator) -> Specified:
    """For the fitted rows of a table with its relations."""
    coding, pilot = _choose_coding(table, rng)
    if table.analysis:
        for is_last in (False, True):  # each takes its curves from the table of the one before
            data, start = data_with_analysis(table, coding, _completed(pilot, rng), is_last, rng)
            pilot = _pilot(data, rng, start)
    else:
        pilot = _pilot(Data.latent(table, coding), rng)
    (n, p), covariance = pilot.residuals.shape, np.atleast_2d(np.cov(pilot.residuals.T))
    covariance += (1e-3 + (p / (p + n)) ** 4) * np.diag(covariance.diagonal())
    count = int(np.clip(_is_informative(table).sum() // _ROWS_A_COMPONENT, 2, _MOST_COMPONENTS))
    priors = ResolvedPriors.learned(starting_prior(covariance), default_hyperpriors(covariance))
    spec = Specification.learned(pilot.spec.data, count, priors, pilot.spec.structure.clock)
    return pilot._replace(spec=spec)
