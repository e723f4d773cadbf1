"""The PyMC model with an analysis, against its density as SciPy gives it."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_smsn as bs
from bayes_smsn.blocks.variables import draw_of, free_values
from bayes_smsn.pymc_models.building import model_of
from bayes_smsn.pymc_models.points import PointMap
from tests.studies import product_study
from tests.support import assert_proportional, may_not_converge
from validation import analysis_joint, latent_joint
from validation.analysis_joint import GROUPS, PRIORS, A
from validation.latent_joint import P
from validation.outcome_laws import LAWS

pytestmark = [may_not_converge, pytest.mark.slow]


def by_scipy(truth, draw, family):
    """The terms that depend on the analysis, with each row in the first component at U = T = 1."""
    latent, data = truth.latent.copy(), truth.spec.data
    latent[:, :P][data.is_in_terms[:, :P]] = draw["predictor_gaps"]
    values = latent_joint.observe(latent, np.random.default_rng(0), data.encoding)
    given = analysis_joint.rows_of(values, draw)
    fixed = given.terms
    total = 0.0
    if law := LAWS.get(family):
        columns = latent[:, P + 1 :]
        total += law.log_likelihood(draw, given, columns) + law.log_prior(draw)
        fixed = np.column_stack([fixed, analysis_joint.OUTCOME_WEIGHT * law.terms(columns)])
    else:
        latent[:, A] -= given.random_part
    rows = latent[:, :P] - fixed @ draw["term_effects"] - draw["group_vectors"][GROUPS, 1:]
    total += stats.multivariate_normal.logpdf(
        rows, draw["mu"][0] + draw["delta"][0], draw["omega"][0]
    ).sum()
    if "random_effects" in draw:
        total += stats.multivariate_normal.logpdf(
            draw["random_effects"], cov=draw["random_covariance"]
        ).sum()
    return total + stats.norm.logpdf(draw["term_effects"][:, A], 0, PRIORS.effect_sd).sum()


@pytest.mark.parametrize("family", ["gaussian", *LAWS])
def test_the_models_density_is_that_of_the_law(family):
    truth = analysis_joint.simulate(family, rng := np.random.default_rng(0))
    spec, n = truth.spec, len(GROUPS)
    model, cells, X = model_of(spec, marginal=False), spec.data.cells, truth.latent[:, :P]
    logp, points = model.compile_logp(jacobian=False, sum=False), PointMap(model, model.free_RVs)
    rows = {"z": np.zeros(n, int), "u": np.ones(n), "t": np.ones(n)}
    rows |= {"x_latent": X[cells.is_gap], "x_interval": X[cells.is_interval]}
    names = "predictor_gaps", "term_effects", "random_effects", "outcome_coefficients", "dispersion"
    names += "outcome_shares", "baseline_hazard"
    theirs, ours = [], []
    for name in [None, *(name for name in names if name in truth.draw)]:
        draw = truth.draw | ({name: truth.draw[name] * rng.uniform(0.3, 0.8)} if name else {})
        if name == "outcome_shares":
            draw[name] = rng.dirichlet(np.ones(3))
        free = free_values(spec, draw, np.random.default_rng(0))
        theirs.append(sum(map(np.sum, logp(points.point(free | rows)))))
        ours.append(by_scipy(truth, draw, family))
    assert_proportional(theirs, ours)
    for name, values in draw_of(spec, free).items():
        assert_allclose(values, draw[name], atol=1e-9, err_msg=name)


def test_an_imputers_model_has_gradients_and_is_sampled_by_our_step():
    given = product_study(60)[1].round(6)
    imputer = bs.fit_imputer(given, analysis="y ~ x * w", seed=0, progress=False, max_sweeps=25)
    with imputer.model as model:
        point, gaps = model.initial_point(), model["predictor_gaps"]
        logp = model.compile_fn(
            model.logp([model["x_observed"]]), inputs=model.value_vars, on_unused_input="ignore"
        )
        point["free_term_effects"] = np.full_like(point["free_term_effects"], 0.4)
        slope = model.compile_fn(
            pm.gradient(model.logp([model["x_observed"]]), [model.rvs_to_values[gaps]]),
            inputs=model.value_vars,
            on_unused_input="ignore",
        )(point)
        heights = [
            logp(point | {"predictor_gaps": point["predictor_gaps"] + h}) for h in (0.01, -0.01)
        ]
        assert slope.sum() == pytest.approx((heights[0] - heights[1]) / 0.02, rel=0.02)
        step = bs.BlockedGibbs(sweeps=2, rng=0)
        drawn = pm.sample(
            30, tune=20, chains=1, step=step, progressbar=False, compute_convergence_checks=False
        )
    means = [one.posterior["x_missing"].mean(("chain", "draw")) for one in (drawn, imputer.idata)]
    assert stats.pearsonr(*means).pvalue < 1e-3
