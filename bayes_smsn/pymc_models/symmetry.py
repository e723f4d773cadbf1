"""Which of a user's variables are indexed by a mixture's clusters.

An axis that is as long as the clusters are many need not be theirs. So the model is asked: they are
the axes that must turn with the clusters for its density to stay the same.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.distributions.transforms import Ordered

from bayes_smsn.blocks.block import Values
from bayes_smsn.tensors.graphs import replaced
from em_reference.arrays import Ints

Axis = tuple[str, int]
"""A variable's name, and one of its axes."""
_MOST_TRIALS = 2000  # sets of axes, the smallest first
_ROUNDING = 1e-8  # of the density's terms, which are summed in another order


def function_of(outputs: list[Any], variables: list[Any]) -> Callable[[Values], list[Any]]:
    """Of these model variables' values, by name. It is not compiled, since it runs few times."""
    inputs = {one: one.type() for one in variables}
    cut = replaced(outputs, inputs)
    function = pytensor.function(
        list(inputs.values()), cut, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    return lambda values: function(*(np.asarray(values[one.name], one.dtype) for one in variables))


def turned(values: Values, axes: list[Axis], labels: list[str], order: Ints) -> Values:
    """One draw with cluster `order[g]` renamed g. The variables in `labels` hold clusters."""
    changed = dict(values)
    for name, axis in axes:
        changed[name] = np.take(changed[name], order, axis)
    for name in labels:
        changed[name] = np.argsort(order)[changed[name]]
    return changed


def _log_density(model: pm.Model, term: Any) -> Any:
    if term in model.potentials:
        return term.sum()
    value = model.rvs_to_values[term] if term in model.observed_RVs else term
    return pm.logp(term, value, warn_rvs=False).sum()


def _is_ordered(model: pm.Model, rv: Any, axis: int) -> bool:
    """Such an axis cannot turn, though the variable's density does not show it."""
    transform = model.rvs_to_transforms[rv]
    steps = getattr(transform, "transform_list", [transform])
    return axis == rv.ndim - 1 and any(isinstance(step, Ordered) for step in steps)


def indexed_axes(
    model: pm.Model,
    terms: list[Any],
    draw: Values,
    own: Callable[[Values, Ints], Values],
    order: Ints,
) -> list[Axis] | None:
    """The fewest axes of other free variables that keep each of the `terms` as it is, when `own`
    puts the mixture's clusters of a `draw` in this `order`. None if no choice does.
    """
    density = function_of([_log_density(model, term) for term in terms], model.free_RVs)
    expected = np.array(density(draw))
    moved = own(draw, order)
    candidates = [
        (rv.name, axis)
        for rv in model.free_RVs
        if moved[rv.name] is draw[rv.name]
        for axis, length in enumerate(np.shape(draw[rv.name]))
        if length == len(order) and not _is_ordered(model, rv, axis)
    ]
    sets = (itertools.combinations(candidates, size) for size in range(len(candidates) + 1))
    for axes in itertools.islice(itertools.chain(*sets), _MOST_TRIALS):
        try:
            found = np.array(density(turned(moved, list(axes), [], order)))
        except ValueError:  # a parameter has left its range
            continue
        if np.allclose(found, expected, rtol=_ROUNDING, atol=_ROUNDING):
            return list(axes)
    return None
