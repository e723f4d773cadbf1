"""The blocked Gibbs sampler as a PyMC step method."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator

from bayes_smsn.blocks.block import Values
from bayes_smsn.blocks.variables import draw_of, free_values, mixture_in
from bayes_smsn.model.specification import Specification
from bayes_smsn.pymc_models.added_terms import AddedTerms
from bayes_smsn.pymc_models.building import own_variables, specification_of
from bayes_smsn.pymc_models.parts import MixturePart, parts_of
from bayes_smsn.pymc_models.points import PointMap, held_cells_in, latent_values, values_of
from bayes_smsn.sampling.chain import Chain
from em_reference.checks import check_count
from em_reference.errors import InputError


def _mixture_in(model: pm.Model, part: MixturePart | None) -> tuple[Specification, dict[str, Any]]:
    """With its variables by their short names."""
    if part is not None:
        if part not in parts_of(model):
            raise InputError("part must come from add_mixture, within this same model.")
        return part._spec, part._variables
    parts = parts_of(model)
    if own_variables(model) or not parts:
        return specification_of(model), own_variables(model)
    hierarchies = [one for one in parts if "z" in one._variables] or parts[:1]
    if len(hierarchies) > 1:
        raise InputError("The model has several mixtures. Give each its own BlockedGibbs(part).")
    return hierarchies[0]._spec, hierarchies[0]._variables


class BlockedGibbs(BlockedStep):
    """Updates every variable of a hierarchical mixture, by the same compiled sweep that `fit` runs.
    The model comes from `build_model`, a fit or an imputer, or holds `add_mixture(marginal=False)`.

    Your own terms may depend on the gaps and on `z`, and PyMC's other steps sample their
    parameters. Unlike `fit`, `pm.sample` neither relabels the clusters nor jumps between modes.

    Parameters
    ----------
    part : which mixture, if the model has several.
    sweeps : for each stored draw.

    Examples
    --------
    >>> import pymc as pm
    >>> X = np.random.default_rng(0).normal(size=(100, 2)) + np.repeat([[0], [9]], 50, axis=0)
    >>> X[0, 1] = np.nan
    >>> brief = {"tune": 5, "chains": 1, "progressbar": False, "compute_convergence_checks": False}
    >>> with bs.build_model(X, 2):
    ...     idata = pm.sample(10, step=bs.BlockedGibbs(), **brief)
    >>> idata.posterior["x_missing"].shape
    (1, 10, 1)
    """

    name = "blocked_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {}  # type: ignore[misc]

    def __new__(cls, *_: Any, **__: Any) -> "BlockedGibbs":
        return object.__new__(cls)  # BlockedStep would split the variables into several steps

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def __init__(
        self,
        part: MixturePart | None = None,
        *,
        sweeps: int = 10,
        model: pm.Model | None = None,
        rng: Any = None,
    ) -> None:
        model = pm.modelcontext(model)
        self._spec, variables = _mixture_in(model, part)
        self._sweeps = check_count("sweeps", sweeps)
        if "z" not in variables or self._spec.priors.custom:
            raise InputError(
                "BlockedGibbs needs the hierarchical model (marginal=False) with conjugate priors. "
                "For any other, leave step out, and pm.sample runs NUTS."
            )
        ours = [rv for rv in model.free_RVs if rv in variables.values()]
        self._added = AddedTerms(model, self._spec, variables)
        self._map = PointMap(model, ours)
        self._chain: Chain | None = None
        self.vars = [model.rvs_to_values[rv] for rv in ours]
        self.rng = get_random_generator(rng)
        self.blocked = True
        self.stats_dtypes: list[dict[str, type]] = [{}]

    def _sweep(self, chain: Chain, values: Values) -> None:
        u = values.get("u", values["t"] ** 0)
        chain.precision[:] = u[chain.rows.order] ** -self._spec.structure.family.kappa_power
        chain.sweep(self._sweeps, chain.new_state())

    def _alone(self, values: Values) -> Values:
        spec = self._spec
        draw = draw_of(spec, values)
        if self._chain is None:
            self._chain = Chain(spec, spec.data.observations, mixture_in(draw), self.rng)
        chain = self._chain
        chain.draw = draw
        chain.rng = self.rng
        chain.held_cells = held_cells_in(values, chain)
        self._sweep(chain, values)
        return values_of(chain, self.rng)

    def _beside_added_terms(self, point: Values, values: Values) -> Values:
        spec = self._spec
        mixture = mixture_in(draw_of(spec, values))
        values = self._added.move_rows(point, values, mixture, self.rng)
        chain = Chain(spec, self._added.observations(values), mixture, self.rng)
        self._sweep(chain, values)
        latents = chain.given_cells.once(spec.structure.factors(chain.mixture), self.rng)
        is_held = "x_missing" in self._added.held
        gaps = np.zeros(len(values["x_missing"])) if is_held else latents.gaps[0]
        drawn = free_values(spec, chain.draw, self.rng) | latent_values(spec, latents, gaps)
        return drawn | {name: values[name] for name in self._added.held}

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """One draw, as PyMC asks for it."""
        values = self._map.values(point)
        drawn = self._beside_added_terms(point, values) if self._added.held else self._alone(values)
        return point | self._map.point(drawn), [{}]
