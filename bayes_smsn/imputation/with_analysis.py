"""What an analysis changes in the imputer's links, and the scales of its terms."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_smsn.encoding.encoding import Encoding, Link, Variable
from bayes_smsn.encoding.formula_role import outcome_scale
from bayes_smsn.encoding.links.curve import Curve, is_piled
from bayes_smsn.encoding.links.direct import Direct
from bayes_smsn.encoding.links.johnson import johnson_curve
from bayes_smsn.encoding.links.questions import Questions
from bayes_smsn.encoding.links.site import Site
from bayes_smsn.encoding.predictors import Predictors
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.encoding.sites import with_sites
from bayes_smsn.model.data import Data
from bayes_smsn.model.terms import find_scales
from bayes_smsn.table.measurements import narrowed
from em_reference.arrays import Floats


class Completed(NamedTuple):
    """A rough completion of the table, from which the terms start."""

    latent: Floats
    outcome: Floats


def _predictor_link(
    settled: SettledTable, variable: Variable, x: Floats, latent: Floats, is_last: bool
) -> Link:
    """For the completed column `x`. Each level of a label must follow from its latent cells alone.

    A number's draws are not held near its observed range, which would flatten the very rows that
    weigh most. They are free in a pilot, and then held near the range that it gave them.
    """
    link = variable.link
    column = variable.column
    is_seen = ~np.isnan(settled.values[:, variable.source])
    if isinstance(link, Curve):
        column = narrowed(column, x) if is_last else replace(column, open_ends=(True, True))
        is_in_an_equation = variable.source in settled.rules.linear_powers
        may_bend = not (is_seen.all() or is_in_an_equation or is_piled(x, column))
        return johnson_curve(x, column) if may_bend else replace(link, column=column)
    if isinstance(link, Questions) or (isinstance(link, Direct) and not is_seen.all()):
        others = np.column_stack([0 * x, np.delete(latent, variable.span, axis=1)])
        return Questions.of(x[is_seen], column, others[is_seen], None)
    return link


def _outcome_link(settled: SettledTable, outcome: Variable, y: Floats) -> Link:
    """A continuous outcome keeps the formula's scale."""
    analysis = settled.roles.analysis
    assert analysis
    if analysis.own_law:
        return Direct(outcome.column, np.zeros(0))
    scale = outcome_scale(analysis.formula.factors[analysis.formula.outcome])
    if not (isinstance(outcome.link, Curve) and scale):
        return outcome.link
    table = settled.table
    is_known = (~table.is_gap | table.limits.is_censored)[:, outcome.source]
    return Curve.straight(y[is_known], replace(outcome.column, open_ends=(True, True)), *scale)


def data_with_analysis(
    settled: SettledTable,
    encoding: Encoding,
    filled: Floats,
    is_last: bool,
    rng: np.random.Generator,
) -> tuple[Data, Completed]:
    """`filled` has a rough value in each gap of the columns that the model sees."""
    analysis = settled.roles.analysis
    assert analysis
    latent = encoding.cells(filled).standard_draws(rng)
    links = {
        variable: _predictor_link(settled, variable, filled[:, variable.source], latent, is_last)
        for variable in Predictors(settled, encoding).variables
    }
    outcome = encoding.outcome
    y = filled[:, outcome.source]
    links[outcome] = _outcome_link(settled, outcome, y)
    sites = [one.source for one in encoding.variables if isinstance(one.link, Site)]
    encoding = with_sites(settled, encoding.with_links(links), sites)

    predictors = Predictors(settled, encoding)
    latent = encoding.cells(filled).standard_draws(rng)
    scales, y = find_scales(predictors, latent[:, predictors.columns], y)
    return Data(settled, encoding, term_scales=scales), Completed(latent, y)
