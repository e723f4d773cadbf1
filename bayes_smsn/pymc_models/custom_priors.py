"""Priors given as PyMC distributions."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform

from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture
from em_reference.scaling import Scaling


@dataclass(frozen=True, eq=False)
class PyMCPriors:
    """The `CustomPriors` of a model with this many clusters and columns."""

    distributions: dict[str, Any]
    n_clusters: int
    n_columns: int

    def tail_floor(self) -> float:
        distribution = self.distributions["tail"]
        transform = _default_transform(distribution.owner.op, distribution)
        if transform is not None and distribution.ndim == 0:
            far_left = pt.constant(-700.0, dtype="float64")
            limit = float(transform.backward(far_left, *distribution.owner.inputs).eval())
            if limit >= 0:
                return limit if limit > 1e-300 else 0.0
        raise InputError("The prior for tail must be a scalar distribution on positive numbers.")

    def for_all_clusters(self, name: str) -> Any:
        """The user's distribution for one cluster, repeated to the parameter's shape."""
        distribution = self.distributions[name]
        shape = () if name == "tail" else (self.n_columns,)
        if tuple(distribution.shape.eval()) not in ((), shape) or "float" not in distribution.dtype:
            raise InputError(
                f"The prior for {name} must be continuous, and scalar or of shape {shape}."
            )
        size = (self.n_clusters, *shape[distribution.ndim :])
        return change_dist_size(distribution, size, expand=True)

    def add_variable(self, name: str, dims: tuple[str, ...]) -> Any:
        return pm.modelcontext(None).register_rv(self.for_all_clusters(name), name, dims=dims)

    def log_density(self, scaling: Scaling) -> Callable[[Mixture, Mixture], float]:
        standard = {"mu": pt.dmatrix(), "delta": pt.dmatrix(), "tail": pt.dvector()}
        own_units = {
            "mu": scaling.centre + standard["mu"] * scaling.spread,
            "delta": standard["delta"] * scaling.spread,
            "tail": standard["tail"],
        }
        names = list(self.distributions)
        total = sum(pm.logp(self.for_all_clusters(name), own_units[name]).sum() for name in names)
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

    def inside_support(self, start: Mixture, scaling: Scaling) -> Mixture:
        restored = scaling.restore_mixture(start)
        for name in self.distributions:
            distribution = self.for_all_clusters(name)
            if not np.isfinite(pm.logp(distribution, getattr(restored, name)).eval()).all():
                restored = restored._replace(
                    **{name: np.array(support_point(distribution).eval(), float)}
                )
        return scaling.standardise_mixture(restored)
