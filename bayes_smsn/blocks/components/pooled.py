"""Clusters whose covariances are partly pooled. model/pooled_covariances.py states the law, and
auxiliary.py has the update of what they have in common.

The hierarchy has those common variables. The marginal model has them integrated out, as it has
the rows' own.
"""

from typing import Any

import numpy as np
from scipy.special import multigammaln, softmax

from bayes_smsn.blocks import bartlett
from bayes_smsn.blocks.block import Dims, Draw, Values
from bayes_smsn.blocks.components.fixed import ClusterPrior, Components
from bayes_smsn.model.pooled_covariances import SHAPE
from em_reference.arrays import Floats


class PooledComponents(Components):
    @property
    def dims(self) -> Dims:
        return super().dims | {"pooling": ()} | bartlett.factor_dims("common", "common_factor")

    def coordinates(self) -> dict[str, Any]:
        return super().coordinates() | {"common_factor": np.arange(2)}

    def add_prior(self, marginal: bool) -> ClusterPrior:
        """nu, and the root of the scale D + Psi."""
        import pymc as pm
        import pytensor.tensor as pt

        from bayes_smsn.tensors.algebra import product
        from bayes_smsn.tensors.operations import lower_inverse, lower_root

        if marginal:
            return self.fixed
        df = self.prior.omega_df
        p = self.structure.n_columns
        nu = df + pm.Gamma("pooling", SHAPE, SHAPE / float(self.spec.priors.filled.pooling or 0))
        degrees = pt.stack([df, self.structure.n_clusters * nu - df])[:, None]
        factors = bartlett.add_factor("common", degrees, p, self.dims)
        psi_root = product(lower_inverse(factors[0]), factors[1].T)
        root = lower_root(np.eye(p) + product(psi_root, psi_root.T))
        return self.fixed._replace(df=nu, scale_root=product(self.fixed.scale_root, root))

    def add_factors(self, df: Any, marginal: bool) -> Any:
        factors = super().add_factors(df, marginal)
        if marginal:
            self._add_potential(factors)
        return factors

    def _add_potential(self, factors: Any) -> None:
        """The pooled density over that of free clusters."""
        import pymc as pm

        from bayes_smsn.tensors.algebra import log_det_of_square, product
        from bayes_smsn.tensors.operations import lower_root

        nodes = self.prior.pooling
        n_clusters = self.structure.n_clusters
        p = self.structure.n_columns
        each = log_det_of_square(factors, p)
        half = self.prior.omega_df / 2
        summed = log_det_of_square(lower_root(product(factors.mT, factors).sum(axis=0)), p)
        heights = nodes.log_weights + nodes.degrees / 2 * (each - n_clusters * summed)
        constant = (n_clusters - 1) * (half * p * np.log(2) + multigammaln(half, p))
        total = pm.math.logsumexp(heights, keepdims=False) + half * (summed - each)
        pm.Potential("pooled", total + constant)

    def prior_at(
        self, draw: Draw, whitener: Floats, rng: np.random.Generator | None
    ) -> tuple[ClusterPrior, Values]:
        if rng is None:
            return self.fixed, {}
        prior = self.prior
        n_clusters, p = whitener.shape[-3:-1]
        ridge_root = self.fixed.scale_root  # all below is whitened by it
        own = whitener @ ridge_root
        summed = np.linalg.cholesky((own.mT @ own).sum(axis=-3))
        shares = (
            own.diagonal(axis1=-2, axis2=-1) / summed.diagonal(axis1=-2, axis2=-1)[..., None, :]
        )
        degrees = prior.pooling.degrees
        log_shares = np.log(shares).sum(axis=(-2, -1))[..., None]
        chances = softmax(prior.pooling.log_weights + degrees * log_shares, axis=-1)
        passed = chances.cumsum(axis=-1)[..., :-1] < rng.random((*chances.shape[:-1], 1))
        df = np.asarray(degrees[passed.sum(axis=-1)])
        psi_root = bartlett.draw_factor(n_clusters * df - prior.omega_df, p, rng)
        psi_root = psi_root @ np.linalg.inv(summed)
        root = np.linalg.cholesky(np.eye(p) + psi_root.mT @ psi_root)
        first = bartlett.draw_factor(n_clusters * df, p, rng) @ np.linalg.inv(root)
        inverse = np.linalg.inv(psi_root @ first.mT)
        second = bartlett.whitener_of(inverse @ inverse.mT)
        values = bartlett.factor_values("common", np.stack([first, second], axis=-3))
        given = self.fixed._replace(scale_root=(ridge_root @ root)[..., None, :, :])
        return given, values | {"pooling": df - prior.omega_df}

    def read_prior(self, values: Values) -> tuple[ClusterPrior, Draw]:
        first, second = bartlett.read_factor("common", values)
        psi_root = np.linalg.solve(first, second.T)
        root = np.linalg.cholesky(np.eye(len(first)) + psi_root @ psi_root.T)
        return self.fixed._replace(scale_root=self.fixed.scale_root @ root), {}
