"""Finding linear equations between columns, in a table that may have no complete row."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from bayes_smsn.rules.equation_fit import Line, fit_line
from bayes_smsn.rules.equations import on_scale
from bayes_smsn.rules.orders import Order
from bayes_smsn.table.column import Column
from em_reference.arrays import Floats

# Rising by about a third, since spare terms are dropped afterwards.
_TERMS_TRIED = (1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 22, 30)
_LEAST_EXPLAINED = 0.8  # of a column's variance; gaps blur even an exact equation
_CLOSE = 0.99  # a correlation
_FLAT = 1.001  # largest over least: such a column is as good as a constant in a product
_STRAIGHT = 1.1  # largest over least: a logarithm then bends by about 1% of its range


def _precision(Z: Floats) -> Floats:
    """Of standardised columns whose gaps are filled by regression, again and again. That
    overstates every relation, which suits a search for candidates.
    """
    missing = np.isnan(Z)
    filled = np.nan_to_num(Z)
    for _ in range(25):
        precision = np.linalg.inv(np.cov(filled.T) + 1e-4 * np.eye(Z.shape[1]))
        for j in np.flatnonzero(missing.any(axis=0)):
            rows = filled[missing[:, j]] - filled.mean(axis=0)
            filled[missing[:, j], j] -= rows @ precision[j] / precision[j, j]
    return precision


def _by_regression(Y: Floats) -> Iterator[list[int]]:
    """Each column that the others nearly give, and then those others, strongest first."""
    precision = _precision((Y - np.nanmean(Y, axis=0)) / np.nanstd(Y, axis=0))
    for target in np.argsort(-precision.diagonal()):
        if 1 - 1 / precision[target, target] < _LEAST_EXPLAINED:
            return
        strength = np.abs(precision[target]) / precision[target, target]
        yield [target, *(j for j in np.argsort(-strength) if j != target and strength[j] > 0.01)]


def _by_differences(X: Floats, columns: list[Column]) -> Iterator[list[int]]:
    """A stay is so short beside the spread of its two dates that a regression overlooks it."""
    frame = pd.DataFrame(X)
    is_close = frame.corr().to_numpy() > _CLOSE
    for a, b in combinations(range(len(columns)), 2):
        if is_close[a, b] and (pair := Order.between(a, b, columns)):
            beside = np.column_stack([pair.margin(X), X])
            likeness = pd.DataFrame(beside).corr()[0].to_numpy()[1:] ** 2
            yield from (
                [j, a, b]
                for j in np.flatnonzero(likeness > _LEAST_EXPLAINED).tolist()
                if j not in (a, b)
            )


def _smallest_line(
    X: Floats, columns: list[Column], logged: bool, candidates: list[int]
) -> tuple[list[int], Line] | None:
    """For the first of the candidates, with as few of the others as will do."""

    def fit(terms: list[int]) -> Line | None:
        return fit_line(X[:, terms], [columns[j] for j in terms], logged)

    sizes = sorted({min(size + 1, len(candidates)) for size in _TERMS_TRIED} - {1})
    tried = ((candidates[:size], fit(candidates[:size])) for size in sizes)
    terms, line = next((pair for pair in tried if pair[1]), ([], None))
    if not line:
        return None
    for spare in terms[:0:-1]:
        fewer = fit(rest := [j for j in terms if j != spare]) if len(terms) > 2 else None
        if fewer and (line.steps.any() or not fewer.steps.any()):
            terms = rest
            line = fewer
    if logged and (plain := fit_line(X[:, terms], [columns[j] for j in terms], False)):
        # Far from zero a logarithm is straight, so that any sum passes for a product too.
        is_narrow = np.nanmax(X[:, terms], axis=0) < _STRAIGHT * np.nanmin(X[:, terms], axis=0)
        if is_narrow.all() and (line.steps.any() or not plain.steps.any()):
            return None
    return (terms, line) if line.is_telling else None


def find_lines(table: Floats, columns: list[Column], among: list[int], logged: bool) -> list[Line]:
    """Each has an entry for every column of the table."""
    among = [j for j in among if not np.isnan(table[:, j]).all()]
    among = [j for j in among if np.nanmax(table[:, j]) > np.nanmin(table[:, j])]
    if logged:
        among = [j for j in among if columns[j].is_number and not columns[j].levels]
        among = [j for j in among if np.nanmin(table[:, j]) > 0]
        among = [j for j in among if np.nanmax(table[:, j]) > _FLAT * np.nanmin(table[:, j])]
    if len(among) < 2:
        return []
    X = table[:, among]
    own = [columns[j] for j in among]
    lines = list[Line]()
    spreads = np.nanstd(Y := on_scale(X, logged), axis=0)
    for candidates in (*(() if logged else _by_differences(X, own)), *_by_regression(Y)):
        if found := _smallest_line(X, own, logged, candidates):
            terms, line = found
            wide = np.zeros((2, len(columns)))
            wide[:, np.take(among, terms)] = line.coefficients, line.steps
            every = np.array([*(one.coefficients for one in lines), wide[0]])[:, among] * spreads
            every /= np.abs(every[:, terms[0]]).max()
            is_new = not any(np.array_equal(one.coefficients != 0, wide[0] != 0) for one in lines)
            if is_new and np.linalg.matrix_rank(every, 1e-2) > len(lines):
                lines.append(line._replace(coefficients=wide[0], steps=wide[1]))
    return lines
