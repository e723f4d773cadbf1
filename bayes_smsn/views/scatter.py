"""Rows in the plane of two columns."""

import itertools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.lines import Line2D

from bayes_smsn.clustering.row_draws import ClusterPrediction, MixtureRows
from bayes_smsn.sampling.draws import evenly
from bayes_smsn.table.cluster_names import ClusterNames, title_of
from bayes_smsn.views.canvas import Canvas
from bayes_smsn.views.style import MOST_POINTS, colour, latent_labels, short
from em_reference.arrays import Bools, Floats, Ints
from em_reference.kernels.rows import group_rows
from em_reference.passes import weigh_rows

_MARKERS = {"o": "observed", "^": "one value imputed", "s": "both imputed", "x": "censored"}
_CENSORED = len(_MARKERS) - 1
_GRID = 90  # points a side, for smooth contours
_CONTOUR_DRAWS = 30  # each costs a density on the whole grid
_ENCLOSED = (0.95, 0.8, 0.5)  # the mass within each contour


@dataclass(frozen=True)
class Points:
    """At most `MOST_POINTS` completed rows, in the latent columns. A gap is at its median, and an
    interval cell at one draw, since medians would hide its spread.
    """

    names: list[str]
    values: Floats
    imputed: Bools
    censored: Bools
    labels: Ints
    cluster_names: ClusterNames

    @property
    def n_clusters(self) -> int:
        return len(self.cluster_names)

    @classmethod
    def of(cls, prediction: ClusterPrediction) -> Self:
        data = prediction.source.data
        table = prediction.table
        membership = prediction.source.membership
        rows = evenly(len(data.points), MOST_POINTS)
        widths = [link.width for link in data.encoding.links]
        if data.cells is None:
            values = data.points.copy()
            values[table.gaps] = prediction.quantiles(0.9)[0]
            values = values[rows]
        else:
            seen = prediction.source.seen[rows]
            values = data.points[rows]
            draws = data.restored(
                prediction.source.standard_latents(
                    seen, prediction.source.picks(_CONTOUR_DRAWS)
                ).gaps,
                rows,
            )
            is_interval = seen.is_interval[np.isnan(values)]
            values[np.isnan(values)] = np.where(is_interval, draws[0], np.median(draws, axis=0))
        imputed, censored = (
            np.repeat(one[rows], widths, axis=1) for one in (table.is_gap, table.limits.is_censored)
        )
        labels = membership[rows].argmax(axis=1)
        return cls(
            latent_labels(data),
            values,
            imputed,
            censored,
            labels,
            prediction.source.spec.structure.names,
        )

    def scatter(self, axes: Any, x: int, y: int) -> None:
        n_imputed = self.imputed[:, [x, y]].sum(axis=1)
        n_imputed[self.censored[:, [x, y]].any(axis=1)] = _CENSORED
        size = 14 if len(self.values) < 600 else 5
        for (count, marker), g in itertools.product(enumerate(_MARKERS), range(self.n_clusters)):
            chosen = self.values[(n_imputed == count) & (self.labels == g)]
            if count == _CENSORED and not len(chosen):
                continue
            style: dict[str, Any] = {"s": size, "color": colour(g), "linewidths": 0.6}
            if count == 0:
                style |= {"alpha": 0.45, "linewidths": 0}
            elif count != _CENSORED:  # larger, outlined, and above every observed row
                style = {"s": 1.7 * size, "facecolors": colour(g), "zorder": 3}
                style |= {"edgecolors": "k", "linewidths": 0.5}
            axes.scatter(chosen[:, x], chosen[:, y], marker=marker, **style)

    def add_legend(self, figure: Canvas) -> None:
        handles = [
            Line2D([], [], color=colour(g), lw=5, label=short(title_of(name)))
            for g, name in enumerate(self.cluster_names)
        ]
        handles += [
            Line2D(
                [],
                [],
                ls="",
                marker=marker,
                color="k" if count else "none",
                mfc="0.7",
                label=label,
            )
            for count, (marker, label) in enumerate(_MARKERS.items())
            if count != _CENSORED or self.censored.any()
        ]
        figure.legend(
            handles=handles,
            loc="outside upper center",
            ncols=6 if figure.get_figwidth() > 7.5 else 3,
            columnspacing=1,
        )


def draw_pairs(figure: Canvas, points: Points, columns: list[int]) -> None:
    count = len(columns)
    figure.set_size_inches(side := float(np.clip(1.9 * count, 6.5, 13)), side * 0.95)
    grid = figure.subplots(count, count, squeeze=False, sharex="col")
    for (row, y), (column, x) in itertools.product(enumerate(columns), repeat=2):
        axes = grid[row, column]
        if x == y:
            bins = np.histogram_bin_edges(points.values[:, x], 25)
            for g in range(points.n_clusters):
                seen = points.values[(points.labels == g) & ~points.imputed[:, x], x]
                axes.hist(seen, bins, color=colour(g), alpha=0.55)
            axes.set_yticks([])
        else:
            points.scatter(axes, x, y)
            axes.tick_params(labelleft=column == 0 or (row, column) == (0, 1))
        axes.set_xlabel(points.names[x] if row == count - 1 else "")
        axes.set_ylabel(points.names[y] if column == 0 else "")
    points.add_legend(figure)


def draw_contours(figure: Canvas, source: MixtureRows, points: Points, x: int, y: int) -> None:
    figure.set_size_inches(6.5, 5)
    axes: Any = figure.subplots()
    spec = source.spec
    points.scatter(axes, x, y)
    axes.margins(0.12)
    sides = [np.linspace(low, high, _GRID) for low, high in (axes.get_xlim(), axes.get_ylim())]
    mesh = np.meshgrid(*sides)
    rows = np.full(
        (_GRID**2, spec.structure.n_columns), np.nan
    )  # the other columns are integrated out
    rows[:, x] = mesh[0].ravel()
    rows[:, y] = mesh[1].ravel()
    grouped = group_rows(
        spec.data.scaling.standardise(rows), np.zeros((len(rows), spec.structure.n_covariates))
    )
    density = np.zeros((len(rows), spec.structure.n_clusters))
    for factors in source.factors(evenly(source.n_draws, _CONTOUR_DRAWS)):
        log_density, shares = weigh_rows(grouped, factors, spec.structure.family.law)
        density += np.exp(log_density)[:, None] * shares
    for g, heights in enumerate(density.T):
        if heights.any():
            falling = np.sort(heights)[::-1]
            levels = np.unique(
                falling[np.searchsorted(np.cumsum(falling) / falling.sum(), _ENCLOSED)]
            )
            axes.contour(
                *mesh, heights.reshape(_GRID, _GRID), levels, colors=colour(g), linewidths=0.9
            )
    axes.set(xlabel=points.names[x], ylabel=points.names[y])
    where = ", at the covariates' mean" if spec.structure.n_covariates else ""
    axes.set_title(f"Contours hold about 50%, 80% and 95% of each cluster{where}")
    points.add_legend(figure)
