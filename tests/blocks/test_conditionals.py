"""Each conditional of the sweep against the PyMC model's own log density.

Where a step integrates a variable out, so does the test, numerically.
"""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.blocks import tails as scales
from bayes_smsn.blocks import variates
from bayes_smsn.blocks.components import conjugate
from bayes_smsn.blocks.state import new_members
from bayes_smsn.blocks.variables import free_values
from bayes_smsn.pymc_models.building import specification_of
from bayes_smsn.pymc_models.points import PointMap, latent_values
from bayes_smsn.sampling.row_law import RowLaw
from bayes_smsn.sampling.rows.labels import allocate, cluster_odds
from bayes_smsn.sampling.starts import inside_support
from em_reference.kernels.mixing import coefficients
from em_reference.kernels.projection import new_projection
from em_reference.kernels.rows import BLOCK
from tests.support import assert_proportional
from validation.joint import PRIORS
from validation.monte_carlo import FALSE_ALARM, assert_mean
from validation.simulated import simulated

NODES, WEIGHTS = np.polynomial.legendre.leggauss(60)


def quadrature(low, high):
    return low + (high - low) * (NODES + 1) / 2, np.log(WEIGHTS * (high - low) / 2)


class State:
    """A point of the hierarchy, in standard units, with the model's density around it."""

    def __init__(self, family):
        X, params = simulated(family, 2, 12)
        X[0], X[1, 0] = [0.3, np.nan], 0.1
        self.model = bs.build_model(X, 2, family, priors=PRIORS)
        self.spec = spec = specification_of(self.model)
        self.prior, self.law, self.rng = (
            spec.priors.standard,
            spec.structure.family.law,
            np.random.default_rng(0),
        )
        self.mixture = inside_support(spec, spec.mixture(params))
        self.sampler = RowLaw(spec.data.observations, self.law)
        self.latents = self.sampler.once(spec.structure.factors(self.mixture), self.rng)
        self.z, self.w, self.t, self.gaps = (values[0] for values in self.latents)
        self.g = self.z[0]
        self.own = self.z == self.g
        self._map = PointMap(self.model, self.model.free_RVs)
        terms = self.model.logp(jacobian=False, sum=False)
        self._logp = self.model.compile_fn(
            terms, inputs=self.model.value_vars, on_unused_input="ignore"
        )
        self.X = spec.data.informative.copy()
        self.X[spec.data.table.gaps] = self.gaps
        vectors = np.column_stack([np.ones(12), self.t, self.X - self.mixture.mu[self.g]])[self.own]
        self.products = vectors.T * self.w[self.own] @ vectors

    def logp(self, z=None, w=None, t=None, gaps=None, **cluster):
        """The density in (pi, mu, Delta, Omega, tail) and the latents, with some changed."""
        mixture = type(self.mixture)(*map(np.copy, self.mixture))
        for name, value in cluster.items():
            getattr(mixture, name)[... if name == "weights" else self.g] = value
        given = zip((z, w, t, gaps), self.latents, strict=True)
        latents = type(self.latents)(*(old if new is None else new[None] for new, old in given))
        values = free_values(self.spec, mixture) | latent_values(
            self.spec, latents, latents.gaps[0]
        )
        total = sum(np.sum(term) for term in self._logp(self._map.point(values)))
        return total + log_jacobian(mixture.omega)

    def with_first(self, name, value):
        changed = getattr(self, name).copy()
        changed[0] = value
        return {name: changed}


def log_jacobian(omega):
    """Of the model's Bartlett and whitened variables in (Omega, Delta), for two columns."""
    a, b = np.log(np.linalg.cholesky(omega).diagonal(axis1=1, axis2=2)).T
    return (-7 * a - 6 * b).sum()


@pytest.fixture(scope="module", params=em.FAMILIES)
def state(request):
    return State(request.param)


def test_weights(state):
    points = state.rng.dirichlet([5, 5], 4)
    law = stats.dirichlet(PRIORS.concentration + np.bincount(state.z, minlength=2))
    assert_proportional([state.logp(weights=w) for w in points], [law.logpdf(w) for w in points])


def test_mu_and_delta(state):
    origin, omega = state.mixture.mu[state.g], state.mixture.omega[state.g]
    mean, root = conjugate.shift_conditional(state.products, origin, omega, state.prior)
    theirs, ours = [], []
    for shift, delta in state.rng.normal(size=(6, 2, 2)):
        centre, factor = conjugate.delta_conditional(state.products, shift, state.prior)
        first = stats.multivariate_normal(mean, root.T @ root).logpdf(shift)
        ours.append(first + stats.multivariate_normal(centre, factor * omega).logpdf(delta))
        theirs.append(state.logp(mu=origin + shift, delta=delta))
    assert_proportional(theirs, ours)


def test_omega(state):
    given = state.products, int(state.own.sum()), np.zeros(2), state.mixture.delta[state.g]
    law = stats.invwishart(*conjugate.omega_conditional(*given, state.prior))
    points = law.rvs(6, state.rng)
    assert_proportional(
        [state.logp(omega=omega) for omega in points], list(map(law.logpdf, points))
    )


def test_the_rescaling_of_t(state):
    count, delta, omega = (
        int(state.own.sum()),
        state.mixture.delta[state.g],
        state.mixture.omega[state.g],
    )
    a, b, c = conjugate.rescaling_conditional(state.products, count, delta, omega, state.prior)
    w = np.array([0.5, 1.0, 1.3, 2.0])
    moved = [state.logp(t=state.t * np.where(state.own, r, 1), delta=delta / r) for r in np.sqrt(w)]
    assert_proportional(moved + (count - 2) / 2 * np.log(w), a * np.log(w) - b * w - c / w)


def test_z_t_and_the_gap_of_a_row_given_u(state):
    (t, log_dt), (x, log_dx) = quadrature(0, 6 / state.w[0] ** 0.5), quadrature(-7, 7)
    log_mass = np.empty((2, len(t), len(x)))
    for g, i in np.ndindex(2, len(t)):  # Gaussian in the gap, so three points give the rest
        fixed = state.with_first("z", g) | state.with_first("t", t[i])
        heights = [state.logp(**fixed, **state.with_first("gaps", one)) for one in (-1, 0, 1)]
        log_mass[g, i] = np.polyval(np.polyfit([-1, 0, 1], heights, 2), x) + log_dt[i] + log_dx
    mass = special.softmax(log_mass)

    rows, factors = state.sampler.rows, state.spec.structure.factors(state.mixture)
    view, members, place = new_projection(rows, 2), new_members(2, 12, 2), rows.order.argsort()[0]
    precision, shares, draws = state.w[rows.order], np.empty((2, BLOCK)), []
    for _ in range(6000):
        allocate(rows, factors, state.law, precision, view, state.rng, members)
        g = int(place in members.row[1, : members.size[1]])
        i = list(members.row[g]).index(place)
        gap = (
            state.mixture.mu[g, 1]
            + members.vectors[g, 3, i]
            + members.noise[g, 1, i] / state.w[0] ** 0.5
        )
        draws.append((members.vectors[g, 1, i], gap))
    cluster_odds(view, 12, precision, state.law, state.mixture.tail, shares)
    assert_allclose(shares[:, place], mass.sum(axis=(1, 2)), atol=1e-5)
    drawn_t, drawn_x = np.array(draws).T
    for i, j in [(1, 0), (0, 1), (2, 0), (0, 2), (1, 1)]:
        assert_mean(drawn_t**i * drawn_x**j, (mass * t[:, None] ** i * x**j).sum())


def test_u_and_the_tail_with_u_integrated_out(state):
    if state.spec.structure.family.tail is None:
        assert "u" not in [rv.name for rv in state.model.free_RVs]
        return
    _, mu, delta, omega, tail, _ = (values[state.g] for values in state.mixture)
    error = state.X - mu - state.t[:, None] * delta
    distance = (error @ np.linalg.inv(omega) * error).sum(axis=1) + state.t**2
    log_du = (
        -state.spec.structure.family.kappa_power
    )  # du = u d(log w), and log u is this times log w
    a, b, c = coefficients(state.law, tail)
    w = np.array([0.2, 0.5, 0.7, 0.95])
    theirs = [state.logp(**state.with_first("w", one)) for one in w] + log_du * np.log(w)
    assert_proportional(theirs, (a + 1.5) * np.log(w) - (b + distance[0] / 2) * w - c / w)

    s, log_ds = quadrature(-7, 0 if state.spec.structure.family.name == "skew-slash" else 4)
    theirs, ours, count = [], [], state.own.sum()
    trace = scales.prior_trace(state.g, state.mixture, state.prior)
    for new, stretch in [(3.0, 1.0), (5.0, 1.0), (4.0, 1.4)]:
        given = distance[state.own], np.full(count, 3.0), trace, state.law, state.prior
        ours.append(scales.log_tail_target(*given, new, stretch))
        moved = {"tail": new, "omega": stretch * omega, "delta": np.sqrt(stretch) * delta}
        moved["t"] = state.t / np.where(state.own, np.sqrt(stretch), 1)
        total = base = state.logp(**moved)
        for row in np.flatnonzero(state.own):
            heights = [
                state.logp(w=np.where(np.arange(12) == row, np.exp(one), state.w), **moved)
                for one in s
            ]
            total += special.logsumexp(np.array(heights) - base + log_du * s + log_ds)
        theirs.append(
            total + np.log(new - PRIORS.tail_floor) + (3 + 1 - count / 2) * np.log(stretch)
        )
    assert_proportional(theirs, ours, 1e-4)


@pytest.mark.parametrize(
    ("a", "b", "c", "truncated"),
    [
        (3.0, 2.0, 0.0, False),
        (3.0, 2.5, 0.0, True),
        (30.0, 0.1, 0.0, True),
        (-2.0, 0.5, 3.0, False),
        (0.1, 1e-4, 1e-3, False),
        (-60.0, 400.0, 70.0, False),
        (2.0, 1.0, 0.5, True),
        (1.0, 6.0, 0.5, True),
    ],
)
def test_scale_variates_follow_their_density(a, b, c, truncated):
    rng = np.random.default_rng(0)
    draws = np.log([variates.precision(a, b, c, truncated, rng) for _ in range(5000)])
    s = np.linspace(-15, 0 if truncated else 15, 300_001)
    cdf = np.cumsum(special.softmax(a * s - b * np.exp(s) - c * np.exp(-s)))
    assert stats.kstest(draws, lambda x: np.interp(x, s, cdf)).pvalue > FALSE_ALARM


@pytest.mark.parametrize("bound", [-2.0, 0.0, 0.5, 30.0])
def test_truncated_normal_variates(bound):
    rng = np.random.default_rng(0)
    draws = [bound + variates.normal_excess(bound, rng) for _ in range(5000)]
    assert stats.kstest(draws, stats.truncnorm(bound, np.inf).cdf).pvalue > FALSE_ALARM


def test_pymc_tools_work_on_the_hierarchy(state):
    free = {rv.name for rv in state.model.free_RVs}
    assert {"z", "t", "x_missing"} <= free
    assert ("u" in free) == (state.spec.structure.family.tail is not None)
    assert np.isfinite(list(state.model.point_logps().values())).all()


def test_prior_predictive_draws_follow_the_priors_and_the_density():
    X = simulated("skew-t", 2, 12)[0]
    X[0] = [0.3, np.nan]
    with bs.build_model(X, 2, priors=PRIORS):
        drawn = pm.sample_prior_predictive(3000, random_seed=0)
    prior = {name: values.to_numpy()[0] for name, values in drawn.prior.items()}
    assert_mean(prior["mu"][:, 0], PRIORS.mu_mean)
    assert_mean(
        np.linalg.inv(prior["omega"][:, 0]), PRIORS.omega_df * np.linalg.inv(PRIORS.omega_scale)
    )
    assert_mean((prior["skew"] ** 2).sum(axis=-1), 2 * PRIORS.skew_sd**2)
    assert_allclose(em.skew_to_delta(prior["sigma"], prior["skew"]), prior["delta"], atol=1e-8)
    own = np.arange(3000), prior["z"][:, 0]
    row = np.column_stack([drawn.prior_predictive["x_observed"][0, :, 0], prior["x_missing"][:, 0]])
    error = row - prior["mu"][own] - prior["t"][:, :1] * prior["delta"][own]
    white = (
        np.linalg.solve(np.linalg.cholesky(prior["omega"][own]), error[..., None])
        * prior["u"][:, :1, None] ** 0.5
    )
    assert_mean(white @ white.mT, np.eye(2))
