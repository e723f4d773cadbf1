"""What any fitted model says about the gaps of any rows, as the tables that a user gets."""

from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from scipy.stats import mode

from bayes_smsn.prediction.source import Piece, Source
from bayes_smsn.sampling.memory import check_copies
from bayes_smsn.sampling.streams import Key, fingerprint
from bayes_smsn.table.completing import completed, interval_lines
from bayes_smsn.table.table import Table
from em_reference.arrays import Floats

AnySource = TypeVar("AnySource", bound=Source)
USUAL_PROB = 0.9  # the medians are those of this interval, so that one pass serves both


def central_quantiles(draws: Floats, prob: float, interpolates: bool) -> Floats:
    """(3, cells) the median and the ends of the central interval, from (draws, cells)."""
    count = len(draws)
    if interpolates:
        ranks = (count - 1) * np.array([0.5, (1 - prob) / 2, (1 + prob) / 2])
    else:  # so many draws lie beyond each end, that a further one falls inside with `prob`
        beyond = max(round((count + 1) * (1 - prob) / 2) - 1, 0)
        ranks = np.array([count // 2, beyond, count - 1 - beyond], float)
    ordered = draws.T.copy()  # a full sort of contiguous lines is quicker than `np.quantile`
    ordered.sort(axis=1)
    below = ordered[:, np.floor(ranks).astype(int)]
    above = ordered[:, np.ceil(ranks).astype(int)]
    return (below + ranks % 1 * (above - below)).T


class Prediction(Generic[AnySource]):
    """Values are on the source's scale, with the gaps row by row."""

    def __init__(self, source: AnySource) -> None:
        self.source = source
        self._quantiles: dict[float, Floats] = {}
        self._last_new: tuple[Any, dict[float, Floats]] = None, {}

    @property
    def table(self) -> Table:
        return self.source.settled.table

    def like(self, new: Any) -> Self:
        """For other rows. The last ones' quantiles are kept, since `impute` and `intervals` both
        need them.
        """
        other = type(self)(self.source.like(self.source.settled.like(new)))
        content = other._content()
        last_content, last_quantiles = self._last_new
        if content == last_content:
            other._quantiles = last_quantiles
        self._last_new = content, other._quantiles
        return other

    def _content(self) -> tuple[Any, ...]:
        table = self.table
        limits = np.array(table.limits.at(table.limits.is_censored))
        arrays = limits, table.is_gap, self.source.settled.nest, table.covariate_values
        return fingerprint(table.raw, table.frame.index), *(one.tobytes() for one in arrays)

    def of(self, new: Any) -> Self:
        """Its own rows' if `new` is None."""
        return self if new is None else self.like(new)

    def without_rows(self) -> Self:
        """All that `like` needs, which is small enough to send to workers."""
        return type(self)(self.source.without_rows())

    def _summary(self, piece: Piece, prob: float) -> Floats:
        settled = self.source.settled
        cells = central_quantiles(piece.draws, prob, self.source.interpolates)
        columns = np.nonzero(piece.is_drawn)[1]
        is_nominal = np.array([one.kind == "nominal" for one in settled.rules.columns])[columns]
        if is_nominal.any():
            cells[0, is_nominal] = mode(piece.draws[:, is_nominal], axis=0).mode
        out = np.repeat(piece.settled[None], 3, axis=0)
        out[:, piece.is_drawn] = cells
        if settled.rules.every:  # medians that are taken cell by cell need not keep them
            self.source.row_rules.take(piece.rows).impose(out[:1])
        out[1] = np.minimum(out[0], out[1])
        out[2] = np.maximum(out[0], out[2])
        return out[..., : len(self.table.columns)][:, self.table.is_gap[piece.rows]]

    def quantiles(self, prob: float = USUAL_PROB) -> Floats:
        """(3, gaps): each gap's median or likeliest level, and the ends of its central interval."""
        if prob not in self._quantiles:
            summaries = self.source.summaries(prob, lambda piece: self._summary(piece, prob))
            self._quantiles[prob] = self.source.gathered(summaries, 3)
        return self._quantiles[prob]

    def filled(self, gap_values: Floats) -> Floats:
        """`table.raw` with these values in the gaps that were asked."""
        return self.source.settled.filled(self.source.in_own_units(gap_values))

    def completed(self, gap_values: Floats) -> Any:
        """The same as a copy of the user's table."""
        return completed(self.table, self.filled(gap_values))

    def medians(self) -> Any:
        return self.completed(self.quantiles()[0])

    def intervals(self, prob: float) -> pd.DataFrame:
        return interval_lines(self.table, self.source.in_own_units(self.quantiles(prob)))

    def tables(self, m: int, key: Key) -> list[Any]:
        check_copies(m, self.table.frame.size)
        return list(map(self.completed, self.source.gap_draws(m, key)))
