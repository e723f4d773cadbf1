"""ArviZ 0 (with PyMC 5) has `InferenceData`, and ArviZ 1 (with PyMC 6) a `DataTree`."""

import warnings
from importlib.metadata import version
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from em_reference.arrays import Floats

HAS_DATA_TREE = not version("arviz").startswith("0.")


def import_arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    return arviz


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
