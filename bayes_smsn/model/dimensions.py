"""The named dimensions that the PyMC model and the ArviZ data share."""

from typing import Any

import numpy as np

from bayes_smsn.model.specification import Specification

DIMS = {
    "weights": ("cluster",),
    "mu": ("cluster", "column"),
    "delta": ("cluster", "column"),
    "skew": ("cluster", "column"),
    "omega": ("cluster", "column", "other_column"),
    "sigma": ("cluster", "column", "other_column"),
    "tail": ("cluster",),
    "mu_standard": ("cluster", "column"),
    "delta_standard": ("cluster", "column"),
    "omega_diagonal": ("cluster", "column"),
    "omega_below": ("cluster", "column_pair"),
    "tail_excess": ("cluster",),
    "z": ("row",),
    "u": ("row",),
    "t": ("row",),
    "x_missing": ("gap",),
}


def coordinates(spec: Specification) -> dict[str, Any]:
    """Rows are numbered by position, and gaps row by row."""
    table = spec.data.table
    return {
        "cluster": np.arange(spec.structure.n_clusters),
        "column": table.names,
        "other_column": table.names,
        "column_pair": np.arange(spec.structure.n_columns * (spec.structure.n_columns - 1) // 2),
        "row": np.arange(len(table.values)),
        "gap": np.arange(len(table.gaps[0])),
    }
