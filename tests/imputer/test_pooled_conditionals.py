"""Each of the imputer's conditionals against the log density of the same model in PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

from bayes_smsn.sampling import variates
from bayes_smsn.sampling.gibbs.updates import conjugate, intervals, learned_prior
from tests.support import assert_proportional
from validation import latent_joint
from validation.latent_joint import HYPER, P
from validation.monte_carlo import FALSE_ALARM, assert_mean

Z = np.array([0, 0, 1, 0, 1, 0, 0])
SIZES = np.array([5, 2, 0])  # the empty cluster is integrated out, so the model lacks it


def wishart(value, df, rate):
    """PyMC 5's own takes whole degrees of freedom only."""
    log_det, log_rate = (pt.log(pt.linalg.det(one)) for one in (value, rate / 2))
    constant = df * log_rate / 2 - pt.gammaln((df - np.arange(P)) / 2).sum()
    return constant + ((df - P - 1) * log_det - (rate * value).sum()) / 2


def pooled_model(point, w, t):
    """Matrices are flat variables with a potential, so that the density is in their entries."""
    with pm.Model() as model:
        v = {name: pm.Flat(name, shape=np.shape(value)) for name, value in point.items()}
        df, psi = P + 1 + pt.exp(v["log_df"]), v["psi"]
        terms = [
            pm.logp(pm.Normal.dist(HYPER.df_centre, HYPER.df_sd), v["log_df"]),
            wishart(psi, P + 2, HYPER.psi_rate) - (HYPER.ridge * pt.linalg.inv(psi)).sum() / 2,
            wishart(v["Q"], HYPER.mu_df, HYPER.mu_rate),
            pm.logp(pm.Normal.dist(), v["m"]),
            pm.logp(pm.Gamma.dist(HYPER.skew_shape, HYPER.skew_rate), v["skew"]),
            pm.logp(pm.MvNormal.dist(v["m"], tau=v["Q"]), v["mu"]),
        ]
        for g in range(2):
            omega, delta = v["omega"][g], v["delta"][g]
            inverse = pt.linalg.inv(omega)
            jacobian = -(P + 1) * pt.log(pt.linalg.det(omega))
            terms.append(wishart(inverse, df, df * psi) + jacobian)
            terms.append(pm.logp(pm.MvNormal.dist(np.zeros(P), omega / v["skew"]), delta))
            for i in np.flatnonzero(g == Z):
                row = pm.MvNormal.dist(v["mu"][g] + t[i] * delta, omega / w[i])
                terms.append(pm.logp(row, v["X"][i]))
        pm.Potential("joint", sum(term.sum() for term in terms))
    return model


def symmetric(matrix):
    return np.ascontiguousarray((matrix + matrix.mT) / 2)


class Point:
    def __init__(self):
        self.rng = rng = np.random.default_rng(0)
        self.prior, self.mixture, _, kappa, X = latent_joint.draw_everything(len(Z), 3, rng)
        self.w, self.t, prior = 1 / kappa, np.abs(rng.normal(size=len(Z))), self.prior
        self.values = {
            "log_df": np.log(prior.omega_df - P - 1),
            "psi": symmetric(prior.omega_scale / prior.omega_df),
            "Q": symmetric(prior.mu_precision),
            "m": prior.mu_mean,
            "skew": prior.skew_precision,
            "X": X,
        } | {name: getattr(self.mixture, name)[:2] for name in ("mu", "delta", "omega")}
        self._logp = pooled_model(self.values, self.w, self.t).compile_logp()
        self.vectors = np.column_stack([np.ones(len(Z)), self.t, X - self.mixture.mu[Z]])

    def logp(self, **changed):
        return float(self._logp({k: np.asarray(v) for k, v in (self.values | changed).items()}))

    def products(self, g):
        return self.vectors[g == Z].T * self.w[g == Z] @ self.vectors[g == Z]

    def assert_follows(self, name, law, extra=lambda _: 0.0):
        points = [symmetric(x) if np.ndim(x) == 2 else x for x in law.rvs(5, self.rng)]
        ours = [law.logpdf(x) + extra(x) for x in points]
        assert_proportional([self.logp(**{name: x}) for x in points], ours)


@pytest.fixture(scope="module")
def point():
    return Point()


def test_an_interval_cell(point):
    row, j, inverse = 2, 3, np.linalg.inv(point.mixture.omega[1])
    offset = intervals.offset_weights(inverse, point.mixture.delta[1], j) @ point.vectors[row]
    X, tried = np.tile(point.values["X"], (4, 1, 1)), point.rng.normal(size=4)
    law = stats.norm(X[0, row, j] - offset, (inverse[j, j] * point.w[row]) ** -0.5)
    X[:, row, j] = tried
    assert_proportional([point.logp(X=one) for one in X], law.logpdf(tried))


def test_mu_under_a_full_prior_precision(point):
    origin, omega, products = point.mixture.mu[0], point.mixture.omega[0], point.products(0)
    mean, root = conjugate.shift_conditional(products, origin, omega, point.prior)
    theirs, ours = [], []
    for shift in point.rng.normal(size=(5, P)):
        centre, factor = conjugate.delta_conditional(products, shift, point.prior)
        ours.append(
            stats.multivariate_normal(mean, root.T @ root).logpdf(shift)
            + stats.multivariate_normal(centre, factor * omega).logpdf(point.mixture.delta[0])
        )
        theirs.append(point.logp(mu=[origin + shift, point.mixture.mu[1]]))
    assert_proportional(theirs, ours)


def test_nu_with_every_omega_integrated_out(point):
    """The marginal is the joint over the conditional, at any Omega."""
    psi, theirs, ours = point.values["psi"], [], []
    for df in (P + 1.5, 10.0, 40.0, 200.0):
        prior, scatters = point.prior._replace(omega_df=df, omega_scale=df * psi), []
        total = point.logp(log_df=np.log(df - P - 1))
        for g, delta in enumerate(point.mixture.delta[:2]):
            given = point.products(g), SIZES[g], np.zeros(P), delta
            degrees, scale = conjugate.omega_conditional(*given, prior)
            total -= stats.invwishart(degrees, scale).logpdf(point.mixture.omega[g])
            scatters.append(scale - df * psi)
        theirs.append(total)
        ours.append(learned_prior.log_df_target(df, psi, np.array([*scatters, psi]), SIZES, HYPER))
    assert_proportional(theirs, ours)


def test_psi_and_the_precision_of_the_skewness(point):
    found = learned_prior.psi_conditional(point.prior.omega_df, point.mixture, SIZES, HYPER)
    law = stats.wishart(found[0], np.linalg.inv(found[1]))
    point.assert_follows("psi", law, lambda psi: -np.trace(np.linalg.solve(psi, HYPER.ridge)) / 2)
    skews = np.array([0.5, 1.0, 3.0])
    ours = stats.gamma(found[2], scale=1 / found[3]).logpdf(skews)
    assert_proportional([point.logp(skew=one) for one in skews], ours)


def test_the_centre_and_spread_of_the_locations(point):
    mean, root = learned_prior.centre_conditional(point.prior.mu_precision, point.mixture.mu, SIZES)
    point.assert_follows("m", stats.multivariate_normal(mean, root.T @ root))
    df, rate = learned_prior.spread_conditional(point.prior.mu_mean, point.mixture.mu, SIZES, HYPER)
    point.assert_follows("Q", stats.wishart(df, np.linalg.inv(rate)))


def test_a_step_of_psi_keeps_the_generalised_inverse_gaussian():
    rng, df, rate, ridge = np.random.default_rng(0), 5.0, 2.0, 7.0
    law = stats.geninvgauss(df / 2, np.sqrt(rate * ridge), scale=np.sqrt(ridge / rate))
    one = np.ones((1, 1))
    moved = [
        learned_prior.draw_psi(x * one, df, rate * one, ridge * one, rng)
        for x in law.rvs(4000, rng)
    ]
    assert_mean(np.ravel(moved)[:, None] ** [1, 2], [law.moment(1), law.moment(2)])


def test_wishart_variates():
    rng, scale = np.random.default_rng(0), np.linalg.inv(HYPER.mu_rate)
    draws = np.array([variates.wishart(7.5, HYPER.mu_rate, rng) for _ in range(4000)])
    law = stats.wishart(7.5, scale)
    assert_mean(draws, law.mean())
    assert_mean((draws - law.mean()) ** 2, law.var())


@pytest.mark.parametrize(
    "limits",
    [(-np.inf, np.inf), (-np.inf, -3), (-0.3, 0.5), (-2, 1.5), (1, 1.4), (1, 4), (-40, -39.9)],
)
def test_normal_variates_between_limits(limits):
    rng = np.random.default_rng(0)
    draws = [variates.normal_between(*map(float, limits), rng) for _ in range(4000)]
    assert stats.kstest(draws, stats.truncnorm(*limits).cdf).pvalue > FALSE_ALARM
