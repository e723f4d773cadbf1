"""The clusters under a fixed prior. conjugate.py, sparse_columns.py and skewness.py update them.

    mu ~ Normal(m, R R')        C ~ InverseWishart(df, L L')        lambda ~ skew_sd, spherical

C = Omega + `skew_share` Delta Delta'. A subclass makes some of those numbers random.
"""

from typing import Any, NamedTuple

import numpy as np

from bayes_smsn.blocks import bartlett
from bayes_smsn.blocks.block import Block, Dims, Draw, Tensors, Values
from em_reference.arrays import Floats
from em_reference.kernels.mixture import DIAGONAL, SHARED

_VECTOR = ("cluster", "column")
_MATRIX = ("cluster", "column", "other_column")


class ClusterPrior(NamedTuple):
    """Given which the clusters are independent: arrays or tensors, in standard units."""

    mu_mean: Any
    mu_root: Any
    df: Any
    scale_root: Any
    skew_sd: Any


class Components(Block):
    @property
    def stored(self) -> Dims:
        return {"mu": _VECTOR, "delta": _VECTOR, "omega": _MATRIX}

    @property
    def dims(self) -> Dims:
        vectors = dict.fromkeys(("mu", "delta", "skew", "mu_standard", "delta_standard"), _VECTOR)
        leading = () if self.prior.form & SHARED else ("cluster",)
        own = bartlett.factor_dims("omega", *leading)
        return vectors | own | {"omega": _MATRIX, "sigma": _MATRIX}

    def coordinates(self) -> dict[str, Any]:
        p = self.structure.n_columns
        return {"column_pair": np.arange(p * (p - 1) // 2)}

    @property
    def fixed(self) -> ClusterPrior:
        prior = self.prior
        return ClusterPrior(
            prior.mu_mean,
            np.linalg.cholesky(np.linalg.inv(prior.mu_precision)),
            prior.omega_df,
            np.linalg.cholesky(prior.omega_scale),
            prior.skew_precision**-0.5,
        )

    def add_prior(self, marginal: bool) -> ClusterPrior:
        """Add any variables of the prior itself."""
        return self.fixed

    def prior_at(
        self, draw: Draw, whitener: Floats, rng: np.random.Generator | None
    ) -> tuple[ClusterPrior, Values]:
        """With those variables' values. `whitener` holds the inverse roots of the clusters' C."""
        return self.fixed, {}

    def read_prior(self, values: Values) -> tuple[ClusterPrior, Draw]:
        return self.fixed, {}

    def add_factors(self, df: Any, marginal: bool) -> Any:
        """The Bartlett factors of the clusters' inverse C."""
        is_full = not self.prior.form & DIAGONAL
        return bartlett.add_factor("omega", df, self.structure.n_columns, self.dims, is_full)

    def add_variables(self, earlier: Tensors, marginal: bool) -> Tensors:
        import pymc as pm
        import pytensor.tensor as pt

        from bayes_smsn.blocks.components.skew_variable import add_standard_skew
        from bayes_smsn.tensors.algebra import outer, product, times
        from bayes_smsn.tensors.operations import inverse_root, lower_inverse

        def named(name: str, value: Any) -> Any:
            return pm.Deterministic(name, value, dims=self.dims[name])

        priors = self.spec.priors
        scaling = self.spec.data.scaling
        share = self.prior.skew_share
        given = self.add_prior(marginal)
        if (mu := priors.add_custom("mu", _VECTOR)) is None:
            standard = given.mu_mean + times(given.mu_root, pm.Normal("mu_standard", dims=_VECTOR))
            at_mean = scaling.centre + scaling.spread * standard
            mu = named("mu", scaling.restore_effects(at_mean, earlier["effects"])[0])
        root = product(given.scale_root, lower_inverse(self.add_factors(given.df, marginal)))
        root = scaling.spread[:, None] * root + np.zeros((self.structure.n_clusters, 1, 1))
        if self.prior.symmetric:
            omega = named("omega", product(root, root.mT))
            named("sigma", omega)
            zeros = np.zeros((self.structure.n_clusters, self.structure.n_columns))
            return {"mu": mu, "delta": pt.as_tensor(zeros), "omega": omega}
        if (delta := priors.add_custom("delta", _VECTOR)) is None:
            white = given.skew_sd * add_standard_skew(self.spec, _VECTOR)
            squared = (white**2).sum(axis=-1, keepdims=True)
            delta = named("delta", times(root, white) / pt.sqrt(1 + share * squared))
        else:
            squared = (times(lower_inverse(root), delta) ** 2).sum(axis=-1, keepdims=True)
        omega = named("omega", product(root, root.mT) - share * outer(delta))
        sigma = named("sigma", omega + outer(delta))
        named("skew", pt.sqrt(1 + squared) * times(inverse_root(sigma)[0], delta))
        return {"mu": mu, "delta": delta, "omega": omega}

    def free_values(self, draw: Draw, rng: np.random.Generator | None) -> Values:
        form = self.prior.form
        share = self.prior.skew_share
        delta = draw["delta"][..., None]
        scaling = self.spec.data.scaling
        custom = self.spec.priors.replaced
        whitener = bartlett.whitener_of(draw["omega"] + share * delta * delta.mT)
        given, values = self.prior_at(draw, whitener, rng)
        factor = (whitener[..., 0, :, :] if form & SHARED else whitener) @ given.scale_root
        values |= bartlett.factor_values("omega", factor, not form & DIAGONAL)
        if "mu" in custom:
            values["mu"] = scaling.centre + scaling.spread * draw["mu"]
        else:
            offset = (draw["mu"] - given.mu_mean)[..., None]
            values["mu_standard"] = (np.linalg.inv(given.mu_root) @ offset)[..., 0]
        if self.prior.symmetric:
            return values
        if "delta" in custom:
            return values | {"delta": draw["delta"] * scaling.spread}
        white = (whitener @ delta)[..., 0]
        left = 1 - share * (white**2).sum(axis=-1, keepdims=True)
        return values | {"delta_standard": white / (given.skew_sd * np.sqrt(left))}

    def read(self, values: Values) -> Draw:
        given, draw = self.read_prior(values)
        share = self.prior.skew_share
        root = given.scale_root @ np.linalg.inv(bartlett.read_factor("omega", values))
        root = root + np.zeros((self.structure.n_clusters, 1, 1))
        white = np.zeros(root.shape[:-1]) if self.prior.symmetric else values["delta_standard"]
        skew = given.skew_sd * white[..., None]
        delta = root @ skew / np.sqrt(1 + share * skew.mT @ skew)
        return draw | {
            "mu": given.mu_mean + values["mu_standard"] @ given.mu_root.T,
            "delta": delta[..., 0].copy(),
            "omega": root @ root.mT - share * (delta * delta.mT),
        }
