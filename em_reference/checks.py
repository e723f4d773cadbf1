"""Checks on a table of numbers. Each error names the cause and the column."""

from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from em_reference.arrays import Floats
from em_reference.errors import ColumnError, InputError

LARGEST_VALUE = 1e100  # squares and their sums must stay finite
SMALLEST_SPREAD = 1e-100  # whose square and its inverse are still floats


def column_names(X: Any) -> Sequence[Any]:
    return list(X.columns) if hasattr(X, "columns") else range(np.shape(X)[-1])


def check_count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {int(value):,}; the limit is {most:,}.")
    return int(value)


def check_probability(name: str, value: Any) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        raise InputError(f"{name} must lie between 0 and 1, not {value!r}.")
    return float(value)


def as_matrix(X: Any, n_columns: int | None = None) -> Floats:
    """Return `X` as (n, p) floats with NaN for gaps. A vector is one column, or one row
    where `n_columns` calls for that.
    """
    try:
        if np.iscomplexobj(X):
            raise TypeError("complex values")
        if np.ma.isMaskedArray(X):
            matrix = np.ma.asarray(X, dtype=np.float64).filled(np.nan)
        elif hasattr(X, "isna"):
            matrix = X.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            matrix = np.asarray(X, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"The data must be real numbers, with NaN for gaps: {error}.") from error
    if matrix.ndim == 1:
        matrix = matrix[:, None] if n_columns in (None, 1) else matrix[None, :]
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise InputError(f"The data must have shape (rows, columns), not {matrix.shape}.")
    if n_columns is not None and matrix.shape[1] != n_columns:
        raise InputError(f"The data have {matrix.shape[1]} columns; the model has {n_columns}.")
    check_finite(matrix, column_names(X if hasattr(X, "columns") else matrix))
    return matrix


def as_covariates(covariates: Any, n: int, q: int | None = None) -> Floats:
    """(n, q) with no gap. None is no column."""
    if covariates is None:
        return np.zeros((n, 0))
    matrix = as_matrix(covariates, q)
    if len(matrix) != n:
        raise InputError(f"The covariates have {len(matrix)} rows, and the data {n}.")
    check_no_gap(matrix, column_names(covariates if hasattr(covariates, "columns") else matrix))
    return matrix


def check_no_gap(
    covariates: Floats, names: Sequence[Any], place: Callable[[int], str] = "row {}".format
) -> None:
    for row, column in np.argwhere(np.isnan(covariates))[:1]:
        raise InputError(
            f"Covariate {names[column]!r} has a gap in {place(row)}. Fill it first, drop such "
            "rows, or model the column with the others."
        )


def check_covariates(
    X: Floats, names: Sequence[Any], covariates: Floats, terms: Sequence[Any]
) -> None:
    """Refuse covariates whose effects on `X` cannot be told apart, or that leave nothing over."""
    if not covariates.size:
        return
    informative = covariates[~np.isnan(X).all(axis=1)]
    if len(informative) < (needed := len(terms) + len(names) + 2):
        raise InputError(
            f"Too few rows: {len(terms)} terms of covariates need at least {needed}, and there "
            f"are {len(informative)}. A covariate of labels has a term for each level."
        )
    for term, values in zip(terms, informative.T, strict=True):
        if not np.ptp(values):
            raise InputError(f"Covariate {term!r} is constant in the rows that have a value.")
    if (related := _related_columns(informative)).any():
        listed = ", ".join(repr(terms[k]) for k in np.flatnonzero(related).tolist())
        raise InputError(f"Covariates {listed} are collinear. Leave one of them out.")
    _check_independent(np.hstack([X, covariates]), [*names, *terms])


def check_finite(
    X: Floats, names: Sequence[Any], place: Callable[[int], str] = "row {}".format
) -> None:
    too_large = (X > LARGEST_VALUE) | (X < -LARGEST_VALUE)
    if too_large.any():
        row, column = np.argwhere(too_large)[0]
        what = "an infinite value" if np.isinf(X[row, column]) else "a value beyond 1e100"
        raise InputError(
            f"Column {names[column]!r} has {what} in {place(row)}. Correct it, or make it a gap."
        )


def check_fittable(X: Floats, n_clusters: int, names: Sequence[Any]) -> None:
    """Refuse a table from which `n_clusters` clusters cannot be learnt."""
    observed = ~np.isnan(X)
    if len(X) == 0:
        raise InputError("The table has no rows.")
    for name, seen in zip(names, observed.T, strict=True):
        if not seen.any():
            raise ColumnError(f"Column {name!r} is empty: it has no observed value. Leave it out.")
        if seen.sum() == 1 < observed.any(axis=1).sum():
            raise ColumnError(f"Column {name!r} has only one observed value. Leave it out.")
    n_rows = observed.any(axis=1).sum()
    p = X.shape[1]
    if n_rows < n_clusters * (p + 2):
        raise InputError(
            f"Too few rows: {n_clusters} cluster(s) in {p} column(s) need at least "
            f"{n_clusters * (p + 2)} rows with an observed value, and there are {n_rows}. "
            "Ask for fewer clusters or model fewer columns."
        )
    for name, values, seen in zip(names, X.T, observed.T, strict=True):
        spread = np.ptp(values[seen])
        if spread <= max(SMALLEST_SPREAD, 4 * np.spacing(np.abs(values[seen]).max())):
            raise ColumnError(
                f"Column {name!r} is constant: every observed value is {values[seen][0]:g}. "
                "Leave it out."
            )
    _check_independent(X, names)


def cause_of_collapse(X: Floats, n_clusters: int, names: Sequence[Any]) -> str:
    """A sentence, if the table shows one."""
    counts = (~np.isnan(X)).sum(axis=0)
    needed = n_clusters * (X.shape[1] + 2)
    if counts.min() < needed <= counts.max():
        return f"Column {names[int(counts.argmin())]!r} has only {counts.min()} observed values. "
    if (n_distinct := count_distinct_rows(X)) < needed:
        return f"The table has only {n_distinct} distinct rows. "
    return ""


def count_distinct_rows(X: Floats) -> int:
    """Of a large table, at least the distinct values of its first column."""
    if (count := len(np.unique(X[:10_000, 0]))) > 1000:
        return count
    return len(np.unique(np.nan_to_num(X, nan=np.inf), axis=0))


def _check_independent(X: Floats, names: Sequence[Any]) -> None:
    """Look for an exact linear relation, dropping the sparsest column until rows suffice."""
    observed = ~np.isnan(X)
    by_fullness = np.argsort(-observed.sum(axis=0), kind="stable")
    for width in range(X.shape[1], 1, -1):
        columns = np.sort(by_fullness[:width])
        complete = X[np.flatnonzero(observed[:, columns].all(axis=1))[:5000]]
        if len(np.unique(complete[:, columns], axis=0)) < width + 8:
            continue
        related = _related_columns(complete[:, columns])
        # The relation must hold wherever its own columns are observed, not only in these rows.
        involved = columns[related]
        everywhere = X[:, involved][observed[:, involved].all(axis=1)]
        if len(involved) > 1 and _related_columns(everywhere).any():
            listed = ", ".join(repr(names[column]) for column in involved)
            raise ColumnError(
                f"Columns {listed} are collinear: one is an exact linear function of the "
                "others. Leave one of them out."
            )
        return


def _related_columns(complete: Floats) -> Any:
    centred = complete - complete.mean(axis=0)
    length = np.linalg.norm(centred, axis=0)
    varies = length > 0
    related = np.zeros(len(length), dtype=bool)
    if varies.sum() > 1:
        _, singular, directions = np.linalg.svd(
            centred[:, varies] / length[varies], full_matrices=False
        )
        if singular[-1] < 1e-9:
            related[varies] = np.abs(directions[-1]) > 1e-6
    return related
