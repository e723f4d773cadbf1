"""Many components under a prior that is learned from them. model/hyperpriors.py states the law,
and hyperparameters.py has the updates.
"""

from typing import Any

import numpy as np

from bayes_smsn.blocks import bartlett
from bayes_smsn.blocks.block import Dims, Draw, Values
from bayes_smsn.blocks.components.fixed import ClusterPrior, Components
from bayes_smsn.model.hyperpriors import Hyperpriors
from bayes_smsn.model.prior_density import StandardPriors
from em_reference.arrays import Floats

_MATRIX = "column", "other_column"
# Each is a field of `StandardPriors`, which is how a chain holds it.
LEARNED: Dims = {
    "mu_mean": ("column",),
    "mu_precision": _MATRIX,
    "omega_df": (),
    "omega_scale": _MATRIX,
    "skew_precision": (),
}


def learned_in(prior: StandardPriors) -> Draw:
    return {name: np.array(getattr(prior, name)) for name in LEARNED}


def with_learned(prior: StandardPriors, draw: Draw) -> StandardPriors:
    """With any hyperparameters that the draw has."""
    found: dict[str, Any] = {
        name: np.ascontiguousarray(draw[name]) if dims else float(draw[name])
        for name, dims in LEARNED.items()
        if name in draw
    }
    return prior._replace(**found)


class LearnedComponents(Components):
    @property
    def hyper(self) -> Hyperpriors:
        assert self.spec.priors.hyperpriors is not None
        return self.spec.priors.hyperpriors

    @property
    def stored(self) -> Dims:
        return super().stored | LEARNED

    @property
    def dims(self) -> Dims:
        factors = bartlett.factor_dims("psi") | bartlett.factor_dims("mu_precision")
        return super().dims | LEARNED | factors | {"omega_df_excess": ()}

    def add_prior(self, marginal: bool) -> ClusterPrior:
        import pymc as pm

        from bayes_smsn.tensors.algebra import product
        from bayes_smsn.tensors.operations import lower_inverse, lower_root

        def wishart(name: str, df: float, rate: Floats) -> Any:
            """The lower W whose W'W has that law."""
            return product(bartlett.add_factor(name, df, p, self.dims), bartlett.whitener_of(rate))

        hyper = self.hyper
        p = self.structure.n_columns
        excess = pm.LogNormal("omega_df_excess", hyper.df_centre, hyper.df_sd)
        df = pm.Deterministic("omega_df", p + 1 + excess)
        psi = wishart("psi", p + 2.0, hyper.psi_rate)
        inverse = lower_inverse(psi)
        pm.Potential("ridge", -0.5 * (hyper.ridge * product(inverse, inverse.T)).sum())
        scale = pm.Deterministic("omega_scale", df * product(psi.T, psi), dims=_MATRIX)
        whitener = wishart("mu_precision", hyper.mu_df, hyper.mu_rate)
        pm.Deterministic("mu_precision", product(whitener.T, whitener), dims=_MATRIX)
        return ClusterPrior(
            pm.Normal("mu_mean", dims="column"),
            lower_inverse(whitener),
            df,
            lower_root(scale),
            pm.Gamma("skew_precision", hyper.skew_shape, hyper.skew_rate) ** -0.5,
        )

    def prior_at(
        self, draw: Draw, whitener: Floats, rng: np.random.Generator | None
    ) -> tuple[ClusterPrior, Values]:
        def wishart(name: str, matrix: Floats, rate: Floats) -> Values:
            factor = bartlett.whitener_of(np.linalg.inv(matrix)) @ np.linalg.cholesky(rate)
            return bartlett.factor_values(name, factor)

        df = np.asarray(draw["omega_df"])
        precision = np.asarray(draw["skew_precision"])
        values = {name: draw[name] for name in ("mu_mean", "skew_precision")}
        values["omega_df_excess"] = df - self.structure.n_columns - 1
        values |= wishart("psi", draw["omega_scale"] / df[..., None, None], self.hyper.psi_rate)
        values |= wishart("mu_precision", draw["mu_precision"], self.hyper.mu_rate)
        given = ClusterPrior(  # with an axis for the clusters
            draw["mu_mean"][..., None, :],
            np.linalg.cholesky(np.linalg.inv(draw["mu_precision"]))[..., None, :, :],
            df,
            np.linalg.cholesky(draw["omega_scale"])[..., None, :, :],
            precision[..., None, None] ** -0.5,
        )
        return given, values

    def read_prior(self, values: Values) -> tuple[ClusterPrior, Draw]:
        psi, whitener = (
            bartlett.read_factor(name, values) @ bartlett.whitener_of(rate)
            for name, rate in (("psi", self.hyper.psi_rate), ("mu_precision", self.hyper.mu_rate))
        )
        df = self.structure.n_columns + 1 + values["omega_df_excess"]
        draw = {name: values[name] for name in ("mu_mean", "skew_precision")}
        draw |= {
            "mu_precision": whitener.T @ whitener,
            "omega_df": df,
            "omega_scale": df * psi.T @ psi,
        }
        roots = np.linalg.inv(whitener), np.linalg.cholesky(draw["omega_scale"])
        skew_sd = draw["skew_precision"] ** -0.5
        return ClusterPrior(draw["mu_mean"], roots[0], df, roots[1], skew_sd), draw

    def reported(self, draw: Draw) -> Values:
        return {name: draw[name] for name in LEARNED if name in draw}
