"""Whether some columns satisfy one equation, exactly or up to their rounding."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_smsn.rules.equations import error_on_scale, on_scale, round_offs_of
from bayes_smsn.rules.evidence import thinned
from bayes_smsn.table.clocks import SECONDS, is_clock
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats

_SPARE_ROWS = 12  # distinct ones, beyond those that any coefficients would fit
_ROWS_FITTED = 600  # the line is then tested on every row
_MOST_EXCEPTIONS = 0.01  # of the rows, which may be mistyped
_LARGEST_ROUNDING = 0.3  # its standard deviation, over that of a term
_SLIGHT_ROUNDING = 0.015  # likewise
_COLLINEAR = 1e-6  # the least singular value that is more than round-off, over the largest
_PERIODS = (7.0, 30.4375, 365.25)  # days
_MARGIN = 1.001  # so that round-off cannot exclude the largest observed miss
_LENIENCE = 1.25  # a miss, over what rounding once can do
_LENIENCE_IF_SLIGHT = 2.0  # so that a value may have been rounded twice


class Line(NamedTuple):
    coefficients: Floats
    constant: float
    steps: Floats
    """How far rounding may have moved each member."""
    is_telling: bool = True
    """Whether every term varies by much more than that, or than round-off."""
    room: float = 1.0
    """How many times larger the steps could be, and still be due to rounding."""


def _plainest(value: float, error: float) -> float:
    """The number within `error` that has the fewest digits."""
    tried = (0.0, *(float(f"{value:.{digits}g}") for digits in range(1, 13)))
    return next((one for one in tried if abs(one - value) <= error), value)


def _candidates(fitted: Floats, Y: Floats, logged: bool) -> Iterator[tuple[Floats, float]]:
    """Whole coefficients and a plain constant first, since most true equations have them."""
    ratios = fitted / max(np.abs(fitted).min(), 1e-12)
    if np.abs(ratios - ratios.round()).max() < 0.1 and np.abs(ratios).max() < 1e6:
        sums = Y @ ratios.round()
        mean = sums.mean()
        error = 4 * sums.std() / np.sqrt(len(Y)) + 1e-12 * abs(mean)
        if logged and abs(mean) < 100:
            size = np.exp(abs(mean))
            yield ratios.round(), np.sign(mean) * np.log(_plainest(size, size * error) or size)
        elif not logged:
            yield ratios.round(), _plainest(mean, error)
        yield ratios.round(), mean
    yield fitted, (Y @ fitted).mean()


def _periods(Y: Floats, columns: list[Column]) -> Iterator[tuple[Floats, float]]:
    """Weeks, months or years between two dates: completed, rounded or begun."""
    is_date = np.array([c.kind == "date" and not is_clock(c.date_format) for c in columns])
    if len(columns) != 3 or is_date.sum() != 2:
        return
    days = np.array([SECONDS[column.date_unit] / SECONDS["D"] for column in columns]) * is_date
    days[is_date.argmax()] *= -1
    days *= np.sign(Y.mean(axis=0) @ days)
    for period in _PERIODS:
        coefficients = days / period - ~is_date
        half = columns[is_date.argmin()].step / 2
        yield from ((coefficients, constant) for constant in (half, 0.0, -half))


def _regression(Y: Floats) -> tuple[Floats, Bools] | None:
    """Of the first column on the rest, with the rows that it rests on."""
    centre = Y.mean(axis=0)
    spread = Y.std(axis=0)
    kept = np.ones(len(Y), bool)
    if not spread.all():
        return None
    design = np.column_stack([np.ones(len(Y)), ((Y - centre) / spread)[:, 1:]])
    for _ in range(3):  # a few mistyped rows must not hide it
        solution, _, rank, _ = np.linalg.lstsq(
            design[kept], Y[kept, 0] - centre[0], rcond=_COLLINEAR
        )
        miss = np.abs(Y[:, 0] - centre[0] - design @ solution)
        kept = miss <= np.quantile(miss, 1 - _MOST_EXCEPTIONS, method="higher")
    return (np.r_[1.0, -solution[1:] / spread[1:]], kept) if rank == Y.shape[1] else None


def _within_rounding(
    line: Line, X: Floats, miss: Floats, kept: Bools, columns: list[Column], logged: bool
) -> Iterator[tuple[float, Line]]:
    """With its typical slack, if one member's rounding explains the misses, or that of all."""
    sizes = np.abs(line.coefficients)
    halves = np.array([column.step / 2 for column in columns])
    spreads = sizes * on_scale(X, logged).std(axis=0)
    has_dates = sum(column.kind == "date" for column in columns) > 1
    for steps in filter(np.any, (*np.diag(halves), halves)):
        parts = error_on_scale(steps, X, logged) * sizes
        slack = parts.sum(axis=1)
        sd = np.sqrt((parts**2).sum(axis=1) / 3)
        if not 0 < (noise := np.median(sd)) < _LARGEST_ROUNDING * spreads[0]:
            continue
        # Days between two instants are counted by the calendar, which rounds both.
        is_slight = has_dates or noise < _SLIGHT_ROUNDING * spreads.min()
        most = _LENIENCE_IF_SLIGHT if is_slight else _LENIENCE
        shares = miss / slack
        if shares[kept].max() <= most and np.mean((miss / sd)[kept] ** 2) <= most**2:
            finest = np.median(parts[:, steps > 0] / slack[:, None], axis=0).min()
            share = max(shares[shares <= most].max(), finest) * _MARGIN
            is_telling = noise < _LARGEST_ROUNDING * spreads.min()
            yield (
                share * np.median(slack),
                line._replace(steps=share * steps, is_telling=is_telling, room=most / share),
            )


def _round_off_errors(X: Floats, columns: list[Column], logged: bool) -> Floats:
    offs = round_offs_of(columns, X)
    return error_on_scale(offs * np.abs(X), X, logged) + offs * on_scale(X, logged).std(axis=0)


def _misses(line: Line, Y: Floats, errors: Floats) -> Floats:
    """By how much each row misses the line, beyond round-off."""
    miss = np.abs(Y @ line.coefficients - line.constant)
    return np.asarray((miss - errors @ np.abs(line.coefficients)).clip(min=0))


def confirmed(line: Line, X: Floats, columns: list[Column], logged: bool) -> Line | None:
    """A line that was fitted to some rows, if it holds in all of these but a few mistyped ones.
    It then allows for the largest rounding that any of them shows.
    """
    members = np.flatnonzero(line.coefficients)
    own = Line(line.coefficients[members], line.constant, line.steps[members])
    columns = [columns[j] for j in members]
    X = X[:, members]
    X = X[~np.isnan(X).any(axis=1)]
    miss = _misses(own, on_scale(X, logged), _round_off_errors(X, columns, logged))
    if own.steps.any():
        shares = miss / (error_on_scale(own.steps, X, logged) @ np.abs(own.coefficients))
        is_broken = shares > max(line.room, 1.0)
        largest = shares[~is_broken].max(initial=0.0)
        if largest > 1:
            line = line._replace(steps=line.steps * largest * _MARGIN)
    else:
        is_broken = miss > 0
    return line if is_broken.mean() <= _MOST_EXCEPTIONS else None


def fit_line(X: Floats, columns: list[Column], logged: bool) -> Line | None:
    """The equation that gives the first column from the rest."""
    X = thinned(X[~np.isnan(X).any(axis=1)], _ROWS_FITTED)
    if len(X) < X.shape[1] + _SPARE_ROWS or not (found := _regression(Y := on_scale(X, logged))):
        return None
    fitted, kept = found
    errors = _round_off_errors(X, columns, logged)
    rounded = []
    line = None
    periods = list(_periods(Y, columns))
    for rank, (coefficients, constant) in enumerate(
        [*periods, *_candidates(fitted, Y[kept], logged)]
    ):
        tried = Line(coefficients, float(constant), 0 * coefficients)
        miss = _misses(tried, Y, errors)
        if not miss[kept].any():
            sizes = np.abs(coefficients)
            least_spread = (sizes * Y.std(axis=0)).min()
            is_telling = np.median(errors @ sizes) < _LARGEST_ROUNDING * least_spread
            line = tried._replace(is_telling=bool(is_telling))
            break
        options = _within_rounding(tried, X, miss, kept, columns, logged)
        if rank < len(periods):  # its coefficients are not fitted, so each term is sure
            rounded += [(0, slack, one._replace(is_telling=True)) for slack, one in options]
        else:
            rounded += [(rank, slack, one) for slack, one in options]
    if rounded and not line:
        line = min(rounded, key=lambda option: option[:2])[2]
    return line if line and len(np.unique(X[kept], axis=0)) >= X.shape[1] + _SPARE_ROWS else None
