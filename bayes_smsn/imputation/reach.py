"""Gaps that the model would put beyond the range to which a column's draws are held."""

import numpy as np

from bayes_smsn.model.data import Data
from em_reference.arrays import Floats

_FEWEST_DRAWS = 20  # of a gap, or of all a column's gaps, to tell it from a stray draw
_MOST_OF_A_COLUMN = 0.05  # of its draws, from which the end of a 90% interval is held


def held_at_reach(data: Data, draws: Floats) -> list[str]:
    """A sentence for each column in which that matters, from draws (..., gaps)."""
    sentences = []
    gaps = data.open_gaps
    rules = data.settled.rules
    is_asked = np.ones(len(gaps.rows), bool)
    if rules.empty_skips:  # under a closed gate, any value would do
        perhaps = rules.unasked(data.settled.values, or_perhaps=True)
        is_asked = ~perhaps[gaps.rows, gaps.columns]
    for j in np.unique(gaps.columns[is_asked]):
        column = data.encoding.by_source[j].column
        own = (gaps.columns == j) & is_asked
        ends = [end for end in column.drawn_range if end not in (column.low, column.high)]
        ends += list(column.nearest(np.array(ends)))  # a column under a rule is drawn rounded
        is_held = np.isin(draws[..., own], ends).reshape(-1, own.sum())
        by_gap = len(is_held) >= _FEWEST_DRAWS and is_held.mean(axis=0).max() > 0.5
        if by_gap or (is_held.size >= _FEWEST_DRAWS and is_held.mean() > _MOST_OF_A_COLUMN):
            sentence = (
                f"Some gaps of {column.name!r} seem to lie far outside its observed range. Their "
                "draws are held within half of that range beyond each end."
            )
            if column.is_number:
                sentence += f" To free them, give --bounds {column.name}=LOW:HIGH (bounds=)."
            sentences.append(sentence)
    return sentences
