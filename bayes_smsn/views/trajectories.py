"""Some groups over time: their observed values, their filled ones, and bands."""

from typing import Any

import numpy as np

from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.imputation.row_draws import ChainPrediction
from bayes_smsn.table import dates
from bayes_smsn.table.column import Column
from bayes_smsn.table.table import Table
from bayes_smsn.views.canvas import Canvas
from bayes_smsn.views.style import colour, short
from bayes_smsn.views.table_text import shown_group
from em_reference.arrays import Floats, Ints

_MOST_COLUMNS = 4  # with as many groups, the panels fit a page
_MOST_GROUPS = 4  # side by side
_MOST_ROWS = 1000  # about a panel's width in pixels
_MOST_TICKS = 8  # whose labels do not overlap


def usual_columns(settled: SettledTable) -> list[int]:
    """Those that vary in time: first the ones with gaps, numbers before levels."""
    table = settled.table
    fixed = (*settled.grouping.traits, settled.grouping.time)
    n_gaps = table.is_gap.sum(axis=0)
    varying = [j for j in range(len(table.columns)) if j not in fixed]
    varying = [j for j in varying if n_gaps[j]] or varying
    return sorted(sorted(varying, key=lambda j: (table.has_levels[j], -n_gaps[j]))[:_MOST_COLUMNS])


def usual_groups(settled: SettledTable, positions: list[int]) -> list[int]:
    """Those with the most of both gaps and values in these columns."""
    table = settled.table
    gaps, seen = (
        np.bincount(settled.groups, one.sum(axis=1))
        for one in (table.is_gap[:, positions], ~table.is_gap[:, positions])
    )
    most = np.argsort(-(gaps + 0.1) * seen, kind="stable")[:_MOST_GROUPS]
    return sorted(most.tolist())


def _placed(values: Floats, column: Column, axis: Any) -> Any:
    if column.is_labelled:
        every = -(-len(column.levels) // _MOST_TICKS)
        axis.set_ticks(
            column.support[::every], [short(str(one), 10) for one in column.levels[::every]]
        )
    if column.kind == "date":
        return dates.on_an_axis(column, values)
    return values


def _draw_one(axes: Any, table: Table, ends: Floats, rows: Ints, j: int, time: int) -> None:
    times = _placed(ends[0, rows, time], table.columns[time], axes.xaxis)
    is_gap = table.is_gap[rows, j]
    best, lower, upper = (_placed(line, table.columns[j], axes.yaxis) for line in ends[:, rows, j])
    size = 4 if len(rows) < 60 else 2
    if table.columns[j].kind != "nominal":
        axes.fill_between(
            times, lower, upper, color=colour(4), alpha=0.2, lw=0, label="90% interval"
        )
        axes.plot(times, best, color="0.6", lw=0.7)
    axes.plot(times[~is_gap], best[~is_gap], "o", ms=size, color=colour(0), label="observed")
    axes.plot(
        times[is_gap], best[is_gap], "o", ms=size, color=colour(4), mfc="white", label="imputed"
    )
    if table.columns[time].kind == "date" or table.columns[time].is_labelled:
        axes.tick_params(axis="x", rotation=40)


def draw_trajectories(
    figure: Canvas, prediction: ChainPrediction, positions: list[int], groups: list[int]
) -> None:
    """A line of panels for each column. Of a long group, the stretch from its first gap."""
    settled = prediction.source.settled
    table = settled.table
    grouping = settled.grouping
    assert grouping.time is not None
    ends = np.repeat(table.raw[None], 3, axis=0)
    ends[:, table.is_gap] = prediction.quantiles(0.9)
    figure.set_size_inches(max(2.4 * len(groups), 8), 1.8 * len(positions) + 0.8)
    grid = figure.subplots(len(positions), len(groups), sharex="col", squeeze=False)
    for panels, group in zip(grid.T, groups, strict=True):
        rows = np.flatnonzero(settled.groups == group)
        rows = rows[np.argsort(ends[0, rows, grouping.time], kind="stable")]
        first = min(
            table.is_gap[rows][:, positions].any(axis=1).argmax() - 10, len(rows) - _MOST_ROWS
        )
        for axes, j in zip(panels, positions, strict=True):
            _draw_one(axes, table, ends, rows[max(first, 0) :][:_MOST_ROWS], j, grouping.time)
        if group < len(grouping.known):
            panels[0].set_title(short(f"{grouping.group} {shown_group(grouping, group)}"), size=9)
        panels[-1].set_xlabel(short(table.titles[grouping.time]))
    for axes, j in zip(grid[:, 0], positions, strict=True):
        axes.set_ylabel(short(table.titles[j], 20))
    pairs = [zip(*axes.get_legend_handles_labels(), strict=True) for axes in grid[:, 0]]
    handles = {label: handle for own in pairs for handle, label in own}
    figure.legend(handles.values(), handles.keys(), loc="outside upper center", ncols=3)
