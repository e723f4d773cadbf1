"""An analysis of the clusters, solved under many posterior draws and pooled by Rubin's rules."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd
from tqdm import tqdm

from bayes_smsn.formulas.expressions import Node
from bayes_smsn.model.data import Data
from bayes_smsn.pooling.clusters.dependence import Dependence, strongest_dependence
from bayes_smsn.pooling.clusters.matching import matched
from bayes_smsn.pooling.clusters.models import CLUSTER, ClusterModel
from bayes_smsn.pooling.clusters.weighting import Equations, WeightedFit, Weights, solve
from bayes_smsn.pooling.runs import PILOT_TABLES, Attempt, Run, attempt, lines_of_one
from bayes_smsn.sampling.streams import Stream, stream
from em_reference.arrays import Floats

_LINEAR = {"column", "C", "center", "scale", "offset", "log", "log2", "log10", "log1p", "sqrt"}
"""Terms of a column that rise with it, and that matching on the column itself therefore keeps."""


def _is_sum(node: Node) -> bool:
    if node.operation in ("column", "constant"):
        return True
    return node.operation in ("I", "Add", "Sub") and all(map(_is_sum, node.arguments))


@dataclass(frozen=True, eq=False)
class Clusters:
    """What an analysis needs of a fit."""

    data: Data
    memberships: Floats
    draw: Callable[[np.random.Generator], Floats]
    """The memberships under a random draw of the parameters."""
    affordable_draws: int


class _Solver:
    def __init__(self, model: ClusterModel, clusters: Clusters, seed: int) -> None:
        self._model = model
        self._clusters = clusters
        self._seed = seed
        self._X = model.table.raw[:, :-1]

    @cached_property
    def _without_gaps(self) -> Equations:
        return self._model.equations(self._X)

    def _equations(self, rng: np.random.Generator) -> Equations:
        if not np.isnan(self._X).any():
            return self._without_gaps
        predictors = partial(self._model.predictors, memberships=self._clusters.memberships)
        return self._model.equations(matched(self._X, self._model.terms_of, predictors, rng))

    def corrected(self, k: int) -> WeightedFit:
        rng = stream(self._seed, Stream.ANALYSES, k)
        weights = Weights.of(self._clusters.memberships, self._clusters.draw(rng))
        return solve(self._equations(rng), weights, self._model.names)

    def uncorrected(self) -> WeightedFit:
        """Of the complete rows, each taken to be in its likeliest cluster."""
        rows = ~np.isnan(self._X).any(axis=1)
        memberships = self._clusters.memberships[rows]
        labels = np.eye(memberships.shape[1])[memberships.argmax(axis=1)]
        equations = self._model.equations(self._X[rows])
        return solve(equations, Weights.of(labels, labels), self._model.names)

    def attempts(self, numbers: range, progress: bool) -> list[Attempt]:
        bar = tqdm(numbers, "Analysing", unit=" draws", leave=False, delay=1, disable=not progress)
        return [attempt(partial(self.corrected, k)) for k in bar]


@dataclass(frozen=True, eq=False)
class ClusterStudy:
    model: ClusterModel
    clusters: Clusters
    run: Run
    seed: int

    @classmethod
    def of(
        cls,
        model: ClusterModel,
        clusters: Clusters,
        m: int | None,
        seed: int,
        prob: float,
        progress: bool,
    ) -> Self:
        """With no `m`, a pilot chooses it."""
        solver = _Solver(model, clusters, seed)
        run = Run(solver.attempts(range(m or PILOT_TABLES), progress), prob, unit="draws")
        if m is None:
            needed = min(run.tables_needed(), clusters.affordable_draws)
            more = solver.attempts(range(PILOT_TABLES, needed), progress)
            run = Run(run.attempts + more, prob, unit="draws")
        return cls(model, clusters, run, seed)

    @cached_property
    def uncorrected(self) -> pd.DataFrame | None:
        solver = _Solver(self.model, self.clusters, self.seed)
        return lines_of_one(attempt(solver.uncorrected), self.run.prob)

    @property
    def gap_counts(self) -> dict[str, int]:
        """Of the formula's columns that have any."""
        table = self.model.table
        counts = zip(table.titles[:-1], table.is_gap.sum(axis=0).tolist(), strict=False)
        return {title: count for title, count in counts if count}

    @property
    def circular(self) -> list[str]:
        """The formula's columns that formed the clusters."""
        fitted = self.clusters.data.table
        forming = [*fitted.names, *([fitted.known.column] if fitted.known else [])]
        return [str(name) for name in self.model.table.names[:-1] if name in forming]

    def _circularity(self) -> list[str]:
        if not self.circular:
            return []
        return [
            f"The clusters were formed from {', '.join(map(repr, self.circular))}, so this "
            "comparison is circular, and its intervals and p-values mean nothing. To describe such "
            "a column, use profiles(). To test it, fit again without it (exclude=)."
        ]

    @cached_property
    def dependence(self) -> Dependence | None:
        data = self.clusters.data
        table = self.model.table
        spared = [*self.circular, *(str(one.name) for one in data.table.covariates), CLUSTER]
        pairs = zip(table.columns, table.raw.T, strict=True)
        return strongest_dependence(
            {column: values for column, values in pairs if str(column.name) not in spared},
            dict(zip(data.names, data.values.T, strict=True)),
            np.column_stack([self.clusters.memberships, data.observations.design]),
        )

    def _dependence(self) -> list[str]:
        if (found := self.dependence) is None:
            return []
        return [
            f"Within the clusters, {found.column!r} still goes with {found.clustered!r} (a rank "
            f"correlation of {found.correlation:.2f}). The correction for misclassification "
            "assumes that it does not, and so may misstate its tie to the clusters."
        ]

    def _shrunk_terms(self) -> list[str]:
        formula = self.model.formula
        shrunk = []
        for term in formula.fixed:
            own = [name for name in term if formula.columns_of([name]) != [CLUSTER]]
            is_linear = all(formula.factors[name].bare.operation in _LINEAR for name in own)
            has_gaps = bool(self.gap_counts.keys() & set(formula.columns_of(own)))
            if has_gaps and (len(own) > 1 or not is_linear):
                shrunk.append(":".join(term))
        outcome = formula.factors[formula.outcome]
        if self.gap_counts and len(outcome.columns) > 1 and not _is_sum(outcome):
            shrunk.append(formula.outcome)
        if not shrunk:
            return []
        return [
            f"Gaps were filled without regard to the shape of {', '.join(shrunk)}, which may "
            "shrink estimates towards zero."
        ]

    def _own_column(self) -> list[str]:
        fitted = self.clusters.data.table
        holds_classes = fitted.known is not None and fitted.known.column == CLUSTER
        if CLUSTER not in fitted.frame.columns or holds_classes:
            return []
        return [
            f"In the formula, {CLUSTER} stands for the fit's clusters, and not for the table's own "
            f"column {CLUSTER!r}. To analyse that, give it another name."
        ]

    @cached_property
    def doubts(self) -> list[str]:
        return [
            *self.run.doubt_of_failures(),
            *self._circularity(),
            *self._dependence(),
            *self._shrunk_terms(),
            *self._own_column(),
            *self.model.table.doubts,
        ]
