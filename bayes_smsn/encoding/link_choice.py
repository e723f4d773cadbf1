"""Which link each column gets."""

from collections.abc import Container

import numpy as np
import pandas as pd

from bayes_smsn.encoding.encoding import Encoding, Link, Variable
from bayes_smsn.encoding.links.curve import Curve
from bayes_smsn.encoding.links.cutoffs import Cutoffs
from bayes_smsn.encoding.links.direct import Direct
from bayes_smsn.encoding.links.questions import Questions
from bayes_smsn.encoding.links.units import Units
from bayes_smsn.encoding.powers import power_alone
from bayes_smsn.encoding.roles import Roles
from bayes_smsn.table.column import Column
from bayes_smsn.table.table import Table
from em_reference.arrays import Floats

# Each question is a latent column, and a sweep's cost grows with the cube of their number.
_MOST_QUESTIONS = 12  # for one label
_QUESTIONS_IN_ALL = 60
_FEWEST_QUESTIONS = 2  # which every label gets, however many labels there are


def _most_questions(columns: list[Column]) -> int:
    wanted = np.array([len(column.levels) - 1 for column in columns if column.kind == "nominal"])
    for most in range(_MOST_QUESTIONS, _FEWEST_QUESTIONS, -1):
        if wanted.clip(0, most).sum() <= _QUESTIONS_IN_ALL:
            return most
    return _FEWEST_QUESTIONS


def _link_of_levels(x: Floats, column: Column, columns: list[Column], others: Floats) -> Link:
    """For one of the `columns`. Its questions part levels whose rows differ in the `others`."""
    seen = ~np.isnan(x)
    if column.kind == "nominal" and len(column.levels) > 2:
        return Questions.of(x[seen], column, others[seen], _most_questions(columns))
    return Cutoffs.of(x[seen], column)


def _rough_scores(table: Table) -> Floats:
    """The ordered columns' ranks, with gaps in the middle: enough to group a label's levels."""
    nominal = [j for j in table.nominal if len(table.columns[j].levels) > 2]
    ranks = pd.DataFrame(np.delete(table.raw, nominal, axis=1)).rank(pct=True).fillna(0.5)
    return np.column_stack([np.zeros(len(ranks)), ranks])


def readable_encoding(table: Table) -> Encoding:
    """For `fit`. Measurements keep their units, after any log. A count takes its own power."""
    scores = table.raw[:, :0] if table.is_plain else _rough_scores(table)
    links: list[Link] = []
    for j, (column, x) in enumerate(zip(table.columns, table.raw.T, strict=True)):
        power = 0.0 if column.is_logged else 1.0
        if column.is_plain:
            links.append(Units(column, power))
        elif column.levels:
            links.append(_link_of_levels(x, column, table.columns, scores))
        else:
            seen = x[~np.isnan(x)]
            if column.kind == "count" and not column.is_logged:
                power = power_alone(seen, column)
            n_censored = int(table.limits.at((..., j)).is_censored.sum())
            links.append(Units.of(seen, n_censored, column, power))
    return Encoding(Roles.plain(table.columns), links, keeps_units=True)


def first_encoding(X: Floats, roles: Roles) -> Encoding:
    """For the imputer, from each column of settled values alone. A label has effects of its own if
    it has more levels than questions could tell apart.
    """
    rules = roles.rules
    columns = [rules.columns[j] for j in rules.modelled]
    links: list[Link] = []
    for j, column in zip(rules.modelled, columns, strict=True):
        seen = X[~np.isnan(X[:, j]), j]
        has_many_levels = column.kind == "nominal" and len(column.levels) > _MOST_QUESTIONS + 1
        if j == roles.grouping.time or j in roles.companions or has_many_levels:
            links.append(Direct.of(seen, column))
        elif column.levels:
            links.append(_link_of_levels(X[:, j], column, columns, np.zeros((len(X), 1))))
        else:
            links.append(Curve.of(seen, column, power_alone(seen, column), 0.0))
    return Encoding(roles, links)


def refined_encoding(
    first: Encoding,
    X: Floats,
    latent: Floats,
    powers: dict[Variable, float],
    score_share: float,
    unscored: Container[Variable],
) -> Encoding:
    """With these `powers`, each mixed with a share of its column's normal scores, and with the
    labels' questions chosen again, given the other columns of a completed `latent` table.
    """
    latent = latent.copy()
    links: dict[Variable, Link] = {}
    for variable, power in powers.items():
        link = variable.link
        assert isinstance(link, Curve)
        seen = X[~np.isnan(X[:, variable.source]), variable.source]
        if power != link.power:
            values = link.values(latent[:, variable.span])
            latent[:, variable.span.start] = Curve.of(seen, link.column, power, 0.0).latent(values)
        if variable in unscored:
            links[variable] = Curve.mixed(seen, link.column, power, 0.0)
        else:
            links[variable] = Curve.of(seen, link.column, power, score_share)
    columns = [variable.column for variable in first.variables]
    for variable in first.variables:
        if isinstance(variable.link, Cutoffs | Questions):
            others = np.column_stack([np.zeros(len(X)), np.delete(latent, variable.span, axis=1)])
            x = X[:, variable.source]
            links[variable] = _link_of_levels(x, variable.column, columns, others)
    return first.with_links(links)
