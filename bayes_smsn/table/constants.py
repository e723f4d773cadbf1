"""Columns with one value, which no model can see but a pipeline's next step needs filled."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.table.frames import as_frame, is_dask_frame
from bayes_smsn.table.kinds import CONSTANT
from bayes_smsn.table.labels import labels_in


def constants_of(data: Any, left_out: dict[Any, str]) -> dict[int, Any]:
    """The value of each, by its position."""
    if CONSTANT not in left_out.values():
        return {}
    frame = as_frame(data)[0]
    return {
        j: frame[name].iloc[labels_in(frame, name).first_valid_index()]
        for j, name in enumerate(frame.columns)
        if left_out.get(name) == CONSTANT
    }


def with_constants(table: Any, constants: Mapping[int, Any]) -> Any:
    """A completed table of any type, which may be changed in place."""
    for j, value in constants.items():
        if isinstance(table, np.ndarray):
            table[np.isnan(table[:, j]), j] = value
        elif isinstance(table, pd.DataFrame):
            cells = table.iloc[:, j]
            name = table.columns[j]
            is_gap = labels_in(table, name).isna().to_numpy()
            table.isetitem(
                j, cells.mask(is_gap, value) if cells.notna().any() else [value] * len(cells)
            )
        elif is_dask_frame(table):
            table = table.fillna({table.columns[j]: value})
        else:
            series = table.to_series(j)
            table = table.with_columns(
                (series.fill_nan(None) if series.dtype.is_float() else series).fill_null(value)
            )
    return table
