"""All of a specification's blocks together: their axes, and their free variables' values."""

from typing import Any

import numpy as np

from bayes_smsn.blocks.block import Dims, Draw, Values
from bayes_smsn.blocks.choice import blocks_of
from bayes_smsn.model.specification import Specification
from em_reference.kernels.mixture import Mixture

_ROW_DIMS: Dims = {
    "z": ("row",),
    "u": ("row",),
    "t": ("row",),
    "x_missing": ("gap",),
    "x_latent": ("latent_gap",),
    "x_interval": ("interval",),
}


def dimensions(spec: Specification) -> Dims:
    """The axes of every variable of the PyMC model and the ArviZ data."""
    return _ROW_DIMS | {name: dims for one in blocks_of(spec) for name, dims in one.dims.items()}


def stored_dimensions(spec: Specification) -> Dims:
    return {name: dims for one in blocks_of(spec) for name, dims in one.stored.items()}


def coordinates(spec: Specification) -> dict[str, Any]:
    """Rows are numbered by position, and gaps row by row."""
    data = spec.data
    gaps = np.arange(len(data.hidden[0]) - data.n_intervals)
    labels = {
        "cluster": np.array(spec.structure.names),
        "column": data.names,
        "other_column": data.names,
        "row": np.arange(len(data.points)),
        "interval": np.arange(data.n_intervals),
    }
    labels |= (
        {"gap": data.gap_names, "latent_gap": gaps}
        if not data.encoding.keeps_units
        else {"gap": gaps}
    )
    return labels | {k: v for one in blocks_of(spec) for k, v in one.coordinates().items()}


def free_values(
    spec: Specification, draw: Draw | Mixture, rng: np.random.Generator | None = None
) -> Values:
    """As `Block.free_values`."""
    draw = draw._asdict() if isinstance(draw, Mixture) else draw
    return {k: v for one in blocks_of(spec) for k, v in one.free_values(draw, rng).items()}


def draw_of(spec: Specification, values: Values) -> Draw:
    """The inverse of `free_values`, for conjugate priors."""
    return {k: v for one in blocks_of(spec) for k, v in one.read(values).items()}


def mixture_in(draw: Draw) -> Mixture:
    return Mixture(*map(draw.__getitem__, Mixture._fields))
