"""The imputer's PyMC model and ArviZ data, and each conditional against that model's density."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_smsn as bs
from bayes_smsn.blocks import variates
from bayes_smsn.blocks.components import conjugate, hyperparameters
from bayes_smsn.blocks.components.learned import with_learned
from bayes_smsn.blocks.variables import draw_of, free_values, mixture_in
from bayes_smsn.imputation.starts import from_ecm, from_k_means
from bayes_smsn.model.posterior import zeros_like
from bayes_smsn.model.prior_density import add_log_prior
from bayes_smsn.pymc_models.building import specification_of
from bayes_smsn.pymc_models.points import PointMap
from bayes_smsn.sampling.arviz_data import import_arviz
from bayes_smsn.sampling.rows import intervals
from em_reference.kernels.rows import group_rows
from em_reference.passes import total_log_likelihood
from tests.support import assert_proportional, bartlett_jacobian, may_not_converge, survey
from validation.agreement import agreement_scores
from validation.latent_joint import HYPER
from validation.monte_carlo import FALSE_ALARM, assert_mean, z_limit

pytestmark = may_not_converge
GIVEN = survey(16)[1][["height", "cost", "grade", "region"]]
Z = np.arange(16) % 3 // 2
SIZES = np.bincount(Z)


def symmetric(matrix):
    return np.ascontiguousarray((matrix + matrix.mT) / 2)


class Point:
    """A state of the hierarchy, with the model's density in the sampler's own parameters."""

    def __init__(self):
        imputer = bs.fit_imputer(GIVEN, seed=0, progress=False, chains=2, max_sweeps=25)
        self.model, self.rng = imputer.model, (rng := np.random.default_rng(0))
        self.spec = spec = specification_of(self.model)
        self.draw, self.hyper = imputer._fitted.draws.of_chain(0)[-1], spec.priors.hyperpriors
        self.prior, self.mixture = (
            with_learned(spec.priors.standard, self.draw),
            mixture_in(self.draw),
        )
        self.p, prior = spec.structure.n_columns, self.prior
        self.w, self.t = rng.gamma(5, 0.2, len(Z)), np.abs(rng.normal(size=len(Z)))
        self.values = {
            "log_df": np.log(prior.omega_df - self.p - 1),
            "psi": symmetric(prior.omega_scale / prior.omega_df),
            "Q": symmetric(prior.mu_precision),
            "m": prior.mu_mean,
            "skew": prior.skew_precision,
        } | {name: self.draw[name] for name in ("mu", "delta", "omega")}
        self.X = spec.data.cells.standard_draws(rng)
        self.vectors = np.column_stack([np.ones(len(Z)), self.t, self.X - self.mixture.mu[Z]])
        self._map = PointMap(self.model, self.model.free_RVs)
        self._logp = self.model.compile_logp(jacobian=False)

    def free(self, v, **others):
        df = self.p + 1 + np.exp(v["log_df"])
        draw = self.draw | {name: np.asarray(v[name]) for name in ("mu", "delta", "omega")} | others
        draw |= {"omega_df": df, "omega_scale": df * v["psi"], "skew_precision": v["skew"]}
        return free_values(self.spec, draw | {"mu_mean": v["m"], "mu_precision": v["Q"]})

    def log_jacobian(self, v):
        """Of the free variables in the sampler's parameters, up to a constant."""
        free, p, n_clusters = self.free(v), self.p, len(v["mu"])
        total = sum(bartlett_jacobian(free, name) for name in ("psi", "mu_precision", "omega"))
        scale, omega = (
            (p + 1 + np.exp(v["log_df"])) * v["psi"],
            np.linalg.slogdet(v["omega"])[1].sum(),
        )
        each = (
            np.linalg.slogdet(v["Q"])[1]
            + p * np.log(v["skew"])
            + (p + 1) * np.linalg.slogdet(scale)[1]
        )
        return total + v["log_df"] + n_clusters * each / 2 - (p + 1.5) * omega

    def logp(self, X=None, others=(), **changed):
        values, data, X = self.values | changed, self.spec.data, self.X if X is None else X
        rows = {"z": Z, "u": self.w, "t": self.t, "x_latent": X[data.cells.is_gap]}
        rows["x_interval"] = X[data.cells.is_interval]
        point = self._map.point(self.free(values, **dict(others)) | rows)
        return float(self._logp(point)) + self.log_jacobian(values)

    def products(self, g):
        return self.vectors[g == Z].T * self.w[g == Z] @ self.vectors[g == Z]

    def assert_follows(self, name, law, extra=lambda _: 0.0):
        points = [symmetric(x) if np.ndim(x) == 2 else x for x in law.rvs(5, self.rng)]
        ours = [law.logpdf(x) + extra(x) for x in points]
        assert_proportional([self.logp(**{name: x}) for x in points], ours)


@pytest.fixture(scope="module")
def point():
    return Point()


def test_the_model_has_the_hyperpriors_and_its_values_lead_back_to_the_draw(point):
    assert {"omega_df", "omega_scale", "mu_mean", "mu_precision", "skew_precision", "ridge"} < set(
        point.model.named_vars
    )
    for name, values in draw_of(point.spec, point.free(point.values)).items():
        assert_allclose(values, point.draw[name], atol=1e-10, err_msg=name)


def test_the_components_and_the_rows_together(point):
    """The kernels' log prior, with the rows' density from SciPy."""
    theirs, ours, prior = [], [], point.prior
    for draw in range(4):
        shift, weights = 0.3 * point.rng.normal(size=(2, 2, point.p)), point.rng.dirichlet([3, 3])
        one = point.mixture._replace(
            weights=weights,
            mu=point.mixture.mu + shift[0],
            delta=point.mixture.delta + shift[1],
            omega=point.mixture.omega + 0.1 * draw * np.eye(point.p),
            tail=point.mixture.tail + draw,
        )
        rows = [
            stats.multivariate_normal(one.mu[g] + t * one.delta[g], one.omega[g] / w).logpdf(x)
            + stats.gamma(one.tail[g] / 2, scale=2 / one.tail[g]).logpdf(w)
            + np.log(weights[g])
            for g, t, w, x in zip(Z, point.t, point.w, point.X, strict=True)
        ]
        ours.append(add_log_prior(one, prior, zeros_like(one)) + sum(rows))
        others = {"weights": weights, "tail": one.tail}
        theirs.append(point.logp(None, others, mu=one.mu, delta=one.delta, omega=one.omega))
    assert_proportional(theirs, ours)


@pytest.mark.parametrize("kind", ["is_interval", "is_gap"])
def test_a_hidden_cell(point, kind):
    cells = point.spec.data.cells
    row, j = np.argwhere(getattr(cells, kind))[-1]
    inverse, X = np.linalg.inv(point.mixture.omega[Z[row]]), np.tile(point.X, (4, 1, 1))
    offset = intervals.offset_weights(inverse, point.mixture.delta[Z[row]], j) @ point.vectors[row]
    law = stats.norm(X[0, row, j] - offset, (inverse[j, j] * point.w[row]) ** -0.5)
    X[:, row, j] = tried = [cells.standard_draws(point.rng)[row, j] for _ in X]
    assert_proportional([point.logp(one) for one in X], law.logpdf(tried))


def test_mu_under_a_full_prior_precision(point):
    origin, omega, products = point.mixture.mu[0], point.mixture.omega[0], point.products(0)
    mean, root = conjugate.shift_conditional(products, origin, omega, point.prior)
    theirs, ours = [], []
    for shift in point.rng.normal(size=(5, point.p)):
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
    for df in (point.p + 1.5, 10.0, 40.0, 200.0):
        prior, scatters = point.prior._replace(omega_df=df, omega_scale=df * psi), []
        total = point.logp(log_df=np.log(df - point.p - 1))
        for g, delta in enumerate(point.mixture.delta[:2]):
            given = point.products(g), SIZES[g], np.zeros(point.p), delta
            degrees, scale = conjugate.omega_conditional(*given, prior)
            total -= stats.invwishart(degrees, scale).logpdf(point.mixture.omega[g])
            scatters.append(scale - df * psi)
        theirs.append(total)
        ours.append(hyperparameters.log_df_target(df, psi, np.array(scatters), SIZES, point.hyper))
    assert_proportional(theirs, ours)


def test_psi_and_the_precision_of_the_skewness(point):
    found = hyperparameters.psi_conditional(point.prior.omega_df, point.mixture, SIZES, point.hyper)
    law = stats.wishart(found[0], np.linalg.inv(found[1]))
    point.assert_follows(
        "psi", law, lambda psi: -np.trace(np.linalg.solve(psi, point.hyper.ridge)) / 2
    )
    skews = np.array([0.5, 1.0, 3.0])
    ours = stats.gamma(found[2], scale=1 / found[3]).logpdf(skews)
    assert_proportional([point.logp(skew=one) for one in skews], ours)


def test_the_centre_and_spread_of_the_locations(point):
    mean, root = hyperparameters.centre_conditional(
        point.prior.mu_precision, point.mixture.mu, SIZES
    )
    point.assert_follows("m", stats.multivariate_normal(mean, root.T @ root))
    df, rate = hyperparameters.spread_conditional(
        point.prior.mu_mean, point.mixture.mu, SIZES, point.hyper
    )
    point.assert_follows("Q", stats.wishart(df, np.linalg.inv(rate)))


def test_the_arviz_data_labels_each_gap_and_holds_its_unrounded_draws(survey_imputer):
    given, posterior = survey()[1], survey_imputer.idata.posterior
    rows, columns = np.nonzero(given.isna().to_numpy())
    assert list(posterior["gap_row"]) == list(rows)
    assert list(posterior["gap_column"]) == list(given.columns[columns])
    heights = posterior["x_missing"].sel(gap=posterior["gap_column"].to_numpy() == "height")
    lines = survey_imputer.intervals().query("column == 'height'")
    ordered = np.sort(heights.to_numpy().reshape(-1, len(lines)), axis=0)
    assert_allclose(ordered[len(ordered) // 2].round(1), lines["median"].astype(float))
    assert (heights != heights.round(1)).all()
    summary = import_arviz().summary(survey_imputer.idata, var_names=["x_missing", "omega_df"])
    assert f"x_missing[{lines['row'].iloc[0]}, height]" in summary.index


@pytest.mark.slow
def test_the_step_method_on_the_model_agrees_with_the_chains_on_every_gap():
    """One row lacks both cells of an order, so the rules' potential takes part."""
    frame = GIVEN[["height", "cost", "grade"]].copy()
    frame["reach"] = frame["height"] + np.random.default_rng(0).exponential(12, 16).round(1)
    imputer = bs.fit_imputer(frame, order=[("height", "reach")], seed=0, progress=False)
    with imputer.model as model:
        assert "rules" in model.named_vars
        settings = {"chains": 2, "cores": 1, "tune": 20, "random_seed": 0, "progressbar": False}
        names = [rv.name for rv in model.free_RVs] + ["x_missing"]
        idata = pm.sample(300, step=bs.BlockedGibbs(), var_names=names, **settings)
    scores = agreement_scores(
        *({"x_missing": one.posterior["x_missing"]} for one in (imputer.idata, idata))
    )
    assert np.abs(scores).max() < z_limit(len(scores)), scores.round(1)


def test_the_ecm_raises_the_likelihood_of_a_chains_start(survey_imputer):
    spec = specification_of(survey_imputer.model)
    latent, law = (
        spec.data.cells.standard_draws(np.random.default_rng(0)),
        spec.structure.family.law,
    )
    before, after = (
        total_log_likelihood(
            group_rows(latent),
            spec.structure.factors(start(spec, latent, np.random.default_rng(1))),
            law,
        )
        for start in (from_k_means, from_ecm)
    )
    assert after > before + spec.structure.n_clusters


def test_a_step_of_psi_keeps_the_generalised_inverse_gaussian():
    rng, df, rate, ridge = np.random.default_rng(0), 5.0, 2.0, 7.0
    law = stats.geninvgauss(df / 2, np.sqrt(rate * ridge), scale=np.sqrt(ridge / rate))
    one = np.ones((1, 1))
    moved = [
        hyperparameters.draw_psi(x * one, df, rate * one, ridge * one, rng)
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
