"""A posterior's three parts: the data, the model's structure and the priors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.model.data import Data
from bayes_smsn.model.panel import Panel
from bayes_smsn.model.priors import ResolvedPriors
from bayes_smsn.model.structure import Structure
from bayes_smsn.table.cluster_names import ClusterNames
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture
from em_reference.parameters import (
    Parameters,
    from_mixture,
    has_cluster_effects,
    kernel_coefficients,
    to_mixture,
)


@dataclass(frozen=True, eq=False)
class Specification:
    data: Data
    structure: Structure
    priors: ResolvedPriors

    def like(self, settled: SettledTable) -> Self:
        """The same model of other rows."""
        return replace(self, data=self.data.like(settled))

    def named(self, names: ClusterNames) -> Self:
        """With no names, the clusters have their numbers."""
        return replace(self, structure=replace(self.structure, given_names=names))

    @cached_property
    def panel(self) -> Panel:
        """Of a table with groups or times."""
        return Panel.of(self.data, self.structure.clock)

    def parameters(self, mixture: Mixture) -> Parameters:
        """From standard units to the paper's parameters in the data's."""
        structure = self.structure
        own = self.data.scaling.restore_mixture(mixture)
        return from_mixture(structure.family.name, own, structure.cluster_effects)

    def mixture(self, params: Parameters) -> Mixture:
        """The inverse of `parameters`."""
        q = self.structure.n_covariates
        own = has_cluster_effects(params)
        if kernel_coefficients(params).shape[1] != q or own > self.structure.cluster_effects:
            raise InputError(f"The start's coefficients do not suit this model's {q} covariate(s).")
        return self.data.scaling.standardise_mixture(to_mixture(params))
