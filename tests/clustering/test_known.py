"""Rows of known class: in the density, the ECM, PyMC, every sampler and the estimator."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.model.cluster_model import specify_clusters
from bayes_smsn.sampling.chain import Chain
from bayes_smsn.sampling.starts import fresh_starts
from em_reference import paper
from tests.support import assert_proportional, every_family, may_not_converge
from validation.monte_carlo import chain_z_scores, z_limit
from validation.simulated import random_parameters, simulated, with_gaps

QUIET = {"seed": 0, "progress": False}
NAMES = np.array(["wren", "lark", "crow"], object)


def birds(n=150, apart=6.0, share=0.3, seed=0):
    """The classes' alphabetical order is the reverse of their order in the first column."""
    rng = np.random.default_rng(seed)
    classes = np.arange(n) % 3
    X = with_gaps(apart * np.outer(classes, [1, 0.5]) + rng.normal(size=(n, 2)), 0.15, seed)
    frame = pd.DataFrame(X, columns=["wing", "tail"])
    return frame.assign(kind=np.where(rng.random(n) < share, NAMES[classes], None)), NAMES[classes]


@pytest.fixture(scope="module")
def labelled():
    """With one wrong label, and one row that has nothing but its label."""
    frame, truth = birds()
    frame.loc[0] = 0.0, 0.0, "crow"
    frame.loc[1] = np.nan, np.nan, "lark"
    return frame, truth, bs.fit(frame, known="kind", **QUIET)


@every_family
def test_the_density_of_a_known_row_is_its_clusters_term(family):
    X, params = simulated(family, 3, 40, n_clusters=3)
    known = np.arange(40) % 4 - 1
    terms = np.log(params.weights) + paper.e_step(X, params).log_f
    terms[(known[:, None] >= 0) & (known[:, None] != np.arange(3))] = -np.inf
    totals = logsumexp(terms, axis=1)
    np.testing.assert_allclose(em.logpdf(X, params, known=known), totals, atol=1e-7)
    shares = em.responsibilities(X, params, known=known)
    np.testing.assert_allclose(shares, np.exp(terms - totals[:, None]), atol=1e-7)


def test_a_known_row_with_no_cell_has_its_classs_weight_and_mean():
    params = random_parameters("skew-t", 2)
    empty = np.full((1, 2), np.nan)
    assert em.logpdf(empty, params, known=[1]) == pytest.approx(np.log(params.weights[1]))
    np.testing.assert_allclose(em.impute(empty, params, known=[1])[0], em.moments(params)[0][1])


def test_with_every_class_known_the_normal_ecm_is_discriminant_analysis():
    X = np.random.default_rng(0).normal(size=(90, 3))
    known = np.repeat([2, 0, 1], [20, 30, 40])
    found = em.fit(X, 3, "normal", known=known, seed=0)
    np.testing.assert_allclose(found.params.weights, np.bincount(known) / 90)
    for g in range(3):
        np.testing.assert_allclose(found.params.mu[g], X[known == g].mean(axis=0), atol=1e-7)
        np.testing.assert_allclose(
            found.params.sigma[g], np.cov(X[known == g].T, ddof=0), atol=1e-6
        )
    assert found.labels.tolist() == known.tolist()


def test_known_rows_stay_and_the_clusters_take_their_names(labelled):
    frame, truth, fit = labelled
    is_known = frame["kind"].notna()
    assert fit.converged
    assert list(fit.membership.columns) == ["crow", "lark", "wren"]
    assert (fit.labels[is_known].astype(object) == frame["kind"][is_known]).all()
    assert (fit.membership[is_known].max(axis=1) == 1).all()
    assert (fit.labels[2:] == truth[2:]).mean() > 0.95
    assert (fit.ecm.labels[is_known] == fit.labels.cat.codes[is_known]).all()
    assert fit.impute().loc[1, "wing"] == pytest.approx(6, abs=1)
    assert fit.outlier_score().idxmax() == 0
    assert f"The class of {is_known.sum()} rows is known" in fit.verdict()
    assert fit.left_out == {"kind": "the known classes"}


def test_new_rows_are_classified_without_their_labels(labelled):
    frame, _, fit = labelled
    chances = fit.predict_proba(frame)
    assert chances.loc[0].idxmax() == "wren"
    pd.testing.assert_frame_equal(chances, fit.predict_proba(frame.drop(columns="kind")))


def test_known_classes_are_saved(labelled, tmp_path):
    fit = labelled[2]
    fit.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.membership, fit.membership)
    assert loaded.verdict() == fit.verdict()
    assert loaded.ecm.bic == fit.ecm.bic
    np.testing.assert_array_equal(loaded.ecm.labels, fit.ecm.labels)


@may_not_converge
def test_a_further_cluster_finds_the_class_that_nobody_labelled():
    frame, truth = birds()
    frame["kind"] = frame["kind"].mask(frame["kind"] == "lark")
    fit = bs.fit(frame, 3, known="kind", until="clusters", **QUIET)
    assert (fit.labels.astype(object).replace("new 1", "lark") == truth).mean() > 0.95
    assert "No known row is in 'new 1'" in fit.verdict()


@pytest.mark.parametrize("kind", ["plain", "wide", "graded"])
def test_with_every_class_known_the_weights_are_dirichlet_under_every_move(kind):
    """The classes are noise, so any move that ignored them would soon regroup the rows. A wide
    table has the move with Omega integrated out, and grades have the transfer of whole rows.
    """
    rng = np.random.default_rng(0)
    known = np.repeat([0, 1], [15, 45])
    X = rng.normal(size=(60, 16 if kind == "wide" else 2)) + 3 * (np.arange(60) % 2)[:, None]
    frame = pd.DataFrame(X.round().clip(0, 3) if kind == "graded" else with_gaps(X, 0.1))
    kinds = dict.fromkeys(frame, "ordinal") if kind == "graded" else None
    spec = specify_clusters(as_table(frame, kinds=kinds, known=known), 2, "skew-t")
    chain = Chain(spec, spec.data.fitted, next(fresh_starts(spec, rng)), rng)
    assert (chain.plan.collapse_every is not None) == (kind == "wide")
    assert (chain.plan.transfer_order is not None) == (kind == "graded")
    shares = [chain.mixture.weights[0] for _ in chain.sweeps([1] * 1000)]
    exact = stats.beta(*(np.bincount(known) + spec.priors.standard.concentration))
    assert stats.kstest(shares, exact.cdf).pvalue > 1e-4


@pytest.mark.parametrize("kind", ["wide", "graded"])
def test_no_move_gives_a_known_row_another_classs_values(kind):
    """Two rows are labelled against their cells. Their class's spread must then cover them."""
    rng = np.random.default_rng(0)
    known = np.arange(60) % 2
    X = rng.normal(size=(60, 16 if kind == "wide" else 3)) + 6 * known[:, None]
    known[:2] = 1, 0
    limits = None
    if kind == "graded":
        limits = pd.DataFrame(np.floor(X)), pd.DataFrame(np.ceil(X))
        X[10:] = np.nan
        limits = tuple(side.where(np.isnan(X)) for side in limits)
    table = as_table(pd.DataFrame(X), limits=limits, known=known)
    spec = specify_clusters(table, 2, "normal")
    start = next(fresh_starts(spec, rng))

    def variances(is_plain):
        chain = Chain(spec, spec.data.fitted, start, rng)
        if is_plain and kind == "wide":
            chain.plan = chain.plan._replace(collapse_every=None)
        elif is_plain:
            chain.plan = chain.plan._replace(transfer_order=np.zeros(0, np.int64))
        draws = [chain.mixture.omega[:, 0, 0].copy() for _ in chain.sweeps([1] * 1200)]
        return np.log(draws[200:]).T.reshape(2, 2, -1)

    assert np.abs(chain_z_scores(variances(True), variances(False))).max() < z_limit(2)


def test_the_marginal_model_has_the_known_rows_density():
    frame = birds(30, apart=1.0, share=0.6)[0]
    model = bs.build_model(frame, 3, "skew-normal", known="kind", marginal=True)
    outputs = [model[name] for name in ("likelihood", "weights", "mu", "sigma", "skew")]
    values = model.compile_fn(model.replace_rvs_by_values(outputs), inputs=model.value_vars)
    point = model.initial_point()
    point["weights_simplex__"] += [0.3, -0.2]
    found, *arrays = values(point)
    known = pd.Categorical(frame["kind"]).codes
    expected = em.logpdf(
        frame[["wing", "tail"]], em.Parameters("skew-normal", *arrays), known=known
    )
    assert found == pytest.approx(expected.sum())


def test_the_hierarchy_holds_known_rows_and_counts_them_in_the_weights():
    frame = birds(30, apart=1.0, share=0.6)[0]
    known = pd.Categorical(frame["kind"]).codes
    model = bs.build_model(frame, 3, "normal", known="kind")
    density = model.compile_logp([model["z"], model["known_classes"]])
    point = model.initial_point()
    z = np.where(known < 0, np.arange(30) % 3, known)
    shifts = np.random.default_rng(0).normal(size=(4, 2))
    found = [density(point | {"z": z, "weights_simplex__": shift}) for shift in shifts]
    logits = np.column_stack([shifts, -shifts.sum(axis=1)])
    assert_proportional(
        found, (logits - logsumexp(logits, axis=1, keepdims=True))[:, z].sum(axis=1)
    )
    z[known.argmax()] = 0
    assert density(point | {"z": z}) == -np.inf


@may_not_converge
@pytest.mark.parametrize("sampler", ["laplace", pytest.param("nuts", marks=pytest.mark.slow)])
def test_the_samplers_agree_where_only_the_labels_part_the_classes(sampler):
    frame = birds(450, apart=0.7, share=0.6)[0]
    options = {"known": "kind", "family": "normal", **QUIET}

    def draws(name):
        posterior = bs.fit(frame, sampler=name, **options).idata.posterior
        assert posterior["cluster"].to_numpy().tolist() == ["crow", "lark", "wren"]
        return np.moveaxis(np.dstack([posterior["weights"], posterior["mu"][..., 0]]), 2, 0)

    assert np.abs(chain_z_scores(draws("gibbs"), draws(sampler))).max() < z_limit(6)


def test_the_flat_mode_is_the_ecms():
    frame = birds(apart=1.5, share=0.5)[0]
    known = pd.Categorical(frame["kind"]).codes
    ecm = em.fit(frame[["wing", "tail"]], 3, "normal", known=known, seed=0)
    mode = bs.find_map(frame, 3, "normal", known="kind", priors="flat", seed=0)
    assert mode.log_likelihood == pytest.approx(ecm.log_likelihood, abs=1e-4)
    np.testing.assert_allclose(mode.params.mu, ecm.params.mu, atol=1e-3)


@may_not_converge
@pytest.mark.parametrize("method", ["ecm", "bayes"])
def test_the_estimator_is_a_classifier_that_accepts_gaps(method):
    frame, truth = birds()
    X = frame[["wing", "tail"]]
    model = bs.SMSNMixture(family="normal", method=method, random_state=0).fit(X, known=truth)
    assert model.classes_.tolist() == ["crow", "lark", "wren"]
    assert model.predict(pd.DataFrame({"wing": [12, np.nan], "tail": [np.nan, 0]})).tolist() == [
        "crow",
        "wren",
    ]
    codes = np.where(frame["kind"].isna(), -1, 10 * (np.arange(150) % 3))
    codes[0] = 20
    labels = model.fit_predict(X, known=codes)
    assert model.classes_.tolist() == [0, 10, 20]
    assert (labels[codes >= 0] == codes[codes >= 0]).all()
    assert not hasattr(model.set_params(n_clusters=3, method="ecm").fit(X), "classes_")


def test_the_order_of_rows_and_the_spelling_of_classes_change_nothing():
    frame = birds(apart=2.0, share=0.4)[0]
    X = frame[["wing", "tail"]]
    first = bs.SMSNMixture(family="t", method="ecm", random_state=0)
    second = bs.SMSNMixture(family="t", method="ecm", random_state=1)
    numbers = frame["kind"].map({"crow": 3, "lark": 2, "wren": 1})
    with pytest.warns(bs.ConvergenceWarning, match="at its bound"):
        first.fit(X, known=frame["kind"])
    with pytest.warns(bs.ConvergenceWarning, match="at its bound"):
        second.fit(1000 * X[::-1], known=numbers[::-1])
    np.testing.assert_allclose(
        second.predict_proba(1000 * X)[:, ::-1], first.predict_proba(X), atol=1e-3
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"known": "knd"}, "not among the columns"),
        ({}, {"known": "kind", "n_clusters": 2}, "3 classes are known"),
        ({}, {"known": "wing"}, "as a measurement or an identifier"),
        ({}, {"known": "kind", "columns": ["wing", "kind"]}, "holds the known classes"),
        ({}, {"known": ["a", "b"]}, "for each of the 150 rows"),
        ({"kind": None}, {"known": "kind"}, "holds no class"),
        ({"kind": ["a", None] * 75}, {"known": "kind"}, "Only the class 'a' is known"),
        ({"kind": ["a", "b"] * 75}, {"known": "kind", "n_clusters": 3}, "none is left"),
    ],
)
def test_bad_classes_get_a_clear_error(change, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.fit(birds()[0].assign(**change), **options, **QUIET)


def test_a_series_of_classes_is_never_matched_against_its_index():
    frame = birds()[0]
    shuffled = frame.sample(frac=1, random_state=0)
    with pytest.raises(bs.InputError, match="another index"):
        as_table(frame, known=shuffled["kind"])
    by_position = as_table(shuffled[["wing", "tail"]].to_numpy(), known=shuffled["kind"])
    own_column = as_table(shuffled, known=shuffled["kind"], kinds="auto")
    assert by_position.known.codes.tolist() == own_column.known.codes.tolist()
    assert own_column.names == ["wing", "tail"]


@may_not_converge
def test_a_class_with_one_known_row_is_fitted_with_a_warning():
    frame, truth = birds()
    frame["kind"] = frame["kind"].mask(frame["kind"] == "lark")
    frame.loc[1] = 6.0, 3.0, "lark"
    with pytest.warns(bs.TableWarning, match="Only one row is known to be of the class 'lark'"):
        fit = bs.fit(frame, known="kind", until="clusters", **QUIET)
    assert (fit.labels == truth).mean() > 0.95


@pytest.mark.parametrize("word", ["Wren", "unknown"])
def test_a_doubtful_class_is_named(word):
    frame = birds()[0]
    frame.loc[:3, "kind"] = word
    with pytest.warns(bs.TableWarning, match=word):
        as_table(frame, known="kind")
