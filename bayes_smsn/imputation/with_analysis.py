"""What an analysis changes in the imputer's links, and the scales of its terms."""

from typing import NamedTuple

import numpy as np

from bayes_smsn.formulas.families import BINOMIAL
from bayes_smsn.model.data import Data
from bayes_smsn.model.links.coding import Coding
from bayes_smsn.model.links.curve import Curve, is_piled
from bayes_smsn.model.links.direct import Direct
from bayes_smsn.model.links.johnson import johnson_curve
from bayes_smsn.model.links.questions import Questions
from bayes_smsn.model.predictors import Predictors
from bayes_smsn.model.terms import find_scales
from bayes_smsn.tables.analysed import outcome_scale
from bayes_smsn.tables.table import Table
from em_reference.arrays import Floats


class Completed(NamedTuple):
    """A rough completion of the table, from which the terms start."""

    latent: Floats
    outcome: Floats


def _may_bend(table: Table, place: int, x: Floats) -> bool:
    """A column that is piled up, or in an exact equation, keeps the curve that suits that."""
    assert table.relations
    return place not in table.relations.linear_powers and not is_piled(x, table.for_model[0][place])


def _links(own: Predictors, filled: Floats, latent: Floats) -> Coding:
    """A continuous outcome keeps the formula's scale. Each level of a label among the terms must
    follow from its latent cells alone.
    """
    table, links = own.table, list(own.coding.links)
    assert table.analysis
    for j in own.places:
        is_seen, column = ~np.isnan(table.for_model[1][:, j]), links[j].column
        is_long = isinstance(links[j], Direct) and j != table.time_place and not is_seen.all()
        if isinstance(links[j], Curve) and not is_seen.all() and _may_bend(table, j, filled[:, j]):
            links[j] = johnson_curve(filled[:, j], column)
        if is_long or isinstance(links[j], Questions):
            others = np.column_stack(
                [np.zeros(len(latent)), np.delete(latent, own.coding.spans[j], axis=1)]
            )
            links[j] = Questions.of(filled[is_seen, j], column, others[is_seen], None)
    j, formula = table.outcome_place or 0, table.analysis.formula
    if table.analysis.has_own_law:
        links[j] = Direct(links[j].column, np.zeros(0))
    elif isinstance(links[j], Curve):
        scale = outcome_scale(formula.factors[formula.outcome])
        assert scale
        seen = filled[
            ~table.is_gap[:, table.analysis.outcome]
            | table.limits.is_censored[:, table.analysis.outcome],
            j,
        ]
        links[j] = Curve.straight(seen, links[j].column, *scale)
    return Coding(links)


def data_with_analysis(
    table: Table, coding: Coding, filled: Floats, rng: np.random.Generator
) -> tuple[Data, Completed]:
    """`filled` has a rough value in each gap of the columns that the model sees."""
    assert table.analysis
    positions = {name: table.titles.index(name) for name in table.analysis.formula.predictors}
    latent = coding.cells(filled).standard_draws(rng)
    own = Predictors(table, _links(Predictors(table, coding, positions), filled, latent), positions)
    latent = own.coding.cells(filled).standard_draws(rng)
    y, column = filled[:, table.outcome_place], table.columns[table.analysis.outcome]
    y = 1.0 * (y == column.support[-1]) if table.analysis.family == BINOMIAL else y
    scales = find_scales(own, latent[:, own.columns], y)
    return Data.latent(table, own.coding, scales), Completed(latent, y)
