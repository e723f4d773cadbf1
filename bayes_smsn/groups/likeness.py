"""Whether rows are more alike within groups, or next to each other, than chance allows."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayes_smsn.table.table import TypedColumns
from em_reference.arrays import Floats, Ints

FALSE_ALARM = 1e-4  # for each candidate, of which a table has many
_SERIAL_Z = 4.0  # about as rare by chance
_RIDGE = 0.01  # so that columns which repeat each other leave residuals
_BENDS = 3  # the degree of the trend that a measurement is allowed


def rank_scores(table: TypedColumns, rows: Ints, without: Any) -> Floats:
    """The other columns' ranks. A label stands as whether it has its commonest level."""
    kept = [j for j, name in enumerate(table.names) if name not in without]
    X = table.raw[rows][:, kept]
    for x, j in zip(X.T, kept, strict=True):
        is_seen = ~np.isnan(x)
        if table.columns[j].kind == "nominal" and is_seen.any():
            x[is_seen] = x[is_seen] == np.bincount(x[is_seen].astype(int)).argmax()
    return pd.DataFrame(X).rank(pct=True).to_numpy()


def with_residuals(scores: Floats) -> Floats:
    """Beside each column, what the others leave of it. A strong predictor can hide a group."""
    if scores.shape[1] < 2 or len(scores) < 5 * scores.shape[1]:
        return scores
    frame = pd.DataFrame(scores)
    standard = ((frame - frame.mean()) / frame.std()).fillna(0).to_numpy()
    gram = standard.T @ standard / len(standard) + _RIDGE * np.eye(standard.shape[1])
    return np.hstack([scores, np.linalg.solve(gram, standard.T).T + 0 * scores])


def trend_lines(x: Floats, degree: int = _BENDS) -> Floats:
    """(len(x), degree + 1) a polynomial in its ranks."""
    return np.asarray(np.polynomial.legendre.legvander(2 * stats.rankdata(x) / len(x) - 1, degree))


def smooth_in_codes(n_groups: int) -> Floats:
    """What a column of numbers could explain of its groups' means, as a measurement."""
    return trend_lines(np.arange(n_groups, dtype=float), min(_BENDS, n_groups // 4))


def _left_by(lines: Floats, y: Floats) -> tuple[Floats, int]:
    """The residuals of a regression, and its rank."""
    coefficients, _, rank, _ = np.linalg.lstsq(lines, y)
    return y - lines @ coefficients, int(rank)


def _sums_of_squares(groups: Ints, x: Floats, lines: Floats) -> tuple[float, int, float, int]:
    """Within the groups, and between them beyond the `lines`, each with its degrees of freedom."""
    groups = groups[~np.isnan(x)]
    x = x[~np.isnan(x)]
    sizes = np.bincount(groups, minlength=len(lines))
    means = np.bincount(groups, x, len(lines)) / np.maximum(sizes, 1)
    left, rank = _left_by(np.sqrt(sizes)[:, None] * lines, np.sqrt(sizes) * means)
    count = int((sizes > 0).sum())
    within = float(((x - means[groups]) ** 2).sum())
    return within, len(x) - count, float(left @ left), count - rank


def chances_of_likeness(groups: Ints, scores: Floats, lines: Floats | None = None) -> Floats:
    """Each column's p-value in an analysis of variance of the groups, beyond what the (groups, k)
    `lines` explain. It is NaN where nothing can be tested.
    """
    lines = np.ones((groups.max() + 1, 1)) if lines is None else lines
    chances = np.full(scores.shape[1], np.nan)
    for j, x in enumerate(scores.T):
        within, df_within, between, df_between = _sums_of_squares(groups, x, lines)
        if df_within > 0 and df_between > 0 and within + between > 1e-12:
            chances[j] = stats.beta.cdf(within / (within + between), df_within / 2, df_between / 2)
    return chances


def are_alike(groups: Ints, scores: Floats, lines: Floats | None = None) -> bool:
    """In any column."""
    chances = chances_of_likeness(groups, scores, lines)
    return bool((chances * np.isfinite(chances).sum() < FALSE_ALARM).any())


def is_quantity(groups: Ints, scores: Floats) -> bool:
    """Whether the groups, numbered in their codes' order, differ mostly by a trend along it."""
    flat = np.ones((groups.max() + 1, 1))
    sloped = np.column_stack([flat, np.arange(len(flat))])
    beyond_chance = np.zeros(2)
    for x in scores.T:
        sums = [_sums_of_squares(groups, x, lines) for lines in (flat, sloped)]
        within, df_within, between, _ = sums[0]
        if df_within and within + between > 0:
            excess = [own - df * within / df_within for _, _, own, df in sums]
            beyond_chance += np.array(excess) / (within + between)
    return bool(beyond_chance[1] < beyond_chance[0] / 2)


def _serial_z(groups: Ints, x: Floats) -> float:
    """For rows in order: von Neumann's ratio in each group, weighed by its sum of squares."""
    sizes = np.bincount(groups)
    deviations = x - (np.bincount(groups, x) / np.maximum(sizes, 1))[groups]
    squares = np.bincount(groups, deviations**2)
    steps = (np.diff(x)[np.diff(groups) == 0] ** 2).sum()
    is_long = sizes > 2
    variance = squares[is_long] ** 2 @ (4 * (sizes[is_long] - 2) / (sizes[is_long] ** 2 - 1))
    return float((2 * squares.sum() - steps) / np.sqrt(variance + 1e-12))


def neighbours_are_alike(groups: Ints, times: Floats, scores: Floats, degree: int = _BENDS) -> bool:
    """Whether a group's rows that follow each other differ less than its others do, beyond a trend
    of that degree. A measurement predicts by such a trend alone.
    """
    order = np.lexsort((times, groups))
    order = order[~np.isnan(times[order])]
    lines = trend_lines(times[order], degree)
    for x in scores[order].T:
        is_seen = ~np.isnan(x)
        own = groups[order][is_seen]
        both = pd.DataFrame(np.column_stack([lines, x])[is_seen])
        within = (both - both.groupby(own).transform("mean")).to_numpy()
        if len(own) and _serial_z(own, _left_by(within[:, 1:-1], within[:, -1])[0]) > _SERIAL_Z:
            return True
    return False
