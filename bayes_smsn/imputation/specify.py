"""From a table to the imputer's specification: its rows, its links and its hyperpriors."""

from typing import NamedTuple

import numpy as np

from bayes_smsn.blocks.block import Draw
from bayes_smsn.encoding.decoding import Decoder
from bayes_smsn.encoding.encoding import Encoding, Role
from bayes_smsn.encoding.link_choice import first_encoding, refined_encoding
from bayes_smsn.encoding.links.site import Site
from bayes_smsn.encoding.powers import joint_powers
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.encoding.sites import find_sites, with_sites
from bayes_smsn.files.size_limits import MOST_FITTED_ROWS
from bayes_smsn.groups.keys import once_a_group, whole_groups
from bayes_smsn.imputation.starts import from_k_means
from bayes_smsn.imputation.with_analysis import Completed, data_with_analysis
from bayes_smsn.model.data import Data
from bayes_smsn.model.hyperpriors import default_hyperpriors, starting_prior
from bayes_smsn.model.levels import Clock
from bayes_smsn.model.priors import ResolvedPriors
from bayes_smsn.model.specification import Specification
from bayes_smsn.model.structure import Structure
from bayes_smsn.rules.ranges import stated_limits
from bayes_smsn.sampling.chain import Chain
from bayes_smsn.table.censoring import Limits
from bayes_smsn.table.table import Table
from em_reference.arrays import Bools, Floats, Ints
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture

_FEWEST_ROWS = 5  # fewer give no spread to speak of
_FEWEST_GROUPS = 10  # in a sample, however long they are
_LONG = 2500  # rows of a group, from which only stretches of it are sampled
_STRETCH = 500  # rows, long enough to show how a level moves
_MOST_COMPONENTS = 20  # the prior empties those that are not needed
_ROWS_A_COMPONENT = 15  # so that a small table is not cut into single rows
_SCORE_SHARE = 0.4  # of normal scores in each curve, chosen on the benchmark's tuning tables
_TIMED_SCORE_SHARE = 0.0  # none, since they would bend a steady trend
_LEVELS_PILOT_SWEEPS = 100  # levels take longer to settle
_LEVELS_PILOT_RIDGE = 1e-4  # and may leave very little to the rows
_LEVELS_PILOT_PERIOD = 2  # sweeps from one dear update of the levels to the next
_PILOT_SWEEPS = 30  # enough for one component to settle
_PILOT_LIFETIMES = 15  # of its slowest regression; several columns together are slower than one
_MOST_PILOT_SWEEPS = 1000
_LONG_PILOT_PERIOD = 4  # sweeps from one that integrates the gaps out to the next
_PILOT_RIDGE = 0.01  # keeps Omega invertible where columns nearly repeat each other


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
        latent = (
            self.latent[:, data.encoding.mixture_columns]
            if len(data.encoding.mixture_columns)
            else self.residuals
        )
        chain = Chain(self.spec, data.observations, start, rng, latent, integrate_every)
        chain.draw = self.further
        return chain


def _is_informative(table: Table) -> np.ndarray:
    return np.asarray((~np.isnan(table.raw) | table.limits.is_censored).any(axis=1))


def _stretches(settled: SettledTable, rows: Ints, rng: np.random.Generator) -> Ints:
    """Of long groups, random runs of rows that follow each other."""
    time = settled.grouping.time
    table = settled.table
    rows = rows[np.lexsort((rows if time is None else table.raw[rows, time], settled.groups[rows]))]
    return rows[whole_groups(np.arange(len(rows)) // _STRETCH, MOST_FITTED_ROWS, rng)]


def fitted_rows(settled: SettledTable, rng: np.random.Generator) -> Ints:
    """Those that the chains see: of a large table, a sample with some of every column's values.

    Empty rows tell nothing and slow the chains, so they may be no more than half.
    """
    table = settled.table
    is_informative = _is_informative(table)
    rows = np.flatnonzero(is_informative)
    if len(rows) < _FEWEST_ROWS:
        raise InputError(
            f"Too few rows: {len(rows)} have an observed value, and {_FEWEST_ROWS} are needed."
        )
    if settled.grouping:  # where an empty row still has its group and its time
        chosen = whole_groups(settled.outermost, MOST_FITTED_ROWS, rng, _FEWEST_GROUPS)
        for groups in settled.nest.T[-2::-1]:  # in case a few outer groups are still too many rows
            chosen = chosen[whole_groups(groups[chosen], MOST_FITTED_ROWS, rng, _FEWEST_GROUPS)]
        ends = np.r_[np.nanargmin(table.raw, axis=0), np.nanargmax(table.raw, axis=0)]
        rows = np.union1d(chosen, np.flatnonzero(np.isin(settled.groups, settled.groups[ends])))
        if len(rows) > MOST_FITTED_ROWS and np.bincount(settled.groups).max() > _LONG:
            rows = np.union1d(_stretches(settled, rows, rng), ends)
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


def _wanted_gaps(data: Data) -> Bools:
    """Those of the mixture's columns, but for questions that were not put."""
    is_gap = data.observations.cells.is_gap
    sources = data.encoding.sources[data.encoding.mixture_columns]
    is_unasked = data.settled.rules.unasked(data.settled.values)[:, sources]
    return is_gap & ~is_unasked if len(sources) else is_gap


def _sweeps_to_forget(latent: Floats, is_gap: Bools) -> int:
    """A sweep moves a column's regression on another by the share of its information that is
    observed. That is small where the gaps fill one end of the other's range. A pilot that stopped
    early would leave such a column with weak ties, and the components would inherit those.
    """
    standard = (latent - latent.mean(axis=0)) / (latent.std(axis=0) + 1e-9)
    is_seen = ~is_gap[:, (~is_gap).any(axis=0)].T
    ones = is_seen.mean(axis=1, keepdims=True)
    firsts = is_seen @ standard / len(latent)
    seconds = is_seen @ standard**2 / len(latent)
    shares = (ones + seconds) / 2 - np.hypot((ones - seconds) / 2, firsts)  # the lesser eigenvalue
    least = shares[:, standard.any(axis=0)].min(initial=1.0)
    return int(_PILOT_LIFETIMES / max(least, _PILOT_LIFETIMES / _MOST_PILOT_SWEEPS))


def _pilot(
    data: Data,
    rng: np.random.Generator,
    earlier: Specified | None = None,
    start: Completed | None = None,
) -> Specified:
    """A short chain with one component. Its levels start from those of an `earlier` one."""
    labels = [one for one in data.encoding.with_role(Role.LABEL) if not isinstance(one.link, Site)]
    has_levels = bool(data.settled.grouping or labels)
    sweeps = _LEVELS_PILOT_SWEEPS if has_levels else _PILOT_SWEEPS
    ridge = _LEVELS_PILOT_RIDGE if has_levels else _PILOT_RIDGE
    identity = np.eye(len(data.names))
    priors = ResolvedPriors.learned(starting_prior(identity), default_hyperpriors(identity, ridge))
    spec = Specification(data, Structure.of_imputer(1, data, Clock.of(data.settled)), priors)
    latent = data.observations.cells.standard_draws(rng)
    needed = _sweeps_to_forget(latent, _wanted_gaps(data))
    every = _LEVELS_PILOT_PERIOD if data.settled.grouping else 1
    if needed > 2 * sweeps:
        every = _LONG_PILOT_PERIOD
    chain = Chain(spec, data.observations, from_k_means(spec, latent, rng), rng, latent, every)
    if earlier and data.settled.grouping and not start:
        chain.draw = earlier.further
    if start and chain.analysis:
        chain.draw = chain.analysis.start_at(chain.further, *start)
    next(chain.sweeps([max(sweeps, needed)]))
    return Specified(spec, chain.latent(), chain.table.matrix(), chain.further)


def _choose_links(settled: SettledTable, rng: np.random.Generator) -> tuple[Encoding, Specified]:
    """They are chosen with a value in each censored cell: a rough one, and then a pilot's."""
    rules = settled.rules
    limits = stated_limits(rules, settled.values, settled.table.limits, with_bands=False)
    is_censored = limits.is_censored & np.isin(np.arange(len(rules.columns)), rules.modelled)
    X = settled.values.copy()
    X[is_censored] = _spread_within(limits.at(is_censored), rng)
    first = first_encoding(X, settled.roles)
    sites = [one.source for one in find_sites(settled, first)]
    first = with_sites(settled, first, sites)
    pilot = _pilot(Data(settled, first), rng)
    for j in np.flatnonzero(is_censored.any(axis=0)).tolist():
        variable = first.by_source[j]
        values = variable.decode(pilot.latent[is_censored[:, j], variable.span], rng)
        X[is_censored[:, j], j] = variable.column.nearest(values)

    time = settled.grouping.time
    times = np.zeros(len(X)) if time is None else settled.values[:, time]
    order = np.lexsort((times, settled.groups))
    once = once_a_group(X, settled.nest, rules.trait_heights)[order]
    latent = pilot.latent[order]
    share = _SCORE_SHARE if time is None else _TIMED_SCORE_SHARE
    powers = joint_powers(first, X[order], once, settled.groups[order], latent, share, rng)
    refined = refined_encoding(first, once, latent, powers.chosen, share, powers.unscored)
    return with_sites(settled, refined, sites), pilot


def _completed(pilot: Specified, rng: np.random.Generator) -> Floats:
    """The settled values, with the pilot's last ones in the gaps that the model sees."""
    data = pilot.spec.data
    X = data.settled.values.copy()
    gaps = data.open_gaps
    X[gaps.rows, gaps.columns] = gaps.values(pilot.latent[gaps.is_latent][None], rng)[0]
    rest = Decoder(data.encoding, np.isnan(X))  # a question that was not put, or an order's margin
    X[rest.rows, rest.columns] = rest.values(pilot.latent[rest.is_latent][None], rng)[0]
    for j in data.settled.rules.modelled:
        X[:, j] = data.settled.rules.columns[j].nearest(X[:, j])
    return X


def specify_imputer(settled: SettledTable, rng: np.random.Generator) -> Specified:
    """For the fitted rows."""
    encoding, pilot = _choose_links(settled, rng)
    if settled.roles.analysis:
        for is_last in (False, True):  # each takes its curves from the table of the one before
            filled = _completed(pilot, rng)
            data, start = data_with_analysis(settled, encoding, filled, is_last, rng)
            pilot = _pilot(data, rng, pilot, start)
    else:
        data = Data(settled, encoding)
        pilot = _pilot(data, rng, pilot)
    n, p = pilot.residuals.shape
    covariance = np.atleast_2d(np.cov(pilot.residuals.T))
    covariance += (1e-3 + (p / (p + n)) ** 4) * np.diag(covariance.diagonal())
    priors = ResolvedPriors.learned(starting_prior(covariance), default_hyperpriors(covariance))
    n_informative = _is_informative(settled.table).sum()
    count = int(np.clip(n_informative // _ROWS_A_COMPONENT, 2, _MOST_COMPONENTS))
    structure = Structure.of_imputer(count, data, pilot.spec.structure.clock)
    return pilot._replace(spec=Specification(data, structure, priors))
