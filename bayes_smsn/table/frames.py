"""Whatever holds a table, as a pandas frame."""

import os
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayes_smsn.files import size_limits
from bayes_smsn.files.reading import check_unique, read_table, with_floats_for_decimals
from em_reference.checks import as_matrix
from em_reference.errors import InputError

Container = Literal["pandas", "polars", "array", "vector"]


def is_dask_frame(data: Any) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "map_partitions")


def as_frame(data: Any, width: int | None = None) -> tuple[pd.DataFrame, Container]:
    kind: Container = "pandas"
    if isinstance(data, str | os.PathLike):
        frame = read_table(data)
    elif isinstance(data, pd.DataFrame | pd.Series):
        frame = data.to_frame() if isinstance(data, pd.Series) else data.copy()
    elif isinstance(data, dict):
        frame = pd.DataFrame(data)
    elif type(data).__module__.startswith("polars") and hasattr(data, "collect"):
        raise InputError("A lazy frame holds no values yet. Call its collect() first.")
    elif type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        frame = data.to_pandas(use_pyarrow_extension_array=True)
        kind = "polars"
    else:
        is_row = width not in (None, 1) and np.ndim(data) == 1
        matrix = as_matrix(np.reshape(data, (1, -1)) if is_row else data)
        size_limits.check_shape(*matrix.shape)
        kind = "vector" if np.ndim(data) == 1 and not is_row else "array"
        frame = pd.DataFrame(matrix, copy=True)
    size_limits.check_shape(*frame.shape)
    check_unique(frame.columns)
    return with_floats_for_decimals(frame) if kind == "pandas" else frame, kind


def as_new_rows(
    data: Any, fitted: pd.DataFrame, columns: list[Any]
) -> tuple[pd.DataFrame, Container]:
    """The same, where a dict of single values, or a Series indexed by the `columns`, is one row."""
    if isinstance(data, dict) and not any(map(pd.api.types.is_list_like, data.values())):
        data = pd.Series(data, dtype=object, name=0)
    elif not (isinstance(data, pd.Series) and (len(columns) > 1 or isinstance(columns[0], str))):
        return as_frame(data, fitted.shape[1])
    elif not any(name in data.index for name in columns):
        return as_frame(data)
    row = data.to_frame(0 if data.name is None else data.name).T
    return as_frame(row.infer_objects())


def matching_columns(
    new: pd.DataFrame, container: Container, fitted: pd.DataFrame, columns: list[Any]
) -> list[Any]:
    """What the modelled `columns` of `fitted` are called in `new`. An array is matched by
    position: it has all the fitted table's columns, or else the modelled ones alone.
    """
    if container not in ("array", "vector"):
        if absent := [name for name in columns if name not in new.columns]:
            raise InputError(
                f"The new rows lack the modelled column(s) {', '.join(map(repr, absent))}. "
                "To impute a whole column, add it empty."
            )
        return columns
    if new.shape[1] == fitted.shape[1]:
        return [list(fitted.columns).index(name) for name in columns]
    if new.shape[1] != len(columns):
        raise InputError(f"The new rows have {new.shape[1]} columns; the model has {len(columns)}.")
    return list(range(len(columns)))
