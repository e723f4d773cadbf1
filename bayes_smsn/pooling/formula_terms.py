"""A formula's terms in a table, for completed values or for new rows."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.encoding.formula_columns import (
    design_of,
    in_declared_order,
    unmodelled_column,
)
from bayes_smsn.encoding.formula_role import read_formula
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.files.origin import Origin, TableWarning, filtered
from bayes_smsn.formulas.design import Columns
from bayes_smsn.pooling.terms import places_of
from bayes_smsn.regression.conditioning import first_dependent
from bayes_smsn.rules.skips import condition_of
from bayes_smsn.table.cells import read_cells
from bayes_smsn.table.frames import as_new_rows
from bayes_smsn.table.subsets import Selector, Where
from em_reference.arrays import Bools, Floats
from em_reference.errors import InputError


def check_independent(design: Floats, names: list[str]) -> None:
    if len(design) <= len(names):
        raise ValueError(f"{len(design)} rows are too few for {len(names)} coefficients")
    if (place := first_dependent(design)) is not None:
        raise ValueError(
            f"{names[place]} is constant, or follows from the terms before it (a power or product "
            "of a column far from zero may only need center())"
        )


def check_finite(term: str, values: Floats) -> None:
    if not np.isfinite(values).all():
        raise ValueError(f"{term} is undefined for an imputed value")


class FormulaTerms:
    """Everything that can be checked without a completed table is checked when it is made."""

    def __init__(self, settled: SettledTable, text: str, subset: Where) -> None:
        self.settled = settled
        table = settled.table
        self.table = table
        self.formula, names = read_formula(text, table.frame)
        self.selector = Selector.checked(table, subset, "subset")
        known = table.titles
        self.places = {name: known.index(name) for name in names if name in known}
        self.columns = {
            name: in_declared_order(table.frame, table.columns[j])
            for name, j in self.places.items()
        }
        self._passed: dict[str, Floats] = {}
        for name in (name for name in names if name not in known):
            self.columns[name] = column = unmodelled_column(table.frame, names[name])
            self._passed[name] = self._read_passed(name, read_cells(table.frame, column)[0])
        chosen = self.selector.rows(table.raw, with_gaps=True)
        if not chosen.any():
            raise InputError("No row matches the whole of subset.")
        self.possible_rows = chosen & ~self._skips_a_column()
        if not self.possible_rows.any():
            raise InputError("No row of the analysis was asked all of the formula's columns.")
        X = self.selector.narrowed(table.raw)
        self.observed = self.values(X, self.possible_rows)
        self.design = design_of(
            self.formula,
            self.columns,
            table.frame[chosen],
            observed=self.values(X, chosen),
            whole=self.values(table.raw, np.ones(len(chosen), bool)),
            fitted=self.possible_rows[chosen],
        )

    def _skips_a_column(self) -> Bools:
        if self.table.is_unasked is None:
            return np.zeros(len(self.table.raw), bool)
        return np.asarray(self.table.is_unasked[:, list(self.places.values())].any(axis=1))

    def _read_passed(self, name: str, values: Floats) -> Floats:
        table = self.table
        formula = self.formula
        is_gap = np.isnan(values)
        groups = list(map(str, self.settled.grouping.names))
        if name in groups and name in formula.groups and name not in formula.predictors:
            # There a row with no identifier is a group of its own.
            return 1.0 * self.settled.nest[:, groups.index(name)]
        if count := (is_gap & self.selector.rows(table.raw, with_gaps=True)).sum():
            why = table.left_out[self.columns[name].name]
            raise InputError(f"Column {name!r} keeps its {count:,} gap(s), since it is {why}.")
        return values

    def _recoded(self, name: str, values: Floats) -> Floats:
        """From the imputer's order of a column's labels to the formula's."""
        theirs = self.table.columns[self.places[name]].levels
        own = self.columns[name].levels
        if own == theirs:
            return values
        places = np.array([*map(own.index, theirs), np.nan])
        return places[np.nan_to_num(values, nan=-1).astype(int)]

    def values(self, X: Floats, rows: Bools) -> Columns:
        modelled = {name: self._recoded(name, X[rows, j]) for name, j in self.places.items()}
        return modelled | {name: values[rows] for name, values in self._passed.items()}

    @property
    def conditions_asked(self) -> list[str]:
        """Those under which its columns were asked. Other rows are left out."""
        skips = self.settled.rules.declared_skips
        own = [one for one in skips if set(one.follow_ups) & set(self.places.values())]
        return [condition_of(one, self.table.columns) for one in own]

    @cached_property
    def complete_rows(self) -> Bools:
        """Those with no gap in the formula's columns."""
        is_whole = ~np.isnan(self.table.raw[:, list(self.places.values())]).any(axis=1)
        return np.asarray(is_whole & self.selector.rows(self.table.raw))

    def fixed_matrix(self, columns: Columns, n: int) -> pd.DataFrame:
        design = self.design
        for column in design.off_their_levels(columns)[:1]:
            raise ValueError(
                f"{column} was imputed as a number, and got a value that is none of its levels "
                f"(fit the imputer again with kinds={{{column!r}: 'nominal'}})"
            )
        lines = design.matrix(design.fixed, columns, n)
        for term, values in zip(design.fixed.names, lines.T, strict=True):
            check_finite(term, values)
        check_independent(lines, design.fixed.names)
        return pd.DataFrame(lines, columns=design.fixed.names)

    def places_of(self, terms: Any, names: list[str]) -> list[int]:
        """Among the coefficients' `names`."""
        return places_of(terms, names)

    def new_lines(self, new: Any) -> tuple[pd.Index, Floats, Floats]:
        """The index of new rows, their fixed terms and their offset."""
        formula = self.formula
        design = self.design
        needed = formula.columns_of(
            name for term in (*formula.fixed, formula.offsets) for name in term
        )
        own = [self.columns[name].name for name in needed]
        frame = as_new_rows(new, self.table.frame, own or self.table.names)[0]
        if absent := [name for name in own if name not in frame.columns]:
            raise InputError(f"The new rows lack the column(s) {', '.join(map(repr, absent))}.")
        with filtered("ignore", TableWarning):
            columns = {name: self._new_values(frame, name) for name in needed}
        lines = design.matrix(design.fixed, columns, n := len(frame))
        offset = design.offset(columns, n)
        for row in np.flatnonzero(~np.isfinite(lines.sum(axis=1) + offset))[:1]:
            raise InputError(
                f"No prediction can be made for {Origin.of(frame).place(frame.index[row])}: it has "
                "a gap, an unknown level, or a value for which a term is undefined."
            )
        return frame.index, lines, offset

    def _new_values(self, frame: pd.DataFrame, name: str) -> Floats:
        column = self.columns[name]
        is_graded = column.levels and not column.is_labelled  # any number may stand between grades
        return read_cells(frame, replace(column, levels=()) if is_graded else column)[0]
