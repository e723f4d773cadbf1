"""Answers for a Dask DataFrame. Each partition is answered as a batch of new rows would be."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.api.lazy_groups import map_whole_groups
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.table.frames import matching_columns
from bayes_smsn.table.partitioned import completed_dtypes, with_dtypes
from em_reference.errors import InputError
from em_reference.parallel import limit_cores


def _run(frame: pd.DataFrame, answer: Callable[[pd.DataFrame], Any], empty: Any) -> Any:
    with limit_cores(1):  # Dask shares out the cores
        return answer(frame) if len(frame) else empty


def _stacked(answer: Callable[..., Any], dtypes: dict[Any, Any], frame: pd.DataFrame) -> Any:
    """Each row's versions follow each other."""
    stacked = pd.concat([with_dtypes(table, dtypes) for table in answer(frame)])
    return stacked.iloc[np.arange(len(stacked)).reshape(-1, len(frame)).T.ravel()]


def _share(stacked: pd.DataFrame, k: int, m: int) -> pd.DataFrame:
    return stacked.iloc[k::m]


def _by_its_rows(answer: Callable[..., Any], frame: pd.DataFrame) -> pd.DataFrame:
    return answer(frame).set_index("row")


def _with_rows(lines: pd.DataFrame, dtypes: dict[str, Any]) -> pd.DataFrame:
    return lines.set_axis(lines.index.to_flat_index()).reset_index(names="row").astype(dtypes)


class LazyRows:
    """Each `answer` takes one partition, and must hold no large table."""

    def __init__(self, frame: Any, settled: SettledTable) -> None:
        if frame.ndim != 2:
            raise InputError("New rows must be a Dask DataFrame. Call to_frame() on a Series.")
        self._frame = frame
        self._empty = frame._meta
        self._columns = settled.table.columns
        matching_columns(self._empty, "pandas", self._empty, settled.needed_of(self._empty))
        names = settled.grouping.names
        present = [name for name in names if name in self._empty.columns]
        self._group = present[-1] if present else None
        is_grouped = bool(settled.grouping) and bool(present or not names)
        self._may_span = is_grouped and frame.npartitions > 1

    def _map(self, answer: Callable[[pd.DataFrame], Any], empty: Any) -> Any:
        """For an `answer` whose lines are indexed by their rows."""
        import dask

        once = dask.delayed(partial(_run, answer=answer, empty=empty), pure=False, traverse=False)
        if self._may_span:
            return map_whole_groups(self._frame, self._group, once, empty)
        return self._frame.map_partitions(_call, once, meta=empty, enforce_metadata=False)

    def by_row(self, answer: Callable[[pd.DataFrame], Any], empty: Any) -> Any:
        """For answers on the rows' own index, with the columns or the name of `empty`."""
        return self._map(answer, empty.iloc[:0].set_axis(self._empty.index))

    def tables(self, answer: Callable[[pd.DataFrame], list[pd.DataFrame]], m: int) -> list[Any]:
        """For `m` completed tables, which are drawn together."""
        dtypes = completed_dtypes(self._empty, self._columns)
        empty = with_dtypes(self._empty, dtypes)
        stacked = self._map(partial(_stacked, answer, dtypes), empty)
        options = {"meta": empty, "enforce_metadata": False}
        return [stacked.map_partitions(_share, k, m, **options) for k in range(m)]

    def intervals(self, answer: Callable[[pd.DataFrame], pd.DataFrame]) -> Any:
        has_dates = any(one.kind == "date" for one in self._columns)
        names = pd.Index([one.name for one in self._columns], tupleize_cols=False)
        dtypes = {"row": self._empty.index.to_flat_index().dtype, "column": names.dtype}
        dtypes |= {"column": "string"} if names.inferred_type == "string" else {}
        dtypes |= dict.fromkeys(("median", "lower", "upper"), object if has_dates else float)
        empty = pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in dtypes.items()})
        lines = self.by_row(partial(_by_its_rows, answer), empty.drop(columns="row"))
        options = {"meta": empty, "enforce_metadata": False, "clear_divisions": True}
        return lines.map_partitions(_with_rows, dtypes, **options)


def _call(frame: pd.DataFrame, function: Callable[[pd.DataFrame], Any]) -> Any:
    return function(frame)
