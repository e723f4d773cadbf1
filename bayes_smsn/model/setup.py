"""A checked table with its family, number of clusters and priors."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from bayes_smsn.kernels.prior import Prior
from bayes_smsn.model.priors import Priors, for_kernels, resolve
from bayes_smsn.tables.table import Table
from em_reference.arrays import Floats, Seed
from em_reference.checks import check_count, check_fittable
from em_reference.ecm.fitting import Options, estimate
from em_reference.ecm.result import ECMResult
from em_reference.errors import CollapseError, InputError
from em_reference.families import Family, get_family
from em_reference.kernels.mixture import Factors, Mixture, factorise_mixture
from em_reference.kernels.rows import Rows, group_rows
from em_reference.parameters import Parameters, from_mixture, to_mixture
from em_reference.scaling import Scaling


@dataclass(frozen=True, eq=False)
class Setup:
    table: Table
    n_clusters: int
    family: Family
    scaling: Scaling
    priors: Priors
    requested: Priors
    """The priors as given, before their defaults were filled in."""
    lost_priors: tuple[str, ...] = ()
    """In a loaded fit, the parameters whose PyMC priors the file could not hold."""

    @classmethod
    def of(cls, table: Table, n_clusters: int, family: str, priors: Priors | None) -> "Setup":
        chosen, n_clusters = get_family(family), check_count("n_clusters", n_clusters)
        if not isinstance(priors, Priors | None):
            raise InputError(f"priors must be a bayes_smsn.Priors, not {priors!r}.")
        check_fittable(table.values, n_clusters, table.columns)
        scaling = Scaling.of(table.values)
        resolved = resolve(priors or Priors(), table.values, scaling, n_clusters, chosen)
        return cls(table, n_clusters, chosen, scaling, resolved, priors or Priors())

    def require_whole_priors(self) -> None:
        if self.lost_priors:
            raise InputError(
                f"This needs the PyMC priors of {', '.join(self.lost_priors)}, which a saved fit "
                "does not hold. Fit again with them."
            )

    @cached_property
    def prior(self) -> Prior:
        return for_kernels(self.priors, self.scaling, self.family)

    @cached_property
    def informative(self) -> Floats:
        """The rows with an observed cell, in standard units. The others tell nothing."""
        X = self.table.values
        return self.scaling.standardise(X[~np.isnan(X).all(axis=1)])

    @cached_property
    def rows(self) -> Rows:
        return group_rows(self.informative)

    @cached_property
    def log_jacobian(self) -> float:
        """From the log-likelihood in standard units to that in the data's."""
        return float(self.scaling.log_jacobian(self.table.values).sum())

    @property
    def n_columns(self) -> int:
        return len(self.table.columns)

    @property
    def n_parameters(self) -> int:
        p = self.n_columns
        return self.n_clusters * (1 + 2 * p + p * (p + 1) // 2 + (not self.prior.fixed_tail)) - 1

    @property
    def fixed_tail(self) -> float | None:
        return float(self.priors.tail) if isinstance(self.priors.tail, Real) else None

    def factors(self, mixture: Mixture) -> Factors:
        return factorise_mixture(mixture, self.family.law)

    def parameters(self, mixture: Mixture) -> Parameters:
        return from_mixture(self.family.name, self.scaling.restore_mixture(mixture))

    def mixture(self, params: Parameters) -> Mixture:
        return self.scaling.standardise_mixture(to_mixture(params))

    def inside_support(self, mixture: Mixture) -> Mixture:
        """A copy away from the edges that an ECM estimate may lie on and the priors exclude."""
        tail = np.full(self.n_clusters, self.fixed_tail or 1.0)
        if not self.prior.fixed_tail:
            typical = self.prior.tail_shape / self.prior.tail_rate
            excess = np.clip(mixture.tail - self.prior.tail_floor, typical / 20, typical * 2)
            tail = self.prior.tail_floor + excess
        sizes = mixture.weights * len(self.informative) + self.prior.omega_df
        omega = mixture.omega + self.prior.omega_scale / sizes[:, None, None]
        weights, mu, delta = (values.copy() for values in mixture[:3])
        return Mixture(weights, mu, delta, np.ascontiguousarray(omega), tail)

    def run_ecm(self, seed: Seed, **settings: Any) -> ECMResult:
        """The ECM's estimate, penalised towards the prior if the likelihood has no maximum."""
        arguments = self.table.values, self.n_clusters, self.family.name, seed
        options = Options(tail=self.fixed_tail, **settings)
        try:
            return estimate(*arguments, options)
        except CollapseError:
            ridge = self.prior.omega_df, self.priors.omega_scale / self.prior.omega_df
            return estimate(*arguments, replace(options, ridge=ridge))
