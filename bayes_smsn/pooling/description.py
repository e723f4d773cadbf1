"""Means, medians and shares of completed tables by group, as in a paper's first table."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_smsn.encoding.formula_columns import unmodelled_column
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.pooling.rubin import combine
from bayes_smsn.table.cells import as_given, read_cells
from bayes_smsn.table.column import Column
from bayes_smsn.table.frame_columns import Names, listed
from bayes_smsn.table.subsets import Selector, Where
from bayes_smsn.table.survey import Survey, SurveyDesign
from em_reference.arrays import Bools, Floats
from em_reference.errors import InputError

ALL = "all"
QUANTILES = {"median": 0.5, "lower quartile": 0.25, "upper quartile": 0.75}
_MOST_LEVELS = 40  # of a column that is described, or that names the groups


class _Summary(NamedTuple):
    """Of one column in one group of one table. The first values have variances."""

    values: Floats
    variances: Floats
    n_rows: float
    n_gaps: float
    df: float


def _statistics(column: Column) -> list[tuple[str, Any]]:
    """Each with its level, or None."""
    found: list[tuple[str, Any]] = [("share", one) for one in as_given(column, column.support)]
    if column.is_number and len(column.levels) != 2:
        found += [(name, None) for name in ("mean", "sd", *QUANTILES)]
    return found


class Describer:
    """Making it checks everything that needs no completed table."""

    def __init__(
        self,
        settled: SettledTable,
        by: Any = None,
        columns: Names | None = None,
        subset: Where = None,
        survey: Survey | None = None,
    ) -> None:
        table = settled.table
        self.settled = settled
        self.by = by
        self.subset = subset
        self.survey = survey
        self._selector = Selector.checked(table, subset, "subset")
        self._design = None if survey is None else SurveyDesign.of(table.frame, survey)
        self._passed: Floats | None = None
        self.groups = {} if by is None else self._groups_by(by)
        of_design = () if survey is None else vars(survey).values()
        usual = [
            column.name
            for column in table.columns
            if column.name not in (by, *of_design)
            and column.kind != "date"
            and len(column.levels) <= _MOST_LEVELS
        ]
        chosen = usual if columns is None else listed(columns, table.names, "columns")
        self.places = [table.names.index(name) for name in chosen]
        for j in self.places:
            if table.columns[j].kind == "date":
                raise InputError(f"Column {table.names[j]!r} holds dates, which are not described.")

    def _groups_by(self, by: Any) -> dict[Any, float]:
        table = self.settled.table
        if isinstance(by, list):
            raise InputError("by must name one column.")
        (name,) = listed([by], list(table.frame.columns), "by")
        if name in table.names:
            column = table.columns[table.names.index(name)]
            x = table.raw[:, table.names.index(name)]
        else:
            column = unmodelled_column(table.frame, name)
            x = self._passed = read_cells(table.frame, column)[0]
        values = np.unique(x[~np.isnan(x) & self._selector.rows(table.raw, with_gaps=True)])
        is_open = np.isnan(x).any() and not column.levels
        if len(values) > _MOST_LEVELS or is_open:
            raise InputError(f"by must name a column with a few levels, which {name!r} is not.")
        return dict(zip(as_given(column, values), values, strict=True))

    @property
    def overall(self) -> str:
        """The name of the group of all the rows."""
        return f"({ALL})" if ALL in self.groups else ALL

    def _members(self, X: Floats) -> Iterator[Bools]:
        rows = self._selector.rows(X)
        for value in self.groups.values():
            x = (
                X[:, self.settled.table.names.index(self.by)]
                if self._passed is None
                else self._passed
            )
            yield rows & (x == value)
        yield rows

    def _counted(self, X: Floats, j: int, members: Bools) -> Bools:
        """Not where a question was skipped. A trait counts once, unless each row has a weight."""
        rows = members & ~np.isnan(X[:, j])
        if self._design is None and j in self.settled.grouping.traits:
            places = np.flatnonzero(rows)
            first = np.unique(self.settled.groups_of(j)[places], return_index=True)[1]
            rows[np.delete(places, first)] = False
        return rows

    def _summary(self, X: Floats, j: int, rows: Bools) -> _Summary:
        settled = self.settled
        column = settled.table.columns[j]
        x = X[rows, j]
        n = len(x)
        n_gaps = float((settled.is_open[:, j] & rows).sum())
        values = np.full(len(_statistics(column)), np.nan)
        variances = values.copy()
        if not n:
            return _Summary(values, variances, 0.0, 0.0, 1.0)
        design = self._design
        if design is None:
            is_grouped = settled.grouping.group is not None
            design = SurveyDesign.simple(settled.outermost[rows] if is_grouped else np.arange(n))
            rows = np.ones(n, bool)
        shares = design.weights[rows] / design.weights[rows].sum()
        averaged = 1.0 * (x[:, None] == column.support)
        if has_mean := len(values) > len(column.levels):
            averaged = np.column_stack([averaged, x])
        means = values[: averaged.shape[1]] = shares @ averaged
        if design.spans_units(rows):
            deviations = design.deviations(shares[:, None] * (averaged - means), rows)
            variances[: len(means)] = (deviations**2).sum(axis=0)
        if has_mean:
            values[len(means)] = np.sqrt(shares @ (x - means[-1]) ** 2 * n / max(n - 1, 1))
            weighted: Any = {"weights": shares, "method": "inverted_cdf"} if np.ptp(shares) else {}
            values[len(means) + 1 :] = np.quantile(x, list(QUANTILES.values()), **weighted)
        return _Summary(values, variances, n, n_gaps, design.df(rows))

    def _lines(self, j: int, group: Any, found: list[_Summary], prob: float) -> pd.DataFrame:
        column = self.settled.table.columns[j]
        values, variances, n_rows, n_gaps, df = map(np.array, zip(*found, strict=True))
        lines = combine(values, variances.clip(1e-300), df.min(), prob)
        statistics, levels = zip(*_statistics(column), strict=True)
        is_share = np.equal(statistics, "share")
        for end in ("lower", "upper"):
            lines[end] = lines[end].mask(is_share, lines[end].clip(0, 1))
        labels = {"column": [column.name] * len(lines), "statistic": statistics}
        labels |= {"level": pd.Series(levels, dtype=object), "group": [group] * len(lines)}
        shown = lines[["estimate", "std_error", "lower", "upper"]]
        return pd.DataFrame(labels).join(shown).assign(rows=n_rows.mean(), gaps=n_gaps.mean())

    def pooled(self, tables: Iterable[Floats], prob: float) -> pd.DataFrame:
        """A line for each statistic of each column in each group."""
        found: dict[tuple[int, Any], list[_Summary]] = {}
        for X in tables:
            groups = list(zip([*self.groups, self.overall], self._members(X), strict=True))
            for j in self.places:
                for group, members in groups:
                    summary = self._summary(X, j, self._counted(X, j, members))
                    found.setdefault((j, group), []).append(summary)
        if not found:
            raise InputError("The table has no other column of numbers or labels to describe.")
        parts = [self._lines(j, group, own, prob) for (j, group), own in found.items()]
        return pd.concat(parts, ignore_index=True)
