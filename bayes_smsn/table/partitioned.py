"""Completed partitions that agree in their dtypes, whichever of them had gaps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayes_smsn.table.column import Column
from bayes_smsn.table.frame_columns import numbers_in
from em_reference.errors import InputError


def _completed_dtype(dtype: Any, column: Column) -> Any:
    if not column.is_number:
        takes_labels = not types.is_float_dtype(dtype) or (
            column.is_labelled and all(map(types.is_number, column.levels))
        )
        return dtype if takes_labels else np.dtype(object)
    is_whole = column.decimals is not None and column.decimals <= 0
    if types.is_float_dtype(dtype) or (is_whole and types.is_numeric_dtype(dtype)):
        return dtype
    if column.levels and isinstance(dtype, pd.CategoricalDtype):
        return dtype
    is_nullable = types.is_numeric_dtype(dtype) and types.is_extension_array_dtype(dtype)
    return pd.Float64Dtype() if is_nullable else np.dtype(float)


def completed_dtypes(frame: pd.DataFrame, columns: list[Column]) -> dict[Any, Any]:
    """Those of `frame`, unless a filled gap could need another."""
    return {
        one.name: _completed_dtype(frame[one.name].dtype, one)
        for one in columns
        if one.name in frame.columns
    }


def with_dtypes(frame: pd.DataFrame, dtypes: Mapping[Any, Any]) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for name, dtype in dtypes.items():
        cells = frame[name]
        if isinstance(dtype, pd.CategoricalDtype):  # partitions may have their own categories
            cells = cells.astype("category")
        elif cells.dtype != dtype:
            if types.is_float_dtype(dtype) and not types.is_numeric_dtype(cells):
                cells = pd.Series(numbers_in(frame, name), frame.index)
            if types.is_integer_dtype(dtype) and (cells % 1 != 0).any():
                raise InputError(
                    f"Column {name!r} needs fractions. Convert it from {dtype} to floats."
                )
            cells = cells.astype(dtype)
        frame[name] = cells
    return frame
