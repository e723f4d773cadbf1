"""Figures of gaps, uncertainty and estimates."""

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap

from bayes_smsn.clustering.row_draws import ClusterPrediction
from bayes_smsn.sampling.draws import evenly
from bayes_smsn.table.censoring import Limits
from bayes_smsn.table.cluster_names import title_of
from bayes_smsn.views.canvas import Canvas
from bayes_smsn.views.style import axis_label, colour, short
from em_reference.arrays import Bools
from em_reference.kernels.rows import group_rows

_MOST_INTERVALS = 80  # that one panel can show apart
_MOST_PANELS = 12  # that fit a page
_MOST_LINES = 1000  # about the picture's width in pixels
_MOST_PARAMETERS = 40  # whose labels fit a page
_FARTHEST = 6.0  # posterior standard deviations, at which the axis ends


def draw_intervals(figure: Canvas, prediction: ClusterPrediction, prob: float) -> None:
    table = prediction.table
    rows, columns = prediction.table.gaps
    shown = np.unique(columns[~table.is_labelled[columns]])[:_MOST_PANELS]
    quantiles = prediction.quantiles(prob)
    limits = table.limits.at(table.gaps)
    width = int(np.clip(len(shown), 1, 2 if len(shown) == 4 else 3))
    height = max(-(-len(shown) // width), 1)
    figure.set_size_inches(8, 2.2 * height + 0.4)
    title = f"Medians and {prob:.0%} intervals, coloured by cluster"
    if limits.is_censored.any():
        title += "; dashes mark limits"
    figure.suptitle(title if len(shown) else "No gaps in numbers")
    for place, j in enumerate(shown, 1):
        axes = figure.add_subplot(height, width, place)
        gaps = np.flatnonzero(columns == j)
        gaps = gaps[np.argsort(quantiles[0, gaps])][evenly(len(gaps), _MOST_INTERVALS)]
        colours = list(map(colour, prediction.source.membership[rows[gaps]].argmax(axis=1)))
        axes.vlines(
            np.arange(len(gaps)), quantiles[1, gaps], quantiles[2, gaps], colors=colours, alpha=0.6
        )
        axes.scatter(np.arange(len(gaps)), quantiles[0, gaps], 7, colours)
        for ends in limits.at(gaps):
            places = np.flatnonzero(np.isfinite(ends) & ((ends > 0) | ~table.is_logged[j]))
            heights = np.log(ends[places]) if table.is_logged[j] else ends[places]
            axes.plot(places, heights, "k_", ms=4)
        axes.set(xticks=[], xlabel="gaps, by median", ylabel=axis_label(table, j))


def draw_missingness(figure: Canvas, missing: Bools, limits: Limits, names: list[str]) -> None:
    figure.set_size_inches(8, 1.2 + 0.22 * missing.shape[1])
    axes = figure.subplots()
    order = group_rows(np.where(missing, np.nan, 0.0)).order
    extent = (0, len(order), missing.shape[1] - 0.5, -0.5)
    picture = (1 * missing + limits.is_censored)[order[evenly(len(order), _MOST_LINES)]].T
    colours = ListedColormap(["#DDE6ED", "#22313F", colour(1)])
    axes.imshow(
        picture, colours, aspect="auto", interpolation="nearest", vmin=0, vmax=2, extent=extent
    )
    labels = [
        f"{short(name)} ({share:.0%})"
        for name, share in zip(names, missing.mean(axis=0), strict=True)
    ]
    axes.set_yticks(range(len(labels)), labels)
    what = "Gaps (dark)"
    if limits.is_censored.any():
        what += " and censored cells (orange)"
    axes.set(xlabel="rows, sorted by pattern", title=f"{what}, with each column's share")


def draw_membership(figure: Canvas, prediction: ClusterPrediction) -> None:
    membership = prediction.source.membership
    figure.set_size_inches(8, 2.6)
    axes = figure.subplots()
    n_clusters = membership.shape[1]
    order = np.lexsort((-membership.max(axis=1), membership.argmax(axis=1)))
    places = evenly(len(order), _MOST_LINES)
    labels = [short(title_of(name)) for name in prediction.source.spec.structure.names]
    colours = list(map(colour, range(n_clusters)))
    axes.stackplot(places, membership[order[places]].T, labels=labels, colors=colours, step="mid")
    axes.set(xlim=(0, places[-1]), ylim=(0, 1), ylabel="probability")
    axes.set_xlabel("rows, by cluster and certainty")
    figure.legend(loc="outside upper center", ncols=min(n_clusters, 6))


def draw_comparison(figure: Canvas, comparison: pd.DataFrame) -> None:
    table = comparison[comparison["sd"] > 0]
    title = "ECM, MAP and posterior"
    if len(table) > _MOST_PARAMETERS:
        table = table[
            table["distance"].abs().rank(ascending=False, method="first") <= _MOST_PARAMETERS
        ]
        title += f": the {_MOST_PARAMETERS} that differ most"
    figure.set_size_inches(8, 1.3 + 0.19 * len(table))
    axes = figure.subplots()
    places = np.arange(len(table))
    scaled = (
        table[["ecm", "map", "lower", "upper"]].sub(table["mean"], axis=0).div(table["sd"], axis=0)
    )
    axes.hlines(
        places, scaled["lower"], scaled["upper"], color="0.75", lw=4, label="posterior interval"
    )
    for index, (name, marker) in enumerate((("map", "o"), ("ecm", "x"))):
        position = scaled[name].clip(-_FARTHEST, _FARTHEST)
        axes.plot(position, places, marker, color=colour(4 * index), ms=5, label=name.upper())
    axes.axvline(0, color="0.4", lw=0.6)
    axes.set_yticks(places, [short(label, 48) for label in table.index])
    axes.set(ylim=(len(table) - 0.5, -0.5), title=title)
    axes.set_xlabel(f"posterior sds from the posterior mean (cut off at ±{_FARTHEST:.0f})")
    figure.legend(loc="outside upper center", ncols=3)


def draw_grid(figure: Canvas, table: pd.DataFrame, criterion: str) -> None:
    figure.set_size_inches(6, 3.6)
    axes = figure.subplots()
    for index, (family, lines) in enumerate(table.sort_values("n_clusters").groupby("family")):
        axes.plot(lines["n_clusters"], lines[criterion], "o-", color=colour(index), label=family)
    best = table.iloc[0]
    axes.plot(best["n_clusters"], best[criterion], "ko", mfc="none", ms=14, label="best")
    name = "BIC" if criterion == "bic" else "PSIS-LOO"
    axes.set(
        xticks=table["n_clusters"].unique(), xlabel="clusters", ylabel=f"{name} (larger is better)"
    )
    axes.legend()
