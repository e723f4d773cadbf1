"""Profiles, the classification and names, in tables, sentences, plots and files."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from scipy import optimize, stats
from scipy.special import xlogy

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.clustering.profiles import profiles_of
from bayes_smsn.model.cluster_model import specify_clusters
from bayes_smsn.sampling.draws import stack
from tests.support import DATA, lab_results, may_not_converge
from validation import cluster_studies as studies
from validation.monte_carlo import z_limit

POINTS = 2048  # the profiles' own simulation errs by less than so many random rows would


def test_profiles_are_the_draws_own_means(paper_fit):
    fit = paper_fit("skew-t")
    means = np.array([em.moments(params)[0] for params in fit.parameter_draws(10**6)])
    lines = fit.profiles(0.8)
    assert list(lines.columns) == ["cluster", "column", "level", "estimate", "lower", "upper"]
    expected = means.mean(axis=0), *np.quantile(means, [0.1, 0.9], axis=0)
    np.testing.assert_allclose(lines.iloc[:, 3:].T, np.reshape(expected, (3, -1)), rtol=1e-9)
    assert lines["level"].isna().all()
    assert "not a mean" in repr(fit.summary())
    assert "not a mean" in fit.summary()._repr_html_()
    assert type(fit.summary().round(2)) is pd.DataFrame


def profile_under(params, frame, **options):
    spec = specify_clusters(as_table(frame, **options), 1, params.family)
    return spec, [one.estimates[0] for one in profiles_of(spec, stack([spec.mixture(params)] * 50))]


@pytest.mark.parametrize("family", ["skew-normal", "skew-t"])
def test_a_logged_column_gets_its_median(family):
    params = em.Parameters(
        family, [1], [[1]], [[[0.5]]], [[4]], [3] if family == "skew-t" else None
    )
    frame = pd.DataFrame(np.exp(em.simulate(params, 50, 0)[0]))
    scales = np.sqrt(3 / stats.chi2(3).ppf((np.arange(2000) + 0.5) / 2000))
    law = stats.skewnorm(4, 1, np.sqrt(0.5) * (scales if family == "skew-t" else 1))
    median = optimize.brentq(lambda x: np.mean(law.cdf(x)) - 0.5, 0, 5)
    (found,) = profile_under(params, frame, log=True)[1]
    assert np.log(found) == pytest.approx(
        median, abs=0.5 / np.sqrt(POINTS) / np.mean(law.pdf(median))
    )


def test_grades_get_shares_and_a_bounded_column_its_mean():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"grade": rng.integers(1, 5, 80), "dose": rng.normal(size=80).clip(0)})
    params = em.Parameters("skew-normal", [1], [[-0.5, 0.2]], [np.eye(2)], [[2, 0]])
    spec, (shares, mean) = profile_under(params, frame, kinds={"grade": "ordinal"})
    ends = spec.data.encoding.links[0].limits(np.arange(1.0, 5))
    expected = np.diff(stats.skewnorm(2, -0.5).cdf(np.hstack(ends))).ravel()
    np.testing.assert_allclose(shares, expected, atol=0.5 / np.sqrt(POINTS))
    above_zero = 0.2 * stats.norm.cdf(0.2) + stats.norm.pdf(0.2)
    assert mean == pytest.approx(above_zero, abs=1 / np.sqrt(POINTS))


def test_with_covariates_a_profile_is_over_their_values():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.normal(size=60), "w": 100 + rng.normal(size=60)})
    params = em.Parameters("normal", [1], [[-199]], [[[1]]], [[0]], coefficients=[[2]])
    (mean,) = profile_under(params, frame, covariates="w")[1]
    assert mean == pytest.approx(2 * frame["w"].mean() - 199)


def test_tails_with_no_mean_give_medians():
    params = em.Parameters("t", [1], [[3]], [[[1]]], [[0]], [0.9])
    frame = pd.DataFrame(em.simulate(params, 50, 0)[0])
    assert profile_under(params, frame)[1][0] == pytest.approx(3, abs=np.pi / 2 / np.sqrt(POINTS))


def test_profiles_hold_the_truth_and_the_verdict_tells_them(study):
    fit = study[2]
    lines = fit.profiles(1 - 1e-9).sort_values(["cluster", "column"])
    errors = (lines["upper"] - lines["lower"]) / (2 * stats.norm.isf(1 / 4000))
    distances = (lines["estimate"] - studies.cluster_means(3.0).ravel()) / errors
    assert distances.abs().max() < z_limit(len(lines))
    sentence = next(one for one in fit.verdict().split("\n") if one.startswith("Cluster 'b'"))
    high = sentence.split("is low in")[0]
    assert "is high in" in high
    assert "x2 (mean 1." in high
    assert "x3 (mean 1." in high


def test_the_classification_and_the_entropy_follow_from_the_memberships(study):
    fit = study[2]
    table, membership = fit.classification(), fit.membership
    assert list(table.columns) == ["share", "lower", "upper", "rows", "mean_probability"]
    assert table["rows"].to_dict() == fit.labels.value_counts().to_dict()
    sureness = membership.max(axis=1).groupby(fit.labels, observed=True).mean()
    np.testing.assert_allclose(table["mean_probability"], sureness)
    np.testing.assert_allclose(table["share"], fit.summary()["mean"][:3])
    assert fit.entropy == pytest.approx(
        1 + xlogy(membership, membership).sum().sum() / 1500 / np.log(3)
    )
    assert f"relative entropy was {fit.entropy:.2f}" in fit.methods()
    assert "3 multivariate normal distributions, with one diagonal" in fit.methods()


def texts(figure):
    return " ".join(one.get_text() for one in figure.findobj(Text))


def test_names_reach_every_table_plot_report_and_file(frame_fit, tmp_path):
    names = ["<small>", "large, old"]
    fit = frame_fit.named(names)
    fit.save(tmp_path / "fit.nc")
    for one in (fit, bs.load(tmp_path / "fit.nc")):
        assert one.labels.cat.codes.tolist() == frame_fit.labels.tolist()
        assert list(one.membership.columns) == list(one.classification().index) == names
        assert one.profiles()["cluster"].unique().tolist() == names
        assert one.summary().index[0] == "weights[<small>]"
        assert one.idata.posterior["cluster"].to_numpy().tolist() == names
    assert fit.compare().index[1] == "weights[large, old]"
    assert list(fit.predict_proba({"length": 1, "mass": 1, "depth": 1}).columns) == names
    assert list(fit.model.coords["cluster"]) == names
    for plot in (fit.plot.profiles, fit.plot.contours, fit.plot.membership):
        assert "large, old" in texts(plot())
    pyplot.close("all")
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "&lt;small&gt;" in page
    assert "cluster 0" not in (page + fit._repr_html_()).lower()
    headings = ["<h2>Profiles", "<h2>Classification", "<h2>For the methods section", "<h2>The rows"]
    assert sorted(headings, key=page.index) == headings
    assert frame_fit.named({1: "b"}).classification().index.tolist() == ["0", "b"]
    assert frame_fit.membership.columns.tolist() == [0, 1]


def test_names_are_those_of_the_likeliest_solution_alone():
    fit = bs.load(DATA / "fit_format_4.nc").named(["left", "right"])
    assert [one.membership.columns.tolist() for one in fit.solutions] == [["left", "right"], [0, 1]]
    pd.testing.assert_frame_equal(fit.profiles(), fit.solutions[0].profiles())
    assert "2 rival partitions" in fit.methods()


@pytest.mark.parametrize("names", [["a"], ["a", "a"], "ab", ["a", None], ["a", " "], {7: "a"}, 2])
def test_bad_names_are_refused(frame_fit, names):
    with pytest.raises(bs.InputError, match=r"name|no cluster"):
        frame_fit.named(names)


@may_not_converge
def test_the_plot_puts_first_the_columns_that_part_the_clusters_whatever_their_units():
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(120, 3)) + np.outer(np.arange(120) % 2, [0, 8, 2])) * [1e6, 1e-6, 1]
    frame = pd.DataFrame(X, columns=["noise", "clear", "faint"])
    fit = bs.fit(frame, 2, "normal", seed=0, progress=False, max_sweeps=200)
    figure, axes = pyplot.subplots()
    assert fit.plot.profiles(ax=axes) is figure
    assert [one.get_text() for one in axes.get_yticklabels()] == ["clear", "faint", "noise"]
    assert "noise" not in fit.verdict().split("Cluster 0 ")[1].split("\n")[0]
    pyplot.close("all")


@may_not_converge
def test_censored_columns_and_labels_have_profiles():
    truth, given = lab_results()
    options = {"log": ["lead", "zinc"], "kinds": {"colour": "nominal"}, "exclude": "depth"}
    fit = bs.fit(given, 1, seed=0, progress=False, max_sweeps=400, **options)
    lines = fit.profiles(0.999)
    assert lines.attrs["statistic"] == {"lead": "median", "zinc": "median", "colour": "share"}
    shares = truth["colour"].value_counts(normalize=True)[lines["level"][2:]]
    expected = np.r_[truth[["lead", "zinc"]].median(), shares]
    assert ((lines["lower"] < expected) & (expected < lines["upper"])).all()
    assert "colour = red" in texts(fit.plot.profiles())
    pyplot.close("all")


def test_plots_draw_in_the_axes_that_they_are_given(frame_fit):
    plots = frame_fit.plot
    for plot in (plots.contours, plots.membership, plots.missingness):
        figure, (own, other) = pyplot.subplots(1, 2, figsize=(5, 2))
        assert plot(ax=own) is figure
        assert own.has_data()
        assert not other.has_data()
        assert figure.get_size_inches().tolist() == [5, 2]
    figure, grid = pyplot.subplots(2, 2)
    plots.pairs(["length", "mass"], ax=grid)
    assert all(axes.has_data() for axes in grid.flat)
    assert sum(axes.has_data() for axes in plots.intervals(ax=pyplot.subplots()[1]).axes) == 3
    assert len(pyplot.get_fignums()) == 5
    with pytest.raises(bs.InputError, match="3 by 3 panels"):
        plots.pairs(ax=grid)
    pyplot.close("all")
