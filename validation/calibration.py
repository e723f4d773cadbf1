"""Simulation-based calibration on quantities that do not depend on the labels."""

import contextlib
import warnings
from unittest import mock

import numpy as np
from scipy import stats

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.sampling import chain
from em_reference.families import REGISTRY
from em_reference.parameters import from_mixture
from validation import extended_joint, joint

N_ROWS, N_DRAWS = 30, 49
POINTS = np.array([[0.5, -0.5], [2.0, 1.0], [-1.5, np.nan]])
QUANTITIES = (
    "log-likelihood",
    *(f"density {i}" for i in (1, 2, 3)),
    "cell 1",
    "cell 2",
    "cell 3",
    "skewness",  # or, in a symmetric family, the size of Sigma
)
CENSORED_QUANTITIES = (*(f"effect {i}" for i in (1, 2, 3, 4)), *QUANTITIES[1:-1])


def _sweep_with_too_wide_a_prior(rows, plan, prior, *rest, sweep=chain.sweep):
    sweep(rows, plan, prior._replace(omega_scale=4 * prior.omega_scale), *rest)


def ranks(family, replication, broken=False, sweeps=None, scale="partial"):
    """Each true quantity's rank among `N_DRAWS` thinned draws from `bs.fit`, and the fit's
    diagnostics. Without `sweeps`, every setting but the priors is the default.
    """
    rng = np.random.default_rng([replication, list(REGISTRY).index(family)])
    mixture = joint.draw_parameters(family, rng, scale=scale)
    truth = joint.draw_cells(
        mixture, *joint.draw_labels_and_scales(family, mixture, N_ROWS, rng), rng
    )
    X = truth.copy()
    X[0, 0] = X[1, 1] = X[2, 0] = np.nan
    X[3:, 1][(X[3:, 0] > 0.5) & (rng.random(N_ROWS - 3) < 0.5)] = (
        np.nan
    )  # depends on the first column
    spoil = mock.patch.object(chain, "sweep", _sweep_with_too_wide_a_prior)
    with warnings.catch_warnings(), spoil if broken else contextlib.nullcontext():
        warnings.simplefilter("ignore", bs.ConvergenceWarning)
        settings = {"chains": 2, "draws": 100, "max_sweeps": sweeps} if sweeps else {}
        settings |= {"priors": joint.priors_for(family, scale), "scale": scale, "progress": False}
        fit = bs.fit(X, 2, family, seed=rng, **settings)

    def quantities(params, table):
        shapes = np.einsum("gi,gi->g", params.skew, params.skew)
        shapes = shapes if shapes.any() else np.linalg.det(params.sigma)
        skew = params.weights @ np.log(shapes)
        densities = em.logpdf(X, params).sum(), *em.logpdf(POINTS, params)
        return np.r_[*densities, table[np.isnan(X)][:3], skew]

    drawn = list(map(quantities, fit.parameter_draws(N_DRAWS), fit.imputations(N_DRAWS)))
    is_below = np.array(drawn) < quantities(from_mixture(family, mixture), truth)
    return is_below.sum(axis=0), fit.diagnostics


def band_p_values(all_ranks):
    """For each quantity, the chance that uniform ranks stray as far from their distribution
    function. Below alpha, the ranks leave the simultaneous band of level 1 - alpha.
    """
    n, cuts = len(all_ranks), np.arange(1, N_DRAWS + 1)
    law = stats.binom(n, cuts / (N_DRAWS + 1))

    def extremity(counts):
        return np.minimum(law.cdf(counts), law.sf(counts - 1)).min(axis=-1)

    uniform = np.random.default_rng(0).multinomial(
        n, np.full(N_DRAWS + 1, 1 / (N_DRAWS + 1)), 20_000
    )
    reference = extremity(uniform.cumsum(axis=1)[:, :-1])
    found = extremity((np.asarray(all_ranks)[..., None] < cuts).sum(axis=0))
    return (1 + (reference <= found[:, None]).sum(axis=1)) / (1 + len(reference))


def _sweep_with_too_tight_effects(rows, plan, prior, *rest, sweep=chain.sweep):
    sweep(rows, plan, prior._replace(effect_precision=50 * prior.effect_precision), *rest)


def censored_ranks(family, replication, broken=False, sweeps=500):
    """The same with two covariates, and over half of the cells censored."""
    rng = np.random.default_rng([replication, em.FAMILIES.index(family), 1])
    design = extended_joint.standard_design(N_ROWS)
    while True:  # a rule on what is seen leaves the posterior as it is
        mixture, _, _, truth = extended_joint.draw_everything(family, design, False, rng)
        X, limits = extended_joint.censor(truth)
        if (~np.isnan(X)).sum(axis=0).min() >= 2 and np.isnan(X).sum() >= 3:
            break
    padded = [np.hstack([side, np.nan * design]) for side in limits]
    spoil = mock.patch.object(chain, "sweep", _sweep_with_too_tight_effects)
    with warnings.catch_warnings(), spoil if broken else contextlib.nullcontext():
        warnings.simplefilter("ignore")
        settings = {"chains": 2, "draws": 100, "max_sweeps": sweeps, "progress": False, "seed": rng}
        table = np.hstack([X, design])
        fit = bs.fit(
            table, 2, family, priors=joint.PRIORS, limits=padded, covariates=[2, 3], **settings
        )

    def quantities(params, table):
        densities = em.logpdf(POINTS, params, covariates=design[:3])
        return np.r_[params.coefficients.ravel(), densities, table[:, :2][np.isnan(X)][:3]]

    drawn = list(map(quantities, fit.parameter_draws(N_DRAWS), fit.imputations(N_DRAWS)))
    return (np.array(drawn) < quantities(from_mixture(family, mixture), truth)).sum(axis=0)
