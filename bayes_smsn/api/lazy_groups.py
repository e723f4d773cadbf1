"""Answers for a Dask DataFrame whose groups may span its partitions.

Rows are numbered by partition and position. Those of spanning groups are answered in one task,
and each partition takes its share of that answer.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.groups.partitions import belongs_to, group_sizes, spanning_groups

_ROWS_A_PARTITION = 2**40
Answer = Callable[[pd.DataFrame], pd.DataFrame]


def _numbered(part: pd.DataFrame, number: int) -> pd.DataFrame:
    return part.set_axis(number * _ROWS_A_PARTITION + np.arange(len(part)))


def _borrowed(part: pd.DataFrame, number: int, group: Any, spanning: pd.Index) -> pd.DataFrame:
    return _numbered(part, number)[belongs_to(part, group, spanning)]


def _together(parts: list[pd.DataFrame], answer: Answer) -> pd.DataFrame:
    return answer(pd.concat(parts))


def _joined(
    part: pd.DataFrame,
    number: int,
    group: Any,
    spanning: pd.Index,
    answer: Answer,
    shared: pd.DataFrame,
) -> pd.DataFrame:
    own = answer(_numbered(part, number)[~belongs_to(part, group, spanning)])
    shared = shared[shared.index.to_numpy(np.int64) // _ROWS_A_PARTITION == number]
    lines = pd.concat([one for one in (own, shared) if len(one)] or [own]).sort_index(kind="stable")
    return lines.set_axis(part.index[lines.index.to_numpy(np.int64) % _ROWS_A_PARTITION])


def map_whole_groups(frame: Any, group: Any, answer: Any, meta: pd.DataFrame) -> Any:
    """Like `map_partitions`, for a delayed `answer` whose lines are indexed by their rows."""
    import dask.dataframe as dd
    from dask import delayed

    parts = frame.to_delayed()
    remedy = f"Call shuffle(on={group!r}) on the frame first"
    labels = parts if group is None else frame[[group]].to_delayed()
    sizes = [delayed(group_sizes)(part, group) for part in labels]
    spanning = delayed(spanning_groups)(sizes, group, len(frame.columns), remedy)
    borrowed = [delayed(_borrowed)(part, k, group, spanning) for k, part in enumerate(parts)]
    shared = delayed(_together)(borrowed, answer)
    done = [
        delayed(_joined)(part, k, group, spanning, answer, shared) for k, part in enumerate(parts)
    ]
    divisions = frame.divisions if frame.known_divisions else None
    return dd.from_delayed(done, meta, divisions, verify_meta=False)
