"""Priors given as PyMC distributions, or as variables of a user's model."""

import itertools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.traversal import ancestors
from scipy.optimize import linear_sum_assignment

from bayes_smsn.tensors.graphs import replaced
from em_reference.arrays import Floats
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture
from em_reference.scaling import Scaling

_WORST_FIT = -1e12  # in place of minus infinity, which no assignment could sum


def _is_random(tensor: Any) -> bool:
    return tensor.owner is not None and isinstance(tensor.owner.op, MeasurableOp)


def _is_distribution(given: Any) -> bool:
    """From `.dist()`, and not a variable of a model or a function of some."""
    return _is_random(given) and given.name is None


def model_variables_in(given: Any) -> list[Any]:
    """Those on which a prior depends."""
    return [one for one in ancestors([given]) if _is_random(one) and one.name is not None]


def evaluated(tensor: Any) -> Floats:
    """Without compiling, and with any variables of a model at their usual starts."""
    tensor = pt.as_tensor(tensor).copy()
    while variables := model_variables_in(tensor):
        (tensor,) = replaced([tensor], {variables[0]: support_point(variables[0]).copy()})
    return np.asarray(tensor.eval(mode="FAST_COMPILE"))


@dataclass(frozen=True, eq=False)
class PyMCPriors:
    """The `CustomPriors` of a model with this many clusters and columns."""

    given: dict[str, Any]
    """Distributions, or tensors that are the parameter itself."""
    n_clusters: int
    n_columns: int

    def __post_init__(self) -> None:
        for name, given in self.given.items():
            whole = self._whole_shape(name)
            shape = self._shape(name)
            pairs = zip(shape[::-1], whole[::-1], strict=False)
            fits = len(shape) <= len(whole) and all(own in (1, full) for own, full in pairs)
            if not fits or "float" not in given.dtype:
                shapes = " or ".join(str(whole[k:]) for k in reversed(range(len(whole))))
                raise InputError(
                    f"The prior for {name} must be continuous, and scalar or of shape {shapes}."
                )
            if not (_is_distribution(given) or model_variables_in(given)):
                raise InputError(
                    f"The prior for {name} must be a PyMC distribution from .dist(), or a variable "
                    "of your model."
                )

    def _whole_shape(self, name: str) -> tuple[int, ...]:
        return (self.n_clusters,) if name == "tail" else (self.n_clusters, self.n_columns)

    def _shape(self, name: str) -> tuple[int, ...]:
        return tuple(evaluated(self.given[name].shape).tolist())

    @property
    def distributions(self) -> dict[str, Any]:
        return {name: given for name, given in self.given.items() if _is_distribution(given)}

    @cached_property
    def _by_cluster(self) -> list[str]:
        """The parameters whose distributions have an axis for the clusters."""
        return [
            name
            for name in self.distributions
            if self.n_clusters > 1
            and len(self._shape(name)) == len(self._whole_shape(name))
            and self._shape(name)[0] > 1
        ]

    @property
    def differ_by_cluster(self) -> bool:
        return bool(self._by_cluster)

    def tail_floor(self) -> float:
        given = self.given["tail"]
        if not _is_distribution(given):
            if (evaluated(given) > 0).all():
                return 0.0
        elif (transform := _default_transform(given.owner.op, given)) is not None:
            far_left = pt.constant(-700.0, dtype="float64")
            limit = float(evaluated(transform.backward(far_left, *given.owner.inputs)).min())
            if limit >= 0:
                return limit if limit > 1e-300 else 0.0
        raise InputError("The prior for tail must be a distribution on positive numbers.")

    def for_all_clusters(self, name: str) -> Any:
        """The user's distribution, repeated to the parameter's shape."""
        distribution = self.given[name]
        whole = self._whole_shape(name)
        return change_dist_size(distribution, whole[: len(whole) - distribution.owner.op.ndim_supp])

    def add_variable(self, name: str, dims: tuple[str, ...]) -> Any:
        if name not in self.distributions:
            whole = self.given[name] + np.zeros(self._whole_shape(name))
            return pm.Deterministic(name, whole, dims=dims)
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

    def _log_priors(self, name: str, values: Floats) -> Floats:
        """(G,) of each cluster's value."""
        terms = evaluated(pm.logp(self.for_all_clusters(name), values, warn_rvs=False))
        return np.asarray(terms.reshape(self.n_clusters, -1).sum(axis=1))

    def _matched(self, mixture: Mixture, n_classes: int) -> Mixture:
        """With each cluster in the place whose prior suits it best."""
        fits = np.zeros((self.n_clusters, self.n_clusters))
        for name, g in itertools.product(self._by_cluster, range(self.n_clusters)):
            everywhere = np.repeat(getattr(mixture, name)[[g]], self.n_clusters, axis=0)
            fits[:, g] += self._log_priors(name, everywhere).clip(_WORST_FIT)
        free = linear_sum_assignment(fits[n_classes:, n_classes:], maximize=True)[1]
        order = np.r_[np.arange(n_classes), n_classes + free]
        return Mixture(*(values[order] for values in mixture))

    def inside_support(self, start: Mixture, scaling: Scaling, n_classes: int) -> Mixture:
        restored = scaling.restore_mixture(start)
        if self.differ_by_cluster:
            restored = self._matched(restored, n_classes)
        for name in self.distributions:
            if not np.isfinite(self._log_priors(name, getattr(restored, name))).all():
                centre = evaluated(support_point(self.for_all_clusters(name)))
                restored = restored._replace(**{name: np.array(centre, float)})
        return scaling.standardise_mixture(restored)
