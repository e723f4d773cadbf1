"""The mixture inside a user's model: its density, its priors, its samplers and its labels."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.pymc_models.symmetry import function_of
from bayes_smsn.sampling.arviz_data import from_groups, group_of
from bayes_smsn.tensors.operations import RowDensities
from em_reference.families import get_family
from tests.support import assert_proportional, every_family, may_not_converge
from validation.monte_carlo import chain_z_scores, z_limit
from validation.simulated import random_parameters

pytestmark = pytest.mark.filterwarnings("ignore:.*effect of Potentials")
QUIET = {"progressbar": False, "random_seed": 0, "compute_convergence_checks": False, "cores": 1}


def table(n=40, apart=5.0):
    rng = np.random.default_rng(0)
    whole = rng.gamma(4, 0.5, size=(n, 2)) + apart * (np.arange(n) % 2)[:, None]
    frame = pd.DataFrame(whole, [f"r{i}" for i in range(n)], ["a", "b"])
    frame.iloc[::5, 0] = np.nan
    return frame, whole[:, 0] + rng.normal(size=n)


def at_point(model, outputs):
    outputs = model.replace_rvs_by_values(outputs)
    return model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")


def moved(point, rng, by=0.3):
    return {name: value + by * rng.normal(size=np.shape(value)) for name, value in point.items()}


@every_family
def test_the_rows_gradient_is_that_of_their_density(family):
    params = random_parameters(family, 2)
    rng = np.random.default_rng(0)
    tail = np.ones(2) if params.tail is None else params.tail

    def densities(residuals, delta, root, tail):
        return RowDensities(get_family(family).law)(residuals, delta, root @ root.mT, tail)[0]

    point = rng.normal(size=(2, 3, 2)), params.delta, np.linalg.cholesky(params.omega), 1.0 * tail
    pytensor.gradient.verify_grad(densities, point, n_tests=1, rng=rng, eps=1e-6)


@pytest.mark.parametrize("family", [*em.FAMILIES[1:3], "normal"])
def test_the_part_has_the_density_and_the_memberships_of_the_completed_table(family):
    frame = table()[0].assign(w=np.arange(40) % 3 * 0.5, kind=["p", "q", *[None] * 18] * 2)
    with pm.Model() as model:
        part = bs.add_mixture("mix", frame, 2, family, log="a", covariates="w", known="kind")
    names = [name for name in ("weights", "mu", "sigma", "skew", "tail") if name in part._variables]
    outputs = [part.x, part.log_membership, part["likelihood"], part["coefficients"]]
    point = moved(model.initial_point(), np.random.default_rng(0))
    x, memberships, total, effects, *arrays = at_point(model, outputs + [part[n] for n in names])(
        point
    )
    given = {"skew": np.zeros((2, 2))} | dict(zip(names, arrays, strict=True))
    params = em.Parameters(family, **given, coefficients=effects)
    is_seen = frame[["a", "b"]].notna().to_numpy()
    assert_allclose(x[is_seen], frame[["a", "b"]].to_numpy()[is_seen])
    rows = np.column_stack([np.log(x[:, 0]), x[:, 1]])
    more = {"covariates": frame[["w"]], "known": pd.Categorical(frame["kind"]).codes}
    assert total == pytest.approx(em.logpdf(rows, params, **more).sum())
    assert_allclose(np.exp(memberships), em.responsibilities(rows, params, **more), atol=1e-7)
    assert model.coords[part.cluster_dim] == ("p", "q")
    assert model.coords["mix_gap"][:2] == ("r0, a", "r5, a")


@pytest.fixture(scope="module")
def by_cluster():
    """An outcome by cluster, beside a variable that only has the clusters' length."""
    frame, y = table()
    with pm.Model() as model:
        part = bs.add_mixture("mix", frame, 2)
        level = pm.Normal("level", shape=2)
        slopes = pm.Normal("slopes", shape=2)
        pm.Deterministic("difference", level[1] - level[0])
        terms = pm.logp(pm.Normal.dist(level + (part.x @ slopes)[:, None]), y[:, None])
        pm.Potential("y", pt.logsumexp(part.log_membership + terms, axis=1).sum())
    return model, part


def test_the_coordinates_keep_the_priors_of_fit(by_cluster):
    """The density in the sampler's coordinates is that of the variables, times a Jacobian that is
    taken here by differences.
    """
    model, part = by_cluster
    plain = bs.build_model(table()[0], 2, marginal=True)
    names = [rv.name for rv in plain.free_RVs]
    own = [part[name] for name in (*names, "x_missing")]
    values = at_point(model, own)
    density = model.compile_logp([*own, part["pooled"]])
    priors = function_of(
        [*(pm.logp(rv, rv).sum() for rv in plain.free_RVs), plain["pooled"]], plain.free_RVs
    )
    keys = [model.rvs_to_values[rv].name for rv in own]

    def flat(point):
        weights, *rest = values(point)
        return np.concatenate([weights[:-1], *map(np.ravel, rest)])

    found, expected = [], []
    for seed in range(3):
        point = moved(model.initial_point(), np.random.default_rng(seed))
        columns = []
        for key in keys:
            for unit in np.eye(point[key].size).reshape(-1, *point[key].shape):
                sides = [flat(point | {key: point[key] + step * unit}) for step in (1e-6, -1e-6)]
                columns.append((sides[0] - sides[1]) / 2e-6)
        prior = sum(priors(dict(zip(names, values(point), strict=False))))
        found.append(density(point))
        expected.append(prior + np.linalg.slogdet(columns)[1])
    assert_proportional(found, expected, atol=1e-5)


def test_it_begins_at_the_ecms_clusters_without_initial_values(by_cluster):
    model, part = by_cluster
    (memberships,) = at_point(model, [part.log_membership])(model.initial_point())
    assert memberships.argmax(axis=1).tolist() == [0, 1] * 20
    assert not any(value is not None for value in model.rvs_to_initial_values.values())
    assert "8 gaps" in part._repr_html_()


def test_the_gaps_are_drawn_given_the_observed_cells():
    frame = table()[0]
    with pm.Model():
        part = bs.add_mixture("mix", frame, 1, "normal")
    gaps, mu, sigma = pm.draw([part["x_missing"], part["mu"], part["sigma"]], 300, random_seed=0)
    slopes = sigma[:, 0, 0, 1] / sigma[:, 0, 1, 1]
    means = mu[:, 0, :1] + slopes[:, None] * (frame["b"].to_numpy()[::5] - mu[:, 0, 1:])
    sds = np.sqrt(sigma[:, 0, 0, 0] - slopes * sigma[:, 0, 0, 1])
    assert stats.kstest(((gaps - means) / sds[:, None]).ravel(), "norm").pvalue > 1e-4


def draws_near_the_start(model, count=12):
    variables = [*model.free_RVs, *model.deterministics]
    values = at_point(model, variables)
    rng = np.random.default_rng(0)
    draws = [values(moved(model.initial_point(), rng, 0.1)) for _ in range(count)]
    return {one.name: np.array(own)[None] for one, *own in zip(variables, *draws, strict=True)}


def as_idata(arrays):
    import xarray as xr

    def axes(name, values):
        return "chain", "draw", *(f"{name}_{k}" for k in range(values.ndim - 2))

    posterior = xr.Dataset({name: (axes(name, one), one) for name, one in arrays.items()})
    return from_groups({"posterior": posterior})


def test_relabel_turns_back_the_clusters_and_the_variables_that_they_index(by_cluster):
    model, part = by_cluster
    straight = draws_near_the_start(model)
    switched = {name: values.copy() for name, values in straight.items()}
    for name, values in switched.items():
        if name == "level" or part.cluster_dim in model.named_vars_to_dims.get(name, ()):
            values[0, 3:] = values[0, 3:, ::-1].copy()
    switched["difference"][0, 3:] *= -1
    given = as_idata(switched)
    posterior = group_of(bs.relabel(given, part), "posterior")
    for name, values in straight.items():
        assert_allclose(posterior[name], values, err_msg=name)
    assert_allclose(given.posterior["level"], switched["level"])
    with pytest.raises(bs.InputError, match="lack 'level'"):
        bs.relabel(as_idata({k: v for k, v in straight.items() if k != "level"}), part)


def test_labels_that_the_model_gives_a_meaning_are_left_alone():
    with pm.Model() as model:
        part = bs.add_mixture("mix", table()[0], 2, "normal")
        pm.Binomial("survey", 100, part["weights"][0], observed=20)
    arrays = {name: values[:, :, ::-1] for name, values in draws_near_the_start(model, 3).items()}
    with pytest.warns(UserWarning, match="the labels have a meaning"):
        posterior = bs.relabel(as_idata(arrays), part).posterior
    assert_allclose(posterior["mix::mu"], arrays["mix::mu"])


def switched_in_the_last_draw(model, part, order, also=()):
    straight = draws_near_the_start(model, 3)
    switched = {name: values.copy() for name, values in straight.items()}
    for name, values in switched.items():
        if name in also or part.cluster_dim in model.named_vars_to_dims.get(name, ()):
            values[0, -1] = values[0, -1, order]
    return straight, as_idata(switched)


def test_a_variable_with_priors_by_cluster_turns_though_only_a_latent_one_reads_it():
    frame, y = table()
    with pm.Model() as model:
        part = bs.add_mixture("mix", frame, 2, "normal")
        eta = pm.Normal("eta", pm.Normal("level", [0, 1], 5), 1)
        terms = pm.logp(pm.Normal.dist(eta), y[:, None])
        pm.Potential("y", pt.logsumexp(part.log_membership + terms, axis=1).sum())
    straight, switched = switched_in_the_last_draw(model, part, [1, 0], ("level", "eta"))
    assert_allclose(bs.relabel(switched, part).posterior["level"], straight["level"])


def test_an_ordered_variable_gives_the_labels_a_meaning():
    frame, y = table()
    with pm.Model() as model:
        part = bs.add_mixture("mix", frame, 2, "normal")
        ordered = pm.distributions.transforms.ordered
        level = pm.Normal("level", shape=2, transform=ordered, initval=[0, 5])
        terms = pm.logp(pm.Normal.dist(level), y[:, None])
        pm.Potential("y", pt.logsumexp(part.log_membership + terms, axis=1).sum())
    with pytest.warns(UserWarning, match="the labels have a meaning"):
        bs.relabel(switched_in_the_last_draw(model, part, [1, 0])[1], part)


def test_the_further_clusters_are_relabelled_beside_a_known_class():
    clusters = np.repeat([0, 1, 2], [10, 15, 20])
    X = np.random.default_rng(0).normal(9 * clusters)[:, None]
    with pm.Model() as model:
        part = bs.add_mixture("mix", X, 3, "normal", known=["a"] * 5 + [None] * 40, seed=0)
    straight, switched = switched_in_the_last_draw(model, part, [0, 2, 1])
    assert_allclose(bs.relabel(switched, part).posterior["mix::mu"], straight["mix::mu"])


def test_the_step_refuses_a_variable_that_would_move_with_a_gap():
    with pm.Model():
        part = bs.add_mixture("mix", table()[0], 1, "normal", marginal=False)
        pm.Uniform("w", 0, pt.exp(part.x[0, 0]))
        with pytest.raises(bs.InputError, match="bounds of 'w'"):
            bs.BlockedGibbs()


def test_two_mixtures_stand_side_by_side_under_the_users_variables():
    frame = table()[0]
    with pm.Model() as model:
        centre = pm.Normal("centre", 0, 5)
        nu = pm.Gamma("nu", 4, 0.5)
        first = bs.add_mixture(
            "first", frame, 2, priors=bs.Priors(mu_mean=centre, mu_sd=2, tail=nu)
        )
        second = bs.add_mixture("second", frame[["b"]][:30], 3, "normal")
        with pytest.raises(bs.InputError, match="already has a mixture"):
            bs.add_mixture("first", frame, 2)
    point = moved(model.initial_point(), np.random.default_rng(0))
    assert np.isfinite(model.compile_logp()(point))
    mu, tail, own, x = at_point(model, [first["mu"], first["tail"], nu, second.x])(point)
    assert_allclose(tail, [own, own])
    assert x.shape == (30, 1)
    density = model.compile_logp([first["mu"]], jacobian=False)
    assert density(point) == pytest.approx(stats.norm(point["centre"], 2).logpdf(mu).sum())


def test_priors_by_cluster_decide_the_clusters_places():
    priors = bs.Priors(mu_mean=[[7, 7], [2, 2]], mu_sd=1)
    with pm.Model() as model:
        part = bs.add_mixture("mix", table()[0], 2, "normal", priors=priors)
    relabelled = bs.relabel(as_idata(draws_near_the_start(model, 3)), part)
    assert_allclose(relabelled.posterior["mix::mu"][0, 0], [[7, 7], [2, 2]], atol=1)
    mode = bs.find_map(table()[0], 2, "normal", priors=priors, seed=0)
    assert_allclose(mode.params.mu, [[7, 7], [2, 2]], atol=1)


@may_not_converge
def test_a_fit_keeps_the_places_of_priors_by_cluster():
    priors = bs.Priors(mu_mean=[[7, 7], [2, 2]], mu_sd=1)
    quick = {"chains": 2, "draws": 20, "max_sweeps": 25, "seed": 0, "progress": False}
    fit = bs.fit(table()[0], 2, "normal", priors=priors, sampler="laplace", **quick)
    assert fit.labels.tolist() == fit.ecm.labels.tolist() == [1, 0] * 20


def test_advice_that_leads_to_add_mixture():
    frame = table()[0]
    with pm.Model():
        priors = bs.Priors(mu=pm.Normal.dist(pm.Normal("centre"), 1))
        with pytest.warns(UserWarning, match="call add_mixture"):
            bs.build_model(frame, 2)
        with pytest.raises(bs.InputError, match="mixture's name"):
            bs.add_mixture(frame, 2, "skew-t")
        with pytest.raises(bs.InputError, match="marginal=False"):
            bs.add_mixture("mix", frame.assign(b=["<1", *frame["b"][1:].astype(str)]), 2)
        part = bs.add_mixture("mix", frame, 2, marginal=False)
        pm.Normal("y", part["mu"][0, 0], observed=1)
        with pytest.raises(bs.InputError, match="'y' depends on the mixture"):
            bs.BlockedGibbs()
    with pytest.raises(bs.InputError, match=r"variable 'centre'\. Call add_mixture"):
        bs.fit(frame, 2, priors=priors)
    with pytest.raises(bs.InputError, match=r"inside 'with pm\.Model"):
        bs.add_mixture("mix", frame, 2)


@pytest.mark.parametrize("held", ["x_missing", "z", "both"])
@pytest.mark.slow
def test_the_step_beside_added_terms_is_the_fit_reweighted_by_them(held):
    """Two rows have terms. The second has no cell, so only its term tells its cluster."""
    frame = table(apart=6.0)[0]
    frame.iloc[5] = np.nan
    options = {"scale": "free", "seed": 0, "progress": False}
    with pytest.warns(bs.TableWarning, match="negative"):
        posterior = bs.fit(frame, 2, "t", **options).idata.posterior

    def terms(gaps, z, xp):
        on_gaps = -0.5 * (gaps[..., 0] - 3) ** 2 - 0.02 * (gaps[..., 1] - 9) ** 2
        on_z = -1.5 * xp.abs(z[..., 5])
        return {"x_missing": on_gaps, "z": on_z, "both": on_gaps + on_z}[held]

    def quantities(gaps, z, weights):
        return np.array([gaps[..., 0], gaps[..., 1] > 5, z[..., 5], weights[..., 0]], float)

    gaps, z, weights = (posterior[name].to_numpy() for name in ("x_missing", "z", "weights"))
    odds = np.exp(terms(gaps, z, np))
    values = quantities(gaps, z, weights)
    expected = (values * odds).sum(axis=(1, 2), keepdims=True) / odds.sum()
    reweighted = expected + (values - expected) * odds / odds.mean()  # the ratio, linearised

    with pm.Model() as model:
        part = bs.add_mixture("mix", frame, 2, "t", marginal=False, scale="free")
        pm.Potential("terms", terms(part["x_missing"], part["z"], pt))
        step = bs.BlockedGibbs(sweeps=1, rng=0)
    point, drawn = model.initial_point(), []
    for _ in range(600):
        point = step.step(point)[0]
        weights = step._map.values(point)["weights"]
        drawn.append(quantities(point["mix::x_missing"], point["mix::z"], weights))
    found = np.array(drawn).T.reshape(4, 2, -1)
    assert np.abs(chain_z_scores(found, reweighted)).max() < z_limit(4)
    assert np.abs(chain_z_scores(found, values)).max() > z_limit(4)


@pytest.mark.slow
def test_nuts_agrees_with_fit_alone_and_with_the_step_beside_a_term():
    """One compiled model serves both: an outcome with a vast sd is no term."""
    import nutpie

    frame, y = table(60, apart=4.0)

    def build(marginal):
        with pm.Model() as model:
            part = bs.add_mixture("mix", frame, 2, marginal=marginal)
            pm.Normal("y", part.x[:, 0], pm.Data("sd", 1.0), observed=y)
        return model, part

    def quantities(idata, prefix="mix::"):
        names = "weights", "mu", "sigma", "tail", "x_missing"
        arrays = [idata.posterior[prefix + name].to_numpy() for name in names]
        flat = np.dstack([one.reshape(*one.shape[:2], -1) for one in arrays])
        return np.moveaxis(flat, 2, 0)

    model, part = build(True)
    compiled = nutpie.compile_pymc_model(model, freeze_model=False)

    def by_nuts(sd):
        own = compiled.with_data(sd=np.array(sd))
        idata = nutpie.sample(own, draws=500, tune=300, chains=2, seed=0, progress_bar=False)
        return quantities(bs.relabel(idata, part))

    fit = bs.fit(frame, 2, seed=0, progress=False)
    scores = chain_z_scores(by_nuts(1e6), quantities(fit.idata, ""))
    assert np.abs(scores).max() < z_limit(len(scores)), scores.round(1)

    hierarchy, own = build(False)
    with hierarchy:
        idata = pm.sample(600, tune=50, chains=2, step=bs.BlockedGibbs(sweeps=20), **QUIET)
    by_step = quantities(bs.relabel(idata, own))
    scores = chain_z_scores(by_nuts(1.0), by_step)
    assert np.abs(scores).max() < z_limit(len(scores)), scores.round(1)
    assert np.abs(chain_z_scores(by_step, quantities(fit.idata, ""))).max() > z_limit(len(scores))
