"""Draws as ArviZ data.

ArviZ 0 (with PyMC 5) has `InferenceData`, and ArviZ 1 (with PyMC 6) a `DataTree`.
"""

import warnings
from importlib.metadata import version
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from bayes_smsn.blocks.variables import coordinates, dimensions
from bayes_smsn.model.specification import Specification
from em_reference.arrays import Floats

HAS_DATA_TREE = not version("arviz").startswith("0.")


def import_arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    return arviz


def labelled(spec: Specification, variables: dict[str, np.ndarray]) -> xr.Dataset:
    """Arrays (chain, draw, ...) of the model's variables, or of scalars."""
    axes = dimensions(spec)
    dataset = xr.Dataset(
        {
            name: (("chain", "draw", *axes.get(name, ())), values)
            for name, values in variables.items()
        }
    )
    labels = coordinates(spec) | {
        name: np.arange(dataset.sizes[name]) for name in ("chain", "draw")
    }
    return dataset.assign_coords({name: labels[str(name)] for name in dataset.dims})


def from_groups(groups: dict[str, xr.Dataset]) -> Any:
    return (
        xr.DataTree.from_dict(groups) if HAS_DATA_TREE else import_arviz().InferenceData(**groups)
    )


def pointwise_loo(idata: Any) -> tuple[Floats, Floats]:
    """Each row's PSIS-LOO log density and Pareto k. The caller reports on k."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        result = import_arviz().loo(idata, pointwise=True)
    return np.asarray(result.elpd_i if HAS_DATA_TREE else result.loo_i), np.asarray(result.pareto_k)
