"""A posterior's three parts: the data, the model's structure and the priors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from bayes_smsn.model.cluster_names import ClusterNames, default_names
from bayes_smsn.model.data import Data
from bayes_smsn.model.default_priors import is_pooled_by_default, with_defaults
from bayes_smsn.model.levels import Clock
from bayes_smsn.model.panel import Panel
from bayes_smsn.model.priors import CustomPriors, Priors, ResolvedPriors
from bayes_smsn.model.standard_priors import for_kernels
from bayes_smsn.model.structure import Structure
from bayes_smsn.table.table import Table
from em_reference.arrays import Ints
from em_reference.checks import check_count
from em_reference.errors import InputError
from em_reference.families import get_family
from em_reference.kernels.mixture import Mixture
from em_reference.parameters import (
    Parameters,
    from_mixture,
    has_cluster_effects,
    kernel_coefficients,
    to_mixture,
)
from em_reference.scale_forms import check_scale


@dataclass(frozen=True, eq=False)
class Specification:
    data: Data
    structure: Structure
    priors: ResolvedPriors

    @classmethod
    def of(
        cls,
        table: Table,
        n_clusters: int,
        family: str,
        priors: Priors | None = None,
        evaluator: CustomPriors | None = None,
        cluster_effects: bool = False,
        scale: str = "partial",
    ) -> Self:
        """Check the table, and fill in the priors. `evaluator` serves their PyMC distributions."""
        chosen, n_clusters = get_family(family), check_count("n_clusters", n_clusters)
        scale, requested = check_scale(scale, "partial"), priors or Priors()
        default_names(table.known, n_clusters)  # refuses a count that the classes rule out
        data = Data.of(table, n_clusters)
        if cluster_effects and not table.covariates:
            raise InputError("cluster_effects needs covariates (--covariates).")
        if requested.pooling and scale != "partial":
            raise InputError(f"The prior's pooling needs scale='partial', not {scale!r}.")
        if scale == "partial" and not (requested.pooling or is_pooled_by_default(requested, data)):
            scale = "free"
        structure = Structure.of(chosen, n_clusters, data, requested, bool(cluster_effects), scale)
        if evaluator and evaluator.differ_by_cluster:
            structure = replace(structure, has_own_priors=True)
        return cls.on(data, structure, requested, evaluator)

    @classmethod
    def on(
        cls,
        data: Data,
        structure: Structure,
        priors: Priors,
        evaluator: CustomPriors | None = None,
        guide: Ints | None = None,
    ) -> Self:
        filled = with_defaults(priors, data, structure, evaluator, guide)
        standard = for_kernels(filled, data.scaling, structure)
        return cls(data, structure, ResolvedPriors(priors, filled, standard, evaluator))

    @classmethod
    def learned(
        cls, data: Data, n_components: int, priors: ResolvedPriors, clock: Clock | None
    ) -> Self:
        """The imputer's: skew-t components, under `ResolvedPriors.learned`."""
        structure = Structure(get_family("skew-t"), n_components, len(data.names), clock=clock)
        return cls(data, structure, priors)

    def like(self, table: Table) -> Self:
        """The same model of other rows."""
        return replace(self, data=self.data.like(table))

    def named(self, names: ClusterNames) -> Self:
        """With no names, the clusters have their numbers."""
        return replace(self, structure=replace(self.structure, given_names=names))

    @cached_property
    def panel(self) -> Panel:
        """Of a table with groups or times."""
        return Panel.of(self.data, self.structure.clock)

    def parameters(self, mixture: Mixture) -> Parameters:
        """From standard units to the paper's parameters in the data's."""
        structure, own = self.structure, self.data.scaling.restore_mixture(mixture)
        return from_mixture(structure.family.name, own, structure.cluster_effects)

    def mixture(self, params: Parameters) -> Mixture:
        """The inverse of `parameters`."""
        q, own = self.structure.n_covariates, has_cluster_effects(params)
        if kernel_coefficients(params).shape[1] != q or own > self.structure.cluster_effects:
            raise InputError(f"The start's coefficients do not suit this model's {q} covariate(s).")
        return self.data.scaling.standardise_mixture(to_mixture(params))
