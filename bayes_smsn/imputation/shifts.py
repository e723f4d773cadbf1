"""Imputed values moved by a stated amount, to see what gaps that are not at random would do."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import expit, logit

from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.encoding.visits import count_with_absent_visits, visits_of
from bayes_smsn.imputation.reference import Departures, Reference
from bayes_smsn.imputation.row_draws import ChainPrediction, ChainRows
from bayes_smsn.rules.row_rules import RowRules
from bayes_smsn.rules.skips import Skip
from bayes_smsn.sampling.memory import check_copies
from bayes_smsn.sampling.streams import Key, Stream, stream
from bayes_smsn.table.column import Column
from bayes_smsn.table.dates import shift_unit
from bayes_smsn.table.doubts import warn_of
from bayes_smsn.table.frame_columns import listed
from bayes_smsn.table.subsets import Selector, Where, in_words
from em_reference.arrays import Bools, Floats
from em_reference.errors import InputError
from em_reference.parallel import serial_blas

_SURE = 1e-3  # less than one of the draws, so that every gap has log odds


@dataclass(frozen=True)
class Shift:
    """Move a column's imputed values, and leave its observed ones alone.

    The values stay possible: within the column's bounds, and at its precision. Other gaps keep
    their draws, but for those that a rule ties to this column.

    Parameters
    ----------
    column : its name.
    by : in the column's units. For yes/no it is in log odds of the second level, for ordered
        labels in levels, for dates in days, and for times and durations in minutes.
    where : maps columns to a value or a list of values. Only rows that match all are moved.

    Examples
    --------
    >>> worse = bs.Shift("score", by=3, where={"arm": "drug"})
    >>> worse.by
    3
    """

    column: Any
    by: float
    where: Where = None

    def __post_init__(self) -> None:
        if isinstance(self.by, bool) or not (isinstance(self.by, Real) and math.isfinite(self.by)):
            raise InputError(f"A shift must be by a finite number, not {self.by!r}.")


Departure = Shift | Reference
"""From missing at random."""


def unit_of(column: Column) -> str:
    if len(column.levels) == 2:
        level = column.levels[1]
        return f"log odds of {level:g}" if isinstance(level, float) else f"log odds of {level}"
    if column.kind == "date":
        return shift_unit(column)[0]
    return "levels" if column.is_labelled else "units"


def described(shift: Departure, settled: SettledTable) -> str:
    if isinstance(shift, Reference):
        return Departures(shift, settled).described()
    table = settled.table
    unit = unit_of(table.columns[table.names.index(shift.column)])
    rows = f" where {in_words(shift.where)}" if shift.where else ""
    return f"the imputed values of {shift.column}{rows} were shifted by {shift.by:+g} {unit}"


def _rows_of_reference(reference: Reference, settled: SettledTable) -> Bools:
    table = settled.table
    rows = Departures(reference, settled).rows
    rows &= Selector.checked(table, reference.where, "where").rows(table.raw, with_gaps=True)
    n_absent = count_with_absent_visits(settled, visits_of(settled, "A Reference"))
    absent = (
        f"The rows of {n_absent:,} subject(s) end before the last visit, and absent rows are not "
        "imputed. Add a row for each visit, with its gaps empty, and fit the imputer again."
    )
    if not rows.any():
        hint = f" {absent}" if n_absent else ""
        raise InputError(
            f"Column {reference.column!r} has no gap after a last visit outside the reference "
            f"arm.{hint}"
        )
    warn_of([absent] if n_absent else [])
    return rows


def _check_references(references: list[Reference], settled: SettledTable) -> None:
    moved: dict[Any, Bools] = {}
    for reference in references:
        rows = _rows_of_reference(reference, settled)
        if (rows & moved.get(reference.column, False)).any():
            raise InputError(f"Two references move the same gaps of {reference.column!r}.")
        moved[reference.column] = rows | moved.get(reference.column, False)


def checked_shifts(given: Any, settled: SettledTable, is_own: bool = True) -> list[Departure]:
    """Against the fitted table. Unless it `is_own` rows that are to move, it need have no gaps."""
    table = settled.table
    if given is None:
        return []
    shifts = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(one, Departure) for one in shifts):
        raise InputError(f"shift must be a Shift, a Reference or a list of them, not {given!r}.")
    references = [one for one in shifts if isinstance(one, Reference)]
    if references and not is_own:
        raise InputError("A Reference is for the rows of the trial itself, and not for new ones.")
    _check_references(references, settled)
    for shift in (one for one in shifts if isinstance(one, Shift)):
        j = table.names.index(*listed([shift.column], table.names, "The shift"))
        if table.columns[j].kind == "nominal" and len(table.columns[j].levels) > 2:
            raise InputError(f"The levels of {shift.column!r} have no order, so it has no shift.")
        rows = Selector.checked(table, shift.where, "where").rows(table.raw, with_gaps=True)
        if is_own and not (rows & settled.is_open[:, j]).any():
            place = f" where {in_words(shift.where)}" if shift.where else ""
            raise InputError(f"Column {shift.column!r} has no gap to shift{place}.")
    return shifts


def _moved(column: Column, x: Floats, by: Floats | float, luck: Floats) -> Floats:
    """Between two possible values the choice is random, so that the mean moves by `by`."""
    x = x + by * (shift_unit(column)[1] if column.kind == "date" else 1)
    if column.levels:
        places = np.interp(x, column.support, np.arange(len(column.levels)))
        return np.asarray(column.support[np.floor(places + luck).astype(int)])
    return column.nearest(x + (luck - 0.5) * column.step)


def _flipped(column: Column, x: Floats, by: float, chances: Floats, luck: Floats) -> Floats:
    """So many draws change level that each gap's log odds move by `by`."""
    chances = chances.clip(_SURE, 1 - _SURE)
    after = expit(logit(chances) + by)
    stays = (1 - after) / (1 - chances) if by > 0 else after / chances
    return np.where(luck > stays, column.support[int(by > 0)], x)


class _Mover:
    def __init__(self, source: ChainRows, shift: Departure) -> None:
        self._table = table = source.table
        self.j = source.fitted.table.names.index(shift.column)
        self._selector = Selector(table, shift.where, "where")
        self._free = source.settled.is_open[:, self.j]
        self._by = shift.by if isinstance(shift, Shift) else Departures(shift, source.settled)
        if isinstance(self._by, Departures):
            self._free = self._by.rows
        is_trait = self.j in source.settled.grouping.traits
        self._units = source.settled.groups_of(self.j) if is_trait else np.arange(len(table.raw))
        self._chances = np.zeros(len(table.raw))
        if len(table.columns[self.j].levels) == 2:
            self._chances[table.is_gap[:, self.j]] = source.level_shares[self.j][:, 1]

    def move(self, X: Floats, drawn: Floats, rng: np.random.Generator) -> Bools:
        """In one completed table, which was `drawn` before any shift. Return the rows."""
        column = self._table.columns[self.j]
        j = self.j
        rows = self._free & np.isin(self._units, self._units[self._selector.rows(drawn)])
        luck = rng.uniform(1e-9, 1 - 1e-9, self._units.max() + 1)[self._units[rows]]
        if isinstance(self._by, Departures):
            X[rows, j] = _moved(column, X[rows, j], self._by.amounts(drawn, rng)[rows], luck)
        elif len(column.levels) == 2:
            X[rows, j] = _flipped(column, X[rows, j], self._by, self._chances[rows], luck)
        else:
            X[rows, j] = _moved(column, X[rows, j], self._by, luck)
        X[rows, j] = X[rows, j].clip(*self._table.limits.at((rows, j)))
        return rows


def _keep_rules(row_rules: RowRules, drawn: Floats, X: Floats, moved: Bools) -> None:
    """Tied gaps follow. A moved cell gives way only where they cannot."""
    rules = row_rules.rules
    rows = moved.any(axis=1)
    p = X.shape[1]
    part = rules.with_one_hot_levels(drawn[rows])
    stays = rules.widened(moved[rows], False)
    for skip in (one for one in rules.of(Skip) if one.holds_zero):  # a skipped 0 is not shifted
        stays[:, skip.follow_ups] &= skip.is_asked(part)[:, None]
    part[stays] = rules.widened(X[rows], np.nan)[stays]
    row_rules.take(rows).impose(part[None], stays)
    X[rows] = part[:, :p]


@serial_blas()
def shifted(source: ChainRows, draws: Floats, shifts: list[Departure], key: Key) -> Floats:
    """For (m, gaps) draws. The random numbers do not depend on how far they are moved."""
    table = source.table
    out = draws.copy()
    if not shifts or not draws.size:
        return draws
    movers = [_Mover(source, shift) for shift in shifts]
    is_tied = bool(source.settled.rules.every)
    n_moved, n_held = np.zeros((2, len(table.names)))
    for k, line in enumerate(out):
        drawn = table.raw.copy()
        moved = np.zeros(table.raw.shape, bool)
        drawn[table.gaps] = line
        rng = stream(source.seed, Stream.SHIFTS, *key, k)
        X = drawn.copy()
        for mover in movers:
            moved[:, mover.j] |= mover.move(X, drawn, rng)
        if is_tied and (moved := moved & (drawn != X)).any():
            wanted = X.copy()
            _keep_rules(source.row_rules, drawn, X, moved)
            n_moved += moved.sum(axis=0)
            n_held += (moved & (wanted != X)).sum(axis=0)
        line[:] = X[table.gaps]
    warn_of(
        [
            f"Rules between columns held back most of the shifted values of {table.names[j]!r}, "
            "so they moved by less than was asked."
            for j in np.flatnonzero(2 * n_held > n_moved)
        ]
    )
    return out


def shifted_tables(
    prediction: ChainPrediction, m: int, key: Key, shifts: list[Departure]
) -> list[Any]:
    source = prediction.source
    check_copies(m, source.table.frame.size)
    draws = shifted(source, source.gap_draws(m, key), shifts, key)
    return list(map(prediction.completed, draws))
