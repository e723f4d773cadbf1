import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import em_reference as em
from tests.em_reference.test_density import parameters_of
from tests.em_reference.test_step import assert_same_parameters
from tests.support import DATA, every_family, may_not_converge, real_table
from validation.simulated import simulated, with_gaps

MIXSMSN = json.loads((DATA / "mixsmsn.json").read_text())
PAPER = pd.read_csv(DATA / "paper_skew-t_gaps.csv").to_numpy()


@may_not_converge
@pytest.mark.parametrize("case", MIXSMSN, ids=lambda case: f"{case['data']}-{case['family']}")
def test_the_ecm_reaches_mixsmsn(case):
    path = real_table("ais.csv") if "ais" in case["data"] else DATA / case["data"]
    X, theirs = pd.read_csv(path)[case["columns"]].to_numpy(), parameters_of(case)
    assert em.logpdf(X, theirs).sum() == pytest.approx(case["log_likelihood"], abs=2e-3)
    ours = em.fit(X, 2, case["family"], seed=0, shared_tail=True)
    assert ours.log_likelihood >= case["log_likelihood"] - 0.01
    if ours.log_likelihood < case["log_likelihood"] + 0.01:
        # mixsmsn stops up to 0.003 short of the top, which is 0.08 standard errors away.
        assert_same_parameters(ours.params, theirs, 0.05)


@may_not_converge
@every_family
def test_a_result_is_consistent_with_its_parameters(family):
    X, _ = simulated(family, 3, 300, apart=5)
    ecm = em.fit(X, 2, family, seed=0)
    assert ecm.log_likelihood == pytest.approx(em.logpdf(X, ecm.params).sum(), abs=1e-6)
    assert ecm.history[-1] == ecm.log_likelihood
    assert np.diff(ecm.history).min() > -1e-7
    assert ecm.bic == pytest.approx(2 * ecm.log_likelihood - ecm.n_parameters * np.log(300))
    assert ecm.icl < ecm.bic
    assert np.isfinite(ecm.imputed).all()
    assert (ecm.imputed == X)[~np.isnan(X)].all()
    assert em.fit(X, 2, family, seed=0).log_likelihood == ecm.log_likelihood


def test_plain_algorithm_1_is_a_sequence_of_steps_to_the_same_maximum():
    fast = em.fit(PAPER, 2, seed=0)
    start = em.Parameters(**vars(fast.params) | {"skew": fast.params.skew / 2})
    plain = em.fit(PAPER, 2, init=start, accelerate=False)
    assert plain.history[2] == pytest.approx(
        em.logpdf(PAPER, em.step(PAPER, em.step(PAPER, start))).sum()
    )
    assert plain.converged
    assert plain.log_likelihood == pytest.approx(fast.log_likelihood, abs=1e-5)
    assert_same_parameters(plain.params, fast.params, 1e-2)


@may_not_converge
@pytest.mark.parametrize(
    ("family", "n_clusters", "count"),
    [("skew-normal", 1, 42), ("skew-t", 1, 43), ("skew-normal", 2, 85), ("skew-t", 2, 87)],
)
def test_parameter_counts_are_those_of_the_papers_table(family, n_clusters, count):
    """Slip 10."""
    X = simulated(family, 7, 400, apart=6)[0]
    assert em.fit(X, n_clusters, family, seed=0, n_starts=1, max_iter=5).n_parameters == count


@may_not_converge
def test_the_tail_can_be_shared_or_fixed():
    free = em.fit(PAPER, 2, "skew-variance-gamma", seed=0)
    shared = em.fit(PAPER, 2, "skew-variance-gamma", seed=0, shared_tail=True)
    laplace = em.fit(PAPER, 2, "skew-variance-gamma", seed=0, tail=1, max_iter=100)
    assert shared.params.tail[0] == shared.params.tail[1]
    assert list(laplace.params.tail) == [1, 1]
    assert [ecm.n_parameters for ecm in (free, shared, laplace)] == [17, 16, 15]
    assert free.log_likelihood >= shared.log_likelihood


def test_one_symmetric_cluster_in_one_column_is_students_t():
    x = stats.t(5, 3, 2).rvs(400, random_state=0)
    params = em.fit(x, 1, symmetric=True, seed=0).params
    assert not params.skew.any()
    assert_allclose(
        [params.tail[0], params.mu.item(), params.sigma.item() ** 0.5], stats.t.fit(x), 1e-3
    )


@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e9)])
def test_units_change_nothing(scale, shift):
    base, moved = em.fit(PAPER, 2, seed=0), em.fit(PAPER * [scale, 1] + [shift, 0], 2, seed=0)
    assert_allclose(moved.responsibilities, base.responsibilities, atol=1e-3)
    assert_allclose((moved.imputed - [shift, 0]) / [scale, 1], base.imputed, atol=1e-3)


@may_not_converge
def test_varied_starts_find_long_parallel_clusters():
    rng, truth = np.random.default_rng(0), np.arange(400) % 2
    along, across = 10 * rng.normal(size=400), truth * 3 + 0.3 * rng.normal(size=400)
    X = np.column_stack([along + across, along - across])
    assert adjusted_rand_score(truth, em.fit(X, 2, "skew-normal", seed=0).labels) > 0.95


@may_not_converge
def test_a_large_table_is_finished_on_all_its_rows():
    X, truth = simulated("skew-normal", 3, 8000, apart=4)
    ecm = em.fit(X, 2, "skew-normal", seed=0)
    assert ecm.log_likelihood == pytest.approx(em.fit(X, 2, init=truth).log_likelihood, abs=1e-3)


def test_doubtful_results_say_so():
    rng = np.random.default_rng(0)
    with pytest.warns(em.ConvergenceWarning, match="did not converge"):
        assert not em.fit(PAPER, 2, seed=0, max_iter=3).converged
    with pytest.warns(em.ConvergenceWarning, match="nu of cluster 0 is at its bound"):
        assert em.fit(rng.uniform(size=200), 1, symmetric=True).at_bound
    with pytest.warns(em.ConvergenceWarning, match="skewness of cluster 0 runs to infinity"):
        assert em.fit(rng.exponential(size=60), 1, "skew-normal", seed=0).at_bound


@may_not_converge
def test_collapsed_starts_are_set_aside():
    rng = np.random.default_rng(0)
    X = np.vstack([rng.normal(size=(60, 2)), rng.normal(size=(60, 2)) + 6, [[3.0, -4.0]] * 6])
    ecm = em.fit(X, 3, "skew-normal", seed=0, n_starts=20)
    assert ecm.n_failed_starts > 0
    assert np.linalg.eigvalsh(ecm.params.sigma).min() > 1e-4
    with pytest.raises(em.CollapseError, match="collapsed"):
        em.fit(np.repeat([0.0, 1.0], 20), 2, seed=0)


def spoiled(column):
    X = np.random.default_rng(0).normal(size=(40, 3))
    X[:, 1] = column(X)
    return pd.DataFrame(X, columns=["a", "b", "c"])


BAD_TABLES = [
    (spoiled(lambda X: 7), "'b' is constant"),
    (spoiled(lambda X: np.nan), "'b' is empty"),
    (spoiled(lambda X: np.r_[X[1:, 1], np.inf]), "'b' has an infinite value in row 39"),
    (spoiled(lambda X: X[:, 0] - 2 * X[:, 2]), "'a', 'b', 'c' are collinear"),
    (spoiled(lambda X: with_gaps(X)[:, 0]), "'a', 'b' are collinear"),
    (spoiled(lambda X: X[:, 1]).head(7), "Too few rows"),
    (np.empty((0, 2)), "no rows"),
    (np.ones((3, 3, 3)), "shape"),
    ([["a", "b"]], "real numbers"),
]


@pytest.mark.parametrize(("table", "message"), BAD_TABLES)
def test_a_bad_table_is_refused_by_cause_and_column(table, message):
    with pytest.raises(ValueError, match=message):
        em.fit(table, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "cauchy"}, "Unknown family 'cauchy'"),
        ({"n_clusters": 0}, "n_clusters"),
        ({"n_clusters": 2.5}, "n_clusters"),
        ({"tail": -1}, "tail must"),
        ({"family": "skew-normal", "tail": 3}, "no tail"),
        ({"tail_bounds": (5, 2)}, "tail_bounds"),
        ({"init": parameters_of(MIXSMSN[2])}, "The start has"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        em.fit(PAPER, **{"n_clusters": 2} | options)
