"""The priors of the imputer's priors, which let its components learn from each other.

Omega_g ~ InverseWishart(nu, nu Psi)        log(nu - p - 1) ~ Normal(df_centre, df_sd)
Psi ~ Wishart(p + 2, rate psi_rate), times exp(-tr(ridge Psi^-1) / 2)
mu_g ~ Normal(m, precision Q)               Q ~ Wishart(mu_df, rate mu_rate)
m ~ Normal(0, I)                            1 / skew_sd^2 ~ Gamma(skew_shape, skew_rate)
"""

from typing import NamedTuple

import numpy as np

from bayes_smsn.model.prior_density import StandardPriors
from bayes_smsn.model.within_scale import unexplained_variances
from em_reference.arrays import Floats

_MU_SHARE = 0.2  # small, so that components can agree on a column


class Hyperpriors(NamedTuple):
    df_centre: float
    df_sd: float
    psi_rate: Floats  # (p, p)
    ridge: Floats  # (p, p)
    mu_df: float
    mu_rate: Floats  # (p, p)
    skew_shape: float
    skew_rate: float

    @property
    def covariance(self) -> Floats:
        """Of the latent columns, for which they were set."""
        return self.mu_rate / _MU_SHARE


def default_hyperpriors(covariance: Floats, ridge: float = 0.12) -> Hyperpriors:
    """For latent columns with this overall covariance. The ridge is on each column's regression
    on the rest, in rows for each column.
    """
    p = len(covariance)
    return Hyperpriors(
        df_centre=float(np.log(p + 2.0)),
        df_sd=1.5,
        psi_rate=np.diag((p + 2.0) / covariance.diagonal()),
        ridge=ridge * p * unexplained_variances(covariance),
        mu_df=p + 3.0,
        mu_rate=_MU_SHARE * covariance,
        skew_shape=2.0,
        skew_rate=1.0,
    )


def starting_prior(covariance: Floats) -> StandardPriors:
    """A start for the parts that are learned, with the weights' and the tail's fixed priors."""
    df = 2.0 * len(covariance) + 3.0
    return StandardPriors(
        concentration=0.2,  # components that the data do not need can empty
        mu_mean=np.zeros(len(covariance)),
        mu_precision=np.ascontiguousarray(np.linalg.inv(covariance)),
        omega_df=df,
        omega_scale=0.6 * df * covariance,
        skew_precision=2.0,
        tail_floor=8.0,  # a row has one scale, which a wild cell must not widen too much
        tail_shape=2.0,
        tail_rate=0.1,
        fixed_tail=False,
        effect_precision=np.ones(len(covariance)),
        cluster_effects=False,
    )
