"""Decimal objects, as databases give them. A formula would take them for labels."""

from decimal import Decimal

import numpy as np
import pandas as pd
from pandas.api import types


def with_floats_for_decimals(frame: pd.DataFrame) -> pd.DataFrame:
    """In place, for each column of which floats lose no digit."""
    for j, (_, cells) in enumerate(frame.items()):
        if types.infer_dtype(cells) == "decimal":
            exact = cells.astype(object)
            if all(Decimal(repr(float(cell))) == cell for cell in exact.dropna()):
                frame.isetitem(j, exact.where(exact.notna(), np.nan).to_numpy(np.float64))
    return frame
