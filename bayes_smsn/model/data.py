"""A table as the model sees it: latent columns, whose cells are points, intervals or gaps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_smsn.encoding.cells import Cells
from bayes_smsn.encoding.decoding import Decoder, JointGaps, OpenGaps
from bayes_smsn.encoding.encoding import Encoding, Role
from bayes_smsn.encoding.gate_evidence import GateEvidence
from bayes_smsn.encoding.predictors import Predictors
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.model.latent_classes import Classes, find_classes
from bayes_smsn.model.observations import Observations
from bayes_smsn.model.single_imputation import impute_intervals
from bayes_smsn.model.terms import Terms, TermScales
from bayes_smsn.table.table import Table
from em_reference.arrays import Bools, Floats, Ints
from em_reference.ecm.search import sample_rows
from em_reference.errors import InputError
from em_reference.kernels.rows import Rows, group_rows
from em_reference.scaling import Scaling


@dataclass(frozen=True, eq=False)
class Data:
    settled: SettledTable
    encoding: Encoding
    own_scaling: Scaling | None = None
    """Unless the latent columns are about standard as they are."""
    single_imputation: Floats | None = None
    """A value for each interval cell of a table that is clustered, row by row."""
    only: Ints | None = None
    """A sample of the informative rows, if no others are to be fitted."""
    term_scales: TermScales | None = None
    """If the model has the table's analysis."""

    @property
    def table(self) -> Table:
        return self.settled.table

    @cached_property
    def scaling(self) -> Scaling:
        return self.own_scaling or Scaling(np.zeros(len(self.names)), np.ones(len(self.names)))

    def with_single_imputation(self, labels: Ints) -> Self:
        """Drawn given these groups of rows."""
        if self.cells is None or not self.n_intervals:
            return self
        known = np.column_stack(
            [self.table.covariate_values, labels[:, None] == np.unique(labels)[1:]]
        )
        return replace(self, single_imputation=impute_intervals(self.cells, known))

    def like(self, settled: SettledTable) -> Self:
        return replace(self, settled=settled, single_imputation=None, only=None)

    @cached_property
    def names(self) -> list[str]:
        """Of the mixture's latent columns. With none, it has one that is never observed."""
        return [self.encoding.names[j] for j in self.encoding.mixture_columns] or ["(none)"]

    @cached_property
    def terms(self) -> Terms | None:
        if not self.term_scales:
            return None
        return Terms(Predictors(self.settled, self.encoding), self.term_scales)

    @cached_property
    def is_in_terms(self) -> Bools:
        """(n, latent columns) the gaps on which the terms depend, which only their block draws."""
        out = np.zeros((len(self.table.raw), len(self.encoding.names)), bool)
        if self.terms:
            out[:, self.terms.predictors.columns] = self.terms.predictors.is_gap
        return out

    @cached_property
    def all_cells(self) -> Cells:
        return self.encoding.cells(self.settled.values, self.settled.limits)

    @cached_property
    def is_levelled(self) -> Bools:
        """Which latent columns stand for grades or labels."""
        return np.array([bool(variable.column.levels) for variable in self.encoding.owners])

    def classes(self, n_clusters: int, rng: np.random.Generator) -> list[Classes]:
        """For a table with such columns."""
        return find_classes(self.table, self.values[:, ~self.is_levelled], n_clusters, rng)

    @cached_property
    def cells(self) -> Cells | None:
        """In the data's units after any log. None for plain measurements with gaps. A gap in the
        terms is a point at zero, and its value enters as a negative offset.
        """
        if self.table.is_plain and not self.table.limits.is_censored.any():
            return None
        in_mixture = self.encoding.mixture_columns
        if len(in_mixture) == len(self.encoding.names) and not self.terms:
            return self.all_cells
        if not len(in_mixture):
            return Cells.of(np.full((len(self.table.raw), 1), np.nan))
        sides = (np.where(self.is_in_terms, 0.0, side) for side in self.all_cells)
        return Cells(*(np.ascontiguousarray(side[:, in_mixture]) for side in sides))

    @cached_property
    def open_gaps(self) -> OpenGaps:
        return OpenGaps(self.encoding, self.settled)

    @cached_property
    def joint_gaps(self) -> JointGaps | None:
        if not (self.settled.rules.every and self.settled.row_rules.is_joint.any()):
            return None
        joint = JointGaps(self.encoding, self.settled.row_rules)
        return joint if joint.is_joint[:, self.encoding.mixture_columns].any() else None

    @cached_property
    def gate_evidence(self) -> GateEvidence | None:
        if not self.settled.rules.empty_skips:
            return None
        in_terms = self.terms.predictors.variables if self.terms else []
        apart = [
            variable
            for variable in self.encoding.variables
            if variable.role in (Role.TRAIT, Role.OUTCOME)
            or (variable in in_terms and variable.role is not Role.LABEL)
        ]
        found = GateEvidence(self.settled.row_rules, apart)
        return found if found.gates else None

    @property
    def gap_labels(self) -> tuple[Ints, list[str]]:
        """The position of each open gap's row, and the name of its column."""
        names = [str(column.name) for column in self.encoding.roles.rules.columns]
        return self.open_gaps.rows, [names[j] for j in self.open_gaps.columns]

    @property
    def gap_names(self) -> list[str]:
        """By the row's label, or by its position if labels repeat."""
        rows, columns = self.gap_labels
        index = self.table.frame.index
        labels = index.to_flat_index()[rows] if index.is_unique else rows
        return [f"{row}, {column}" for row, column in zip(labels, columns, strict=True)]

    @property
    def row_labels(self) -> list[Any]:
        """The frame's own, or positions if those repeat. Several levels are joined as text."""
        index = self.table.frame.index
        if not index.is_unique:
            return list(range(len(index)))
        return list(map(str, index.to_flat_index())) if index.nlevels > 1 else index.tolist()

    def cell_names(self, cells: Bools) -> list[str]:
        """Of some of the (n, latent columns) cells, row by row."""
        labels = self.row_labels
        return [f"{labels[row]}, {self.names[j]}" for row, j in np.argwhere(cells).tolist()]

    def refuse_intervals(self, what: str) -> None:
        """On behalf of a method that has none."""
        if self.cells and self.n_intervals:
            name = self.names[int(self.cells.is_interval.any(axis=0).argmax())]
            raise InputError(
                f"{what} cannot take censored cells, counts, labels or values on a bound, such as "
                f"those of {name!r}. The Gibbs sampler can, with conjugate priors."
            )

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
        limits = None
        scaling = self.scaling
        if self.cells and self.cells.is_interval.any():
            limits = Cells(*map(scaling.standardise, self.cells))
        design = scaling.design(self.table.covariate_values)
        classes = self.table.known.codes if self.table.known else None
        return Observations(scaling.standardise(self.points), design, limits, classes)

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
        chosen = sample_rows(self.informative, n_clusters, rng, fewest, self.known)
        return self if isinstance(chosen, slice) else replace(self, only=chosen)

    @cached_property
    def n_intervals(self) -> int:
        return int(self.cells.is_interval.sum()) if self.cells else 0

    @cached_property
    def values(self) -> Floats:
        """`points`, with the single imputation of the interval cells."""
        if self.cells is None or self.single_imputation is None:
            return self.points
        values = self.points.copy()
        values[self.cells.is_interval] = self.single_imputation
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

    @property
    def known(self) -> Ints:
        """Their classes."""
        return self.fitted.known

    @cached_property
    def rows(self) -> Rows:
        if not self.n_intervals:
            return self.fitted.rows
        return group_rows(self.informative, self.design, self.known)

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
        if self.table.is_plain:
            return hidden
        gaps = Decoder(self.encoding, self.table.is_gap[rows])
        values = gaps.values(hidden[:, gaps.is_latent[np.isnan(self.points[rows])]], rng)
        is_logged = self.table.is_logged[gaps.columns]
        return np.log(values.clip(1e-300), out=values, where=is_logged)
