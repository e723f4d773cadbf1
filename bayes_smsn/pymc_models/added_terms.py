"""What `BlockedGibbs` does beside a user's terms on the gaps or on the rows' clusters.

Each row in turn proposes its cluster and its gaps from their law without those terms, and the terms
alone accept or refuse. The sweeps then hold whatever the terms depend on.
"""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from bayes_smsn.blocks.block import Values
from bayes_smsn.blocks.choice import offset_blocks
from bayes_smsn.model.observations import Observations
from bayes_smsn.model.specification import Specification
from bayes_smsn.pymc_models.points import latent_values
from bayes_smsn.sampling.row_law import RowLaw
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture

_HELD = ("z", "x_missing")


def _refusal(term: Any, names: list[str], spec: Specification) -> InputError:
    opening = (
        f"{term.name!r} depends on the mixture's {names[0]!r}, which BlockedGibbs cannot hold."
    )
    if spec.data.n_intervals or spec.priors.hyperpriors:
        return InputError(
            "With censored cells, labels or an imputer's model, BlockedGibbs takes no term that "
            f"depends on the mixture, as {term.name!r} does. pm.sample's own steps do, but slowly."
        )
    if {"u", "t"} & set(names):
        return InputError(f"{opening} pm.sample's own steps can sample this model, but slowly.")
    return InputError(f"{opening} Build the model with add_mixture(...), and sample it by NUTS.")


def _check_fixed_range(model: pm.Model, term: Any, names: list[str], keys: list[Any]) -> None:
    """A transformed variable would move with a row that sets its bounds."""
    if term not in model.free_RVs:
        return
    if set(keys) & set(ancestors(model.replace_rvs_by_values([term]))):
        raise InputError(
            f"The bounds of {term.name!r} depend on the mixture's {names[0]!r}. For BlockedGibbs, "
            "give it default_transform=None."
        )


class AddedTerms:
    def __init__(self, model: pm.Model, spec: Specification, variables: dict[str, Any]) -> None:
        """`variables` are the mixture's own, by their short names."""
        own = {tensor: name for name, tensor in variables.items()}
        free = {rv: own[rv] for rv in model.free_RVs if rv in own}
        can_hold = not (spec.data.n_intervals or spec.priors.hyperpriors or offset_blocks(spec))
        terms = []
        self.held: set[str] = set()
        for term in (*model.basic_RVs, *model.potentials):
            parents = ancestors(term.owner.inputs, blockers=model.basic_RVs)
            names = [] if term in own else [free[one] for one in parents if one in free]
            if others := [name for name in names if not (can_hold and name in _HELD)]:
                raise _refusal(term, others, spec)
            if names:
                keys = [model.rvs_to_values[variables[name]] for name in names]
                _check_fixed_range(model, term, names, keys)
                terms.append(term)
                self.held |= set(names)
        self._spec = spec
        self._keys = {name: model.rvs_to_values[variables[name]].name for name in self.held}
        if terms:
            density = model.logp(terms, jacobian=False)
            self._density = model.compile_fn(
                density, inputs=model.value_vars, on_unused_input="ignore"
            )

    def move_rows(
        self, point: Values, values: Values, mixture: Mixture, rng: np.random.Generator
    ) -> Values:
        """The rows' variables after one Metropolis step of each, under these parameters."""
        spec = self._spec
        law = RowLaw(spec.data.observations, spec.structure.family.law)
        latents = law.once(spec.structure.factors(mixture), rng)
        offered = latent_values(spec, latents, latents.gaps[0])
        moved = {name: np.array(values.get(name, offered[name])) for name in offered}
        point = point | {key: moved[name] for name, key in self._keys.items()}
        n = len(offered["z"])
        ends = np.searchsorted(spec.data.hidden[0], np.arange(n + 1))
        matters = np.zeros(n, bool)
        if "z" in self.held:
            matters |= offered["z"] != moved["z"]
        if "x_missing" in self.held:
            matters |= np.diff(ends) > 0

        is_accepted = ~matters
        height = self._density(point)
        for row in np.flatnonzero(matters):
            gaps = slice(ends[row], ends[row + 1])
            before = moved["z"][row], moved["x_missing"][gaps].copy()
            moved["z"][row] = offered["z"][row]
            moved["x_missing"][gaps] = offered["x_missing"][gaps]
            proposed = self._density(point)
            # A start that the terms rule out is left at the first chance.
            if proposed - height > -rng.standard_exponential() or height == -np.inf:
                height = proposed
                is_accepted[row] = True
            else:
                moved["z"][row], moved["x_missing"][gaps] = before
        for name in ("z", "u", "t"):
            moved[name][is_accepted] = offered[name][is_accepted]
        cells = is_accepted[spec.data.hidden[0]]
        moved["x_missing"][cells] = offered["x_missing"][cells]
        return moved

    def observations(self, values: Values) -> Observations:
        """The rows, with whatever is held as if it had been observed."""
        data = self._spec.data
        seen = data.observations
        points = seen.points
        if "x_missing" in self.held:
            points = data.points.copy()
            points[data.hidden] = values["x_missing"]
            points = data.scaling.standardise(points)
        classes = values["z"].astype(np.int64) if "z" in self.held else seen.classes
        return Observations(points, seen.design, classes=classes)
