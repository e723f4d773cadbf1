"""The samplers against each other, and against the truth that made the data."""

import numpy as np
import pymc as pm
import pytest

import bayes_smsn as bs
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.blocks.state import new_state
from bayes_smsn.model.cluster_model import specify_clusters
from bayes_smsn.pymc_models.building import specification_of
from bayes_smsn.sampling import nuts
from bayes_smsn.sampling.draws import copied, each, joined, stack, take
from bayes_smsn.sampling.jumps.fitted import Jumps
from em_reference.kernels.mixture import squared_skew
from tests.em_reference.test_fit import PAPER
from tests.support import may_not_converge
from validation import calibration
from validation.agreement import agreement_scores
from validation.joint import PRIORS
from validation.monte_carlo import assert_mean, z_limit
from validation.simulated import simulated

SETTINGS = {"seed": 0, "progress": False}


def assert_agreement(first, second):
    scores = agreement_scores(first.posterior, second.posterior)
    assert np.abs(scores).max() < z_limit(len(scores)), scores.round(1)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["skew-normal", "skew-t"])
@pytest.mark.filterwarnings("ignore:.*NUTS diverged in . iteration")  # a few, at very large lambda
def test_gibbs_and_nuts_agree(family):
    """benchmarks/agreement.py does this for all four families."""
    X = simulated(family, 2, 80, apart=12)[0]
    gibbs, by_nuts = (bs.fit(X, 2, family, sampler=name, **SETTINGS) for name in ("gibbs", "nuts"))
    integrated_out = {"pooling", "common_diagonal", "common_below"}  # of the marginal model
    assert set(by_nuts.idata.posterior) | integrated_out == set(gibbs.idata.posterior)
    assert_agreement(gibbs.idata, by_nuts.idata)


@pytest.mark.slow
def test_a_column_that_few_rows_have_mixes_and_agrees_with_nuts():
    """Given its drawn gaps alone, it would take tens of thousands of sweeps."""
    X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 600)
    X[8:, 1] = np.nan
    options = SETTINGS | {"priors": bs.Priors(skew_sd=0.5), "scale": "free"}
    gibbs = bs.fit(X, 1, "skew-normal", max_sweeps=5000, **options)
    assert gibbs.converged
    by_nuts = bs.fit(X, 1, "skew-normal", sampler="nuts", **options)
    assert_agreement(gibbs.idata, by_nuts.idata)


@pytest.mark.slow
def test_laplace_agrees_with_gibbs_and_knows_when_it_cannot():
    X = simulated("skew-normal", 2, 1500, 1, seed=3)[0]
    X = X[(np.arange(len(X)) < 40) | ~np.isnan(X).any(axis=1)]
    gibbs, laplace = (
        bs.fit(X, 1, "skew-normal", sampler=name, **SETTINGS) for name in ("gibbs", "laplace")
    )
    assert laplace.diagnostics.pareto_k < 0.7
    assert_agreement(gibbs.idata, laplace.idata)
    with pytest.warns(bs.ConvergenceWarning, match="not close enough to normal"):
        bs.fit(simulated("skew-t", 5, 60)[0], 3, sampler="laplace", **SETTINGS)


def moved(jumps, rows, mixture, rng):
    """After twelve attempts, or the same object if none was accepted."""
    state = new_state(copied(mixture), np.ones(len(rows.order)))
    per_row = np.empty((len(rows.order), 1 + len(mixture.weights)))
    return state.mixture if jumps.attempt(rows, 12, rng, state, per_row) else mixture


def test_jumps_alone_keep_the_posterior():
    """Started from Gibbs draws, and fitted to other draws, jumps must change no mean."""
    X = simulated("skew-t", 2, 40)[0]
    draws = bs.fit(X, 1, **SETTINGS)._sample.draws
    spec, rng = specify_clusters(as_table(X), 1, "skew-t", None), np.random.default_rng(0)
    first = take(draws, slice(1))
    jumps = Jumps(spec, first._replace(mu=first.mu + 0.1), rng)
    before = list(each(joined(draws)))[1000::6]
    after = [moved(jumps, spec.data.rows, mixture, rng) for mixture in before]
    assert np.mean([a is not b for a, b in zip(after, before, strict=True)]) > 0.5
    before, after = stack(before), stack(after)
    assert_mean(after.mu - before.mu, 0)
    assert_mean(after.delta**2 - before.delta**2, 0)
    assert_mean(np.log(after.tail / before.tail), 0)


@may_not_converge
@pytest.mark.slow
def test_jumps_of_two_pooled_clusters_keep_the_posterior():
    X, rng = simulated("skew-t", 2, 60, apart=15)[0], np.random.default_rng(0)
    draws = bs.fit(X, 2, max_sweeps=10_000, **SETTINGS)._sample.draws
    spec, first = specify_clusters(as_table(X), 2, "skew-t"), take(draws, slice(1))
    move = Jumps(spec, first._replace(delta=first.delta + 0.02), rng)
    before = list(each(joined(draws)))[1000::8]
    after = [moved(move, spec.data.rows, mixture, rng) for mixture in before]
    assert np.mean([a is not b for a, b in zip(after, before, strict=True)]) > 0.25

    def features(one):
        sizes = np.linalg.slogdet(one.omega)[1]
        return np.c_[one.weights[:, 0], one.mu[..., 0], np.log(squared_skew(one)), sizes, one.tail]

    assert_mean(features(stack(after)) - features(stack(before)), 0)


def test_divergences_are_reported_and_the_draws_kept(monkeypatch):
    monkeypatch.setattr(nuts, "_TARGET_ACCEPT", (0.05, 0.05))
    with pytest.warns(bs.ConvergenceWarning, match="NUTS diverged"):
        fit = bs.fit(PAPER[:60], 2, sampler="nuts", chains=2, draws=100, max_sweeps=100, **SETTINGS)
    assert not fit.converged
    assert fit.idata.sample_stats["diverging"].sum() == fit.diagnostics.divergences > 0


@pytest.mark.slow
def test_the_step_method_samples_the_same_posterior_under_pm_sample():
    X, params = simulated("skew-slash", 2, 25, 1)
    fit = bs.fit(X, 1, "skew-slash", priors=PRIORS, **SETTINGS)
    with fit.model as model:
        start = bs.initial_values(model, params, 0)
        settings = {"chains": 2, "cores": 1, "tune": 20, "random_seed": 0, "progressbar": False}
        idata = pm.sample(500, step=bs.BlockedGibbs(), initvals=start, **settings)
        replicated = pm.sample_posterior_predictive(idata, random_seed=0, progressbar=False)
    assert_agreement(fit.idata, idata)
    cells = replicated.posterior_predictive["x_observed"].mean(("chain", "draw"))
    assert np.corrcoef(cells, X[~np.isnan(X)])[0, 1] > 0.3


def test_pymc_predicts_from_a_fits_own_draws(paper_fit):
    fit = paper_fit("skew-t")
    idata = fit.to_idata(10)
    with fit.model:
        cells = pm.sample_posterior_predictive(idata, random_seed=0, progressbar=False)
    mean = cells.posterior_predictive["x_observed"].mean(("chain", "draw"))
    assert np.corrcoef(mean, PAPER[~np.isnan(PAPER)])[0, 1] > 0.7


@pytest.mark.slow
def test_plain_pm_sample_moves_every_latent():
    with bs.build_model(simulated("skew-t", 2, 10)[0], 2, priors=PRIORS):
        settings = {
            "chains": 1,
            "random_seed": 0,
            "progressbar": False,
            "compute_convergence_checks": False,
        }
        posterior = pm.sample(
            10, tune=10, nuts={"max_treedepth": 3, "early_max_treedepth": 3}, **settings
        ).posterior
    for name in ("z", "u", "t", "x_missing", "mu"):
        assert np.isfinite(posterior[name]).all()
        assert posterior[name].std("draw").max() > 0


def test_one_cluster_has_no_label_to_sample():
    model = bs.build_model(PAPER[:30], 1)
    assert "z" in model.named_vars
    assert not model.discrete_value_vars


def test_the_step_method_refuses_a_model_that_it_would_get_wrong():
    with bs.build_model(PAPER[:30], 2) as model:
        assert specification_of(model).structure.n_clusters == 2
        pm.Normal("outcome", model["t"], observed=np.zeros(30))
        with pytest.raises(ValueError, match="'outcome' depends on the mixture"):
            bs.BlockedGibbs()


@may_not_converge
@pytest.mark.parametrize("broken", [False, True])
@pytest.mark.slow
def test_ranks_are_uniform_unless_the_sampler_is_broken(broken):
    """The quick form of benchmarks/calibration.py: ten replications of each family."""
    ranks = [
        calibration.ranks(family, i, broken, 500)[0] for family in bs.FAMILIES for i in range(10)
    ]
    assert (calibration.band_p_values(ranks).min() < 0.001) == broken
