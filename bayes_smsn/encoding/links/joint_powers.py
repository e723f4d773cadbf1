"""The powers of a table's columns, chosen together.

Skewed columns each look best on a log scale, which bends a sum of them. No one column can then
gain by leaving that scale alone, so the search starts from the identity for all as well.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from bayes_smsn.encoding.links.coding import ROWS_A_PREDICTOR, Coding
from bayes_smsn.encoding.links.curve import POWERS, Curve
from em_reference.arrays import Bools, Floats

_SETTLING_PASSES, _PASSES, _EM_STEPS = 2, 2, 12
_MOST_VALUES = 2000  # of each column


class Powers(NamedTuple):
    """By place among the modelled columns."""

    chosen: dict[int, float]
    plain: set[int]
    """Those whose relation to the others normal scores would bend."""


class _Design(NamedTuple):
    """The other latent columns and an intercept, in the rows that have the column or lack it."""

    seen: Floats
    unseen: Floats
    inverse: Floats
    """Of the products of `seen`."""


class _Fit(NamedTuple):
    log_likelihood: float
    expected: Floats
    """The latent value in each row that has the column."""
    coefficients: Floats
    sd: float


class _Option(NamedTuple):
    """One curve for a column's observed values."""

    curve: Curve
    latent: Floats
    """Of a value on a bound, the end of its open interval."""
    sides: Floats
    """-1 on the lower bound, 1 on the upper, and otherwise 0."""
    log_slopes: float
    """Their sum over the values that lie on no bound, up to a constant."""

    @classmethod
    def of(cls, seen: Floats, curve: Curve) -> "_Option":
        column = curve.column
        sides, half = 1.0 * (seen == column.high) - (seen == column.low), column.step / 2
        width = max(half, 1e-7 * float(np.ptp(seen) or 1))
        rises = curve.latent(seen + width) - curve.latent(seen - width)
        log_slopes = float(np.log(np.maximum(rises[sides == 0], 1e-300)).sum())
        return cls(curve, curve.latent(seen - sides * half), sides, log_slopes)

    def regressed(self, design: _Design) -> _Fit:
        """Tobin's regression, by EM."""
        is_open, y, unexplained = self.sides != 0, self.latent.copy(), 0.0
        edges, sides = self.latent[is_open], self.sides[is_open]
        for _ in range(_EM_STEPS if is_open.any() else 1):
            mean = design.seen @ (coefficients := design.inverse @ (y @ design.seen))
            sd = np.sqrt((((y - mean) ** 2).sum() + unexplained) / len(y)) + 1e-6
            log_chances = log_ndtr(z := sides * (mean[is_open] - edges) / sd)
            mills = np.exp(-z * z / 2 - log_chances) / np.sqrt(2 * np.pi)
            y[is_open] = mean[is_open] + sides * sd * mills
            unexplained = sd**2 * np.maximum(1 - mills * (mills + z), 0).sum()
        residuals = (y - mean)[~is_open] / sd
        density = -(residuals @ residuals) / 2 - len(residuals) * np.log(sd)
        return _Fit(float(density + log_chances.sum() + self.log_slopes), y, coefficients, sd)


class _Number(NamedTuple):
    latent_column: int
    is_seen: Bools
    options: list[_Option]

    def design(self, latent: Floats) -> _Design:
        Z = latent.copy()
        Z[:, self.latent_column] = 1.0
        if self.is_seen.sum() <= ROWS_A_PREDICTOR * Z.shape[1]:
            Z = Z[:, [self.latent_column]]
        seen = Z[self.is_seen]
        inverse = np.linalg.inv(seen.T @ seen + 1e-6 * np.eye(Z.shape[1]))
        return _Design(seen, Z[~self.is_seen], inverse)


def _climb(
    numbers: list[_Number], chosen: list[_Option], latent: Floats, rng: np.random.Generator
) -> tuple[float, list[_Option], Floats]:
    """Each column in turn takes its best power given the others, and has its gaps drawn again.
    The first passes keep the `chosen` powers, so that the gaps come to agree with them.
    """
    heights, latent = np.zeros(len(numbers)), latent.copy()
    for number, option in zip(numbers, chosen, strict=True):
        latent[number.is_seen, number.latent_column] = option.latent
    for is_free in _SETTLING_PASSES * [False] + _PASSES * [True]:
        for k, number in enumerate(numbers):
            design, options = number.design(latent), number.options if is_free else [chosen[k]]
            fits = [(option.regressed(design), option) for option in options]
            fit, chosen[k] = max(fits, key=lambda pair: pair[0].log_likelihood)
            heights[k], own = fit.log_likelihood, latent[:, number.latent_column]
            own[number.is_seen] = fit.expected
            own[~number.is_seen] = rng.normal(design.unseen @ fit.coefficients, fit.sd)
    return float(heights.sum()), chosen, latent


def _sample(X: Floats, rng: np.random.Generator) -> Bools:
    """Rows that hold enough values of every column."""
    order, is_chosen = rng.permutation(len(X)), np.zeros(len(X), bool)
    for x in X.T:
        is_chosen[order[~np.isnan(x[order])][:_MOST_VALUES]] = True
    return is_chosen


def joint_powers(
    coding: Coding,
    X: Floats,
    latent: Floats,
    fixed: dict[int, float],
    score_share: float,
    rng: np.random.Generator,
) -> Powers:
    """`latent` is the table as a pilot completed it under `coding`."""
    rows = _sample(X, rng) if len(X) > _MOST_VALUES else np.ones(len(X), bool)

    def option(j: int, power: float, is_scored: bool = False) -> _Option:
        is_seen = ~np.isnan(X[:, j])
        given = X[is_seen, j], coding.links[j].column, power
        curve = Curve.of(*given, score_share) if is_scored else Curve.mixed(*given, 0.0)
        return _Option.of(X[is_seen & rows, j], curve)

    numbers, alone = dict[int, _Number](), []
    for j, (link, span) in enumerate(zip(coding.links, coding.spans, strict=True)):
        if isinstance(link, Curve):
            seen = X[~np.isnan(X[:, j]), j]
            can_bend = seen.min() >= 0 and link.column.kind != "date" and len(np.unique(seen)) > 3
            powers = POWERS if can_bend and j not in fixed else (fixed.get(j, 1.0),)
            options = [option(j, power) for power in powers]
            numbers[j] = _Number(span.start, ~np.isnan(X[rows, j]), options)
            alone.append(options[powers.index(link.power) if link.power in powers else 0])
    starts = alone, [number.options[0] for number in numbers.values()]
    climbs = (_climb(list(numbers.values()), start, latent[rows], rng) for start in starts)
    _, chosen, completed = max(climbs, key=lambda climb: climb[0])
    found = Powers({}, set(fixed))
    for (j, number), plain in zip(numbers.items(), chosen, strict=True):
        design, scored = number.design(completed), option(j, plain.curve.power, is_scored=True)
        found.chosen[j] = plain.curve.power
        if plain.regressed(design).log_likelihood > scored.regressed(design).log_likelihood:
            found.plain.add(j)
    return found
