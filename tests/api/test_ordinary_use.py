"""Ordinary frames and calls that must not give a wrong answer in silence."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import bayes_smsn as bs
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.cli.main import main
from bayes_smsn.clustering import loo
from bayes_smsn.clustering import row_draws as prediction
from bayes_smsn.clustering.procedure import refit_posterior
from bayes_smsn.clustering.row_draws import MixtureRows
from bayes_smsn.sampling.laplace import highest_pareto_k
from bayes_smsn.table.coded_numbers import gap_codes
from tests.support import may_not_converge, real_table, with_gap_values
from validation.monte_carlo import FALSE_ALARM

pytestmark = may_not_converge
QUICK = {"seed": 0, "progress": False, "max_sweeps": 200, "draws": 100}
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.multivariate_normal([0, 100], [[1, 5], [5, 100]], 120), columns=["a", "b"])
FRAME.loc[:19, "b"] = np.nan


@pytest.fixture(scope="module", params=["fit", "imputer"])
def model(request):
    if request.param == "fit":
        return bs.fit(FRAME, 1, "skew-normal", columns=["b", "a"], **QUICK)
    return bs.fit_imputer(FRAME, columns=["b", "a"], seed=0, progress=False)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*RNG.normal(50, 5, 100), -999, -999], [-999]),
        ([*RNG.lognormal(5, 1, 100), -200, -200, -200], [-200]),
        ([*RNG.integers(1, 6, 100), 98, 99, 99], [99, 98]),
        ([*RNG.normal(120, 12, 100), 0, 0, 0], [0]),
        (RNG.lognormal(0, 2, 500).round(), []),
        ((RNG.normal(size=300).clip(0) * 100).round(), []),
        ([*RNG.exponential(30, 300), 512.33, 512.33, 512.33], []),
        (RNG.choice([1, 2, 5, 10, 100], 200), []),
    ],
)
def test_codes_for_a_gap_are_told_from_piles_and_tails(values, codes):
    assert gap_codes(np.array(values, float)) == codes


@pytest.mark.parametrize(
    "method",
    [
        lambda X: bs.fit(X, 1, **QUICK),
        lambda X: bs.fit_imputer(X, progress=False, seed=0, chains=4, max_sweeps=100),
    ],
)
def test_a_code_and_a_nearly_empty_column_reach_the_verdict(method):
    frame = FRAME.fillna(-999).assign(c=FRAME["a"][:3] ** 2)
    with pytest.warns(bs.TableWarning) as caught:
        verdict = method(frame).verdict()
    for text in (verdict, " ".join(str(one.message) for one in caught)):
        assert "-999 lies far from all others in 20 cells of 'b'" in text
        assert "--na 'b=-999'" in text
        assert "Very few values are observed in 'c' (3)" in text


def test_labels_that_differ_only_in_their_typing_are_named():
    with pytest.warns(bs.TableWarning, match="'side' has the labels 'SOUTH', 'south', 'south.'"):
        as_whole_table(FRAME.assign(side=np.resize(["north", "south", "SOUTH", "south."], 120)))


def test_the_air_sensors_code_is_named():
    with pytest.warns(bs.TableWarning, match="-200 lies far from all others in 327 cells"):
        as_table(real_table("air_sensors.csv"))


@pytest.mark.parametrize("read", [as_table, lambda data: as_whole_table(data).table])
def test_a_serial_number_is_left_out_even_if_it_restarts_or_is_shuffled(read):
    frame = FRAME.assign(**{"Sample Number": np.r_[1:81, 1:41]})
    for given in (frame, frame.sample(frac=1, random_state=0)):
        assert read(given).left_out == {"Sample Number": "a serial number"}
    assert not read(FRAME.assign(n=RNG.poisson(20, 120))).left_out


@pytest.mark.parametrize("first", [43831, 20200101])
def test_dates_stored_as_numbers_are_dates(first):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(offset := RNG.integers(900, size=120), "D")
    numbers = first + offset if first < 1e6 else days.strftime("%Y%m%d").astype(int)
    frame = FRAME.assign(visit_date=numbers, salary=43831 + offset[::-1])
    assert as_table(frame).left_out == {"visit_date": "dates stored as numbers"}
    table = as_whole_table(frame.mask(frame == numbers[0])).table
    assert [column.kind for column in table.columns[2:]] == ["date", "continuous"]
    filled = with_gap_values(table, np.full(len(table.gaps[0]), 18262.0))  # days since 1970
    assert filled["visit_date"][0] == first


def test_an_array_of_new_rows_has_the_tables_own_order(model):
    assert_allclose(
        model.impute(FRAME.to_numpy())[:20, 1].mean(), model.impute()["b"][:20].mean(), atol=1
    )


def test_one_new_row_may_be_a_dict_or_a_series(model):
    expected = model.impute(pd.DataFrame({"a": [1.0], "b": [np.nan]}))
    for row in ({"a": 1.0, "b": None}, pd.Series({"a": 1.0, "b": np.nan})):
        assert_frame_equal(model.impute(row), expected)


def test_rows_imputed_one_at_a_time_get_independent_noise(model):
    row = np.array([[0.0, np.nan]])
    draws = np.array([[table[0, 1] for table in model.imputations(30, row)] for _ in range(12)])
    ratio = draws.mean(axis=0).var(ddof=1) * 12 / draws.var(axis=0, ddof=1).mean()
    assert ratio < 1.3 * stats.f(29, 330).isf(FALSE_ALARM)  # the shared parameters add up to 0.3
    assert not model.imputations(1)[0].equals(model.imputations(1)[0])
    assert_array_equal(*(model.imputations(2, row, seed=5) for _ in range(2)))


def test_table_k_keeps_its_parameters_across_batches(monkeypatch):
    fit = bs.fit(FRAME, 1, **QUICK)
    used = []
    original = MixtureRows.latents

    def spy(self, picks, key):
        used.append(picks.tolist())
        return original(self, picks, key)

    monkeypatch.setattr(MixtureRows, "latents", spy)
    for new in (FRAME[:5], FRAME[5:9], None, None):
        fit.imputations(3, new)
    assert used[0] == used[1]
    assert used[2] != used[3]


def test_pymc_sees_a_log_likelihood_for_each_row_and_the_fit_still_pickles():
    fit = bs.fit(FRAME[10:40], 1, **QUICK)
    found = pm.compute_log_likelihood(
        fit.to_idata(2), model=fit.model, extend_inferencedata=False, progressbar=False
    )
    assert found["x_observed"].shape == (4, 2, 30)
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).impute(), fit.impute())


def test_idata_without_latents_warns(monkeypatch):
    monkeypatch.setattr(prediction, "ROW_DRAW_BYTES", 100_000)
    fit = bs.fit(FRAME, 1, **QUICK)
    with pytest.warns(UserWarning, match=r"fit.to_idata\(\)"):
        assert "t" not in fit.idata.posterior
    assert "t" in fit.to_idata().posterior


def test_loo_in_pieces_keeps_its_draws(monkeypatch):
    fitted = bs.fit(FRAME, 1, **QUICK)._fitted
    whole = loo.leave_one_out(fitted)
    monkeypatch.setattr(loo, "_EVALUATIONS", 10_000)
    pieces = loo.leave_one_out(fitted)
    assert pieces.n_draws == whole.n_draws == 400
    assert_allclose(pieces.elpd, whole.elpd)


def test_the_holdout_check_keeps_the_sampler_and_the_budget():
    for name in ("gibbs", "laplace"):
        fitted = bs.fit(FRAME, 1, sampler=name, **QUICK)._fitted
        refit = refit_posterior(fitted, fitted.spec.data.table, False)
        assert (refit.sample.sampler, refit.max_sweeps) == (name, 200)


def test_the_limit_on_pareto_k_follows_the_number_of_draws():
    assert_allclose([highest_pareto_k(n) for n in (100, 1000, 6000)], [0.5, 2 / 3, 0.7])


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.set_axis(pd.to_datetime(["2020-01-01", "2021-01-01"]), axis=1),
        FRAME.set_axis(
            pd.MultiIndex.from_tuples([("a", "x"), ("a", "y")], names=["u", "v"]), axis=1
        ),
        FRAME.set_axis([*range(119), "total"]),
        FRAME.assign(
            band=pd.cut(FRAME["a"], 3), c=pd.Categorical(np.arange(120) % 5, ordered=True)
        ),
        FRAME.assign(s=pd.arrays.SparseArray(FRAME["b"] ** 2)),
    ],
    ids=range(5),
)
def test_a_saved_table_comes_back_unchanged(frame, tmp_path):
    fit = bs.fit(frame, 1, **QUICK | {"max_sweeps": 30})
    fit.save(tmp_path / "fit.nc")
    assert_frame_equal(bs.load(tmp_path / "fit.nc").impute(), fit.impute(), check_exact=True)


def test_the_estimator_takes_one_hot_and_constant_columns():
    frame = FRAME.join(pd.get_dummies(RNG.choice(list("uvw"), 120))).assign(one=1.0)
    imputer = bs.SMSNImputer(1, method="ecm", random_state=0).fit(frame)
    filled = imputer.transform(frame)
    assert np.isfinite(filled).all()
    assert np.corrcoef(filled[:20, 1], FRAME["a"][:20])[0, 1] > 0.8
    assert_allclose(imputer.transform(frame.assign(w=np.nan, one=np.nan)), filled, atol=1e-9)


@pytest.mark.parametrize("method", ["ecm", "bayes"])
def test_the_mixture_has_the_members_of_a_gaussian_mixture(method):
    X = FRAME.dropna().to_numpy()
    model = bs.SMSNMixture(
        1, family="skew-normal", method=method, max_sweeps=200, random_state=0
    ).fit(X)
    rows, labels = model.sample(4000)
    assert (model.weights_.tolist(), set(labels), model.n_iter_ > 0) == ([1], {0}, True)
    for sample in (X, rows):
        assert (np.abs(model.means_[0] - sample.mean(axis=0)) < 0.2 * X.std(axis=0)).all()
        assert_allclose(model.covariances_[0], np.cov(sample.T), rtol=0.2)
    assert model.bic(X) == pytest.approx(-model.ecm_.bic)
    assert model.bic(X) - model.aic(X) == pytest.approx(7 * (np.log(100) - 2))


def test_multinomial_and_cox_results_pool_by_name():
    tables = [
        FRAME.dropna().assign(k=RNG.choice([2, 5, 7], 100), t=RNG.random(100)) for _ in range(3)
    ]
    assert list(bs.pool([smf.phreg("t ~ a + b", one).fit() for one in tables]).index) == ["a", "b"]
    results = [smf.mnlogit("k ~ a", one).fit(disp=0) for one in tables]
    line = bs.pool(results).loc["7", "a"]
    assert line["estimate"] == pytest.approx(np.mean([one.params.at["a", 1] for one in results]))
    assert line["within"] == pytest.approx(np.mean([one.bse.at["a", 1] ** 2 for one in results]))


@pytest.mark.parametrize(
    ("frame", "count", "message"),
    [
        (np.repeat([[1.5, 2.5], [3.5, 7.25]], 50, axis=0), 5, "only 2 distinct rows"),
        (FRAME.assign(c=FRAME["a"][:1]), 1, "'c' has only one observed value.*--exclude"),
        (FRAME.assign(c=2.5), 1, "'c' is constant.*--exclude"),
    ],
)
def test_errors_name_the_cause_and_the_option(frame, count, message):
    with pytest.raises(bs.InputError, match=message):
        bs.fit(frame, count, **QUICK)


@pytest.mark.parametrize(
    "command",
    [
        "fit --clusters 1 --max-sweeps 200 --imputations 2",
        "fit --clusters 1 --method ecm",
        "impute",
    ],
)
def test_written_results_are_rounded_and_observed_cells_are_not(command, tmp_path):
    frame = FRAME.assign(c=RNG.normal(50, 5, 120).round(1)).mask(RNG.random((120, 3)) < 0.1)
    frame.to_csv(tmp_path / "in.csv", index=False)
    assert (
        main([*command.split(), str(tmp_path / "in.csv"), "--seed", "0", "--out", str(tmp_path)])
        == 0
    )
    filled = pd.read_csv(tmp_path / "imputed.csv", float_precision="round_trip")
    assert_frame_equal(filled.mask(frame.isna()), frame, check_exact=True)
    assert filled["c"].equals(filled["c"].round(1))
    assert filled["b"][:20].equals(filled["b"][:20].round(3))
    for path in set(tmp_path.glob("*.csv")) - {
        tmp_path / f"{name}.csv" for name in ("in", "imputed", "imputations")
    }:
        numbers = pd.read_csv(path, float_precision="round_trip").select_dtypes("number")
        assert numbers.equals(numbers.round(7)), path.name
