"""Reference-based imputation: those who left an arm go on as if they had joined the reference.

Let d be a patient's mean course in their own arm less that in the reference, and k their last
visit. With one covariance S for all arms, a value after k is its draw at random, less

    d               for a jump to the reference,
    d - d[k]        for the reference's increments,
    d - B d[:k]     for a copy of the reference, where B regresses later visits on earlier ones.

Each completed table gives a draw of the coefficients behind d, under the normal model of repeated
measures. With that table's gaps, it is a joint draw from the posterior.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_smsn.encoding.formula_columns import design_of
from bayes_smsn.encoding.formula_role import outcome_scale
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.encoding.visits import visits_of
from bayes_smsn.formulas.design import Design
from bayes_smsn.model.terms import Whitening
from bayes_smsn.regression.repeated import RepeatedMeasures
from bayes_smsn.table.cells import as_given, level_codes
from bayes_smsn.table.frame_columns import listed
from bayes_smsn.table.subsets import Selector, Where, in_words
from em_reference.arrays import Bools, Floats
from em_reference.errors import InputError

METHODS = {
    "jump": "jump to reference",
    "copy": "copy reference",
    "increments": "copy increments in reference",
}
_LEAST_VARIANCE = 1e-6  # beside the largest, for a visit that the terms give exactly


@dataclass(frozen=True)
class Reference:
    """Impute the visits after a patient's last one as if they had joined the reference arm.

    Give it as the `shift` of `analyse`, `imputations` or `tipping_point`, alone or in a list with
    a `Shift`. The table needs a row for every visit, with its gaps empty. Gaps before a patient's
    last visit, and those of the reference arm, stay missing at random.

    Parameters
    ----------
    column : the repeated measurement.
    arm : the column of each patient's arm.
    level : the reference arm.
    method : "jump" loses the whole effect at once. "increments" keeps the effect that was reached,
        and adds no more. "copy" takes the patient to have been in the reference arm throughout.
    where : maps columns to a value or a list of values, such as a reason for leaving. Only rows
        that match all are moved.

    Examples
    --------
    >>> jump = bs.Reference("score", arm="arm", level="placebo", method="jump")
    >>> jump.level
    'placebo'
    """

    column: Any
    arm: Any
    level: Any
    method: str = "jump"
    where: Where = None

    def __post_init__(self) -> None:
        if not (isinstance(self.method, str) and self.method in METHODS):
            raise InputError(f"method must be 'jump', 'copy' or 'increments', not {self.method!r}.")
        if pd.api.types.is_list_like(self.level):
            raise InputError(f"level must be one arm, not {self.level!r}.")


class _Scale(NamedTuple):
    """On which the analysis takes the column: itself, its root or its log, after a shift."""

    power: float = 1.0
    shift: float = 0.0

    def to(self, x: Floats) -> Floats:
        return np.log(x + self.shift) if self.power == 0 else (x + self.shift) ** self.power

    def back(self, y: Floats) -> Floats:
        if self.power == 0:
            return np.exp(y) - self.shift
        return (y if self.power == 1 else y.clip(0) ** (1 / self.power)) - self.shift


class Departures:
    """A `Reference` in a table. Making it checks everything that needs no completed table."""

    def __init__(self, reference: Reference, settled: SettledTable) -> None:
        table = settled.table
        self._reference = reference
        self._settled = settled
        names = listed([reference.column, reference.arm], table.names, "The reference")
        self._j, self._arm = map(table.names.index, names)
        self._check_columns()
        self._visits = visits_of(settled, "Reference-based imputation")
        self._level = self._level_of_reference()
        self._design, self._scale = self._analysis()
        is_known = ~np.isnan(settled.values[:, self._j]) | table.limits.is_censored[:, self._j]
        self._last = np.full(settled.groups.max() + 1, -1)
        np.maximum.at(self._last, settled.groups[is_known], self._visits[is_known])
        self.rows: Bools = self._visits > self._last[settled.groups]
        """Those after a patient's last visit, in an arm that may not be the reference."""
        self.rows &= settled.is_open[:, self._j] & (settled.values[:, self._arm] != self._level)
        self._check_reference_is_seen(is_known)
        self._check_covariates_overlap()

    def _check_columns(self) -> None:
        settled = self._settled
        column = settled.table.columns[self._j]
        arm = settled.table.columns[self._arm]
        if not column.is_number or len(column.levels) == 2:
            raise InputError(
                f"Reference-based imputation is for a measurement, which {column.name!r} is not. "
                "A Shift can move its imputed values."
            )
        if settled.grouping.group is None:
            return
        if self._j in settled.grouping.traits or self._j == settled.grouping.time:
            raise InputError(f"Column {column.name!r} is not measured at each visit.")
        if not arm.levels or self._arm not in settled.grouping.traits:
            raise InputError(
                f"The arm {arm.name!r} must be a label with one value for each "
                f"{settled.grouping.group!r}."
            )

    def _level_of_reference(self) -> float:
        arm = self._settled.table.columns[self._arm]
        levels = as_given(arm, arm.support)
        (place,) = level_codes(pd.Series([self._reference.level], dtype=object), tuple(levels))
        if np.isnan(place):
            raise InputError(
                f"The arm {arm.name!r} has no level {self._reference.level!r}. Its levels are "
                f"{', '.join(map(repr, levels))}."
            )
        return float(arm.support[int(place)])

    def _check_reference_is_seen(self, is_known: Bools) -> None:
        settled = self._settled
        seen = self._visits[is_known & (settled.values[:, self._arm] == self._level)]
        for row in np.flatnonzero(self.rows & ~np.isin(self._visits, seen))[:1]:
            time = settled.table.columns[settled.grouping.time or 0]
            (visit,) = as_given(time, settled.values[[row], settled.grouping.time])
            raise InputError(
                f"The reference arm has no value of {self._reference.column!r} where {time.name} "
                f"is {visit}, so there is nothing to refer to."
            )

    def _tells_the_arm(self, j: int) -> bool:
        """Whether an arm and the reference share no value of a column, at a visit to be moved."""
        settled = self._settled
        x = settled.values[:, j]
        arms = settled.values[:, self._arm]
        cells = np.column_stack([arms, self._visits])[self.rows & ~np.isnan(arms)]
        for arm, visit in np.unique(cells, axis=0):
            is_there = (self._visits == visit) & ~np.isnan(x)
            own = x[is_there & (arms == arm)]
            theirs = x[is_there & (arms == self._level)]
            if not (len(own) and len(theirs)):
                continue
            if settled.table.columns[j].levels and not np.isin(own, theirs).any():
                return True
            if own.min() > theirs.max() or own.max() < theirs.min():
                return True
        return False

    def _check_covariates_overlap(self) -> None:
        """Covariates keep their values, so one such as a dose would keep the treatment's effect."""
        if self._design is None:
            return
        predictors = self._design.formula.predictors
        for j, name in enumerate(self._settled.table.titles):
            if name in predictors and j != self._arm and self._tells_the_arm(j):
                arm = self._reference.arm
                raise InputError(
                    f"The imputer's analysis has {name!r}, whose values tell the {arm!r}, so those "
                    f"who left would keep its effect. Fit the imputer with {arm!r} in its place, "
                    f"or give {name!r} as the arm."
                )

    def _analysis(self) -> tuple[Design | None, _Scale]:
        """The terms of the imputer's own, if they can be those of this column."""
        settled = self._settled
        table = settled.table
        analysis = settled.roles.analysis
        if not analysis or self._j in settled.roles.predictors.values():
            return None, _Scale()
        is_outcome = analysis.outcome == self._j
        if is_outcome and analysis.own_law:
            raise InputError(
                f"Reference-based imputation is for a measurement, but the imputer took "
                f"{self._reference.column!r} as a {analysis.family.title} outcome. If it is a "
                "score, fit the imputer with analysis_family='gaussian'."
            )
        columns = dict(zip(table.titles, table.columns, strict=True))
        formula = replace(analysis.formula, bars=[])
        design = design_of(formula, columns, table.frame, self._by_name(table.raw))
        scale = outcome_scale(formula.outcome_node) if is_outcome else None
        return design, _Scale(*scale or ())

    def _by_name(self, X: Floats) -> dict[str, Floats]:
        return dict(zip(self._settled.table.titles, X.T, strict=True))

    def _terms(self, X: Floats) -> Floats:
        """A mean for each arm at each visit, and the analysis's terms."""
        arms = X[:, self._arm, None] == self._settled.table.columns[self._arm].support
        visits = self._visits[:, None] == np.arange(self._visits.max() + 1)
        means = 1.0 * (arms[:, :, None] & visits[:, None]).reshape(len(X), -1)
        if self._design is None:
            return means
        return np.hstack([means, self._design.matrix(self._design.fixed, self._by_name(X), len(X))])

    def _kept_effects(self, effects: Floats, covariance: Floats) -> Floats:
        """(patients, visits) what is left of the `effects` after each one's last visit. They are
        NaN at a visit with no row.
        """
        kept = np.zeros(effects.shape)
        if self._reference.method == "jump":
            return kept
        is_before = (np.arange(effects.shape[1]) <= self._last[:, None]) & ~np.isnan(effects)
        for pattern in np.unique(is_before[is_before.any(axis=1)], axis=0):
            patients = (is_before == pattern).all(axis=1)
            before = effects[np.ix_(patients, pattern)]
            if self._reference.method == "increments":
                kept[patients] = before[:, -1:]
            else:
                slopes = np.linalg.solve(covariance[np.ix_(pattern, pattern)], covariance[pattern])
                kept[patients] = before @ slopes
        return kept

    def amounts(self, X: Floats, rng: np.random.Generator) -> Floats:
        """(n,) to add to the column, in a table that was completed under missing at random."""
        groups = self._settled.groups
        in_reference = X.copy()
        in_reference[:, self._arm] = self._level
        terms = self._terms(X)
        with np.errstate(all="ignore"):
            y = self._scale.to(X[:, self._j])
        rows = np.isfinite(terms.sum(axis=1) + y)
        whitening = Whitening.of(terms[rows])
        design = np.column_stack([np.ones(rows.sum()), whitening(terms[rows])])
        patients = np.unique(groups[rows], return_inverse=True)[1]
        visits, places = np.unique(self._visits[rows], return_inverse=True)
        fit = RepeatedMeasures(y[rows], design, patients, places).maximum(_LEAST_VARIANCE)
        drawn = fit.coefficients + fit.root @ rng.standard_normal(len(fit.root))

        differences = (terms - self._terms(in_reference))[rows]
        effects = np.full((len(self._last), self._visits.max() + 1), np.nan)
        effects[groups[rows], self._visits[rows]] = differences @ whitening.weights @ drawn[1:]
        covariance = np.eye(effects.shape[1])
        covariance[np.ix_(visits, visits)] = fit.covariance
        lost = (effects - self._kept_effects(effects, covariance))[groups, self._visits]
        return np.where(rows, self._scale.back(y - lost) - X[:, self._j], 0.0)

    def described(self) -> str:
        reference = self._reference
        table = self._settled.table
        rows = self.rows & Selector(table, reference.where, "where").rows(table.raw, with_gaps=True)
        where = f" where {in_words(reference.where)}" if reference.where else ""
        terms = ", beside the terms of the imputation model" if self._design else ""
        return (
            f"the values of {reference.column} after a patient's last visit{where} "
            f"({len(set(self._settled.groups[rows])):,} patients) were imputed by "
            f"{METHODS[reference.method]} (Carpenter, Roger and Kenward, 2013), with "
            f"{reference.arm} = {reference.level} as the reference, a mean for each arm at each "
            f"visit{terms}, and one unstructured covariance"
        )
