"""Finding linear equations between columns, in a table that may have no complete row."""

import numpy as np

from bayes_smsn.tables.mixed.column import Column
from bayes_smsn.tables.relations.equations import ROUND_OFF, Equations, on_scale, rounding_error
from em_reference.arrays import Floats

_SPARE_ROWS = 12  # distinct ones, beyond those that any coefficients would fit
_TERMS_TRIED = (1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 22, 30)
_ROWS_FITTED = 600
_LEAST_EXPLAINED = 0.8
_MOST_EXCEPTIONS = 0.01
_LARGEST_ROUNDING = 0.05  # of the smallest term's spread


def _precision(Z: Floats) -> Floats:
    """Of standardised columns whose gaps are filled by regression, again and again. That
    overstates every relation, which suits a search for candidates.
    """
    missing, filled = np.isnan(Z), np.nan_to_num(Z)
    for _ in range(25):
        precision = np.linalg.inv(np.cov(filled.T) + 1e-4 * np.eye(Z.shape[1]))
        for j in np.flatnonzero(missing.any(axis=0)):
            rows = filled[missing[:, j]] - filled.mean(axis=0)
            filled[missing[:, j], j] -= rows @ precision[j] / precision[j, j]
    return precision


def _fit(X: Floats, steps: Floats, logged: bool) -> tuple[Floats, float, bool] | None:
    """The equation that gives the first column from the rest, and whether it is exact."""
    X = X[~np.isnan(X).any(axis=1)]
    X = X[:: len(X) // _ROWS_FITTED + 1]
    if len(X) < X.shape[1] + _SPARE_ROWS:
        return None
    Y = on_scale(X, logged)
    centre, spread, kept = Y.mean(axis=0), Y.std(axis=0), np.ones(len(Y), bool)
    if not spread.all():
        return None
    design = np.column_stack([np.ones(len(Y)), ((Y - centre) / spread)[:, 1:]])
    for _ in range(3):  # a few mistyped rows must not hide it
        solution, _, rank, _ = np.linalg.lstsq(design[kept], Y[kept, 0] - centre[0], rcond=1e-9)
        miss = np.abs(Y[:, 0] - centre[0] - design @ solution)
        kept = miss <= np.quantile(miss, 1 - _MOST_EXCEPTIONS, method="higher")
    coefficients = np.r_[1.0, -solution[1:] / spread[1:]]
    constant, sizes = float(solution[0] + coefficients @ centre), np.abs(coefficients)
    for exact in (True, False):
        slack = (rounding_error(X, steps * (not exact), logged) + ROUND_OFF * spread) @ sizes
        telling = exact or np.median(slack) < _LARGEST_ROUNDING * (sizes * spread).min()
        if rank == X.shape[1] and telling and (miss <= slack)[kept].all():
            enough = len(np.unique(X[kept], axis=0)) >= X.shape[1] + _SPARE_ROWS
            return (coefficients, constant, exact) if enough else None
    return None


def _smallest_support(
    X: Floats, steps: Floats, logged: bool, target: int, candidates: list[int]
) -> list[int] | None:
    def fits(terms: list[int]) -> bool:
        return _fit(X[:, [target, *terms]], steps[[target, *terms]], logged) is not None

    sizes = sorted({min(size, len(candidates)) for size in _TERMS_TRIED} - {0})
    terms = next((candidates[:size] for size in sizes if fits(candidates[:size])), None)
    for spare in reversed(terms or []):
        if terms and len(terms) > 1 and fits(rest := [j for j in terms if j != spare]):
            terms = rest
    return terms and [target, *terms]


def find_equations(
    table: Floats, columns: list[Column], among: list[int], logged: bool
) -> Equations | None:
    among = [j for j in among if np.nanstd(table[:, j]) > 0]
    if logged:
        among = [j for j in among if np.nanmin(table[:, j]) > 0 and not columns[j].levels]
    if len(among) < 2:
        return None
    X, steps = table[:, among], np.array([columns[j].step for j in among])
    Y = on_scale(X, logged)
    spreads = np.nanstd(Y, axis=0)
    precision = _precision((Y - np.nanmean(Y, axis=0)) / spreads)
    lines: list[Floats] = []
    constants, rounded = [], np.zeros(len(among), bool)
    for target in np.argsort(-precision.diagonal()):
        if 1 - 1 / precision[target, target] < _LEAST_EXPLAINED:
            break
        strength = np.abs(precision[target]) / precision[target, target]
        candidates = [j for j in np.argsort(-strength) if j != target and strength[j] > 0.01]
        support = _smallest_support(X, steps, logged, target, candidates)
        if support and (found := _fit(X[:, support], steps[support], logged)):
            line = np.zeros(len(among))
            line[support] = found[0]
            if np.linalg.matrix_rank(
                np.array([*lines, line]) * spreads / spreads[target], 1e-2
            ) > len(lines):
                lines.append(line)
                constants.append(found[1])
                rounded[support] |= not found[2]
    if not lines:
        return None
    used = np.any(lines, axis=0)
    return Equations(
        np.array(among)[used],
        np.array(lines)[:, used],
        np.array(constants),
        (steps * rounded)[used],
        spreads[used],
        logged,
    )
