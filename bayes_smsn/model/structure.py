"""Which parameters a model has."""

from dataclasses import dataclass
from numbers import Real
from typing import Self

from bayes_smsn.model.data import Data
from bayes_smsn.model.levels import Clock
from bayes_smsn.model.priors import Priors
from bayes_smsn.table.cluster_names import ClusterNames, default_names
from em_reference.arrays import Floats
from em_reference.families import Family, get_family
from em_reference.kernels.mixture import DIAGONAL, Factors, Mixture, factorise_mixture
from em_reference.scale_forms import FORMS, count_entries


@dataclass(frozen=True)
class Structure:
    family: Family
    n_clusters: int
    n_columns: int
    fixed_tail: float | None = None
    n_covariates: int = 0
    cluster_effects: bool = False
    scale: str = "free"
    clock: Clock | None = None
    n_classes: int = 0
    """Of the first clusters, which are known classes."""
    given_names: ClusterNames = ()
    has_own_priors: bool = False
    """Whether the priors differ by cluster."""

    @classmethod
    def of(
        cls,
        family: Family,
        n_clusters: int,
        data: Data,
        priors: Priors,
        cluster_effects: bool,
        scale: str,
    ) -> Self:
        tail = float(priors.tail) if isinstance(priors.tail, Real) else None
        known = data.table.known
        return cls(
            family,
            n_clusters,
            len(data.names),
            tail,
            len(data.table.terms),
            cluster_effects,
            scale,
            n_classes=len(known.names) if known else 0,
            given_names=default_names(known, n_clusters) if known else (),
        )

    @classmethod
    def of_imputer(cls, n_components: int, data: Data, clock: Clock | None) -> Self:
        return cls(get_family("skew-t"), n_components, len(data.names), clock=clock)

    @property
    def n_fixed(self) -> int:
        """Of the first clusters, whose places have a meaning, and which no relabelling moves."""
        return self.n_clusters if self.has_own_priors else self.n_classes

    @property
    def names(self) -> ClusterNames:
        """Of the clusters."""
        return self.given_names or default_names(None, self.n_clusters)

    @property
    def form(self) -> int:
        """Of Omega. One cluster has nothing to share."""
        form = FORMS[self.likelihood_scale]
        return form if self.n_clusters > 1 else form & DIAGONAL

    @property
    def likelihood_scale(self) -> str:
        """The `scale` for the ECM, in which nothing is partly pooled."""
        return "free" if self.scale == "partial" else self.scale

    @property
    def n_parameters(self) -> int:
        p = self.n_columns
        has_tail = self.family.tail is not None and self.fixed_tail is None
        effects = self.n_covariates * p * (self.n_clusters if self.cluster_effects else 1)
        skews = p if self.family.is_skewed else 0
        entries = count_entries(self.form, self.n_clusters, p)
        return self.n_clusters * (1 + p + skews + has_tail) - 1 + entries + effects

    def factors(self, mixture: Mixture) -> Factors:
        return factorise_mixture(mixture, self.family.law)

    def distinct_effects(self, coefficients: Floats) -> Floats:
        """(..., G, q, p), without the axis of the clusters if they share their coefficients."""
        return coefficients if self.cluster_effects else coefficients[..., 0, :, :]
