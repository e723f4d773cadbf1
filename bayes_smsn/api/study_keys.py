"""A study's groups, time and traits: those that were given, and those that its table shows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.groups.candidates import Candidate
from bayes_smsn.groups.detection import doubts_of_given, find_groups, find_outer, key_codes
from bayes_smsn.groups.keys import Grouping
from bayes_smsn.groups.nests import parents_of
from bayes_smsn.groups.options import (
    given_traits,
    groups_of_bars,
    is_a_nest,
    named_column,
    named_groups,
)
from bayes_smsn.groups.time_search import find_time
from bayes_smsn.groups.traits import find_heights, find_paces
from bayes_smsn.rules.declared import AskedIf, declared_gates
from bayes_smsn.table.builder import TableBuilder
from bayes_smsn.table.survey import Survey, SurveyDesign
from em_reference.arrays import Ints
from em_reference.errors import InputError


@dataclass
class Keys:
    """The names of the groups' columns and of the time's, with what detecting them showed."""

    groups: tuple[Any, ...]
    """From the innermost."""
    time: Any
    may_have_outer: bool
    """Unless the groups were turned off, or listed in full."""
    detected: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @classmethod
    def given(cls, frame: pd.DataFrame, group: Any, time: Any, bars: list[list[Any]]) -> "Keys":
        """`bars` has the columns after each bar of the analysis."""
        groups = named_groups(group, frame)
        if bars and not {name for bar in bars for name in bar} <= set(groups):
            wanted = groups_of_bars(bars, frame)
            if group is False or not set(groups) <= set(wanted):
                named = "/".join(map(str, wanted[::-1]))
                raise InputError(
                    f"The analysis has random effects of {named!r}, but group is {group!r}."
                )
            groups = wanted
        time = named_column(time, frame, "time")
        if time is not None and time in groups:
            raise InputError(f"Column {time!r} cannot be both the group and the time.")
        is_closed = group is False or is_a_nest(group, list(frame.columns))
        return cls(groups, time, not is_closed)

    def detect_groups(self, builder: TableBuilder, spared: list[Any], unwanted: Any) -> None:
        """The `spared` columns stay among the modelled ones."""
        frame = builder.frame
        names = [name for name in frame if name not in (self.time, *self.groups)]
        every = key_codes(frame, names)
        codes = {name: own for name, own in every.items() if name not in spared}
        if self.groups:
            self.doubts += tuple(doubts_of_given(self._candidate(builder), every))
        else:
            self._detect_innermost(builder, codes, unwanted)
        if self.groups:
            free = {
                name: own for name, own in codes.items() if name not in (*unwanted, *self.groups)
            }
            if outer := find_outer(builder, self._nest(frame)[:, -1], free):
                self.groups += outer
                self.detected += () if self.detected else ("outer",)

    def _detect_innermost(
        self, builder: TableBuilder, codes: dict[Any, Ints], unwanted: Any
    ) -> None:
        found = find_groups(builder, codes, self.time)
        self.doubts += found.doubts
        if left_out := [name for name in found.names if name in unwanted]:
            option = "/".join(map(str, found.names[::-1]))
            self.doubts += (
                f"Rows repeat under {left_out[0]!r}, which is left out, so they are taken as "
                f"independent. Give --group {option} (group=) to use it, or --no-group "
                "(group=False).",
            )
        elif found.names:
            self.groups = found.names
            self.detected += ("group",)

    def _nest(self, frame: pd.DataFrame) -> Ints:
        return Grouping.by(frame, self.groups).nest(frame)

    def _candidate(self, builder: TableBuilder) -> Candidate:
        return Candidate.of(builder, self.groups, self._nest(builder.frame)[:, 0])

    def add_design(self, frame: pd.DataFrame, survey: Survey, design: SurveyDesign) -> None:
        """A survey's sampling units become groups, within its strata and around any others."""
        tiers = [
            name for name in _varying(frame, [survey.clusters, survey.strata]) if name != self.time
        ]
        if survey.clusters not in tiers or len(design.strata) == len(frame):
            return
        if self.groups and survey.clusters not in self.groups:
            outermost = self._nest(frame)[:, -1]
            is_within = parents_of(outermost, design.units) is not None
            if not (is_within and outermost.max() >= len(design.strata)):
                return
        if self.groups[-1:] == (survey.clusters,) or not set(tiers) & set(self.groups):
            self.groups += tuple(name for name in tiers if name not in self.groups)

    def detect_time(self, builder: TableBuilder, names: list[Any], kinds: Any) -> None:
        self.time, doubts = find_time(self._candidate(builder), names, kinds)
        self.doubts += doubts
        if self.time is not None:
            self.detected += ("time",)


def _varying(frame: pd.DataFrame, names: list[Any]) -> list[Any]:
    return [name for name in names if name is not None and frame[name].nunique() > 1]


def _heights(builder: TableBuilder, grouping: Grouping, nest: Ints, traits: Any) -> dict[int, int]:
    found = find_heights(nest, builder.raw, grouping.time) if grouping.names else {}
    if traits is None:
        return found
    given = given_traits(traits, builder.names, grouping.names)
    if grouping.time in given:
        raise InputError(f"The time {builder.names[grouping.time or 0]!r} cannot be a trait.")
    return {j: found.get(j, 0) if tier is None else tier for j, tier in sorted(given.items())}


def with_traits(
    builder: TableBuilder,
    grouping: Grouping,
    nest: Ints,
    traits: Any,
    asked_if: AskedIf,
    spared: list[Any],
) -> Grouping:
    """The `spared` columns are none. A question belongs to no larger group than the gates under
    which it is asked.
    """
    found = _heights(builder, grouping, nest, traits)
    heights = {j: height for j, height in found.items() if builder.names[j] not in spared}
    gates = declared_gates(builder, asked_if)
    for _ in range(len(heights)):
        for j in set(heights) & set(gates):
            heights[j] = min(heights.get(k, -1) for k in (j, *gates[j]))
    own = tuple(j for j, height in heights.items() if height >= 0)
    grouping = replace(grouping, traits=own, heights={j: h for j, h in heights.items() if h > 0})
    time = grouping.time
    if not grouping.names or time is None or builder.columns[time].is_labelled:
        return grouping
    numbers = [
        j
        for j, one in enumerate(builder.read.values())
        if one.column.is_number and not np.any(one.limits.is_censored)
    ]
    free = [j for j in numbers if j not in (time, *own, *gates)]
    return replace(grouping, paces=find_paces(nest[:, 0], builder.raw, time, free))
