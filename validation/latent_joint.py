"""The imputer's joint law under fixed hyperpriors and links, drawn with SciPy alone."""

import numpy as np
import pandas as pd
from scipy import stats

from bayes_smsn.encoding.encoding import Encoding
from bayes_smsn.encoding.links.curve import Curve
from bayes_smsn.encoding.links.cutoffs import Cutoffs
from bayes_smsn.encoding.links.questions import Questions
from bayes_smsn.encoding.roles import Roles
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.groups.keys import Grouping
from bayes_smsn.model.data import Data
from bayes_smsn.model.hyperpriors import Hyperpriors, starting_prior
from bayes_smsn.model.priors import ResolvedPriors
from bayes_smsn.model.specification import Specification
from bayes_smsn.model.structure import Structure
from bayes_smsn.rules.rule_set import Rules
from bayes_smsn.table.censoring import Limits
from bayes_smsn.table.column import Column
from bayes_smsn.table.table import Reading, Table
from em_reference.kernels.mixture import Mixture
from validation import joint


def straight(column):
    return Curve(column, 1.0, 0.0, np.array([0.0, 2.0]), np.array([-0.5, 1.5]), np.ones(2))


def encoding_of(links, grouping=None, analysis=None):
    grouping = grouping or Grouping()
    rules = Rules.none([link.column for link in links], grouping.trait_heights)
    return Encoding(Roles(rules, grouping, analysis), links)


# Points with a pile at zero, a count, a grade, and three unordered levels.
ENCODING = encoding_of(
    [
        straight(Column("cost", "continuous", low=0.0)),
        straight(Column("visits", "count", low=0.0, decimals=0)),
        Cutoffs(Column("grade", "ordinal", (1.0, 2.0, 3.0)), np.array([-0.6, 0.5])),
        Questions(
            Column("colour", "nominal", ("a", "b", "c"), is_labelled=True),
            np.array([[1.0, 0.0], [-1.0, 1.0], [-1.0, -1.0]]),
            np.array([0.3, 0.0]),
            np.ones(3),
        ),
    ]
)
P = len(ENCODING.names)
_SHAPE = 0.7 * np.eye(P) + 0.3
HYPER = Hyperpriors(
    df_centre=1.5,
    df_sd=0.6,
    psi_rate=(P + 2.0) * np.linalg.inv(_SHAPE),
    ridge=0.15 * _SHAPE,
    mu_df=P + 6.0,
    mu_rate=3.0 * _SHAPE,
    skew_shape=4.0,
    skew_rate=2.0,
)
FIXED = starting_prior(_SHAPE)._replace(concentration=0.7, tail_floor=3.0)


def _draw_psi(rng):
    """The ridge's factor is at most one, so it serves as a chance of acceptance."""
    while True:
        psi = stats.wishart.rvs(P + 2, np.linalg.inv(HYPER.psi_rate), random_state=rng)
        if rng.standard_exponential() > 0.5 * np.trace(np.linalg.solve(psi, HYPER.ridge)):
            return psi


def draw_prior(rng):
    df = P + 1 + rng.lognormal(HYPER.df_centre, HYPER.df_sd)
    precision = stats.wishart.rvs(HYPER.mu_df, np.linalg.inv(HYPER.mu_rate), random_state=rng)
    return FIXED._replace(
        mu_mean=rng.normal(size=P),
        mu_precision=np.ascontiguousarray(precision),
        omega_df=df,
        omega_scale=np.ascontiguousarray(df * _draw_psi(rng)),
        skew_precision=rng.gamma(HYPER.skew_shape, 1 / HYPER.skew_rate),
    )


def draw_mixture(prior, n_clusters, rng):
    omega = stats.invwishart.rvs(prior.omega_df, prior.omega_scale, n_clusters, rng)
    direction = (np.linalg.cholesky(omega) @ rng.normal(size=(n_clusters, P, 1)))[..., 0]
    return Mixture(
        rng.dirichlet(np.full(n_clusters, prior.concentration)).clip(1e-300),
        rng.multivariate_normal(prior.mu_mean, np.linalg.inv(prior.mu_precision), n_clusters),
        direction / np.sqrt(prior.skew_precision),
        np.ascontiguousarray(omega),
        prior.tail_floor + rng.gamma(prior.tail_shape, 1 / prior.tail_rate, n_clusters),
        np.zeros((n_clusters, 0, P)),
    )


def draw_everything(n_rows, n_clusters, rng):
    """The prior, the mixture, Z, kappa and the latent cells."""
    prior = draw_prior(rng)
    mixture = draw_mixture(prior, n_clusters, rng)
    z, kappa = joint.draw_labels_and_scales("skew-t", mixture, n_rows, rng)
    return prior, mixture, z, kappa, joint.draw_cells(mixture, z, kappa, rng)


def observe(latent, rng, encoding=ENCODING):
    """The table that a user would see, before any cell is hidden."""
    return np.column_stack(
        [one.column.nearest(one.decode(latent[:, one.span], rng)) for one in encoding.variables]
    )


def data_of(X, encoding, groups=None, term_scales=None):
    """For such a table, with NaN for gaps."""
    reading = Reading(X, np.isnan(X), Limits.none(*X.shape))
    table = Table(pd.DataFrame(X), "array", encoding.roles.rules.columns, reading)
    nest = None if groups is None else groups.reshape(len(X), -1)
    return Data(SettledTable.of(table, encoding.roles, nest), encoding, term_scales=term_scales)


def specification(X, n_clusters):
    data = data_of(X, ENCODING)
    priors = ResolvedPriors.learned(FIXED, HYPER)
    return Specification(data, Structure.of_imputer(n_clusters, data, None), priors)
