"""Observed rows that break a declared rule."""

from collections.abc import Iterator

import numpy as np

from bayes_smsn.files.origin import Origin
from bayes_smsn.rules.orders import Order, order_in_words, with_implied
from bayes_smsn.rules.skips import Skip, skip_in_words
from bayes_smsn.table.censoring import Limits
from bayes_smsn.table.column import Column
from bayes_smsn.table.table import Table
from em_reference.arrays import Bools, Floats
from em_reference.errors import InputError

_MOST_NAMED = 10  # rows, in one message


def _breaches(
    X: Floats, limits: Limits, columns: list[Column], orders: list[Order], skips: list[Skip]
) -> Iterator[tuple[str, Bools, str]]:
    for order in with_implied(orders, range(len(columns)), columns):  # any middle may be a gap
        is_low = np.arange(X.shape[1]) == order.low
        rule = order_in_words(order, columns)
        known = np.where(np.isnan(X), np.where(is_low, limits.lower, limits.upper), X)
        yield rule, order.margin(known) < 0, "Correct those cells or empty them."
        is_skipped = np.zeros(len(X), bool)
        for skip in (one for one in skips if set(one.follow_ups) & set(order.members)):
            is_skipped |= ~skip.is_asked(X)
        rows = (order.margin(order.at_widest(X, columns)) < 0) & ~is_skipped
        yield rule, rows, "Their gap cannot keep it within its column's bounds. Give wider bounds."
    for skip in skips:
        rows = skip.is_answered(X, limits.is_censored) & skip.is_skipped(X)
        remedy = "Correct those cells or empty them."
        if not np.nan_to_num(X[rows][:, skip.follow_ups]).any():
            remedy = "They hold 0. Empty them, or leave asked_if out: a rule of zeros is found."
        yield skip_in_words(skip, columns), rows, remedy


def refuse_breaches(table: Table, X: Floats, orders: list[Order], skips: list[Skip]) -> None:
    """`X` has the table's values, with each trait in every row of its group."""
    frame = table.frame
    for rule, rows, remedy in _breaches(X, table.limits, table.columns, orders, skips):
        if count := int(rows.sum()):
            named = ", ".join(map(Origin.of(frame).place, frame.index[rows][:_MOST_NAMED]))
            if count > _MOST_NAMED:
                named += f" and {count - _MOST_NAMED:,} more"
            raise InputError(
                f"It was declared that {rule}, but {count:,} row(s) break that: {named}. {remedy}"
            )
