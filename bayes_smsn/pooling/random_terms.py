"""A formula's bars in one table: their groups, their terms and the names of their variances."""

from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_smsn.formulas.design import Columns, Design
from bayes_smsn.formulas.parsing import Bar
from bayes_smsn.groups.nests import parents_of, refuse_crossed
from bayes_smsn.pooling.formula_terms import check_independent
from bayes_smsn.pooling.nesting import Tier
from em_reference.arrays import Floats, Ints


def _groups_of(bar: Bar, columns: Columns) -> Ints:
    return np.asarray(pd.MultiIndex.from_arrays([columns[c] for c in bar.columns]).factorize()[0])


def nested_bars(bars: list[Bar], columns: Columns) -> list[tuple[Bar, Ints]]:
    """Each with its rows' groups, from the innermost. Crossed ones are refused."""
    found = [(bar, _groups_of(bar, columns)) for bar in bars]
    found.sort(key=lambda pair: -pair[1].max())
    for (inner, own), (outer, around) in pairwise(found):
        if parents_of(own, around) is None:
            raise refuse_crossed(inner.name, outer.name)
    return found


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
    """(n, terms) of the bars side by side, from the innermost."""
    tiers: list[Tier]
    names: list[str]
    innermost: str

    @classmethod
    def of(cls, design: Design, columns: Columns, n: int) -> Self:
        bars = nested_bars(design.formula.bars, columns)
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
            assert parents is not None
            tiers.append(Tier(span, groups, parents))
            alike = [one for one in tiers if len(one.parents) == len(parents)]
            check_independent(lines[:, alike[0].span.start :], terms[alike[0].span.start :])
            names += _variance_names(bar, coded.names, len(bars) == 1)
        return cls(lines, tiers, names, bars[0][0].name)
