"""A formula fitted to completed tables: linear, logistic or Poisson, with any random effects."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bayes_smsn.analysis.conditioning import first_dependent
from bayes_smsn.analysis.general_mixed import GeneralMixedModel
from bayes_smsn.analysis.linear_mixed import LinearMixedModel
from bayes_smsn.analysis.mixed import MixedFit
from bayes_smsn.analysis.regression import fit_general, fit_linear
from bayes_smsn.formulas.design import Columns
from bayes_smsn.formulas.families import BINOMIAL, GAUSSIAN, POISSON
from bayes_smsn.tables.analysed import read_formula
from bayes_smsn.tables.formula_columns import (
    design_of,
    family_of,
    in_declared_order,
    unmodelled_column,
)
from bayes_smsn.tables.frames import as_new_rows
from bayes_smsn.tables.mixed.cells import read_cells
from bayes_smsn.tables.origin import Origin, TableWarning, filtered
from bayes_smsn.tables.relations.sentences import condition_of
from bayes_smsn.tables.selecting import Selector, Where
from bayes_smsn.tables.table import Table
from em_reference.arrays import Bools, Floats
from em_reference.errors import InputError

_NAMES = {GAUSSIAN: "linear", BINOMIAL: "logistic", POISSON: "Poisson"}


def _check_independent(design: Floats, names: list[str]) -> None:
    if len(design) <= len(names):
        raise ValueError(f"{len(design)} rows are too few for {len(names)} coefficients")
    if (place := first_dependent(design)) is not None:
        raise ValueError(
            f"{names[place]} is constant, or follows from the terms before it (a power or product "
            "of a column far from zero may only need center())"
        )


class FormulaModel:
    """Everything that can be checked without a completed table is checked when it is made."""

    def __init__(self, table: Table, text: str, family: Any, subset: Where) -> None:
        self.table, (self.formula, names) = table, read_formula(text, table.frame)
        self.selector, known = Selector.checked(table, subset, "subset"), table.titles
        self.places = {name: known.index(name) for name in names if name in known}
        self.columns = {
            name: in_declared_order(table.frame, table.columns[j])
            for name, j in self.places.items()
        }
        self._passed: dict[str, Floats] = {}
        for name in (name for name in names if name not in known):
            self.columns[name] = column = unmodelled_column(table.frame, names[name])
            self._passed[name] = self._read_passed(name, read_cells(table.frame, column)[0])
        if not (rows := self.selector.rows(table.raw, with_gaps=True)).any():
            raise InputError("No row matches the whole of subset.")
        observed = self._values(self.selector.narrowed(table.raw), rows)
        self.design = design_of(self.formula, self.columns, table.frame[rows], observed)
        self.family_was_given, known_family = family is not None, self._imputers_family()
        family = known_family if family is None else family
        self.family = family_of(self.design, self.columns, observed, family)
        self._yes = np.nanmax(self.design.factor(self.formula.outcome, observed))

    def _imputers_family(self) -> str | None:
        if not (analysis := self.table.analysis):
            return None
        outcomes = {one.factors[one.outcome].bare.key for one in (analysis.formula, self.formula)}
        return analysis.family if len(outcomes) == 1 else None

    def _read_passed(self, name: str, values: Floats) -> Floats:
        table, formula, is_gap = self.table, self.formula, np.isnan(values)
        is_group = table.grouping and table.grouping.group == self.columns[name].name
        if is_group and name == formula.group and name not in formula.predictors:
            return 1.0 * table.groups  # where a row with no identifier is a group of its own
        if count := (is_gap & self.selector.rows(table.raw, with_gaps=True)).sum():
            why = table.left_out[self.columns[name].name]
            raise InputError(f"Column {name!r} keeps its {count:,} gap(s), since it is {why}.")
        return values

    def _recoded(self, name: str, values: Floats) -> Floats:
        """From the imputer's order of a column's labels to the formula's."""
        theirs, own = self.table.columns[self.places[name]].levels, self.columns[name].levels
        if own == theirs:
            return values
        places = np.array([*map(own.index, theirs), np.nan])
        return places[np.nan_to_num(values, nan=-1).astype(int)]

    def _values(self, X: Floats, rows: Bools) -> Columns:
        modelled = {name: self._recoded(name, X[rows, j]) for name, j in self.places.items()}
        return modelled | {name: values[rows] for name, values in self._passed.items()}

    @property
    def title(self) -> str:
        return f"{_NAMES[self.family]} {'mixed model' if self.formula.group else 'regression'}"

    @property
    def event(self) -> Any:
        """The level of a yes/no outcome whose chance is modelled."""
        levels = self.design.outcome_levels()
        return levels[int(self._yes)] if levels else f"{self._yes:g}"

    @property
    def conditions_asked(self) -> list[str]:
        """Those under which its columns were asked. Other rows are left out."""
        skips = self.table.relations.declared[1] if self.table.relations else []
        own = [one for one in skips if set(one.follow_ups) & set(self.places.values())]
        return [condition_of(one, self.table.columns) for one in own]

    @cached_property
    def complete_rows(self) -> Bools:
        """Those with no gap in the formula's columns."""
        is_whole = ~np.isnan(self.table.raw[:, list(self.places.values())]).any(axis=1)
        return np.asarray(is_whole & self.selector.rows(self.table.raw))

    def _matrices(self, columns: Columns, n: int) -> tuple[pd.Series, pd.DataFrame, Floats]:
        design, name = self.design, self.formula.outcome
        for column in design.off_their_levels(columns)[:1]:
            raise ValueError(
                f"{column} was imputed as a number, and got a value that is none of its levels "
                f"(fit the imputer again with kinds={{{column!r}: 'nominal'}})"
            )
        y, offset = design.factor(name, columns), design.offset(columns, n)
        X = pd.DataFrame(design.matrix(design.fixed, columns, n), columns=design.fixed.names)
        for term, values in ((name, y), ("the offset", offset), *X.items()):
            if not np.isfinite(values).all():
                raise ValueError(f"{term} is undefined for an imputed value")
        _check_independent(X.to_numpy(), design.fixed.names)
        if self.family == BINOMIAL:
            y = 1.0 * (y == self._yes)
        return pd.Series(y, name=name), X, offset

    def fit(self, X: Floats, rows: Bools, is_dispersed: bool = False) -> Any:
        """To these rows of (n, modelled columns) values, less any that skip one of its columns.
        If a count `is_dispersed`, the errors allow for that.
        """
        rows = rows & ~np.isnan(X[:, list(self.places.values())]).any(axis=1)
        columns = self._values(X, rows)
        y, fixed, offset = self._matrices(columns, int(rows.sum()))
        if self.family == GAUSSIAN:
            y = y - offset
            plain = fit_linear(y, fixed)
        else:
            plain = fit_general(y, fixed, offset, self.family, is_dispersed)
        if self.formula.group is None:
            return plain
        return self._fit_mixed(columns, y.to_numpy(), fixed.to_numpy(), offset, is_dispersed)

    def _fit_mixed(
        self, columns: Columns, y: Floats, fixed: Floats, offset: Floats, is_dispersed: bool
    ) -> MixedFit:
        design, group = self.design, str(self.formula.group)
        groups = pd.factorize(columns[group])[0]
        if not 1 < groups.max() + 1 < len(y):
            raise ValueError(f"{group} must have several groups, and some of 2 rows")
        random = design.matrix(design.random, columns, len(y))
        _check_independent(random, design.random.names)
        effects = [group if one == "Intercept" else one for one in design.random.names]
        names = design.fixed.names + [
            f"{effects[a]} Var" if a == b else f"{effects[b]} x {effects[a]} Cov"
            for a, b in zip(*np.tril_indices(len(effects)), strict=True)
        ]
        if self.family != GAUSSIAN:
            general = GeneralMixedModel(y, fixed, random, groups, offset, self.family)
            return general.fit(names, is_dispersed)
        linear = LinearMixedModel(y, fixed, random, groups)
        if not linear.has_residuals:
            raise ValueError(
                f"no {group} has more rows than its {len(effects)} random effects, so their "
                f"variances cannot be identified beside the residual one (use (1 | {group}))"
            )
        return linear.fit(names)

    def new_lines(self, new: Any) -> tuple[pd.Index, Floats, Floats]:
        """The index of new rows, their fixed terms and their offset."""
        formula, design = self.formula, self.design
        needed = formula.columns_of(
            name for term in (*formula.fixed, formula.offsets) for name in term
        )
        own = [self.columns[name].name for name in needed]
        frame = as_new_rows(new, self.table.frame, own or self.table.names)[0]
        if absent := [name for name in own if name not in frame.columns]:
            raise InputError(f"The new rows lack the column(s) {', '.join(map(repr, absent))}.")
        with filtered("ignore", TableWarning):
            columns = {name: self._new_values(frame, name) for name in needed}
        lines, offset = (
            design.matrix(design.fixed, columns, n := len(frame)),
            design.offset(columns, n),
        )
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

    def mean(self, eta: Any) -> Any:
        return {GAUSSIAN: np.positive, BINOMIAL: expit, POISSON: np.exp}[self.family](eta)
