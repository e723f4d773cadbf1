"""The blocked Gibbs sampler as a PyMC step method."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator
from pytensor.graph.traversal import ancestors

from bayes_smsn.model.free_variables import mixture_of, parameter_values
from bayes_smsn.pymc_models.building import specification_of
from bayes_smsn.pymc_models.points import PointMap, latent_values
from bayes_smsn.sampling.gibbs.augmented import AugmentedRows
from bayes_smsn.sampling.gibbs.state import new_state
from em_reference.checks import check_count
from em_reference.errors import InputError

_OURS = {"weights", "mu_standard", "omega_diagonal", "omega_below", "delta_standard", "tail_excess"}
_OURS |= {"z", "u", "t", "x_missing", "x_interval", "x_observed", "coefficients_standard"}
_OURS |= {"pooling", "common_diagonal", "common_below"}


class BlockedGibbs(BlockedStep):
    """Updates every variable of a hierarchical model from `build_model`, by the same
    compiled sweep that `fit` runs.

        with bs.build_model(data, 2) as model:
            idata = pm.sample(step=bs.BlockedGibbs(), initvals=bs.initial_values(model, params))

    Unlike `fit`, `pm.sample` neither relabels the clusters nor jumps between modes.

    Parameters
    ----------
    sweeps : for each stored draw.
    """

    name = "blocked_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {}  # type: ignore[misc]

    def __new__(cls, *_: Any, **__: Any) -> "BlockedGibbs":
        return object.__new__(cls)  # BlockedStep would split the variables into several steps

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def __init__(self, *, sweeps: int = 10, model: pm.Model | None = None, rng: Any = None) -> None:
        model = pm.modelcontext(model)
        self._spec, self._sweeps = specification_of(model), check_count("sweeps", sweeps)
        if "z" not in model.named_vars or self._spec.priors.custom:
            raise InputError("BlockedGibbs needs the hierarchical model with conjugate priors.")
        ours = [rv for rv in model.free_RVs if rv.name in _OURS]
        for term in (*model.basic_RVs, *model.potentials):
            if term.name not in _OURS and set(ancestors([term])) & set(ours):
                raise InputError(
                    f"{term.name!r} depends on the mixture, and BlockedGibbs would ignore it. "
                    "Sample an extended model with NUTS, from build_model(marginal=True)."
                )
        self.vars, self._map = [model.rvs_to_values[rv] for rv in ours], PointMap(model, ours)
        self.rng, self.blocked = get_random_generator(rng), True
        self.stats_dtypes: list[dict[str, type]] = [{}]
        law, prior = self._spec.structure.family.law, self._spec.priors.standard
        self._rows = AugmentedRows(self._spec.data.observations, law, prior)

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        spec, table, values = self._spec, self._rows, self._map.values(point)
        mixture, scaling = mixture_of(spec, values), spec.data.scaling
        if spec.data.n_intervals:
            columns = np.nonzero(spec.data.observations.is_interval)[1]
            table.cells = (values["x_interval"] - scaling.centre[columns]) / scaling.spread[columns]
        u = values.get("u", values["t"] ** 0)
        precision = u[table.rows.order] ** -spec.structure.family.kappa_power
        table.sweep(self._sweeps, self.rng, new_state(mixture, precision))
        latents = table.completed.once(spec.structure.factors(mixture), self.rng)
        values = parameter_values(spec, mixture, self.rng) | latent_values(
            spec, latents, table.cells
        )
        return point | self._map.point(values), [{}]
