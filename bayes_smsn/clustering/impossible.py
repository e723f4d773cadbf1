"""Draws that a column cannot hold, judged by the values that it does hold."""

import math

import numpy as np

from bayes_smsn.clustering.row_draws import MixtureRows
from bayes_smsn.sampling.draws import evenly
from bayes_smsn.table.measurements import grade_range
from em_reference.arrays import Floats

_MOST_IMPOSSIBLE = 0.01  # of the draws; fewer hardly show in a 90% interval
_FEWEST_VALUES = 20  # fewer may all have one sign by chance
_MOST_ROWS = 2000  # that are checked, over all the suspect columns
_DRAWS = 200  # of each gap, so that 1% of even a few gaps' draws can be told


def _evident_range(seen: Floats) -> tuple[float, float, str, str]:
    """The ends, what lies beyond them, and the option that keeps to them."""
    if grades := grade_range(seen):
        half = np.diff(np.unique(seen)).min() / 2
        span = f"{grades[0]:g} to {grades[1]:g}"
        return grades[0] - half, grades[1] + half, f"outside {span}", "--kind {}=ordinal (kinds=)"
    if seen.min() > 0:
        return 0.0, math.inf, "negative", "--log {} (log=)"
    if seen.min() == 0:
        return 0.0, math.inf, "negative", "--bounds {}=0: (bounds=)"
    if seen.max() <= 0:
        return -math.inf, 0.0, "positive", "--bounds {}=:0 (bounds=)"
    return -math.inf, math.inf, "", ""


def impossible_draws(source: MixtureRows) -> list[str]:
    """A sentence for each column in which over 1% are."""
    table = source.table
    suspects = {}
    for j in np.unique(table.gaps[1]):
        seen = table.raw[~np.isnan(table.raw[:, j]), j]
        if table.columns[j].is_plain and not table.is_logged[j] and len(seen) >= _FEWEST_VALUES:
            low, _, what, _ = found = _evident_range(seen)
            if what and table.limits.upper[:, j].min() > low:
                suspects[j] = found
    if not suspects:
        return []
    with_gaps = (np.flatnonzero(table.is_gap[:, j]) for j in suspects)
    rows = np.unique(
        np.concatenate([one[evenly(len(one), _MOST_ROWS // len(suspects))] for one in with_gaps])
    )
    hidden = source.standard_latents(source.seen[rows], source.picks(_DRAWS)).gaps
    draws = source.data.gap_values(
        source.data.restored(hidden, rows), np.random.default_rng(0), rows
    )
    columns = np.nonzero(table.is_gap[rows])[1]
    sentences = []
    for j, (low, high, what, option) in suspects.items():
        own = draws[:, columns == j]
        name = table.titles[j]
        if (share := ((own < low) | (own > high)).mean()) > _MOST_IMPOSSIBLE:
            sentences.append(
                f"{share:.0%} of the draws of {name!r} are {what}, which none of its values is. "
                f"Fit again with {option.format(name)}, or fill the table with 'bayes-smsn impute'."
            )
    return sentences
