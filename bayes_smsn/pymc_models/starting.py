"""The free parameters of the marginal model, started at an estimate and scaled for NUTS."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm

from bayes_smsn.blocks.variables import free_values
from bayes_smsn.model.prior_density import SKEW_RATIO
from bayes_smsn.model.specification import Specification
from bayes_smsn.pymc_models.custom_priors import evaluated
from bayes_smsn.sampling.draws import stack
from bayes_smsn.sampling.warp import LINEAR_FROM
from bayes_smsn.tensors.graphs import replaced
from bayes_smsn.tensors.started import Rescaled, SkewWarp, started
from em_reference.arrays import Floats
from em_reference.coordinates import Coordinates
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.special import HALF_NORMAL_MEAN, HALF_NORMAL_VARIANCE

_NEIGHBOURS = 40  # enough to tell each standard error to within a tenth
_LOCATIONS = ("mu_standard", "mu")
# NUTS tunes its first steps to the narrowest variable, which is often one of the user's. With units
# as wide as the jitter of the start allows, those steps need not be many.
_ERRORS_A_UNIT = 3.0


def _neighbours(spec: Specification, start: Mixture, rng: np.random.Generator) -> Mixture:
    """Mixtures about a standard error away in every direction."""
    prior = spec.priors.standard
    coordinates = Coordinates(
        start,
        len(spec.data.informative),
        fixed_tail=prior.fixed_tail,
        symmetric=prior.symmetric,
        cluster_effects=prior.cluster_effects,
        tail_floor=prior.tail_floor,
        form=prior.form,
    )
    points = rng.standard_normal((_NEIGHBOURS, coordinates.size))
    return stack([coordinates.mixture(point) for point in points])


def _to_the_mean(name: str, spec: Specification, delta: Any) -> Any:
    """What turns the location into the skew-normal's mean, which the data tell far better. `delta`
    is in the data's units, as an array or a tensor.
    """
    shift = HALF_NORMAL_MEAN * delta
    if name == "mu":
        return shift
    return shift * np.sqrt(spec.priors.standard.mu_precision.diagonal()) / spec.data.scaling.spread


def _skew_transform(spec: Specification, start: Floats) -> Rescaled:
    prior = spec.priors.standard
    narrowest = SKEW_RATIO ** (1 - len(prior.skew_weights))
    linear_from = LINEAR_FROM * np.sqrt(prior.skew_precision / HALF_NORMAL_VARIANCE)
    warp = SkewWarp(narrowest, linear_from, spec.structure.n_columns)
    return Rescaled(warp, np.ones(start.shape), ndim_supp=1)


def _rescaled(rv: Any, inner: Any, nearby: Floats) -> Rescaled:
    """By the spread of some `nearby` values of the variable."""
    if inner is not None:
        nearby = evaluated(inner.forward(nearby, *rv.owner.inputs))
    with np.errstate(all="ignore"):  # a user's prior may rule some of them out
        unit = np.ma.masked_invalid(nearby).std(axis=0).filled(1.0)
    most = np.inf if inner is None else 1.0  # on the scale of logs
    return Rescaled(
        inner,
        np.where(unit > 0, np.minimum(_ERRORS_A_UNIT * unit, most), 1.0),
        rv.owner.op.ndim_supp,
    )


def started_variables(
    model: pm.Model, spec: Specification, start: Mixture, rng: np.random.Generator
) -> Iterator[tuple[str, Any, Any, Rescaled]]:
    """For each free variable of a model that is being discarded: its name, itself, the variable
    that is to replace it, and that one's transform.
    """
    values = free_values(spec, start)
    neighbours = _neighbours(spec, start, rng)
    nearby = free_values(spec, neighbours)
    replacements: dict[Any, Any] = {}
    for rv in sorted(model.free_RVs, key=lambda one: one.name in _LOCATIONS):
        name = rv.name
        inner = model.rvs_to_transforms[rv]
        shift = 0.0
        if name in _LOCATIONS and inner is None and spec.structure.family.is_skewed:
            (delta,) = replaced([model["delta"]], replacements)
            shift = _to_the_mean(name, spec, delta)
            nearby[name] += _to_the_mean(name, spec, neighbours.delta * spec.data.scaling.spread)
        if name == "delta_standard":
            transform = _skew_transform(spec, values[name])
        else:
            transform = _rescaled(rv, inner, nearby[name])
        base = rv.owner.clone().outputs[rv.index]
        base.name = None
        replacements[rv] = started(base, values[name], shift)
        yield name, rv, replacements[rv], transform
