"""The figures of a fit."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from bayes_smsn.clustering.fitted import FittedModel
from bayes_smsn.sampling.draws import warn_if_stopped_early
from bayes_smsn.tables.columns import Names, listed
from bayes_smsn.views import counts, scatter, summaries
from bayes_smsn.views.style import RC
from em_reference.checks import check_probability
from em_reference.errors import InputError

MOST_PAIRED = 7


def shown(draw: Callable[..., None], *arguments: Any) -> Figure:
    """Draw on a pyplot figure, which a notebook or `plt.show()` displays."""
    from matplotlib import pyplot

    # Made first: a notebook's backend starts here, and the context would undo its settings.
    figure = pyplot.figure(layout="constrained")
    with matplotlib.rc_context(RC):
        draw(figure, *arguments)
    return figure


def offscreen(draw: Callable[..., None], *arguments: Any) -> Figure:
    """Draw on a figure that pyplot never hears of."""
    with matplotlib.rc_context(RC):
        draw(figure := Figure(layout="constrained"), *arguments)
    return figure


class Plots:
    """Each method returns a Matplotlib figure, on the modelled scale."""

    def __init__(self, fitted: FittedModel, render: Callable[..., Figure] = shown) -> None:
        self._fitted, self._own, self._render = fitted, fitted.own, render

    @cached_property
    def _points(self) -> scatter.Points:
        return scatter.Points.of(self._own)

    def _positions(self, columns: Names | None, most: int) -> list[int]:
        modelled = self._own.table.names
        chosen = modelled[:most] if columns is None else listed(columns, modelled, "columns")
        return [self._own.data.coding.spans[modelled.index(name)].start for name in chosen]

    def pairs(self, columns: Names | None = None) -> Figure:
        """The paper's pair plot, of the first seven columns unless some are named. Solid circles
        are observed; hollow triangles have one value imputed, and hollow squares both. Crosses are
        censored.
        """
        return self._render(scatter.draw_pairs, self._points, self._positions(columns, MOST_PAIRED))

    def contours(self, columns: Names | None = None) -> Figure:
        """Each cluster's predictive density in two columns, by default the first two."""
        if len(positions := self._positions(columns, 2)) != 2:
            raise InputError("Contours need exactly two modelled columns.")
        return self._render(scatter.draw_contours, self._own.likeliest, self._points, *positions)

    def intervals(self, prob: float = 0.9) -> Figure:
        """Up to 80 of the gaps of each of up to 12 columns, with their intervals."""
        return self._render(summaries.draw_intervals, self._own, check_probability("prob", prob))

    def missingness(self) -> Figure:
        """Which cells are missing, and which censored."""
        return self._render(
            summaries.draw_missingness,
            self._own.table.is_gap,
            self._own.table.limits,
            self._own.table.titles,
        )

    def membership(self) -> Figure:
        """How sure each row's cluster is."""
        return self._render(summaries.draw_membership, self._own.membership)

    def evidence(self) -> Figure:
        """The evidence, BIC, entropy and smallest cluster of each number of clusters."""
        if self._fitted.cluster_evidence is None:
            raise InputError("No numbers of clusters were weighed: fit with n_clusters=None.")
        return self._render(counts.draw_evidence, self._fitted.cluster_evidence)

    def comparison(self, prob: float = 0.9) -> Figure:
        """The ECM's estimate and the MAP against the posterior."""
        warn_if_stopped_early(self._fitted.likeliest.sample.diagnostics)
        table = self._fitted.compare(check_probability("prob", prob))
        return self._render(summaries.draw_comparison, table)
