"""The log evidence of one mode, from draws that lie in it.

It is their mean log posterior density plus their entropy. The entropy is that of the conjugate
posteriors which clusters of these sizes would have if the labels were known, so that a few dozen
draws are enough, plus what that leaves out of a lone cluster's. Where clusters overlap, the true
entropy is somewhat higher.
"""

import math

import numpy as np
from scipy.special import digamma, gammaln, multigammaln
from scipy.stats import dirichlet

from bayes_smsn.model.pooled_covariances import weigh_degrees
from bayes_smsn.model.posterior import zeros_like
from bayes_smsn.model.prior_density import StandardPriors, add_log_prior, pool_precisions
from bayes_smsn.model.specification import Specification
from em_reference.arrays import Floats
from em_reference.kernels.mixture import DIAGONAL, FREE, SHARED, Mixture, squared_skew
from em_reference.kernels.special import HALF_NORMAL_VARIANCE, LOG_2PI

_LOG_2PI_E = LOG_2PI + 1


def log_prior_constant(spec: Specification) -> float:
    """What `add_log_prior` leaves out."""
    prior = spec.priors.standard
    structure = spec.structure
    n_clusters = structure.n_clusters
    p = structure.n_columns
    half = prior.omega_df / 2
    each = (np.linalg.slogdet(prior.mu_precision)[1] - p * LOG_2PI) / 2
    each -= gammaln(prior.concentration)
    if not prior.symmetric:
        each += p / 2 * (math.log(prior.skew_precision) - LOG_2PI)
    if (k := prior.skew_df) < math.inf:
        each += gammaln((k + p) / 2) - gammaln(k / 2) - p / 2 * math.log(k / 2)
    if not prior.fixed_tail:
        each += prior.tail_shape * math.log(prior.tail_rate) - gammaln(prior.tail_shape)
    scale = half * np.linalg.slogdet(prior.omega_scale / 2)[1]
    scale -= p * gammaln(half) if prior.form & DIAGONAL else multigammaln(half, p)
    effects = structure.n_covariates * (np.log(prior.effect_precision) - LOG_2PI).sum() / 2
    total = n_clusters * each + gammaln(n_clusters * prior.concentration)
    total += scale * (1 if prior.form & SHARED or len(prior.pooling.degrees) else n_clusters)
    return float(total + effects * (n_clusters if prior.cluster_effects else 1))


def _expected_df(prior: StandardPriors, mixture: Mixture) -> float:
    if not len(prior.pooling.degrees):
        return prior.omega_df
    n_clusters = len(mixture.mu)
    chances = np.empty((len(prior.pooling.degrees), 1))
    summed, log_det = pool_precisions(
        mixture, prior, np.empty(mixture.omega.shape), np.empty(n_clusters)
    )
    weigh_degrees(prior.pooling, -log_det - n_clusters * np.linalg.slogdet(summed)[1], chances)
    return float(prior.pooling.degrees @ chances[:, 0])


def _inverse_wishart_entropy(df: Floats, p: int, log_det: Floats) -> Floats:
    """Given the mean log determinant."""
    digammas = digamma((df[:, None] - np.arange(p)) / 2).sum(axis=1)
    return multigammaln(df / 2, p) + df / 2 * (p - digammas) + (p + 1) / 2 * log_det


def _scale_entropy(prior: StandardPriors, df: float, rows: Floats, log_det: Floats) -> float:
    p = len(prior.mu_mean)
    if prior.form & SHARED:
        rows = rows.sum(keepdims=True)
        log_det = log_det[:1]
    if prior.form & DIAGONAL:
        return float(p * _inverse_wishart_entropy(df + rows, 1, log_det / p).sum())
    total = _inverse_wishart_entropy(df + rows, p, log_det).sum()
    if len(prior.pooling.degrees):  # the clusters move together, with Psi
        told = (df * rows / (df + rows)).sum() + prior.omega_df
        total += p * (p + 1) / 4 * math.log(max(len(rows) * df / told, 1.0))
    return float(total)


def _entropy(spec: Specification, draws: Mixture, df: float) -> float:
    """In (pi, mu, Delta, Omega, tail)."""
    prior = spec.priors.standard
    X = spec.data.informative
    p = spec.structure.n_columns
    sizes = draws.weights.mean(axis=0) * len(X)
    seen = 1 - np.isnan(X).mean()
    rows = sizes * seen
    skew = squared_skew(draws) + 1e-12
    gamma = HALF_NORMAL_VARIANCE * skew
    log_omega = np.linalg.slogdet(draws.omega)[1]
    log_covariance = (log_omega + np.log1p(gamma)).mean(axis=0)
    # The direction of Delta is told by third moments, and by second ones unless Omega is free.
    told = rows * (gamma / (1 + gamma)) ** 3 * (1 + np.sqrt(gamma)) / 2
    if prior.form == FREE:
        by_delta = (log_omega - (p + 1) * np.log1p(gamma)) / 2
        total = _scale_entropy(prior, df, rows * seen ** (p > 1), log_covariance)
    else:
        told = told + rows * gamma**2 / (1 + gamma)
        by_delta = log_omega / 2
        total = _scale_entropy(prior, df, rows * seen ** (p > 1), log_omega.mean(axis=0))
    if not prior.symmetric:
        total += (by_delta + p / 2 * (_LOG_2PI_E + np.log(skew / (p + told)))).mean(axis=0).sum()
    location = (p * (_LOG_2PI_E - np.log(rows + 1)) + log_covariance) / 2
    common = location @ sizes / len(X) + p / 2 * (sizes @ np.log(sizes / len(X))) / len(X)
    total += location.sum()
    total += spec.structure.n_covariates * (location.sum() if prior.cluster_effects else common)
    if not prior.fixed_tail:
        excess = draws.tail - prior.tail_floor
        precision = prior.tail_shape + sizes * p / (2 * p + draws.tail**2 / 2) * excess / draws.tail
        total += (np.log(excess) + (_LOG_2PI_E - np.log(precision)) / 2).mean(axis=0).sum()
    return total + (dirichlet.entropy(prior.concentration + sizes) if len(sizes) > 1 else 0.0)


def _left_out(prior: StandardPriors) -> float:
    """U and T are unknown too, which widens each cluster's posterior. This line was fitted to
    bridge sampling of simulated clusters of 2 to 8 columns, and is not extended beyond them.
    A symmetric cluster has only the part that is due to U.
    """
    if prior.symmetric:
        return 0.0 if prior.fixed_tail else 0.9
    return 1.2 + 0.55 * min(len(prior.mu_mean), 8)


def log_evidence(spec: Specification, mixtures: list[Mixture], log_likelihood: float) -> float:
    """In standard units, for every labelling of the mode. `log_likelihood` is the draws' mean."""
    prior = spec.priors.standard
    height = np.mean([add_log_prior(one, prior, zeros_like(one)) for one in mixtures])
    df = float(np.mean([_expected_df(prior, one) for one in mixtures]))
    draws = Mixture(*map(np.stack, zip(*mixtures, strict=True)))
    total = log_likelihood + height + log_prior_constant(spec) + _entropy(spec, draws, df)
    n_clusters = spec.structure.n_clusters
    log_labellings = math.lgamma(n_clusters - spec.structure.n_classes + 1)
    return float(total + n_clusters * _left_out(prior) + log_labellings)
