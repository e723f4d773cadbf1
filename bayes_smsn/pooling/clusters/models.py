"""A formula that names `cluster`, on the left or on the right, and the table of its columns."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayes_smsn.encoding.formula_role import read_formula
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.files.origin import TableWarning, filtered
from bayes_smsn.formulas.parsing import Formula
from bayes_smsn.outcomes.general import GeneralFamily
from bayes_smsn.pooling.clusters.equations import (
    GeneralEquations,
    LinearEquations,
    MultinomialEquations,
    chances_of,
)
from bayes_smsn.pooling.clusters.matching import as_terms
from bayes_smsn.pooling.clusters.weighting import Equations
from bayes_smsn.pooling.formula_model import FormulaModel, Options
from bayes_smsn.pooling.formula_terms import FormulaTerms
from bayes_smsn.pooling.rubin import combine
from bayes_smsn.pooling.runs import Run
from bayes_smsn.pooling.terms import places_by_level
from bayes_smsn.table.builder import TableBuilder
from bayes_smsn.table.column import Column
from bayes_smsn.table.kinds import describe
from bayes_smsn.table.table import Table
from em_reference.arrays import Floats
from em_reference.errors import InputError

CLUSTER = "cluster"


def _with_clusters(frame: pd.DataFrame, names: tuple[Any, ...]) -> pd.DataFrame:
    """Every row's cluster is a gap."""
    unknown = pd.Categorical.from_codes(np.full(len(frame), -1), list(names))
    return frame.assign(**{CLUSTER: unknown})


def read_cluster_formula(text: Any, frame: pd.DataFrame) -> tuple[Formula, list[Any]]:
    """With the frame's names for its other columns."""
    with filtered("ignore", TableWarning):  # the model reads it again
        formula, matched = read_formula(text, _with_clusters(frame, (0, 1)))
    if CLUSTER not in formula.columns:
        raise InputError(
            f"The formula must name {CLUSTER}, as in 'y ~ {CLUSTER} + age' or '{CLUSTER} ~ age'."
        )
    if formula.bars:
        raise InputError(
            "The clusters take the rows as independent, so their analysis has no random effects."
        )
    return formula, [name for title, name in matched.items() if title != CLUSTER]


def _table_of(fitted: Table, others: list[Any], names: tuple[Any, ...]) -> Table:
    """The formula's columns, with the clusters last."""
    frame = _with_clusters(fitted.frame, names)
    builder = TableBuilder(frame, "pandas", fitted.censoring)
    for name in others:
        column = describe(frame, name, None, None, True, fitted.censoring)
        if isinstance(column, str):
            raise InputError(f"Column {name!r} cannot be analysed: it is {column}.")
        builder.add(column)
    builder.add(Column(CLUSTER, "nominal", names, is_labelled=True))
    table = builder.build()
    for j in np.flatnonzero(table.limits.is_censored.any(axis=0)):
        raise InputError(
            f"Column {table.names[j]!r} has censored cells, which this analysis cannot take. "
            "Analyse whether it lies beyond its limit instead."
        )
    return table


def _other_terms(model: "ClusterModel", X: Floats, j: int) -> Floats:
    others = [model.terms_of(X, k) for k in range(X.shape[1]) if k != j]
    return np.column_stack([np.zeros((len(X), 0)), *others])


class OutcomeModel(FormulaModel):
    """`X` holds the completed columns of its table, without the clusters."""

    def _in_each_cluster(self, X: Floats) -> tuple[Floats, Floats, Floats]:
        """The terms (n, G, k), the outcome (n,) and the offset (n, G)."""
        n_clusters = len(self.columns[CLUSTER].levels)
        clusters = np.tile(np.arange(n_clusters), len(X))
        rows = np.column_stack([np.repeat(X, n_clusters, axis=0), clusters])
        sample = self.sample(self.values(rows, np.ones(len(rows), bool)), np.ones(len(rows)))
        shape = len(X), n_clusters
        return (
            sample.design.to_numpy().reshape(*shape, -1),
            sample.y[::n_clusters],
            sample.offset.reshape(shape),
        )

    def equations(self, X: Floats) -> Equations:
        if isinstance(self.family, GeneralFamily):
            return GeneralEquations(*self._in_each_cluster(X), self.family)
        return LinearEquations(*self._in_each_cluster(X))

    def terms_of(self, X: Floats, j: int) -> Floats:
        """Column j as it is matched. An outcome is matched as the formula transforms it."""
        outcome = self.formula.factors[self.formula.outcome]
        if outcome.operation != "column" and outcome.columns == [self.table.titles[j]]:
            return self._in_each_cluster(X)[1][:, None]
        return as_terms(X[:, j], self.table.columns[j])

    def predictors(self, X: Floats, j: int, memberships: Floats) -> Floats:
        """For the gaps of column j. The outcome gets the formula's own terms, averaged over the
        clusters. The others get a slope in each cluster, if the formula has such.
        """
        others = _other_terms(self, X, j)
        if self.table.titles[j] not in self.formula.predictors:
            design, _, offset = self._in_each_cluster(X)
            terms = np.einsum("ig,igk->ik", memberships, np.dstack([design, offset]))
            return np.column_stack([memberships, others, terms])
        products = (self.formula.columns_of(term) for term in self.formula.fixed)
        if any(CLUSTER in columns and len(columns) > 1 for columns in products):
            others = (memberships[..., None] * others[:, None]).reshape(len(X), -1)
        return np.column_stack([memberships, others])


class MembershipModel(FormulaTerms):
    """A multinomial regression of the clusters. Coefficients go by cluster, and then by term."""

    ratio = "odds ratio"
    title = "multinomial logistic regression"

    def __init__(self, settled: SettledTable, text: str) -> None:
        super().__init__(settled, text, None)
        self.clusters = list(self.columns[CLUSTER].levels)
        if self.formula.offsets:
            raise InputError("A regression of the clusters takes no offset.")
        self.reference = self._reference()
        self._contrasts = np.delete(np.eye(len(self.clusters)), self.reference, axis=1)

    def _reference(self) -> int:
        node = self.formula.factors[self.formula.outcome]
        inside = node.arguments[0] if node.operation == "C" else node
        options = dict(node.value) if node.operation == "C" else {}
        kind, *chosen = options.get("contrast") or ("Treatment",)
        if inside.bare.operation != "column" or kind != "Treatment":
            raise InputError(
                f"On the left, write {CLUSTER} alone. For another reference, write "
                f"C({CLUSTER}, Treatment({self.clusters[-1]!r}))."
            )
        titles = list(map(str, self.clusters))
        if chosen and str(chosen[0]) not in titles:
            shown = ", ".join(map(repr, self.clusters))
            raise InputError(f"There is no cluster {chosen[0]!r}. The clusters are {shown}.")
        return titles.index(str(chosen[0])) if chosen else 0

    @property
    def names(self) -> list[str]:
        others = [name for g, name in enumerate(self.clusters) if g != self.reference]
        return [f"{CLUSTER}[{one}]:{term}" for one in others for term in self.design.fixed.names]

    def places_of(self, terms: Any, names: list[str]) -> list[int]:
        return places_by_level(terms, names, self.design.fixed.names)

    @property
    def n_ratios(self) -> int:
        return len(self.names)

    def equations(self, X: Floats) -> Equations:
        rows = np.column_stack([X, np.zeros(len(X))])
        design = self.fixed_matrix(self.values(rows, np.ones(len(X), bool)), len(X))
        return MultinomialEquations(design.to_numpy(), self._contrasts)

    def terms_of(self, X: Floats, j: int) -> Floats:
        return as_terms(X[:, j], self.table.columns[j])

    def predictors(self, X: Floats, j: int, memberships: Floats) -> Floats:
        return np.column_stack([memberships, _other_terms(self, X, j)])

    def predict(self, new: Any, run: Run) -> pd.DataFrame:
        """A line for each row and cluster. A chance is pooled as a logit, by the delta method."""
        index, design, _ = self.new_lines(new)
        logits = []
        variances = []
        for coefficients, root in zip(*run.fixed_part(), strict=True):
            chances = chances_of(design, coefficients, self._contrasts).clip(1e-15, 1 - 1e-15)
            by_cluster = self._contrasts - (chances @ self._contrasts)[:, None]
            by_cluster /= 1 - chances[..., None]
            slopes = (by_cluster[..., None] * design[:, None, None]).reshape(chances.size, -1)
            logits.append(logit(chances).ravel())
            variances.append(((slopes @ root) ** 2).sum(axis=1).clip(1e-300))
        pooled = combine(np.array(logits), np.array(variances), run.df_complete.min(), run.prob)
        lines = expit(pooled[["estimate", "lower", "upper"]])
        estimates = lines["estimate"].to_numpy().reshape(len(design), -1)
        lines["estimate"] = (estimates / estimates.sum(axis=1, keepdims=True)).ravel()
        levels = [index.to_flat_index(), self.clusters]
        return lines.set_axis(pd.MultiIndex.from_product(levels, names=["row", CLUSTER]))


ClusterModel = OutcomeModel | MembershipModel


def model_of(fitted: Table, text: Any, family: Any, names: tuple[Any, ...]) -> ClusterModel:
    """For the table of a fit, whose clusters have these names."""
    formula, others = read_cluster_formula(text, fitted.frame)
    if len(names) == 1:
        raise InputError("The fit has one cluster, so there is nothing to compare.")
    settled = SettledTable.of(_table_of(fitted, others, names))
    if CLUSTER in formula.predictors:
        if CLUSTER in formula.columns_of([formula.outcome]):
            raise InputError(f"{CLUSTER} cannot stand on both sides of the formula.")
        model = OutcomeModel(settled, text, Options(family))
        if model.family.has_own_likelihood or model.family.call:
            raise InputError(
                f"The outcome {formula.outcome!r} needs a {model.family.title} regression, but an "
                "outcome of clusters must be a number, a count or yes/no."
            )
        return model
    if family is not None:
        raise InputError(f"With {CLUSTER} on the left the model is multinomial. Leave family out.")
    return MembershipModel(settled, text)
