"""A table as the model sees it: latent columns, whose cells are points, intervals or gaps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_smsn.model.latent_classes import Classes, find_classes
from bayes_smsn.model.links.coding import Cells, Coding
from bayes_smsn.model.links.readable import latent_names, readable_coding
from bayes_smsn.model.observations import Observations
from bayes_smsn.model.stand_ins import draw_stand_ins
from bayes_smsn.tables.table import Table
from em_reference.arrays import Bools, Floats, Ints
from em_reference.checks import check_covariates, check_fittable, count_distinct_rows
from em_reference.ecm.search import sample_rows
from em_reference.errors import ColumnError, InputError
from em_reference.kernels.rows import Rows, group_rows
from em_reference.scaling import Scaling


@dataclass(frozen=True, eq=False)
class Data:
    table: Table
    scaling: Scaling
    coding: Coding
    stand_ins: Floats | None = None
    """For the interval cells of a table that is fitted, row by row."""
    only: Ints | None = None
    """A sample of the informative rows, if no others are to be fitted."""

    @classmethod
    def of(cls, table: Table, n_clusters: int) -> Self:
        """Refuse a table from which that many clusters cannot be learnt."""
        X, covariates = table.values, table.covariate_values
        for j in np.flatnonzero(table.limits.is_censored.any(axis=0) & np.isnan(X).all(axis=0)):
            if np.isfinite(np.unique(table.limits.at((..., j)))).sum() < 2:
                raise InputError(
                    f"Column {table.columns[j]!r} has no value, and one limit. Exclude it."
                )
        data = cls(table, Scaling(np.zeros(0), np.zeros(0)), readable_coding(table))
        data = data.with_stand_ins(np.zeros(len(X), np.int64))
        names = table.columns if len(data.names) == len(table.columns) else data.names
        try:
            check_fittable(data.values, n_clusters, names)
            check_covariates(data.values, names, covariates, table.terms)
        except ColumnError as error:
            raise InputError(f"{str(error).removesuffix('.')} with --exclude (exclude=).") from None
        if (n_distinct := count_distinct_rows(X)) < n_clusters:
            raise InputError(
                f"The table has only {n_distinct} distinct rows, too few for {n_clusters} clusters."
            )
        if n_clusters > 1 and data.is_levelled.any():
            data = data.with_stand_ins(data.classes(n_clusters, np.random.default_rng(0))[0].labels)
        return replace(data, scaling=Scaling.of(data.values, covariates))

    def with_stand_ins(self, labels: Ints) -> Self:
        """Drawn given these groups of rows."""
        if self.cells is None or not self.n_intervals:
            return self
        known = np.column_stack(
            [self.table.covariate_values, labels[:, None] == np.unique(labels)[1:]]
        )
        return replace(self, stand_ins=draw_stand_ins(self.cells, known))

    def like(self, table: Table) -> Self:
        return type(self)(table, self.scaling, self.coding)

    @cached_property
    def names(self) -> list[str]:
        """Of the latent columns. An unordered label has several."""
        return latent_names(self.coding)

    @cached_property
    def is_levelled(self) -> Bools:
        """Which latent columns stand for grades or labels."""
        links = self.coding.links
        return np.repeat(
            [bool(link.column.levels) for link in links], [link.width for link in links]
        )

    def classes(self, n_clusters: int, rng: np.random.Generator) -> list[Classes]:
        """For a table with such columns."""
        return find_classes(self.table, self.values[:, ~self.is_levelled], n_clusters, rng)

    @cached_property
    def cells(self) -> Cells | None:
        """In the data's units after any log. None for plain measurements with gaps."""
        if self.table.described or self.table.limits.is_censored.any():
            return self.coding.cells(self.table.raw, self.table.limits)
        return None

    @cached_property
    def points(self) -> Floats:
        """(n, p) with NaN for each hidden cell: a gap or an interval."""
        if self.cells is None:
            return self.table.values
        return np.where(self.cells.lower < self.cells.upper, np.nan, self.cells.lower)

    @cached_property
    def hidden(self) -> tuple[Ints, Ints]:
        """The row and latent column of each hidden cell, row by row."""
        rows, columns = np.nonzero(np.isnan(self.points))
        return rows, columns

    @cached_property
    def observations(self) -> Observations:
        limits, scaling = None, self.scaling
        if self.cells and self.cells.is_interval.any():
            limits = Cells(*map(scaling.standardise, self.cells))
        design = scaling.design(self.table.covariate_values)
        return Observations(scaling.standardise(self.points), design, limits)

    @cached_property
    def fitted_rows(self) -> Ints:
        """Those that tell anything."""
        rows = np.flatnonzero(self.observations.is_informative)
        return rows if self.only is None else rows[self.only]

    @cached_property
    def fitted(self) -> Observations:
        seen = self.observations
        return seen if len(self.fitted_rows) == len(seen) else seen[self.fitted_rows]

    def sampled(self, n_clusters: int, rng: np.random.Generator, fewest: int) -> Self:
        """With few enough rows for a search, and enough to tell good modes from bad."""
        chosen = sample_rows(self.informative, n_clusters, rng, fewest)
        return self if isinstance(chosen, slice) else replace(self, only=chosen)

    @cached_property
    def n_intervals(self) -> int:
        return int(self.cells.is_interval.sum()) if self.cells else 0

    @cached_property
    def values(self) -> Floats:
        """`points`, with the stand-ins."""
        if self.cells is None or self.stand_ins is None:
            return self.points
        values = self.points.copy()
        values[self.cells.is_interval] = self.stand_ins
        return values

    @cached_property
    def informative(self) -> Floats:
        """The rows of `values` that tell anything, in standard units."""
        if not self.n_intervals:
            return self.fitted.points
        return self.scaling.standardise(self.values[self.fitted_rows])

    @property
    def design(self) -> Floats:
        """Their covariates."""
        return self.fitted.design

    @cached_property
    def rows(self) -> Rows:
        return group_rows(self.informative, self.design) if self.n_intervals else self.fitted.rows

    @cached_property
    def log_jacobian(self) -> float:
        """From the log-likelihood of `rows` to that in the data's units."""
        return float(self.scaling.log_jacobian(self.values).sum())

    def restored(self, hidden: Floats, rows: Any = slice(None)) -> Floats:
        """(..., hidden cells of these rows) from standard units to the data's, in place."""
        columns = np.nonzero(np.isnan(self.points[rows]))[1]
        hidden *= self.scaling.spread[columns]
        hidden += self.scaling.centre[columns]
        return hidden

    def gap_values(
        self, hidden: Floats, rng: np.random.Generator, rows: Any = slice(None)
    ) -> Floats:
        """From (draws, hidden cells) of these rows to (draws, gaps) of the table, after any log."""
        if not self.table.described:
            return hidden
        is_hidden, (at, columns) = np.isnan(self.points[rows]), np.nonzero(self.table.is_gap[rows])
        places = np.cumsum(is_hidden).reshape(is_hidden.shape) - 1
        out = np.empty((len(hidden), len(at)))
        for j in np.unique(columns):
            latent = hidden[:, places[at[columns == j], self.coding.spans[j]]]
            values = self.coding.values(j, latent, rng)
            out[:, columns == j] = (
                np.log(values.clip(1e-300)) if self.table.is_logged[j] else values
            )
        return out
