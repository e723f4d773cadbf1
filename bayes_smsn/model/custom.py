"""Priors given as PyMC distributions."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform

from bayes_smsn.model.setup import Setup
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture


def lower_limit(distribution: Any) -> float:
    """Where the support of a tail's prior begins."""
    transform = _default_transform(distribution.owner.op, distribution)
    if transform is not None and distribution.ndim == 0:
        limit = float(
            transform.backward(
                pt.constant(-700.0, dtype="float64"), *distribution.owner.inputs
            ).eval()
        )
        if limit >= 0:
            return limit if limit > 1e-300 else 0.0
    raise InputError("The prior for tail must be a scalar distribution on positive numbers.")


def for_all_clusters(setup: Setup, name: str) -> Any:
    """The user's distribution for one cluster, repeated to the parameter's shape."""
    distribution = setup.priors.custom[name]
    shape = () if name == "tail" else (setup.n_columns,)
    if tuple(distribution.shape.eval()) not in ((), shape) or "float" not in distribution.dtype:
        raise InputError(
            f"The prior for {name} must be continuous, and scalar or of shape {shape}."
        )
    size = (setup.n_clusters, *shape[distribution.ndim :])
    return change_dist_size(distribution, size, expand=True)


def compile_custom_prior(setup: Setup) -> Callable[[Mixture, Mixture], float]:
    """A function that returns the log density at a mixture in standard units, and adds its
    gradient.
    """
    standard = {"mu": pt.dmatrix(), "delta": pt.dmatrix(), "tail": pt.dvector()}
    spread = setup.scaling.spread
    own_units = {
        "mu": setup.scaling.centre + standard["mu"] * spread,
        "delta": standard["delta"] * spread,
        "tail": standard["tail"],
    }
    names = list(setup.priors.custom)
    total = sum(pm.logp(for_all_clusters(setup, name), own_units[name]).sum() for name in names)
    inputs = [standard[name] for name in names]
    function = pytensor.function(
        inputs, [total, *pytensor.grad(total, inputs, disconnected_inputs="ignore")]
    )
    lock = threading.Lock()  # a PyTensor function reuses its storage between calls

    def add(mixture: Mixture, gradient: Mixture) -> float:
        values = [getattr(mixture, name) for name in names]
        if not all(np.isfinite(value).all() for value in values):
            return -np.inf
        with lock:
            value, *slopes = function(*values)
            for name, slope in zip(names, slopes, strict=True):
                getattr(gradient, name)[...] += slope
        return float(value)

    return add


def inside_custom_support(setup: Setup, start: Mixture) -> Mixture:
    """`start`, with any parameter that its prior excludes moved to that prior's centre."""
    restored = setup.scaling.restore_mixture(start)
    for name in setup.priors.custom:
        distribution = for_all_clusters(setup, name)
        if not np.isfinite(pm.logp(distribution, getattr(restored, name)).eval()).all():
            restored = restored._replace(
                **{name: np.array(support_point(distribution).eval(), float)}
            )
    return setup.scaling.standardise_mixture(restored)
