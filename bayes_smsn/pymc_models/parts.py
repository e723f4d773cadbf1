"""The mixture as a named part of a user's model.

Its variables are built in a model of their own, and then moved into the user's under its name.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_smsn.blocks.variables import mixture_in
from bayes_smsn.model.specification import Specification
from bayes_smsn.pymc_models.building import model_of, parameter_model
from bayes_smsn.pymc_models.completed import add_gaps, completed_table, joint_log_densities
from bayes_smsn.pymc_models.points import values_near
from bayes_smsn.pymc_models.starting import started_variables
from bayes_smsn.tensors.graphs import replaced
from em_reference.display import card
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture

_PARTS = "_bayes_smsn_parts"


@dataclass(frozen=True, eq=False, repr=False)
class MixturePart:
    """A mixture inside a PyMC model, from `add_mixture`. `part["mu"]` is one of its variables.

    Attributes
    ----------
    name : its variables are called as in "name::mu".
    model : the model that holds it.
    x : (n, p) the completed table as a tensor, in the data's units, with any logs undone.
    log_membership : (n, G) the log probability of each cluster, given the completed row.
    """

    name: str
    model: pm.Model
    x: Any
    log_membership: Any
    _spec: Specification
    _variables: dict[str, Any] = field(repr=False)

    def __getitem__(self, name: str) -> Any:
        if name not in self._variables:
            raise KeyError(f"{name!r} is none of its variables: {', '.join(self._variables)}.")
        return self._variables[name]

    @property
    def columns(self) -> list[Any]:
        """The names of the columns of `x`."""
        return self._spec.data.table.names

    @property
    def row_dim(self) -> str:
        """The name of the rows' axis in the model."""
        return _axis(self.name, "row")

    @property
    def column_dim(self) -> str:
        """The name of the columns' axis."""
        return _axis(self.name, "column")

    @property
    def cluster_dim(self) -> str:
        """The name of the clusters' axis."""
        return _axis(self.name, "cluster")

    def __repr__(self) -> str:
        structure = self._spec.structure
        n, p = self._spec.data.points.shape
        return (
            f"<MixturePart {self.name!r}: {structure.n_clusters} {structure.family.name} "
            f"cluster(s), {n:,} rows, {p} column(s), {len(self._spec.data.hidden[0]):,} gaps>"
        )

    def _repr_html_(self) -> str:
        names = ", ".join(one.name for one in self._variables.values())
        return card(repr(self)[1:-1], sentences=[f"Its variables are {names}."])


def _axis(name: str, dim: str) -> str:
    return f"{name}_{dim}"


def parts_of(model: pm.Model) -> list[MixturePart]:
    return list(getattr(model.root, _PARTS, []))


class _Graft:
    """Registers the variables of an `inner` model in the user's."""

    def __init__(self, name: str, model: pm.Model, inner: pm.Model) -> None:
        self._name = name
        self._model = model
        self._dims = dict(inner.named_vars_to_dims)
        self.variables: dict[str, Any] = {}

    def _options(self, name: str) -> dict[str, Any]:
        dims = self._dims.get(name)
        return {"dims": dims and tuple(_axis(self._name, dim) for dim in dims)}

    def random(self, name: str, rv: Any, **options: Any) -> Any:
        options = self._options(name) | options
        self.variables[name] = self._model.register_rv(rv, f"{self._name}::{name}", **options)
        return self.variables[name]

    def computed(self, name: str, tensor: Any, is_potential: bool) -> None:
        tensor.name = self._model.name_for(f"{self._name}::{name}")
        (self._model.potentials if is_potential else self._model.deterministics).append(tensor)
        self._model.add_named_variable(tensor, **self._options(name))
        self.variables[name] = tensor


def _add_axes(name: str, model: pm.Model, inner: pm.Model, spec: Specification) -> None:
    """Rows and gaps get the frame's own labels, if those are distinct."""
    data = spec.data
    labels = dict(inner.coords) | {"row": data.row_labels}
    if "gap" in labels:
        labels["gap"] = data.cell_names(data.observations.cells.is_gap)
    for dim, values in labels.items():
        model.add_coord(_axis(name, dim), list(values))


def _parameters(spec: Specification, variables: dict[str, Any]) -> Mixture:
    """As tensors, with constants for those that the family lacks."""
    structure = spec.structure
    shape = structure.n_clusters, structure.n_columns
    effects = pt.zeros((shape[0], structure.n_covariates, shape[1]))
    constants = {"delta": pt.zeros(shape), "tail": pt.ones(shape[0])}
    found = constants | variables | {"coefficients": variables.get("coefficients", 0.0) + effects}
    return mixture_in(found)


def _add_marginal(
    graft: _Graft, inner: pm.Model, spec: Specification, start: Mixture, rng: np.random.Generator
) -> None:
    computed = [*inner.deterministics, *inner.potentials]
    names = [one.name for one in computed]
    replacements = {}
    for name, rv, new, transform in started_variables(inner, spec, start, rng):
        replacements[rv] = graft.random(name, new, default_transform=transform)
    tensors = replaced(computed, replacements)
    for place, (name, tensor) in enumerate(zip(names, tensors, strict=True)):
        graft.computed(name, tensor, is_potential=place >= len(inner.deterministics))


def _add_hierarchy(
    graft: _Graft, inner: pm.Model, spec: Specification, start: Mixture, rng: np.random.Generator
) -> None:
    values = values_near(spec, start, rng, is_hierarchy=True)
    for rv in inner.free_RVs:
        transform = inner.rvs_to_transforms[rv]
        graft.random(rv.name, rv, default_transform=transform, initval=values[rv.name])
    for rv in inner.observed_RVs:
        graft.random(rv.name, rv, observed=inner.rvs_to_values[rv].data)
    for tensor in inner.deterministics:
        graft.computed(tensor.name, tensor, is_potential=False)
    for tensor in inner.potentials:
        graft.computed(tensor.name, tensor, is_potential=True)


def _start_given_variables(model: pm.Model, spec: Specification, start: Mixture) -> None:
    """A user's own variable that stands for every cluster's mu or Delta begins there too."""
    own = spec.data.scaling.restore_mixture(start)
    for name, given in spec.priors.custom.items():
        if name != "tail" and given in model.free_RVs and given.ndim == 2:
            is_unbounded = model.rvs_to_transforms[given] is None
            is_whole = given.shape.eval(mode="FAST_COMPILE").tolist() == list(own.mu.shape)
            if is_unbounded and is_whole and model.rvs_to_initial_values[given] is None:
                model.set_initval(given, getattr(own, name))


def add_part(
    name: str, spec: Specification, marginal: bool, start: Mixture, rng: np.random.Generator
) -> MixturePart:
    """To the current model. Its variables begin at `start`, which is in standard units."""
    model = pm.modelcontext(None)
    if name in (part.name for part in parts_of(model)):
        raise InputError(f"The model already has a mixture called {name!r}. Choose another name.")
    inner = parameter_model(spec, marginal)[0] if marginal else model_of(spec, marginal)
    _add_axes(name, model, inner, spec)
    graft = _Graft(name, model, inner)
    (_add_marginal if marginal else _add_hierarchy)(graft, inner, spec, start, rng)
    _start_given_variables(model, spec, start)

    variables = graft.variables
    parameters = _parameters(spec, variables)
    if marginal and len(spec.data.hidden[0]):
        dim = _axis(name, "gap")
        variables["x_missing"] = add_gaps(f"{name}::x_missing", dim, spec, parameters, start, rng)
    table = completed_table(spec.data, variables)
    joint = joint_log_densities(spec, parameters, table)
    totals = pt.logsumexp(joint, axis=1)
    if marginal:
        graft.computed("likelihood", totals.sum(), is_potential=True)
    x = table
    if (logged := np.flatnonzero(spec.data.table.is_logged)).size:
        x = table[:, logged].set(pt.exp(table[:, logged]))
    part = MixturePart(name, model, x, joint - totals[:, None], spec, variables)
    setattr(model.root, _PARTS, [*parts_of(model), part])
    return part
