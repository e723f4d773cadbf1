"""What an analysis changes in the imputer's links, and the scales of its terms."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_smsn.encoding.formula_role import outcome_scale
from bayes_smsn.encoding.links.coding import Coding, Link
from bayes_smsn.encoding.links.curve import Curve, is_piled
from bayes_smsn.encoding.links.direct import Direct
from bayes_smsn.encoding.links.johnson import johnson_curve
from bayes_smsn.encoding.links.questions import Questions
from bayes_smsn.encoding.predictors import Predictors
from bayes_smsn.formulas.families import BINOMIAL
from bayes_smsn.model.data import Data
from bayes_smsn.model.terms import find_scales
from bayes_smsn.table.measurements import narrowed
from bayes_smsn.table.table import Table
from em_reference.arrays import Floats


class Completed(NamedTuple):
    """A rough completion of the table, from which the terms start."""

    latent: Floats
    outcome: Floats


def _predictor_link(own: Predictors, j: int, x: Floats, latent: Floats, is_last: bool) -> Link:
    """For the completed column `x`. Each level of a label must follow from its latent cells alone.

    A number's draws are not held near its observed range, which would flatten the very rows that
    weigh most. They are free in a pilot, and then held near the range that it gave them.
    """
    table, link = own.table, own.coding.links[j]
    assert table.relations
    is_seen, column = ~np.isnan(table.for_model[1][:, j]), link.column
    if isinstance(link, Curve):
        column = narrowed(column, x) if is_last else replace(column, open_ends=(True, True))
        may_bend = not (is_seen.all() or j in table.relations.linear_powers or is_piled(x, column))
        return johnson_curve(x, column) if may_bend else replace(link, column=column)
    if isinstance(link, Questions) or (isinstance(link, Direct) and not is_seen.all()):
        others = np.column_stack([0 * x, np.delete(latent, own.coding.spans[j], axis=1)])
        return Questions.of(x[is_seen], column, others[is_seen], None)
    return link


def _outcome_link(table: Table, link: Link, y: Floats) -> Link:
    """A continuous outcome keeps the formula's scale."""
    assert table.analysis
    formula, j = table.analysis.formula, table.analysis.outcome
    if table.analysis.has_own_law:
        return Direct(link.column, np.zeros(0))
    if not (isinstance(link, Curve) and (scale := outcome_scale(formula.factors[formula.outcome]))):
        return link
    seen = y[~table.is_gap[:, j] | table.limits.is_censored[:, j]]
    return Curve.straight(seen, replace(link.column, open_ends=(True, True)), *scale)


def data_with_analysis(
    table: Table, coding: Coding, filled: Floats, is_last: bool, rng: np.random.Generator
) -> tuple[Data, Completed]:
    """`filled` has a rough value in each gap of the columns that the model sees."""
    assert table.analysis
    positions = {name: table.titles.index(name) for name in table.analysis.formula.predictors}
    latent = coding.cells(filled).standard_draws(rng)
    first, links, place = (
        Predictors(table, coding, positions),
        list(coding.links),
        table.outcome_place or 0,
    )
    for j in first.places:
        links[j] = _predictor_link(first, j, filled[:, j], latent, is_last)
    links[place] = _outcome_link(table, links[place], filled[:, place])
    own = Predictors(table, Coding(links), positions)
    latent = own.coding.cells(filled).standard_draws(rng)
    y, column = filled[:, place], table.columns[table.analysis.outcome]
    y = 1.0 * (y == column.support[-1]) if table.analysis.family == BINOMIAL else y
    scales = find_scales(own, latent[:, own.columns], y)
    return Data.latent(table, own.coding, scales), Completed(latent, y)
