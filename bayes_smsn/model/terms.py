"""An analysis as a part of the model. With x its predictors, and f(x) its terms:

    each other column of the mixture = f(x)' effects + what it would be without an analysis
    a continuous outcome is one of those, with random slopes z(x)' b of its group added
    any other outcome ~ family(intercept + f(x)' coefficients + z(x)' b)

The last is no column of the mixture, but one more term of the columns outside the formula. Each of
these maps has a Jacobian of one, so the predictors keep the mixture's law, and the joint is proper.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bayes_smsn.encoding.formula_columns import check_defined, check_pairs
from bayes_smsn.encoding.formula_role import refuse_gaps, refuse_new_levels
from bayes_smsn.encoding.links.direct import Direct
from bayes_smsn.encoding.predictors import Predictors
from bayes_smsn.encoding.roles import Analysis
from bayes_smsn.formulas.design import Columns, Design
from bayes_smsn.outcomes.law import Law, OutcomeRows
from em_reference.arrays import Floats, Ints

_LEAST_SPREAD = 1e-12  # of a combination of terms, beside their sizes: less is mostly rounding


@dataclass(frozen=True)
class TermPriors:
    """Standard deviations. The terms are uncorrelated, with variance one."""

    effect_sd: float = 1.0
    coefficient_sd: float = 2.5
    intercept_sd: float = 10.0
    dispersion_sd: float = 1.0
    """A count's variance is mean + (dispersion mean)^2, and the dispersion is half-normal."""


class Whitening(NamedTuple):
    centre: Floats
    weights: Floats
    """Times the centred columns, uncorrelated ones of variance one. Constants drop out."""

    @classmethod
    def of(cls, lines: Floats) -> Self:
        lines = lines[np.isfinite(lines).all(axis=1)]
        centre = lines.mean(axis=0)
        spread = np.where(np.ptp(lines, axis=0) > 0, lines.std(axis=0), np.inf)
        if not np.isfinite(spread).any():
            return cls(centre, np.zeros((len(centre), 0)))
        _, sizes, axes = np.linalg.svd((lines - centre) / spread, full_matrices=False)
        magnitudes = np.maximum(np.linalg.norm(lines, axis=0) / spread, sizes[0])
        kept = sizes > _LEAST_SPREAD * (np.abs(axes) @ magnitudes)
        return cls(centre, axes[kept].T / sizes[kept] * np.sqrt(len(lines)) / spread[:, None])

    def __call__(self, lines: Floats) -> Floats:
        return np.asarray((lines - self.centre) @ self.weights)


@dataclass(frozen=True, eq=False)
class TermScales:
    """What is found from the fitted rows, and kept for new ones."""

    learned: dict[str, Floats]
    fixed: Whitening
    random: Whitening
    outcome: Whitening
    slopes: Floats
    """(q, terms) roughly how the terms follow the predictors' latent cells, for proposals."""
    priors: TermPriors = field(default_factory=TermPriors)


def _outcome_terms(law: Law | None, y: Floats, rows: Any) -> Floats:
    """(..., terms). An outcome in the mixture has none."""
    return np.stack(law.terms(y, rows), axis=-1) if law else np.zeros((*y.shape, 0))


def _fixed_lines(design: Design, columns: Columns, n: int) -> Floats:
    """An offset counts as a term."""
    fixed = design.matrix(design.fixed, columns, n)
    return np.column_stack([fixed, design.offset(columns, n)]) if design.formula.offsets else fixed


def _design(predictors: Predictors, learned: dict[str, Floats]) -> Design:
    roles = predictors.encoding.roles
    assert roles.analysis
    places = roles.predictors | roles.outcome_columns
    columns = {name: roles.rules.columns[j] for name, j in places.items()}
    labels = {name: column.levels for name, column in columns.items() if column.is_labelled}
    return Design(roles.analysis.formula, labels, learned)


def _law(predictors: Predictors, design: Design, priors: TermPriors) -> Law | None:
    roles = predictors.encoding.roles
    assert roles.analysis
    if not (family := roles.analysis.own_law):
        return None
    X = predictors.settled.values
    values = X[:, roles.analysis.outcome]
    if family.call:
        own = {name: X[:, j] for name, j in roles.outcome_columns.items()}
        values = design.factor(design.formula.outcome, own)
        check_pairs(family, design.formula.outcome, values, predictors.settled.table.frame)
    support = roles.rules.columns[roles.analysis.outcome].support
    rows = OutcomeRows(values, support, design.strata(predictors.observed, len(X)))
    return family.law(rows, design.learned, priors.dispersion_sd)


def _completed_outcome(law: Law | None, filled: Floats) -> Floats:
    if law is None:
        return filled
    return np.where(np.isnan(law.given), np.minimum(law.coded(filled), law.largest), law.given)


def find_scales(
    predictors: Predictors, latent: Floats, filled: Floats
) -> tuple[TermScales, Floats]:
    """From one completed table: (n, q) latent cells, and the outcome's column. That is returned as
    its law codes it.
    """
    n = len(filled)
    design = _design(predictors, {}).learning_from(predictors.observed)
    law = _law(predictors, design, TermPriors())
    y = _completed_outcome(law, filled)
    columns = predictors.values(np.arange(n), latent)
    lines = _fixed_lines(design, columns, n)
    slopes = design.matrix(design.random, columns, n)
    fixed = Whitening.of(lines)
    is_defined = np.isfinite(lines).all(axis=1)
    known = np.column_stack([latent - latent.mean(axis=0), np.ones(n)])[is_defined]
    scales = TermScales(
        design.learned,
        fixed,
        Whitening.of(slopes),
        Whitening.of(_outcome_terms(law, y, slice(None))),
        np.linalg.lstsq(known, fixed(lines[is_defined]))[0][:-1],
    )
    return scales, y


@dataclass(frozen=True, eq=False)
class Terms:
    """Of a table's rows."""

    predictors: Predictors
    scales: TermScales

    def __post_init__(self) -> None:
        settled = self.predictors.settled
        for j in self.needed_columns:
            name = settled.rules.columns[j].name
            is_unknown = np.isnan(settled.values[:, j])
            if (is_unknown & settled.table.is_gap[:, j]).any():
                raise refuse_gaps(name, self.analysis.formula)
            if is_unknown.any():
                raise refuse_new_levels(name)
        check_defined(self.design, settled.table.frame, self.predictors.observed)

    @property
    def needed_columns(self) -> list[int]:
        """Those of the table that may have no gaps: another block would draw them, or the
        outcome's law takes them as given.
        """
        direct = [one.source for one in self.predictors.variables if isinstance(one.link, Direct)]
        return sorted({*direct, *self.predictors.encoding.roles.never_gaps})

    @property
    def analysis(self) -> Analysis:
        assert self.predictors.encoding.roles.analysis
        return self.predictors.encoding.roles.analysis

    @cached_property
    def design(self) -> Design:
        return _design(self.predictors, self.scales.learned)

    @cached_property
    def law(self) -> Law | None:
        """Of the outcome, unless that is a column of the mixture."""
        return _law(self.predictors, self.design, self.scales.priors)

    @property
    def n_fixed(self) -> int:
        return int(self.scales.fixed.weights.shape[1])

    @property
    def n_of_outcome(self) -> int:
        return int(self.scales.outcome.weights.shape[1])

    @property
    def n_random(self) -> int:
        """With an intercept. A continuous outcome that needs no more has its group's level."""
        slopes = int(self.scales.random.weights.shape[1])
        if self.analysis.group is None or not self.analysis.family.has_one_predictor:
            return 0
        return 1 + slopes if slopes or self.analysis.own_law else 0

    def at(self, rows: Ints, latent: Floats, is_rounded: bool = True) -> Floats:
        """(rows, n_fixed + n_random) f(x) and z(x), which are not finite where undefined."""
        design = self.design
        columns = self.predictors.values(rows, latent, is_rounded)
        with np.errstate(all="ignore"):
            fixed = self.scales.fixed(_fixed_lines(design, columns, len(rows)))
            if not self.n_random:
                return fixed
            slopes = self.scales.random(design.matrix(design.random, columns, len(rows)))
        return np.column_stack([fixed, np.ones(len(rows)), slopes])

    def of_outcome(self, y: Floats, rows: Any = slice(None)) -> Floats:
        """(..., n_of_outcome)."""
        return self.scales.outcome(_outcome_terms(self.law, y, rows))
