"""Columns that shift the location, and are not modelled themselves."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.files.origin import Origin, TableWarning, filtered
from bayes_smsn.table.cells import read_cells
from bayes_smsn.table.censoring import Censoring
from bayes_smsn.table.column import Column
from bayes_smsn.table.kinds import describe
from em_reference.arrays import Floats
from em_reference.checks import check_no_gap
from em_reference.errors import InputError


def describe_covariate(frame: pd.DataFrame, name: Any, kind: Any) -> Column:
    """Numbers are taken as they are, unless their kind makes them labels."""
    found = describe(frame, name, kind, None, True, Censoring())
    if isinstance(found, str):
        raise InputError(f"Covariate {name!r} is {found}. Leave it out.")
    return found if found.is_labelled else replace(found, levels=())


def terms_of(covariates: list[Column]) -> list[str]:
    """A covariate of labels has a term for each level but its first."""
    return [
        term
        for one in covariates
        for term in ([f"{one.name}[{level}]" for level in one.levels[1:]] or [str(one.name)])
    ]


def covariate_matrix(frame: pd.DataFrame, covariates: list[Column]) -> Floats:
    """(n, terms)."""

    def place(row: int) -> str:
        return Origin.of(frame).place(frame.index[row])

    parts: list[Any] = [np.zeros((len(frame), 0))]
    for column in covariates:
        with filtered("ignore", TableWarning):
            values, is_gap = read_cells(frame, column)
        for row in np.flatnonzero(np.isnan(values) & ~is_gap)[:1]:
            raise InputError(
                f"Covariate {column.name!r} has the level {frame[column.name].iloc[row]!r} in "
                f"{place(row)}, which the fitted table lacked."
            )
        check_no_gap(values[:, None], [column.name], place)
        parts.append(values[:, None] == column.support[1:] if column.levels else values[:, None])
    return np.hstack(parts, dtype=np.float64)
