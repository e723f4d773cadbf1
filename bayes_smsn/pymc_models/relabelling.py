"""Undoing label switching in the draws of a model that holds a mixture."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from pytensor.graph.traversal import ancestors

from bayes_smsn.blocks.block import Values
from bayes_smsn.pymc_models.parts import MixturePart
from bayes_smsn.pymc_models.symmetry import Axis, function_of, indexed_axes, turned
from bayes_smsn.sampling.arviz_data import group_of, with_group
from bayes_smsn.sampling.draws import each, take
from bayes_smsn.sampling.relabel import ReferenceRows, first_column_order, stephens
from bayes_smsn.sampling.solutions import group_draws
from em_reference.arrays import Ints
from em_reference.errors import ConvergenceWarning, InputError
from em_reference.kernels.mixture import Mixture


class _Draws:
    """A posterior's arrays, with the chains joined."""

    def __init__(self, posterior: xr.Dataset, part: MixturePart) -> None:
        self.part = part
        self.arrays = {
            str(name): np.array(one.transpose("chain", "draw", ...)).reshape(-1, *one.shape[2:])
            for name, one in posterior.data_vars.items()
            if {"chain", "draw"} <= set(one.dims)
        }
        needed = [*part.model.free_RVs, *self.parameters.values()]
        if absent := [one.name for one in needed if one.name not in self.arrays]:
            raise InputError(
                f"The draws lack {absent[0]!r}. Give relabel all that pm.sample drew from the "
                "model which holds this mixture."
            )

    @property
    def parameters(self) -> dict[str, Any]:
        own = self.part._variables
        return {name: own[name] for name in Mixture._fields if name in own}

    def at(self, index: int) -> Values:
        return {name: values[index] for name, values in self.arrays.items()}

    def mixtures(self) -> Mixture:
        """In standard units."""
        spec = self.part._spec
        found = {name: self.arrays[one.name] for name, one in self.parameters.items()}
        mu = found["mu"]
        effects = np.zeros((*mu.shape[:2], spec.structure.n_covariates, mu.shape[2]))
        if "coefficients" in found:
            effects += found["coefficients"].reshape(len(mu), -1, *effects.shape[2:])
        constants = {"delta": np.zeros(mu.shape), "tail": np.ones(mu.shape[:2])}
        mixtures = Mixture(**constants | found | {"coefficients": effects})
        return spec.data.scaling.standardise_mixture(mixtures)

    def own_axes(self) -> list[Axis]:
        dims = self.part.model.named_vars_to_dims
        return [
            (one.name, dims[one.name].index(self.part.cluster_dim))
            for one in self.part._variables.values()
            if one.name in self.arrays and self.part.cluster_dim in dims.get(one.name, ())
        ]

    def turn_own(self, draw: Values, order: Ints) -> Values:
        z = self.part._variables.get("z")
        return turned(draw, self.own_axes(), [] if z is None else [z.name], order)


def _orders(draws: _Draws, by_first_column: bool) -> Ints:
    """(draws, G). Otherwise the clusters keep the numbers that most draws give them."""
    spec = draws.part._spec
    n_classes = spec.structure.n_classes
    mixtures = draws.mixtures()
    rows = ReferenceRows(spec, take(mixtures, -1))
    heights, memberships = map(np.array, zip(*map(rows.observe, each(mixtures)), strict=True))
    if len(groups := group_draws(memberships, rows.weights, heights, n_classes)) > 1:
        warnings.warn(
            f"The draws part the rows in {len(groups)} rival ways, which no relabelling can "
            "reconcile. Summaries of the clusters average over them.",
            ConvergenceWarning,
            stacklevel=3,
        )
    orders = stephens(memberships, int(heights.argmax()), n_classes)
    if by_first_column:
        aligned = take(mixtures, (np.arange(len(orders))[:, None], orders))
        return orders[:, first_column_order(aligned.mu, aligned.delta, n_classes)]
    distinct, counts = np.unique(orders, axis=0, return_counts=True)
    return orders[:, np.argsort(distinct[counts.argmax()])]


def _has_parents(model: Any, rv: Any) -> bool:
    return any(one in model.free_RVs for one in ancestors(rv.owner.inputs))


def _users_axes(draws: _Draws) -> tuple[list[Axis] | None, bool]:
    """And whether the priors too treat every cluster alike. If not, they are left out, while
    every term that ties two variables is still asked.
    """
    model = draws.part.model
    structure = draws.part._spec.structure
    order = np.arange(structure.n_clusters)
    order[structure.n_classes :] = np.roll(order[structure.n_classes :], 1)
    given = draws.at(-1), draws.turn_own, order
    of_data = [*model.observed_RVs, *model.potentials]
    if (axes := indexed_axes(model, [*model.free_RVs, *of_data], *given)) is not None:
        return axes, True
    ties = [rv for rv in model.free_RVs if _has_parents(model, rv)]
    return indexed_axes(model, [*ties, *of_data], *given), False


def _reorder(draws: _Draws, orders: Ints, axes: list[Axis]) -> None:
    """The user's deterministics are computed anew, since they may mix the clusters."""
    model = draws.part.model
    own = list(draws.part._variables.values())
    sources = list(dict.fromkeys([*model.free_RVs, *draws.parameters.values()]))
    changed = {name for name, _ in axes} | {one.name for one in own}
    computed = [
        one
        for one in model.deterministics
        if one not in own
        and one.name in draws.arrays
        and changed & {parent.name for parent in ancestors([one])}
    ]
    compute = function_of(computed, sources) if computed else lambda _: []
    for index in np.flatnonzero((orders != np.arange(orders.shape[1])).any(axis=1)).tolist():
        draw = turned(draws.turn_own(draws.at(index), orders[index]), axes, [], orders[index])
        draw |= zip((one.name for one in computed), compute(draw), strict=True)
        for name, values in draw.items():
            draws.arrays[name][index] = values


def relabel(idata: Any, part: MixturePart) -> Any:
    """Give the clusters of a mixture the same order in every draw of `pm.sample`.

    They are numbered by their mean in the first column, as in `fit`. Known classes keep their
    places, and under priors that differ by cluster, each keeps the number that it mostly has.

    Your own variables that are indexed by the clusters are reordered with them. They are found
    from the model's density, whatever their dims. If the model gives some cluster a role of its
    own, the labels have a meaning: nothing is changed, and a warning says so.

    Returns
    -------
    A copy of `idata`, with its posterior relabelled.

    Examples
    --------
    >>> import pymc as pm
    >>> X = np.random.default_rng(0).normal(size=(40, 1)) + np.repeat([[0], [9]], 20, axis=0)
    >>> with pm.Model():
    ...     part = bs.add_mixture("mix", X, 2, "normal", marginal=False, seed=0)
    ...     quiet = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 0}
    ...     idata = pm.sample(20, tune=0, chains=1, step=bs.BlockedGibbs(), **quiet)
    >>> round(float(bs.relabel(idata, part).posterior["mix::mu"].sel(mix_cluster=1).mean()))
    9
    """
    if not isinstance(part, MixturePart):
        raise InputError(f"part must come from add_mixture, not be {type(part).__name__}.")
    posterior = group_of(idata, "posterior")
    structure = part._spec.structure
    if structure.n_clusters - structure.n_classes < 2:
        return with_group(idata, "posterior", posterior)
    draws = _Draws(posterior, part)
    axes, are_priors_alike = _users_axes(draws)
    if axes is None:
        warnings.warn(
            "The model's density changes when the clusters change places, however its other "
            "variables are reordered. So the labels have a meaning, and were left as they are.",
            stacklevel=2,
        )
        return with_group(idata, "posterior", posterior)
    _reorder(draws, _orders(draws, are_priors_alike), axes)
    relabelled = {name: posterior[name].transpose("chain", "draw", ...) for name in draws.arrays}
    relabelled = {
        name: one.copy(data=draws.arrays[name].reshape(one.shape))
        for name, one in relabelled.items()
    }
    unconstrained = [name for name in relabelled if name.endswith("__")]  # nutpie's, now stale
    return with_group(idata, "posterior", posterior.assign(relabelled).drop_vars(unconstrained))
