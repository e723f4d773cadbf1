"""A posterior's three parts: the data, the model's structure and the priors."""

from dataclasses import dataclass
from typing import Self

from bayes_smsn.model.data import Data
from bayes_smsn.model.default_priors import with_defaults
from bayes_smsn.model.priors import CustomPriors, Priors, ResolvedPriors, for_kernels
from bayes_smsn.model.structure import Structure
from bayes_smsn.tables.table import Table
from em_reference.checks import check_count, check_fittable
from em_reference.families import get_family
from em_reference.kernels.mixture import Mixture
from em_reference.parameters import Parameters, from_mixture, to_mixture
from em_reference.scaling import Scaling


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
    ) -> Self:
        """Check the table, and fill in the priors. `evaluator` serves their PyMC distributions."""
        chosen, n_clusters = get_family(family), check_count("n_clusters", n_clusters)
        check_fittable(table.values, n_clusters, table.columns)
        requested, scaling = priors or Priors(), Scaling.of(table.values)
        filled = with_defaults(requested, table.values, scaling, n_clusters, chosen, evaluator)
        return cls(
            Data(table, scaling),
            Structure.of(chosen, n_clusters, len(table.columns), requested),
            ResolvedPriors(requested, filled, for_kernels(filled, scaling, chosen), evaluator),
        )

    def parameters(self, mixture: Mixture) -> Parameters:
        """From standard units to the paper's parameters in the data's."""
        return from_mixture(self.structure.family.name, self.data.scaling.restore_mixture(mixture))

    def mixture(self, params: Parameters) -> Mixture:
        """The inverse of `parameters`."""
        return self.data.scaling.standardise_mixture(to_mixture(params))
