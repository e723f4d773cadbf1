"""The rows of a table arranged by group and time. A node is one group at one time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayes_smsn.files.size_limits import check_grouped
from bayes_smsn.groups import times as timing
from bayes_smsn.model.data import Data
from bayes_smsn.model.levels import Clock
from bayes_smsn.model.tiers import Tier
from em_reference.arrays import Bools, Floats, Ints

_MOST_OPTIONS = 8  # for a missing time; each adds a node to its group
_LATER_KNOTS = 4  # for new rows beyond either end of the fitted times
_SHORTEST = 1e-4  # of a typical step: the precision of a shorter one would swamp the rest


def _possible_times(groups: Ints, values: Floats, clock: Clock, reach: float) -> Floats:
    """(rows with no time, options) padded with NaN: times that the group has not used, between
    the row's neighbours if the table is in order.
    """
    rows = np.flatnonzero(np.isnan(values))
    is_ordered = timing.is_in_file_order(groups, values)
    may_tie = not timing.has_few_ties(groups, values)
    out = np.full((len(rows), _MOST_OPTIONS), np.nan)
    order = np.argsort(groups, kind="stable")
    bounds = np.searchsorted(groups[order], np.arange(groups.max() + 2))
    pool = np.union1d(clock.values, values[~np.isnan(values)])
    for line, row in zip(out, rows, strict=True):
        members = order[bounds[groups[row]] : bounds[groups[row] + 1]]
        own = values[members]
        place = int(np.searchsorted(members, row))
        known = np.flatnonzero(~np.isnan(own))
        low = -np.inf
        high = np.inf
        run = range(0)
        if len(known):
            low = min(own[known].max() - reach, own[known].min())
            high = max(own[known].min() + reach, own[known].max())
        if is_ordered:
            k = int(np.searchsorted(known, place))
            run = range(known[k - 1] + 1 if k else 0, known[k] if k < len(known) else len(own))
            low = own[run.start - 1] if k else low
            low, high = sorted((low, own[run.stop] if k < len(known) else high))
        options = pool[np.searchsorted(pool, low) : np.searchsorted(pool, high, "right")]
        unused = options if may_tie else np.setdiff1d(options, own[known])
        if run and len(unused) == len(run) and not may_tie:
            unused = unused[[place - run.start]]
        if len(unused):
            options = unused
        elif not may_tie:
            options = np.array([(low + high) / 2])
        chosen = options[
            np.unique(np.linspace(0, len(options) - 1, _MOST_OPTIONS).round().astype(int))
        ]
        line[: len(chosen)] = chosen
    return out


@dataclass(frozen=True, eq=False)
class Panel:
    data: Data
    clock: Clock | None
    groups: Ints
    """(n,) the innermost, numbered from zero."""
    node_groups: Ints
    node_times: Floats
    """Rising within each group."""
    nodes: Ints
    """(n,) each row's, or its first option if it has no time."""
    untimed: Ints
    """The rows with no time."""
    options: Ints
    """(untimed, options) the nodes at which each may lie, or -1."""
    option_values: Floats

    @classmethod
    def of(cls, data: Data, clock: Clock | None) -> Self:
        check_grouped(len(data.table.raw), len(data.names))
        groups = np.unique(data.settled.groups, return_inverse=True)[1]
        times: Floats = np.zeros(len(groups))
        possible: Floats = np.zeros((0, _MOST_OPTIONS))
        untimed = groups[:0]
        option_times = possible
        if clock and (time := data.encoding.time):
            column = time.column
            values = data.settled.values[:, time.source]
            reach = np.inf if column.is_labelled else clock.span * clock.step
            untimed = np.flatnonzero(np.isnan(values))
            possible = _possible_times(groups, values, clock, reach)
            possible = column.nearest(possible) if column.is_labelled else possible
            times, option_times = (timing.on_the_clock(column, one) for one in (values, possible))
            times = times.copy()
            times[untimed] = option_times[:, 0]
        at = np.nonzero(~np.isnan(option_times))
        pairs = np.column_stack(
            [np.r_[groups, groups[untimed[at[0]]]], np.r_[times, option_times[at]]]
        )
        distinct, nodes = np.unique(pairs, axis=0, return_inverse=True)
        options = np.full(possible.shape, -1)
        options[at] = nodes.ravel()[len(groups) :]
        node_groups = distinct[:, 0].astype(np.int64)
        own = nodes.ravel()[: len(groups)]
        return cls(
            data, clock, groups, node_groups, distinct[:, 1], own, untimed, options, possible
        )

    @cached_property
    def tiers(self) -> list[Tier]:
        return Tier.all_of(self.data)

    @cached_property
    def first_nodes(self) -> Ints:
        """(groups + 1,) where each group's begin."""
        return np.searchsorted(self.node_groups, np.arange(self.node_groups[-1] + 2))

    @property
    def n_groups(self) -> int:
        return len(self.first_nodes) - 1

    @cached_property
    def has_step(self) -> Bools:
        """Which nodes follow another of their group."""
        return np.diff(self.node_groups, prepend=-1) == 0

    @cached_property
    def later_nodes(self) -> Ints:
        return np.flatnonzero(self.has_step)

    @cached_property
    def lengths(self) -> Floats:
        """(nodes,) of the step that leads to each, in typical steps. Zero for a group's first."""
        steps = np.diff(self.node_times, prepend=0.0) / (self.clock.step if self.clock else 1.0)
        return np.where(self.has_step, np.maximum(steps, _SHORTEST), 0.0)

    @cached_property
    def elapsed(self) -> Floats:
        """(nodes,) since the group's first, likewise."""
        total = np.cumsum(self.lengths)
        return np.asarray(total - total[self.first_nodes[self.node_groups]])

    @cached_property
    def knots(self) -> tuple[Floats, Bools]:
        """The clock's, with more for rows beyond them, and which are the clock's."""
        if not self.clock or len(own := self.clock.knots) < 2:
            return np.zeros(0), np.zeros(0, bool)
        knots = own
        times = np.unique(self.node_times)
        for beyond in (times[times < own[0]], times[times > own[-1]]):
            if len(beyond):
                shares = np.linspace(0, 1, _LATER_KNOTS)
                knots = np.union1d(knots, np.quantile(beyond, shares, method="nearest"))
        return knots, np.isin(knots, own)

    @cached_property
    def basis(self) -> Floats:
        """(nodes, knots) the weights of linear interpolation."""
        knots = self.knots[0]
        lines = [np.interp(self.node_times, knots, unit) for unit in np.eye(len(knots))]
        return np.reshape(lines, (len(knots), len(self.node_times))).T.copy()
