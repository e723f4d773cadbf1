"""The blocked Gibbs sampler as a PyMC step method."""

from typing import Any, ClassVar

import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator
from pytensor.graph.traversal import ancestors

from bayes_smsn.blocks.variables import draw_of, mixture_in
from bayes_smsn.pymc_models.building import own_names, specification_of
from bayes_smsn.pymc_models.points import PointMap, held_cells_in, values_of
from bayes_smsn.sampling.chain import Chain
from em_reference.checks import check_count
from em_reference.errors import InputError


class BlockedGibbs(BlockedStep):
    """Updates every variable of a hierarchical model from `build_model`, a fit or an imputer,
    by the same compiled sweep that `fit` runs.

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
        names = own_names(model)
        ours = [rv for rv in model.free_RVs if rv.name in names]
        for term in (*model.basic_RVs, *model.potentials):
            if term.name not in names and set(ancestors([term])) & set(ours):
                raise InputError(
                    f"{term.name!r} depends on the mixture, and BlockedGibbs would ignore it. "
                    "Sample an extended model with NUTS, from build_model(marginal=True)."
                )
        self.vars, self._map = [model.rvs_to_values[rv] for rv in ours], PointMap(model, ours)
        self.rng, self.blocked = get_random_generator(rng), True
        self.stats_dtypes: list[dict[str, type]] = [{}]
        self._chain: Chain | None = None

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        spec, values = self._spec, self._map.values(point)
        draw, seen = draw_of(spec, values), spec.data.observations
        chain = self._chain = self._chain or Chain(spec, seen, mixture_in(draw), self.rng)
        chain.draw, chain.rng = draw, self.rng
        chain.held_cells = held_cells_in(values, chain)
        u = values.get("u", values["t"] ** 0)
        chain.precision[:] = u[chain.rows.order] ** -spec.structure.family.kappa_power
        chain.sweep(self._sweeps, chain.new_state())
        return point | self._map.point(values_of(chain, self.rng)), [{}]
