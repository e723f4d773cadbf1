"""An imputer as ArviZ data."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_smsn.blocks.choice import blocks_of
from bayes_smsn.blocks.variables import mixture_in
from bayes_smsn.imputation.fitted import FittedImputer
from bayes_smsn.sampling.arviz_data import HAS_DATA_TREE, from_groups, labelled
from bayes_smsn.sampling.draws import evenly, in_data_units


def inference_data(fitted: FittedImputer) -> Any:
    """The chains of the first model, at the draws for which the parameters were kept."""
    spec, draws, chains = fitted.spec, fitted.draws, slice(None, None, len(fitted.specs))
    parameters, data = {name: one[chains] for name, one in draws.parameters.items()}, spec.data
    variables = in_data_units(spec, mixture_in(parameters))
    for block in blocks_of(spec):
        variables |= block.reported(parameters)
    labels: dict[str, Any] = {}
    if draws.gaps.size:
        kept = evenly(draws.gaps.shape[1], draws.n_parameter_draws)
        variables["x_missing"], (rows, columns) = draws.gaps[chains, kept], data.gap_labels
        axis = "gap_place" if HAS_DATA_TREE else "gap"  # ArviZ 1's summary fails on more labels
        labels = {"gap_row": (axis, fitted.rows[rows]), "gap_column": (axis, np.array(columns))}
    posterior = labelled(spec, variables).assign_coords(labels)
    posterior.attrs |= {"family": spec.structure.family.name, "sampler": "gibbs"}
    cells = {"row": fitted.rows, "column": data.names}
    points = data.points.copy()
    points[np.nonzero(data.is_in_terms[:, data.row_columns])] = np.nan
    observed = xr.Dataset({"x": (("row", "column"), points)}, cells)
    return from_groups({"posterior": posterior, "observed_data": observed})
