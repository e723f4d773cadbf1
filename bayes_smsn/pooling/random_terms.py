"""A formula's bars in one table: their groups, their terms and the names of their variances."""

from functools import reduce
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_smsn.formulas.design import Columns, Design
from bayes_smsn.formulas.parsing import Bar
from bayes_smsn.groups.nests import paired, parents_of
from bayes_smsn.pooling.crossing import MOST_CROSSED_EFFECTS, are_crossed
from bayes_smsn.pooling.formula_terms import check_independent
from bayes_smsn.pooling.nesting import Tier
from em_reference.arrays import Floats, Ints
from em_reference.errors import InputError


def _groups_of(bar: Bar, columns: Columns) -> Ints:
    return np.asarray(pd.MultiIndex.from_arrays([columns[c] for c in bar.columns]).factorize()[0])


def _check_size(tiers: list[Tier]) -> None:
    count = sum(tier.width * tier.n_groups for tier in tiers[1:])
    if are_crossed(tiers) and count > MOST_CROSSED_EFFECTS:
        raise InputError(
            f"The crossed bars have {count:,} random effects beside those of the largest, and at "
            f"most {MOST_CROSSED_EFFECTS:,} are fitted. Give analyse a function for this model."
        )


def _variance_names(bar: Bar, terms: list[str], is_alone: bool) -> list[str]:
    slopes = terms if is_alone else [f"{term} by {bar.name}" for term in terms]
    pairs = zip(terms, slopes, strict=True)
    effects = [bar.name if term == "Intercept" else slope for term, slope in pairs]
    return [
        f"{effects[a]} Var" if a == b else f"{effects[b]} x {effects[a]} Cov"
        for a, b in zip(*np.tril_indices(len(effects)), strict=True)
    ]


class RandomTerms(NamedTuple):
    lines: Floats
    """(n, terms) of the bars side by side, from the one with most groups."""
    tiers: list[Tier]
    names: list[str]
    innermost: str

    @classmethod
    def of(cls, design: Design, columns: Columns, n: int) -> Self:
        bars = [(bar, _groups_of(bar, columns)) for bar in design.formula.bars]
        bars.sort(key=lambda pair: -pair[1].max())
        arounds = [groups for _, groups in bars[1:]] + [np.zeros(n, np.int64)]
        lines = np.zeros((n, 0))
        tiers = list[Tier]()
        names = []
        terms = list[str]()
        for (bar, groups), around in zip(bars, arounds, strict=True):
            if not 1 < groups.max() + 1 < n:
                raise ValueError(f"{bar.name} must have several groups, and some of 2 rows")
            coded = design.coded(bar.terms)
            span = slice(len(terms), len(terms) + len(coded.names))
            lines = np.hstack([lines, design.matrix(coded, columns, n)])
            terms += [f"{term} by {bar.name}" if tiers else term for term in coded.names]
            parents = parents_of(groups, around)
            if parents is None:
                parents = np.zeros(groups.max() + 1, np.int64)
            tiers.append(Tier(span, groups, parents))
            alike = np.r_[*(one.span for one in tiers if np.array_equal(one.groups, groups))]
            check_independent(lines[:, alike], [terms[j] for j in alike])
            names += _variance_names(bar, coded.names, len(bars) == 1)
        _check_size(tiers)
        return cls(lines, tiers, names, bars[0][0].name)

    @property
    def cells(self) -> Ints:
        """(n,) the combinations of the bars' groups. If they nest, these are the innermost."""
        return reduce(paired, (tier.groups for tier in self.tiers))
