"""The imputer's answers as labelled tables."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.results.gap_prediction import GapPrediction
from bayes_smsn.tables.mixed.cells import as_cells


def interval_lines(prediction: GapPrediction, prob: float) -> pd.DataFrame:
    """One line for each gap in a column of numbers or dates."""
    table, (rows, places) = prediction.table, prediction.table.gaps
    ends: Any = prediction.summary(prob)
    for j, column in enumerate(table.columns):
        if column.kind == "date" and (own := places == j).any():
            ends, like = ends.astype(object), table.frame[column.name]
            for line in ends:
                line[own] = np.fromiter(as_cells(column, line[own].astype(float), like), object)
    kept = ~np.array([column.is_labelled for column in table.columns])[places]
    lines = {
        "row": table.frame.index.to_flat_index()[rows[kept]],
        "column": pd.Index(table.names, tupleize_cols=False)[places[kept]],
    }
    return pd.DataFrame(lines | dict(zip(("median", "lower", "upper"), ends[:, kept], strict=True)))


def level_tables(prediction: GapPrediction, wanted: list[int]) -> dict[int, pd.DataFrame]:
    """For each of these columns, a line for each gap and a column for each level."""
    table, tables = prediction.table, {}
    for j, shares in prediction.level_shares(wanted).items():
        column = table.columns[j]
        whole = column.decimals == 0 and not column.is_labelled
        levels = pd.Index(
            list(map(int, column.levels) if whole else column.levels), tupleize_cols=False
        )
        index = table.frame.index[table.is_gap[:, j]]
        tables[j] = pd.DataFrame(shares, index, levels.set_names([column.name]))
    return tables


def level_lines(prediction: GapPrediction) -> pd.DataFrame:
    """One line for each level that was drawn for each gap."""
    table, parts = prediction.table, []
    wanted = [j for j, column in enumerate(table.columns) if column.levels]
    for j, shares in level_tables(prediction, wanted).items():
        rows, levels = np.nonzero(shares.to_numpy())
        lines = {"row": shares.index[rows], "column": str(table.names[j])}
        lines["level"] = shares.columns[levels].astype(object)
        parts.append(pd.DataFrame(lines | {"probability": shares.to_numpy()[rows, levels]}))
    if not parts:
        return pd.DataFrame(columns=["row", "column", "level", "probability"])
    return pd.concat(parts).sort_values("row", kind="stable", ignore_index=True)
