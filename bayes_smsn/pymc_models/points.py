"""Between a mixture and the values of the PyMC model's free variables."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from scipy.special import expit, logit, softmax

from bayes_smsn.blocks.block import Values
from bayes_smsn.blocks.variables import free_values
from bayes_smsn.model.specification import Specification
from bayes_smsn.pymc_models.building import specification_of
from bayes_smsn.pymc_models.hierarchy import cell_names
from bayes_smsn.sampling.chain import Chain
from bayes_smsn.sampling.latents import Latents
from bayes_smsn.sampling.starts import inside_support
from bayes_smsn.tensors.limits import WithinLimits
from em_reference.arrays import Floats, Seed
from em_reference.kernels.mixture import Mixture
from em_reference.parameters import Parameters, check_model

# PyMC's transforms as (forward, backward) in NumPy: compiling its own takes seconds.
_TRANSFORMS: dict[str | None, tuple[Any, Any]] = {
    None: (np.asarray, np.asarray),
    "log": (np.log, np.exp),
    "logodds": (lambda u: logit(np.minimum(u, 1 - 1e-16)), expit),
    "simplex": (
        lambda weights: np.log(weights)[:-1] - np.log(weights).mean(),
        lambda free: softmax(np.append(free, -free.sum())),
    ),
}


def latent_values(
    spec: Specification, latents: Latents, hidden: Floats, offsets: Floats | None = None
) -> Values:
    """With a value for each `hidden` cell, all in standard units and less the rows' `offsets`."""
    data = spec.data
    hidden = hidden.copy()
    is_interval = data.observations.is_interval[data.hidden]
    data.restored(hidden)
    if offsets is not None:
        hidden += offsets[data.hidden]
    return {
        "z": latents.z[0],
        "u": latents.precision[0] ** -spec.structure.family.kappa_power,
        "t": latents.t[0],
        "x_interval": hidden[is_interval],
        cell_names(data).gap: hidden[~is_interval],
    }


def values_of(chain: Chain, rng: np.random.Generator | None) -> Values:
    """The free variables at a chain's state, with Z, T, U and the gaps drawn afresh."""
    spec = chain.spec
    latents = chain.given_cells.once(spec.structure.factors(chain.mixture), chain.rng)
    hidden = np.empty(len(is_held := chain.is_held[spec.data.hidden]))
    hidden[is_held] = chain.held_cells
    hidden[~is_held] = latents.gaps[0]
    return free_values(spec, chain.draw, rng) | latent_values(spec, latents, hidden, chain.offsets)


def held_cells_in(values: Values, chain: Chain) -> Floats:
    """The way back, for the cells that a chain holds."""
    data = chain.spec.data
    is_interval = chain.seen.is_interval[data.hidden]
    hidden = np.empty(len(data.hidden[0]))
    hidden[is_interval] = values.get("x_interval", ())
    hidden[~is_interval] = values.get(cell_names(data).gap, ())
    hidden = (hidden - data.scaling.centre[data.hidden[1]]) / data.scaling.spread[data.hidden[1]]
    if chain.offsets is not None:
        hidden -= chain.offsets[data.hidden]
    return np.asarray(hidden[chain.is_held[data.hidden]])


def _in_numpy(transform: Any) -> tuple[Any, Any]:
    if isinstance(transform, WithinLimits):
        return partial(transform.forward, xp=np), partial(transform.backward, xp=np)
    return _TRANSFORMS[getattr(transform, "name", None)]


class PointMap:
    """Between named values and a PyMC point, whose variables are transformed."""

    def __init__(self, model: pm.Model, variables: list[Any]) -> None:
        """A variable goes by its name without the prefix of its part or model."""
        self._routes = {
            rv.name.rpartition("::")[2]: (model.rvs_to_values[rv].name, model.rvs_to_transforms[rv])
            for rv in variables
        }

    def point(self, values: Values) -> Values:
        return {
            key: np.asarray(_in_numpy(how)[0](values[name]))  # compiled graphs refuse NumPy scalars
            for name, (key, how) in self._routes.items()
        }

    def values(self, point: Values) -> Values:
        return {name: _in_numpy(how)[1](point[key]) for name, (key, how) in self._routes.items()}


def values_near(
    spec: Specification, mixture: Mixture, rng: np.random.Generator, is_hierarchy: bool
) -> Values:
    """The free variables at these parameters, with the latents drawn to match."""
    chain = Chain(spec, spec.data.observations, mixture, rng)
    chain.restart(mixture)
    return values_of(chain, rng if is_hierarchy else None)


def initial_values(model: pm.Model, params: Parameters, seed: Seed = None) -> Values:
    """`initvals` for `pm.sample` on a model from `build_model`: near `params`, such as the
    ECM's, with any latents drawn to match.

    Returns
    -------
    A dict from each free variable's name to its value.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 2)) + np.repeat([[0], [9]], 50, axis=0)
    >>> X[0, 1] = np.nan
    >>> model = bs.build_model(X, 2)
    >>> bs.initial_values(model, bs.find_map(X, 2, seed=0).params)["z"].shape
    (100,)
    """
    spec = specification_of(model)
    check_model(
        params, spec.structure.family.name, spec.structure.n_clusters, spec.structure.n_columns
    )
    mixture = inside_support(spec, spec.mixture(params))
    values = values_near(spec, mixture, np.random.default_rng(seed), "z" in model.named_vars)
    return {rv.name: values[rv.name] for rv in model.free_RVs if rv.name in values}
