"""The powers of a table's columns, chosen together as Box and Cox would choose one.

Skewed columns each look best on a log scale, which bends a sum of them. No one column can then
gain by leaving that scale alone, so the search starts from the identity for all as well.

A row that follows another of its group is taken as its difference from that one, which removes the
group's level. Such rows have a regression of their own.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from bayes_smsn.encoding.encoding import Encoding, Variable
from bayes_smsn.encoding.links.curve import POWERS, Curve, log_slope, powered, shift_for
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats, Ints

_SETTLING_PASSES = 2  # in which the gaps come to agree with a start's powers
_SETTLING_PASSES_IN_GROUPS = 12  # since a gap also waits on the gaps next to it
_PASSES = 2  # a second, since the best powers depend on each other
_EM_STEPS = 12  # of Tobin's regression, which need only rank three powers
_MOST_VALUES = 2000  # of each column: more would not change the choice
_ROWS_A_PREDICTOR = 4  # with fewer, a regression would fit any power
_FIRST = -1
"""In place of the row before, for a group's first."""


def power_alone(seen: Floats, column: Column) -> float:
    """The one under which a column by itself is most likely to be normal."""
    x = seen[seen > column.low] if column.step < 1 else seen
    if seen.min() < 0 or column.kind == "date" or len(np.unique(x)) < 3:
        return 1.0
    shift = shift_for(seen, column)

    def log_likelihood(power: float) -> float:
        spread = powered(x, power, shift).std()
        return float(log_slope(x, power, shift).mean() - np.log(spread + 1e-300))

    return max(POWERS, key=log_likelihood)


class Powers(NamedTuple):
    chosen: dict[Variable, float]
    unscored: set[Variable]
    """Those whose tie to the others normal scores would bend."""


class _Stratum(NamedTuple):
    """Rows that share one regression: the groups' first, or those that follow."""

    rows: Ints
    """Those with a value."""
    before: Ints
    """For each, the row with an exact value that it follows, or `_FIRST`."""
    gaps: Ints
    """Each stands once for every row next to it in its group."""
    neighbours: Ints
    """Those rows, or `_FIRST`."""

    @classmethod
    def of_first(cls, rows: Ints, gaps: Ints) -> "_Stratum":
        return cls(rows, np.full(len(rows), _FIRST), gaps, np.full(len(gaps), _FIRST))


def _less_those_before(values: Floats, rows: Ints, before: Ints) -> Floats:
    return values[rows] if (before == _FIRST).all() else values[rows] - values[before]


def _last_before(can_lead: Bools, groups: Ints) -> Ints:
    """For each row, the last earlier one of its group that `can_lead`, or `_FIRST`."""
    latest = np.maximum.accumulate(np.where(can_lead, np.arange(len(groups)), _FIRST))
    before = np.r_[_FIRST, latest[:-1]]
    return np.where(groups[before] == groups, before, _FIRST)


def _strata(is_seen: Bools, is_exact: Bools, is_gap: Bools, groups: Ints) -> list[_Stratum]:
    """A value on a bound does not tell its group's level, so no row is set against it."""
    rows = np.flatnonzero(is_seen)
    before = _last_before(is_exact, groups)[rows]
    follows = before != _FIRST
    if follows.sum() < _ROWS_A_PREDICTOR:
        return [_Stratum.of_first(rows, np.flatnonzero(is_gap))]
    earlier = np.flatnonzero(np.diff(groups) == 0)
    either = np.r_[earlier, earlier + 1]
    other = np.r_[earlier + 1, earlier]
    gaps = either[is_gap[either]]
    lone_gaps = np.setdiff1d(np.flatnonzero(is_gap), gaps)
    following = _Stratum(rows[follows], before[follows], gaps, other[is_gap[either]])
    return [_Stratum.of_first(rows[~follows], lone_gaps), following]


class _Design(NamedTuple):
    """The other latent columns and an intercept, in a stratum's rows and in its gaps."""

    stratum: _Stratum
    seen: Floats
    unseen: Floats
    inverse: Floats
    """Of the products of `seen`."""

    @classmethod
    def of(cls, stratum: _Stratum, latent: Floats, column: int) -> "_Design":
        seen = _less_those_before(latent, stratum.rows, stratum.before)
        unseen = _less_those_before(latent, stratum.gaps, stratum.neighbours)
        seen[:, column] = 1.0
        unseen[:, column] = np.sign(stratum.gaps - stratum.neighbours)  # a drift has a direction
        if len(seen) <= _ROWS_A_PREDICTOR * latent.shape[1]:
            seen = seen[:, [column]]
            unseen = unseen[:, [column]]
        inverse = np.linalg.inv(seen.T @ seen + 1e-6 * np.eye(seen.shape[1]))
        return cls(stratum, seen, unseen, inverse)


class _Fit(NamedTuple):
    log_likelihood: float
    expected: Floats
    """The latent value in each of the stratum's rows."""
    coefficients: Floats
    sd: float


class _Option(NamedTuple):
    """One curve for a column's values. The arrays have every row, with NaN for a gap."""

    curve: Curve
    latent: Floats
    """Of a value on a bound, the end of its open interval."""
    sides: Floats
    """-1 on the lower bound, 1 on the upper, and otherwise 0."""
    log_slopes: Floats
    """Up to a constant."""

    @classmethod
    def of(cls, x: Floats, curve: Curve) -> "_Option":
        column = curve.column
        sides = 1.0 * (x == column.high) - (x == column.low)
        half = column.step / 2
        width = max(half, 1e-7 * float(np.ptp(x[~np.isnan(x)]) or 1))
        rises = curve.latent(x + width) - curve.latent(x - width)
        return cls(curve, curve.latent(x - sides * half), sides, np.log(np.maximum(rises, 1e-300)))

    def regressed(self, design: _Design) -> _Fit:
        """Tobin's regression, by EM."""
        rows = design.stratum.rows
        y = _less_those_before(self.latent, rows, design.stratum.before)
        offset = self.latent[rows] - y
        is_open = self.sides[rows] != 0
        edges = y[is_open]
        sides = self.sides[rows][is_open]
        unexplained = 0.0
        for _ in range(_EM_STEPS if is_open.any() else 1):
            coefficients = design.inverse @ (y @ design.seen)
            mean = design.seen @ coefficients
            sd = np.sqrt((((y - mean) ** 2).sum() + unexplained) / len(y)) + 1e-6
            z = sides * (mean[is_open] - edges) / sd
            log_chances = log_ndtr(z)
            mills = np.exp(-z * z / 2 - log_chances) / np.sqrt(2 * np.pi)
            y[is_open] = mean[is_open] + sides * sd * mills
            unexplained = sd**2 * np.maximum(1 - mills * (mills + z), 0).sum()
        residuals = (y - mean)[~is_open] / sd
        density = -(residuals @ residuals) / 2 - len(residuals) * np.log(sd)
        total = density + log_chances.sum() + self.log_slopes[rows][~is_open].sum()
        return _Fit(float(total), y + offset, coefficients, sd)


class _Number(NamedTuple):
    variable: Variable
    strata: list[_Stratum]
    options: list[_Option]

    def designs(self, latent: Floats) -> list[_Design]:
        return [_Design.of(one, latent, self.variable.span.start) for one in self.strata]

    def place(self, option: _Option, latent: Floats) -> None:
        is_seen = ~np.isnan(option.latent)
        latent[is_seen, self.variable.span.start] = option.latent[is_seen]


def _log_likelihood(fits: list[_Fit]) -> float:
    return sum(fit.log_likelihood for fit in fits)


def _redraw(own: Floats, design: _Design, fit: _Fit, rng: np.random.Generator) -> None:
    """A stratum's cells of one latent column. A gap between two rows is drawn given both."""
    stratum = design.stratum
    own[stratum.rows] = fit.expected
    offset = np.where(stratum.neighbours == _FIRST, 0.0, own[stratum.neighbours])
    predictions = offset + design.unseen @ fit.coefficients
    gaps, gap_of, counts = np.unique(stratum.gaps, return_inverse=True, return_counts=True)
    own[gaps] = rng.normal(np.bincount(gap_of, predictions) / counts, fit.sd / np.sqrt(counts))


def _climb(
    numbers: list[_Number], chosen: list[_Option], latent: Floats, rng: np.random.Generator
) -> tuple[float, list[_Option], Floats]:
    """Each column in turn takes its best power given the others, and has its gaps drawn again."""
    heights = np.zeros(len(numbers))
    latent = latent.copy()
    for number, option in zip(numbers, chosen, strict=True):
        number.place(option, latent)
    has_groups = any(len(number.strata) > 1 for number in numbers)
    n_settling = _SETTLING_PASSES_IN_GROUPS if has_groups else _SETTLING_PASSES
    for step in range(n_settling + _PASSES):
        for k, number in enumerate(numbers):
            designs = number.designs(latent)
            options = [chosen[k]] if step < n_settling else number.options
            tried = [(list(map(option.regressed, designs)), option) for option in options]
            fits, chosen[k] = max(tried, key=lambda pair: _log_likelihood(pair[0]))
            heights[k] = _log_likelihood(fits)
            number.place(chosen[k], latent)
            for design, fit in zip(designs, fits, strict=True):
                _redraw(latent[:, number.variable.span.start], design, fit, rng)
    return float(heights.sum()), chosen, latent


def _sample(is_seen: Bools, groups: Ints, rng: np.random.Generator) -> Bools:
    """Whole groups that hold enough values of every column."""
    if len(groups) <= _MOST_VALUES:
        return np.ones(len(groups), bool)
    order = rng.permutation(len(groups))
    is_chosen = np.zeros(len(groups), bool)
    first_places = np.full(groups.max() + 1, len(groups))
    np.minimum.at(first_places, groups[order], np.arange(len(groups)))
    order = np.argsort(first_places[groups], kind="stable")
    for has_value in is_seen.T:
        is_chosen[order[has_value[order]][:_MOST_VALUES]] = True
    return is_chosen


def _powers_to_try(variable: Variable, seen: Floats, fixed: dict[int, float]) -> tuple[float, ...]:
    if variable.source in fixed:
        return (fixed[variable.source],)
    can_bend = seen.min() >= 0 and variable.column.kind != "date" and len(np.unique(seen)) > 3
    return POWERS if can_bend else (1.0,)


def joint_powers(
    encoding: Encoding,
    X: Floats,
    once: Floats,
    groups: Ints,
    latent: Floats,
    score_share: float,
    rng: np.random.Generator,
) -> Powers:
    """For settled values `X`, whose rows are in order within their `groups`. `once` has each trait
    in one row of its group, and `latent` is the table as a pilot completed it under `encoding`.
    """
    rules = encoding.roles.rules
    fixed = rules.linear_powers
    rows = _sample(~np.isnan(once[:, rules.modelled]), groups, rng)

    def option(variable: Variable, power: float, is_scored: bool = False) -> _Option:
        x = once[:, variable.source]
        given = x[~np.isnan(x)], variable.column, power
        curve = Curve.of(*given, score_share) if is_scored else Curve.mixed(*given, 0.0)
        return _Option.of(X[rows, variable.source], curve)

    numbers = []
    alone = []
    for variable in encoding.variables:
        if isinstance(link := variable.link, Curve):
            is_seen = ~np.isnan(once[:, variable.source])
            powers = _powers_to_try(variable, once[is_seen, variable.source], fixed)
            options = [option(variable, power) for power in powers]
            is_redrawn = ~is_seen[rows] & (not variable.is_trait)  # a trait keeps the pilot's
            is_exact = is_seen[rows] & (options[0].sides == 0)
            strata = _strata(is_seen[rows], is_exact, is_redrawn, groups[rows])
            numbers.append(_Number(variable, strata, options))
            alone.append(options[powers.index(link.power) if link.power in powers else 0])
    straight = [number.options[0] for number in numbers]
    climbs = (_climb(numbers, start, latent[rows], rng) for start in (alone, straight))
    _, chosen, completed = max(climbs, key=lambda climb: climb[0])

    found = Powers({}, set())
    for number, plain in zip(numbers, chosen, strict=True):
        variable = number.variable
        designs = number.designs(completed)
        scored = option(variable, plain.curve.power, is_scored=True)
        heights = [_log_likelihood(list(map(one.regressed, designs))) for one in (plain, scored)]
        found.chosen[variable] = plain.curve.power
        if variable.source in fixed or heights[0] > heights[1]:
            found.unscored.add(variable)
    return found
