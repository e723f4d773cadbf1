"""Outcomes and predictors of the clusters, corrected for misclassification."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy.special import softmax

import bayes_smsn as bs
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.cli.main import main
from bayes_smsn.model.cluster_model import cluster_data
from bayes_smsn.pooling.clusters.dependence import strongest_dependence
from bayes_smsn.pooling.clusters.models import model_of
from bayes_smsn.pooling.clusters.study import Clusters, ClusterStudy
from bayes_smsn.pooling.clusters.weighting import Weights, solve
from bayes_smsn.table.column import Column
from tests.support import assert_share, may_not_converge
from validation import cluster_studies as studies
from validation.monte_carlo import assert_mean, z_limit

pytestmark = pytest.mark.filterwarnings("error::bayes_smsn.AnalysisWarning")
FIRST = "C(cluster, Treatment('a'))"
APART = 2.5


def table_of(frame):
    return as_table(frame, studies.CLUSTERED)


def solved(frame, formula, memberships):
    model = model_of(table_of(frame), formula, None, (0, 1, 2))
    equations = model.equations(model.table.raw[:, :-1])
    return solve(equations, Weights.of(memberships, memberships), model.names)


def true_memberships(frame):
    """Under the true parameters, with the shares averaged over age."""
    ages = np.random.default_rng(0).normal(size=(10**5, 1))
    shares = softmax(studies.INTERCEPTS + ages * studies.LOG_ODDS, axis=1).mean(axis=0)
    residuals = frame[studies.CLUSTERED].to_numpy()[:, None] - studies.cluster_means(APART)
    return softmax(np.log(shares) - np.nansum(residuals**2, axis=2) / 2, axis=1)


@pytest.mark.parametrize(
    ("formula", "peer"),
    [
        ("cost ~ cluster * age", smf.ols),
        ("event ~ cluster + age", smf.logit),
        ("visits ~ cluster + age", smf.poisson),
        ("cluster ~ age + event", smf.mnlogit),
    ],
)
def test_with_sure_clusters_it_is_the_usual_regression_with_a_sandwich(formula, peer):
    frame, clusters = studies.study(300, APART, np.random.default_rng(0))
    found = solved(frame, formula, np.eye(3)[clusters])
    labels = clusters if peer is smf.mnlogit else pd.Categorical(clusters)
    expected = peer(formula, frame.assign(cluster=labels)).fit(cov_type="HC0", disp=False)
    np.testing.assert_allclose(found.params, np.ravel(expected.params.T), rtol=1e-6)
    errors = np.ravel(expected.bse.T) * np.sqrt(300 / (300 - len(found.params)))
    np.testing.assert_allclose(found.bse, errors, rtol=1e-6)


def test_the_corrected_means_are_the_regression_on_the_probabilities():
    frame = studies.study(300, APART, np.random.default_rng(0))[0]
    memberships = true_memberships(frame)
    found = solved(frame, "cost ~ 0 + cluster", memberships)
    expected = smf.ols("cost ~ 0 + memberships", frame).fit(cov_type="HC1")
    np.testing.assert_allclose(found.params, expected.params)
    np.testing.assert_allclose(found.bse, expected.bse)


@pytest.mark.parametrize("formula", ["event ~ cluster + age", "cluster ~ age"])
def test_the_sandwich_is_the_sum_of_each_rows_squared_influence(formula):
    """A row's influence is measured by counting it once more, among many copies of the table."""
    frame = studies.study(80, 4.0, np.random.default_rng(1))[0]
    memberships = true_memberships(frame)
    model = model_of(table_of(frame), formula, None, (0, 1, 2))
    X = model.table.raw[:, :-1]

    def estimate(rows):
        weights = Weights.of(memberships[rows], memberships[rows])
        return solve(model.equations(X[rows]), weights, model.names)

    copies = np.tile(np.arange(80), 40)
    changes = [
        20 * (estimate(np.r_[copies, row]).params - estimate(np.delete(copies, row)).params)
        for row in range(80)
    ]
    found = estimate(np.arange(80))
    expected = np.linalg.norm(changes, axis=0) * np.sqrt(80 / (80 - len(found.params)))
    np.testing.assert_allclose(found.bse, expected, rtol=0.01)  # the differences' own error


@pytest.mark.parametrize(
    ("formula", "term", "truth"),
    [
        ("adjusted_part ~ cluster + age_part", "cluster[T.2]", 2.0),
        ("cluster ~ age_part", "cluster[2]:age_part", 1.0),
    ],
)
@pytest.mark.slow
def test_with_gaps_that_depend_on_the_clustered_columns_it_stays_unbiased(formula, term, truth):
    lines = []
    for seed in range(40):
        frame = studies.study(600, APART, np.random.default_rng(seed))[0]
        memberships = true_memberships(frame)
        data = cluster_data(table_of(frame), 1)
        clusters = Clusters(data, memberships, lambda _, own=memberships: own, 5)
        model = model_of(data.table, formula, None, (0, 1, 2))
        lines.append(ClusterStudy.of(model, clusters, 5, seed, 0.8, False).run.table.loc[term])
    lines = pd.DataFrame(lines)
    assert_mean(lines["estimate"], truth)
    assert_share((lines["lower"] < truth) & (truth < lines["upper"]), 0.8)


def test_a_fit_recovers_what_its_labels_shrink(study):
    frame, _, fit = study
    before = fit.membership
    pooled = fit.analyse("score ~ 0 + cluster", seed=0)
    line = pooled.contrast("cluster[c] - cluster[a]").iloc[0]
    assert abs(line["estimate"] - 2) < z_limit() * line["std_error"]
    means = frame["score"].groupby(fit.labels, observed=True).mean()
    assert means["c"] - means["a"] < line["lower"]
    assert (pooled.table["between"] > 0).all()
    predicted = pooled.predict(pd.DataFrame({"cluster": ["c"]}))
    assert predicted["estimate"][0] == pytest.approx(pooled.table.at["cluster[c]", "estimate"])
    pd.testing.assert_frame_equal(fit.membership, before)
    pd.testing.assert_frame_equal(fit.analyse("score ~ 0 + cluster", seed=0).table, pooled.table)


@pytest.mark.parametrize(("outcome", "truth"), [("event", 1.5), ("visits", 1.0)])
def test_yes_or_no_and_counts_have_ratios(study, outcome, truth):
    pooled = study[2].analyse(f"{outcome} ~ {FIRST}", seed=0)
    line = pooled.table.loc[f"{FIRST}[T.c]"]
    assert abs(line["estimate"] - truth) < z_limit() * line["std_error"]
    assert pooled.ratios().at[line.name, "ratio"] == pytest.approx(np.exp(line["estimate"]))
    assert pooled.test("cluster").df[0] == 2
    with pytest.raises(bs.InputError, match="no likelihood"):
        pooled.test("cluster", "D3")


def test_predictors_of_membership(study, tmp_path):
    fit = study[2]
    pooled = fit.analyse(f"{FIRST} ~ age_part", seed=0)
    lines = pooled.table.loc[["cluster[b]:age_part", "cluster[c]:age_part"]]
    assert ((lines["estimate"] - [0.5, 1]).abs() < z_limit(2) * lines["std_error"]).all()
    assert set(pooled.test("age_part").terms) == set(lines.index)
    other = fit.analyse("C(cluster, Treatment('c')) ~ age_part", seed=0, m=pooled.m)
    odds = other.ratios().at["cluster[a]:age_part", "ratio"]
    assert odds == pytest.approx(1 / pooled.ratios().at["cluster[c]:age_part", "ratio"])
    chances = pooled.predict(pd.DataFrame({"age_part": [0.0]})).loc[0].loc[["a", "b", "c"]]
    errors = (chances["upper"] - chances["lower"]) / (2 * 1.96)
    assert ((chances["estimate"] - softmax(studies.INTERCEPTS)).abs() < z_limit(3) * errors).all()
    for words in ("against cluster 'a'", "predictive mean matching", "Bolck", "entropy"):
        assert words in pooled.methods()
    assert len(pooled.plot().axes) == 2
    pyplot.close("all")
    pooled.report(tmp_path / "pooled.html")
    assert "corrected for misclassification" in (tmp_path / "pooled.html").read_text()


@given(st.integers(-9, 9), st.sampled_from([0, 1e6]), st.permutations(range(3)), st.booleans())
def test_units_and_orders_change_nothing(power, shift, order, is_membership):
    frame = studies.study(200, APART, np.random.default_rng(0))[0]
    memberships = true_memberships(frame)
    formula = "cluster ~ age" if is_membership else "event ~ cluster + age"
    changed = frame.assign(age=(frame["age"] + shift) * 10.0**power)[::-1]
    order = [0, *(g for g in order if g)] if is_membership else list(order)
    first = solved(frame, formula, memberships)
    second = solved(changed, formula, memberships[::-1, order])
    term = "cluster[1]:age" if is_membership else "age"
    moved = f"cluster[{order.index(1)}]:age" if is_membership else "age"
    assert second.params[moved] * 10.0**power == pytest.approx(first.params[term], rel=1e-6)
    assert second.bse[moved] * 10.0**power == pytest.approx(first.bse[term], rel=1e-6)


def test_a_column_that_formed_the_clusters_is_called_circular(study):
    with pytest.warns(bs.AnalysisWarning, match="formed from 'x0', so this comparison is circular"):
        pooled = study[2].analyse("x0 ~ cluster", m=5)
    assert "circular" in pooled.methods()


def test_dependence_within_the_clusters_is_found_and_otherwise_not_claimed():
    def found(seed, slope):
        frame = studies.study(500, APART, np.random.default_rng(seed))[0]
        outcome = frame["cost"] + slope * frame["x3"].fillna(0)
        clustered = {name: frame[name].to_numpy() for name in studies.CLUSTERED}
        analysed = {Column.plain("cost"): outcome.to_numpy()}
        return strongest_dependence(analysed, clustered, true_memberships(frame))

    assert found(0, 0.6).clustered == "x3"
    assert sum(found(seed, 0) is not None for seed in range(30)) <= 1  # each has a chance of 0.001


def test_a_product_with_gaps_is_doubted(study):
    with pytest.warns(bs.AnalysisWarning, match=r"shape of age_part:event"):
        study[2].analyse("score ~ cluster * age_part + age_part * event", m=3)
    with pytest.warns(bs.AnalysisWarning, match=r"shape of I\(score \* age_part\)"):
        study[2].analyse("I(score * age_part) ~ cluster", m=3)
    study[2].analyse("I(score - age_part) ~ cluster", m=3)


def test_an_outcome_with_gaps_is_matched_as_the_formula_transforms_it():
    """The clusters differ only in the column's spread, and so not in its predicted mean."""
    estimates = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        clusters = rng.integers(2, size=4000)
        v = rng.normal(size=4000) * np.array([1, 3])[clusters]
        frame = pd.DataFrame({"a": rng.normal(size=4000), "v": v})
        frame.loc[::2, "v"] = np.nan
        data = cluster_data(as_table(frame, ["a"]), 1)
        sure = np.eye(2)[clusters]
        model = model_of(data.table, "abs(v) ~ cluster", None, (0, 1))
        run = ClusterStudy.of(
            model, Clusters(data, sure, lambda _, own=sure: own, 5), 5, 0, 0.9, False
        ).run
        estimates.append(run.table["estimate"].iloc[1])
    assert_mean(np.array(estimates), 2 * np.sqrt(2 / np.pi))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("scor ~ cluster", {}, "Did you mean 'score'"),
        ("score ~ clusters", {}, "Did you mean 'cluster'"),
        ("score ~ age", {}, "must name cluster"),
        ("cluster ~ cluster + age", {}, "among its terms"),
        ("score ~ cluster + (1 | visits)", {}, "no random effects"),
        ("cluster ~ age", {"family": "binomial"}, "multinomial"),
        ("I(cluster == 'a') ~ age", {}, "write cluster alone"),
        ("C(cluster, Treatment('z')) ~ age", {}, "no cluster 'z'"),
        ("score ~ I(cluster * 2)", {}, "holds labels"),
        ("score ~ cluster + age + I(2 * age)", {}, "follows from the terms"),
        (len, {}, "must be text"),
    ],
)
def test_bad_analyses_get_a_clear_error(study, formula, options, message):
    with pytest.raises(bs.InputError, match=message):
        study[2].analyse(formula, **options)


def test_an_outcome_that_one_cluster_never_has_is_a_failure():
    frame, clusters = studies.study(200, APART, np.random.default_rng(0))
    frame["event"] *= clusters > 0
    for formula in ("event ~ cluster", "cluster ~ event"):
        with pytest.raises(ValueError, match="zero or one"):
            solved(frame, formula, np.eye(3)[clusters])


@may_not_converge
def test_the_command_with_known_classes_an_analysis_and_a_column_named_cluster(tmp_path, capsys):
    frame, clusters = studies.study(200, 5.0, np.random.default_rng(0))
    kinds = np.where(np.arange(200) < 60, np.array(["a", "b", "c"])[clusters], "")
    frame = frame[[*studies.CLUSTERED, "score"]].assign(kind=kinds, cluster="theirs")
    frame.to_csv(tmp_path / "study.csv", index=False)
    out = tmp_path / "out"
    command = ["fit", str(tmp_path / "study.csv"), "--out", str(out), "--known", "kind"]
    command += ["--family", "normal", "--max-sweeps", "300", "--seed", "0"]
    assert main([*command, "--analysis", "scor ~ cluster"]) == 1
    assert not out.exists()
    assert main([*command, "--analysis", "score ~ cluster"]) == 0
    assert "not for the table's own column 'cluster'" in capsys.readouterr().out
    lines = pd.read_csv(out / "clusters.csv")
    assert (lines["cluster"][:60] == kinds[:60]).all()
    assert (lines["cluster_input"] == "theirs").all()
    profiles = pd.read_csv(out / "profiles.csv")
    assert profiles["column"].unique().tolist() == studies.CLUSTERED
    with warnings.catch_warnings(action="ignore"):
        expected = bs.load(out / "fit.nc").analyse("score ~ cluster", seed=0)
    np.testing.assert_allclose(
        pd.read_csv(out / "pooled.csv")["estimate"], expected.table["estimate"]
    )
    assert "The clusters and other columns" in (out / "report.html").read_text()
    assert main([*command, "--method", "ecm"]) == 0
    assert sorted(path.name for path in out.iterdir()) == ["clusters.csv", "imputed.csv"]
    assert (pd.read_csv(out / "clusters.csv")["cluster"][:60] == kinds[:60]).all()
