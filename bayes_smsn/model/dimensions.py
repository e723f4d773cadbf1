"""The named dimensions that the PyMC model and the ArviZ data share."""

from typing import Any

import numpy as np

from bayes_smsn.model.specification import Specification
from em_reference.arrays import Floats
from em_reference.kernels.mixture import SHARED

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
    "common_diagonal": ("common_factor", "column"),
    "common_below": ("common_factor", "column_pair"),
    "tail_excess": ("cluster",),
    "z": ("row",),
    "u": ("row",),
    "t": ("row",),
    "x_missing": ("gap",),
    "x_interval": ("interval",),
    "coefficients": ("cluster", "covariate", "column"),
    "coefficients_standard": ("cluster", "covariate", "column"),
}


def dims_of(spec: Specification, name: str) -> tuple[str, ...]:
    is_common = name.startswith("coefficients") and not spec.structure.cluster_effects
    is_common |= name.startswith("omega_") and spec.structure.form == SHARED
    return DIMS.get(name, ())[is_common:]


def distinct_effects(spec: Specification, coefficients: Floats) -> Floats:
    """(..., G, q, p) in the shape that `dims_of` names."""
    return coefficients if spec.structure.cluster_effects else coefficients[..., 0, :, :]


def coordinates(spec: Specification) -> dict[str, Any]:
    """Rows are numbered by position, and gaps row by row."""
    data = spec.data
    return {
        "cluster": np.arange(spec.structure.n_clusters),
        "column": data.names,
        "other_column": data.names,
        "column_pair": np.arange(spec.structure.n_columns * (spec.structure.n_columns - 1) // 2),
        "common_factor": np.arange(2 * bool(len(spec.priors.standard.pooling.degrees))),
        "row": np.arange(len(data.points)),
        "gap": np.arange(len(data.hidden[0]) - data.n_intervals),
        "interval": np.arange(data.n_intervals),
        "covariate": data.table.terms,
    }
