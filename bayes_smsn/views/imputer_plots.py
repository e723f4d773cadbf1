"""The figures of an imputer."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bayes_smsn.groups.keys import Grouping
from bayes_smsn.imputation.row_draws import ChainPrediction
from bayes_smsn.table import dates
from bayes_smsn.table.column import Column
from bayes_smsn.table.frame_columns import Names, listed
from bayes_smsn.views import trajectories
from bayes_smsn.views.canvas import Canvas, shown
from bayes_smsn.views.imputer_verdict import shown_draws
from bayes_smsn.views.style import colour, short
from bayes_smsn.views.summaries import draw_missingness
from em_reference.arrays import Floats
from em_reference.errors import InputError

_MOST_LEVELS = 12  # whose labels fit under one panel
_BINS = 24  # few enough for the draws of a few gaps
_GROUPS = (("observed", colour(0)), ("imputed", colour(4)))


def _draw_levels(axes: Any, column: Column, groups: tuple[Floats, Floats]) -> None:
    shares = [
        (values[:, None] == column.support).sum(axis=0) / max(len(values), 1) for values in groups
    ]
    kept = np.sort(np.argsort(-shares[0] - shares[1], kind="stable")[:_MOST_LEVELS])
    for offset, share, (_, tint) in zip((-0.2, 0.2), shares, _GROUPS, strict=True):
        axes.bar(np.arange(len(kept)) + offset, share[kept], 0.4, color=tint)
    levels = [column.levels[k] for k in kept]
    labels = [
        f"{level:g}" if isinstance(level, float) else short(str(level), 12) for level in levels
    ]
    slanted = {"rotation": 40, "ha": "right"} if sum(map(len, labels)) > 26 else {}
    axes.set_xticks(range(len(kept)), labels, **slanted)


def _draw_numbers(axes: Any, column: Column, groups: tuple[Floats, Floats]) -> None:
    both = np.concatenate(groups)
    low = both.min()
    high = both.max()
    if column.is_number and low > 0 and high > 30 * np.median(groups[0]):
        edges = np.geomspace(low, high, _BINS + 1)
        axes.set_xscale("log")
    else:  # whole steps in each bin, or rounding would look like a comb
        step = column.step or (high - low) * 1e-6
        width = np.ceil((high - low + step) / step / _BINS) * step
        edges = low - step / 2 + width * np.arange(np.ceil((high - low + step) / width) + 1)
    places = dates.on_an_axis(column, edges) if column.kind == "date" else edges
    for values, (name, tint) in zip(groups, _GROUPS, strict=True):
        if len(values):
            shares = np.histogram(values, edges)[0] / len(values)
            style = {"alpha": 0.45} if name == "observed" else {"facecolor": "none", "lw": 1.4}
            axes.fill_between(
                places,
                np.r_[shares, 0],
                step="post",
                edgecolor=tint,
                **({"facecolor": tint} | style),
            )
    axes.set_ylim(bottom=0)
    if column.kind == "date":
        axes.tick_params(axis="x", rotation=40)


def draw_distributions(figure: Canvas, prediction: ChainPrediction, positions: list[int]) -> None:
    table = prediction.table
    imputed = shown_draws(prediction)
    width = min(len(positions), 3)
    height = -(-len(positions) // width)
    figure.set_size_inches(max(2.9 * width, 4), 2.1 * height + 0.4)
    for place, j in enumerate(positions, 1):
        axes = figure.add_subplot(height, width, place)
        column = table.columns[j]
        groups = table.values[~np.isnan(table.values[:, j]), j], imputed[j]
        (_draw_levels if column.levels else _draw_numbers)(axes, column, groups)
        gaps = int(table.is_gap[:, j].sum())
        counted = "1 gap" if gaps == 1 else f"{gaps:,} gaps"
        axes.set_title(f"{short(str(column.name))}\n{column.kind}, {counted}", size=9)
        axes.set_ylabel("share" if place % width == 1 % width else "")
    handles = [Patch(color=tint, label=name) for name, tint in _GROUPS]
    figure.legend(handles=handles, loc="outside upper center", ncols=2)


def _group_codes(grouping: Grouping, labels: list[Any]) -> list[int]:
    """Where labels restart, each is a tuple such as ("A", 7), from the outermost."""
    paths = [label if isinstance(label, tuple) and grouping.outer else (label,) for label in labels]
    frame = pd.DataFrame([dict(zip(grouping.names, path[::-1], strict=False)) for path in paths])
    codes = grouping.nest(frame.astype(object))[:, 0]
    if not labels or grouping.group is None or (codes >= len(grouping.known)).any():
        named = tuple(grouping.names[::-1]) if grouping.outer else grouping.group
        raise InputError(f"groups must be values of {named!r}, not {labels!r}.")
    return list(codes.tolist())


class ImputerPlots:
    """Each method returns a Matplotlib figure, and draws in `ax` if that is given.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> visits = pd.DataFrame({"patient": np.repeat(range(20), 4), "week": np.tile(range(4), 20)})
    >>> visits["score"] = rng.normal(size=(20, 4)).cumsum(axis=1).ravel()
    >>> visits.loc[::7, "score"] = np.nan
    >>> imputer = bs.fit_imputer(visits, group="patient", time="week", seed=0, progress=False)
    """

    def __init__(self, prediction: ChainPrediction, render: Callable[..., Figure] = shown) -> None:
        self._own = prediction
        self._render = render

    def distributions(self, columns: Names | None = None, *, ax: Any = None) -> Figure:
        """Imputed beside observed values, by default for every column with a gap.

        Examples
        --------
        >>> figure = imputer.plot.distributions("score")
        """
        table = self._own.table
        positions = (
            np.unique(table.gaps[1]).tolist() if columns is None else self._positions(columns)
        )
        return self._render(
            draw_distributions, self._own, positions or list(range(len(table.names))), ax=ax
        )

    def trajectories(
        self, columns: Names | None = None, groups: Any = None, *, ax: Any = None
    ) -> Figure:
        """Observed and imputed values over time, with 90% intervals. By default they are of up to
        four columns and four groups with many gaps.

        Examples
        --------
        >>> figure = imputer.plot.trajectories("score", groups=[0, 1])
        """
        settled = self._own.source.settled
        grouping = settled.grouping
        if grouping is None or grouping.time is None:
            raise InputError("Trajectories need a time. Fit the imputer with time=.")
        positions = (
            trajectories.usual_columns(settled) if columns is None else self._positions(columns)
        )
        if not positions:
            raise InputError("No column varies in time.")
        if groups is None:
            codes = trajectories.usual_groups(settled, positions)
        else:
            labels = list(groups) if pd.api.types.is_list_like(groups) else [groups]
            codes = _group_codes(grouping, labels)
        return self._render(trajectories.draw_trajectories, self._own, positions, codes, ax=ax)

    def _positions(self, columns: Names) -> list[int]:
        names = self._own.table.names
        return [names.index(name) for name in listed(columns, names, "columns")]

    def missingness(self, *, ax: Any = None) -> Figure:
        """Which cells are missing.

        Examples
        --------
        >>> figure = imputer.plot.missingness()
        """
        table = self._own.table
        return self._render(
            draw_missingness, table.is_gap, table.limits, list(map(str, table.names)), ax=ax
        )
