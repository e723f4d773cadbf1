"""The links of `fit`, and the names of its latent columns."""

import numpy as np
import pandas as pd

from bayes_smsn.encoding.links.coding import Coding, Link, best_power, choose_link
from bayes_smsn.encoding.links.questions import Questions
from bayes_smsn.encoding.links.units import Units
from bayes_smsn.table.table import Table
from em_reference.arrays import Floats


def _rough_scores(table: Table) -> Floats:
    """The ordered columns' ranks, with gaps in the middle: enough to group a label's levels."""
    nominal = [j for j in table.nominal if len(table.columns[j].levels) > 2]
    ranks = pd.DataFrame(np.delete(table.raw, nominal, axis=1)).rank(pct=True).fillna(0.5)
    return np.column_stack([np.zeros(len(ranks)), ranks])


def readable_coding(table: Table) -> Coding:
    """Measurements keep their units, after any log. A count takes the power that suits it."""
    scores, links = table.raw[:, :0] if table.is_plain else _rough_scores(table), list[Link]()
    for j, (column, x) in enumerate(zip(table.columns, table.raw.T, strict=True)):
        power = 0.0 if column.is_logged else 1.0
        if column.is_plain:
            links.append(Units(column, power))
        elif column.levels:
            links.append(choose_link(x, column, table.columns, scores))
        else:
            seen = x[~np.isnan(x)]
            if column.kind == "count" and power:
                power = best_power(seen, column, seen[:, None][:, :0])
            links.append(
                Units.of(seen, int(table.limits.at((..., j)).is_censored.sum()), column, power)
            )
    return Coding(links)


def latent_names(coding: Coding) -> list[str]:
    """A question is named by the levels at which it is high, and then those at which it is low."""

    def levels(link: Questions, answers: Floats) -> str:
        names = [str(link.column.levels[k]) for k in np.flatnonzero(answers)]
        return "|".join(names[:3]) + "|…" * (len(names) > 3)

    names = []
    for link in coding.links:
        if isinstance(link, Questions):
            sides = [(levels(link, one > 0), levels(link, one < 0)) for one in link.answers.T]
            names += [f"{link.column.name}: {yes} / {no}" for yes, no in sides]
        else:
            names.append(str(link.column.name))
    return names


def latent_scale(link: Link) -> str:
    """What to put before the name of its latent column."""
    return {1.0: "", 0.5: "√", 0.0: "log "}[link.power] if isinstance(link, Units) else "latent "
