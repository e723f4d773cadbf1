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
from bayes_smsn.model.data import Data
from bayes_smsn.model.specification import Specification
from em_reference.arrays import Floats, Ints
from em_reference.errors import InputError

HAS_DATA_TREE = not version("arviz").startswith("0.")


def import_arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    return arviz


def labelled(spec: Specification, variables: dict[str, np.ndarray]) -> xr.Dataset:
    """Arrays (chain, draw, ...) of the model's variables. An axis without a name gets PyMC's."""
    axes = dimensions(spec)
    dataset = xr.Dataset()
    for name, values in variables.items():
        unnamed = [f"{name}_dim_{k}" for k in range(np.ndim(values) - 2)]
        dataset[name] = ("chain", "draw", *axes.get(name, unnamed)), values
    labels = {str(name): np.arange(size) for name, size in dataset.sizes.items()} | coordinates(
        spec
    )
    return dataset.assign_coords({name: labels[str(name)] for name in dataset.dims})


class _Labels(xr.indexes.PandasIndex):
    """Further labels of an axis. They stay off ArviZ 1's summary, which fails on them."""

    def should_add_coord_to_array(self, name: Any, var: Any, dims: set[Any]) -> bool:
        return set(var.dims) <= dims and "summary" not in dims


def with_labels(dataset: xr.Dataset, dim: str, labels: dict[str, np.ndarray]) -> xr.Dataset:
    for name, values in labels.items():
        plain = values.astype(str) if values.dtype == object else values  # which files can hold
        dataset = dataset.assign_coords({name: (dim, plain)})
        if HAS_DATA_TREE:
            dataset = dataset.set_xindex(name, _Labels)
    return dataset


def observed_group(data: Data, rows: Ints, numbers: Ints) -> xr.Dataset:
    """The cells of the model's `x_observed`, under PyMC's name for their axis. ArviZ would look
    for replicates of any other variable, so `x`, with these `rows` as a table, is a coordinate.
    """
    is_point = ~np.isnan(data.points)
    cells, columns = np.nonzero(is_point)
    dim = "x_observed_dim_0"
    points = data.points.copy()
    points[np.nonzero(data.is_in_terms[:, data.encoding.mixture_columns])] = np.nan
    labels = {dim: np.arange(len(cells)), "row": numbers[rows], "column": data.names}
    labels["x"] = ("row", "column"), points[rows]
    observed = xr.Dataset({"x_observed": (dim, data.points[is_point])}, labels)
    of_cells = {"cell_row": numbers[cells], "cell_label": np.array(data.row_labels)[cells]}
    return with_labels(observed, dim, of_cells | {"cell_column": np.array(data.names)[columns]})


def from_groups(groups: dict[str, xr.Dataset]) -> Any:
    return (
        xr.DataTree.from_dict(groups) if HAS_DATA_TREE else import_arviz().InferenceData(**groups)
    )


def group_of(idata: Any, name: str) -> xr.Dataset:
    group = getattr(idata, name, None)
    if group is None:
        raise InputError(f"Give ArviZ data with a {name} group, as pm.sample returns it.")
    return group.to_dataset() if isinstance(group, xr.DataTree) else group


def with_group(idata: Any, name: str, group: xr.Dataset) -> Any:
    """A copy of `idata`."""
    changed = idata.copy()
    if isinstance(changed, xr.DataTree):
        changed[name] = xr.DataTree(group)
    else:
        setattr(changed, name, group)
    return changed


def pointwise_loo(idata: Any) -> tuple[Floats, Floats]:
    """Each row's PSIS-LOO log density and Pareto k. The caller reports on k."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        result = import_arviz().loo(idata, pointwise=True)
    return np.asarray(result.elpd_i if HAS_DATA_TREE else result.loo_i), np.asarray(result.pareto_k)
