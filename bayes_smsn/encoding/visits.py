"""A table as subjects who share a schedule of visits."""

import numpy as np
import pandas as pd

from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.files.origin import Origin
from bayes_smsn.regression.repeated import MOST_VISITS
from em_reference.arrays import Bools, Ints
from em_reference.errors import InputError


def visits_of(settled: SettledTable, what: str, rows: Bools | None = None) -> Ints:
    """(n,) each row's visit, numbered in order. Those `rows` are checked on behalf of `what`."""
    grouping = settled.grouping
    if grouping.group is None or grouping.time is None:
        raise InputError(
            f"{what} needs a row for each visit of each subject. Fit the imputer with group= and "
            "time= (--group, --time)."
        )
    frame = settled.table.frame
    name = settled.table.names[grouping.time]
    times = settled.values[:, grouping.time]
    checked = np.arange(len(times)) if rows is None else np.flatnonzero(rows)
    if (count := len(np.unique(times[checked]))) > MOST_VISITS:
        raise InputError(
            f"{what} needs visits that the subjects share, and {name!r} has {count:,} values. The "
            f"limit is {MOST_VISITS}. Give the planned visit as the imputer's time."
        )
    occasions = pd.DataFrame({"group": settled.groups[checked], "time": times[checked]})
    faults = {
        f"has no {name!r}": occasions["time"].isna(),
        f"repeats the {name!r} of another row of its {grouping.group!r}": occasions.duplicated(),
    }
    for fault, is_faulty in faults.items():
        for row in checked[is_faulty][:1]:
            place = Origin.of(frame).place(frame.index[row])
            raise InputError(f"{what} needs one row for a visit, but {place} {fault}.")
    return np.unique(times, return_inverse=True)[1]


def count_with_absent_visits(settled: SettledTable, visits: Ints) -> int:
    """Of the subjects whose rows end before the last visit."""
    last = pd.Series(visits).groupby(settled.groups).max()
    return int((last < visits.max()).sum())
