"""The density on which a cluster's skewness moves, against the paper's density of its rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.blocks.components import skew_target
from bayes_smsn.blocks.state import new_state
from bayes_smsn.model.cluster_model import specify_clusters
from bayes_smsn.model.posterior import zeros_like
from bayes_smsn.model.prior_density import add_log_prior
from bayes_smsn.sampling.rows.labels import allocate
from bayes_smsn.sampling.starts import inside_support
from em_reference.kernels.projection import new_projection
from em_reference.parameters import from_mixture
from tests.support import assert_proportional
from validation.simulated import simulated

P = 4


@pytest.fixture(scope="module", params=[True, False], ids=["on the covariance", "on Omega"])
def cluster(request):
    X, params = simulated("skew-t", P, 40, 1)
    priors, rng = bs.Priors(on_covariance=request.param), np.random.default_rng(0)
    spec = specify_clusters(as_table(X), 1, "skew-t", priors, scale="free")
    rows, mixture = spec.data.rows, inside_support(spec, spec.mixture(params))
    precision = rng.gamma(3, 1 / 3, len(rows.order))
    state, factors = new_state(mixture, precision), spec.structure.factors(mixture)
    law, view = spec.structure.family.law, new_projection(rows, 1)
    allocate(rows, factors, law, precision, view, rng, state.members)
    state.members.precision[0] = precision
    held = skew_target.hold(0, rows, spec.priors.standard, state)
    return held, spec.priors.standard, mixture, spec.data.informative[rows.order], precision


def height(u, profile, held, prior):
    skew_target.turn_to(u / np.linalg.norm(u), held, prior)
    return skew_target.log_density(profile, held, prior)


def test_it_is_the_posterior_given_u_with_the_mean_and_covariance_held(cluster):
    held, prior, mixture, X, precision = cluster
    assert (np.isnan(X).sum(axis=1) > 1).any()
    rng, ours, theirs = np.random.default_rng(1), [], []
    for shape in (0.05, -0.7, 2.0, 9.0):
        u, spread = rng.normal(size=P), 1 + held.v * shape**2
        ours.append(height(u, np.array([shape, 0, 0]), held, prior))
        delta = held.root @ u / np.linalg.norm(u) * shape / np.sqrt(spread)
        omega = held.root @ held.root.T - held.v * np.outer(delta, delta)
        mu = held.mean - held.b * delta
        moved = mixture._replace(mu=mu[None], delta=delta[None], omega=omega[None])
        scaled = mu + (X - mu) * np.sqrt(precision)[:, None]
        total = em.logpdf(scaled, from_mixture("skew-normal", moved)).sum()
        jacobian = (P - 1) * np.log(abs(shape)) - (P + 2) / 2 * np.log(spread)
        theirs.append(total + add_log_prior(moved, prior, zeros_like(moved)) + jacobian)
    assert_proportional(theirs, ours, 1e-6)


@pytest.mark.parametrize("profile", [[0.3, 0, 0], [-6.0, 0, 0], [3.0, 0.1, -0.2]])
def test_its_slope_along_the_sphere_is_that_of_finite_differences(cluster, profile):
    (held, prior), profile, step = cluster[:2], np.array(profile), 1e-6
    u, *tangents = np.linalg.qr(np.random.default_rng(2).normal(size=(P, P)))[0].T.copy()
    rises = [
        height(u + step * one, profile, held, prior) - height(u - step * one, profile, held, prior)
        for one in tangents
    ]
    skew_target.turn_to(u, held, prior)
    skew_target.write_slope(profile, held, prior, slope := np.empty(P))
    assert_allclose(tangents @ slope, np.array(rises) / (2 * step), rtol=1e-5, atol=1e-5)
