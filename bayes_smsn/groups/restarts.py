"""Identifiers that need a second column: those that restart at each site, and stacked measures."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_smsn.groups import likeness
from bayes_smsn.groups.candidates import CLEAR, Candidate, repeats
from bayes_smsn.groups.nests import paired, parents_of
from bayes_smsn.groups.time_search import find_time, is_named_as_a_time, sign_of_schedule
from bayes_smsn.table.frame_columns import holds_numbers
from bayes_smsn.table.names import identifies, names_a_measure, names_a_place, tells_time
from em_reference.arrays import Floats, Ints

_FAINT = 0.01  # a chance below which one number's rows at different sites count as alike
_MOST_OUTER = 500  # groups of the second column, each of which is a term of a regression
_APART = 0.9  # of a column's variance that lies between measures with units of their own


class Restart(NamedTuple):
    pairs: Candidate
    is_sure: bool


def _pairs(one: Candidate, name: Any, codes: Ints) -> Candidate | None:
    """Of its labels with those of another column, if they cross."""
    own = codes[one.rows]
    if name in one.names or own.min() < 0 or not 0 < own.max() < _MOST_OUTER:
        return None
    groups = paired(own, one.groups)
    if groups.max() < 1.5 * one.groups.max() or is_named_as_a_time(one, name):
        return None
    n_groups = one.n_groups * (groups.max() + 1) // (one.groups.max() + 1)
    return Candidate(one.table, (*one.names, name), one.rows, groups, int(n_groups))


def _votes(one: Candidate, pairs: Candidate, outer: Ints) -> tuple[int, int]:
    """The columns in which the pairs' rows are alike: how many show nothing in common between the
    pairs that share a number, and how many do.
    """
    scores = pairs.scores()
    sites = parents_of(pairs.groups, outer)
    numbers = parents_of(pairs.groups, one.groups)
    assert sites is not None
    assert numbers is not None
    by_site = 1.0 * (sites[:, None] == np.unique(sites))
    chances = likeness.chances_of_likeness(pairs.groups, scores, by_site)
    means = pd.DataFrame(scores[:, chances * len(chances) < likeness.FALSE_ALARM])
    means = means.groupby(pairs.groups).mean()
    within_sites = (means - means.groupby(sites).transform("mean")).to_numpy()
    shared = likeness.chances_of_likeness(numbers, within_sites)
    return int((shared >= _FAINT).sum()), int((shared < _FAINT).sum())


def _has_new_sign(one: Candidate, pairs: Candidate) -> bool:
    """Whether the pairs have a trait or a schedule that the numbers alone lack."""
    has_trait = bool(set(pairs.traits) - set(one.traits))
    return has_trait or sign_of_schedule(pairs) == CLEAR > sign_of_schedule(one)


def find_restart(one: Candidate, codes: Mapping[Any, Ints]) -> Restart | None:
    """Among the columns with these `codes`: one within which its numbers name other people."""
    found = []
    for name, own in codes.items():
        pairs = _pairs(one, name, own)
        if pairs is None or not repeats(pairs.groups):
            continue
        is_named = identifies(name) or names_a_place(name)
        if not (is_named or Candidate.of(one.table, (name,), own).is_coded):
            continue
        n_apart, n_shared = _votes(one, pairs, own[one.rows])
        if n_apart <= n_shared or (n_shared and not is_named):
            continue
        has_sign = _has_new_sign(one, pairs)
        if has_sign or is_named:
            is_sure = has_sign and (is_named or not one.is_alike)
            found.append(((is_sure, is_named, n_apart, -pairs.n_groups), Restart(pairs, is_sure)))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def doubt_of_restart(pairs: Candidate) -> str:
    inner, outer = pairs.names[-2:]
    return (
        f"The labels of {inner!r} seem to restart within each {outer!r}, but are taken as the same "
        f"groups. If they restart, give --group {pairs.option} (group={list(pairs.names[::-1])})."
    )


def _share_between(codes: Ints, x: Floats) -> float:
    values = pd.Series(x)
    return float(1 - (values - values.groupby(codes).transform("mean")).var() / values.var())


class Stack(NamedTuple):
    """One column holds the values of several measures, which another names."""

    pairs: Candidate
    values: Any

    @property
    def doubt(self) -> str:
        patient, measure = self.pairs.names[0], self.pairs.names[-1]
        time = find_time(self.pairs, self.pairs.table.frame.columns, {}).name
        index = [patient] if time is None else [patient, time]
        return (
            f"Column {self.values!r} seems to stack several measures, which {measure!r} names. "
            "Their gaps are filled better from a column for each. Reshape the table with "
            f"wide = table.pivot(index={index}, columns={measure!r}, values={self.values!r})"
            ".reset_index(), and the filled one with "
            f"filled.melt({index}, var_name={measure!r}, value_name={self.values!r})"
        )


def find_stack(one: Candidate, codes: Mapping[Any, Ints]) -> Stack | None:
    table = one.table
    numbers = [column.name for column in table.columns if column.is_number and not column.levels]
    numbers = [name for name in numbers if name not in one.names and not tells_time(name)]
    found = []
    for column in table.columns:
        name = column.name
        is_other = holds_numbers(table.frame[name]) or identifies(name) or names_a_place(name)
        is_label = names_a_measure(name) or not is_other
        pairs = _pairs(one, name, codes[name]) if is_label and name in codes else None
        for values in numbers if pairs else ():
            x = one.values_of(values)
            share = _share_between(codes[name][one.rows], x)
            varies = np.nanstd(x) > 0 and share < 1 - 1e-9
            if pairs and varies and share > (_APART / 2 if names_a_measure(name) else _APART):
                found.append(
                    ((names_a_measure(name), np.isnan(x).any(), share), Stack(pairs, values))
                )
    return max(found, key=lambda pair: pair[0])[1] if found else None
