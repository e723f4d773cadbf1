"""Rival modes: the search must find the best, or the fit must say that it may not have."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

import bayes_smsn as bs
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.clustering import search as search_module
from bayes_smsn.clustering.search import Search
from bayes_smsn.model.cluster_model import specify_clusters
from bayes_smsn.sampling.starts import fresh_starts, from_partition
from em_reference.ecm.regrouping import Regrouper, disagreement
from tests.support import may_not_converge


def crowded(n_groups, n=300, p=4):
    rng = np.random.default_rng(1)
    X = (rng.normal(size=(n_groups, p)) * 6)[np.arange(n) % n_groups] + rng.normal(size=(n, p))
    return np.where(rng.random(X.shape) < 0.1, np.nan, X)


@pytest.mark.slow
def test_searches_of_six_groups_for_three_clusters_agree():
    spec, found = specify_clusters(as_table(crowded(6)), 3, "skew-t"), []
    for rng in map(np.random.default_rng, range(4)):
        search = Search(spec, rng, 50_000).run(fresh_starts(spec, rng))
        assert search.n_found >= 2
        found.append(search.contenders()[0].best_run.memberships.argmax(axis=1))
    assert min(itertools.starmap(adjusted_rand_score, itertools.combinations(found, 2))) > 0.9


def test_a_split_and_a_merge_escape_a_mode_that_sweeps_cannot():
    rng, groups = np.random.default_rng(0), np.arange(240) % 4
    X = 20.0 * np.column_stack([groups % 2, groups // 2]) + rng.normal(size=(240, 2))
    spec = specify_clusters(as_table(X), 4, "skew-normal")
    wrong = np.where(groups == 0, np.arange(240) // 120, np.maximum(groups, 2))
    start = from_partition(spec, spec.data.informative, wrong, np.zeros((0, 2)))
    best = Search(spec, rng, 5000).run(itertools.repeat(start)).contenders()[0]
    assert adjusted_rand_score(groups, best.best_run.memberships.argmax(axis=1)) == 1


@pytest.mark.parametrize(("n", "sampler"), [(300, "gibbs"), (3000, "laplace")])
@pytest.mark.slow
def test_a_mode_that_was_found_once_is_not_called_converged(n, sampler, monkeypatch):
    monkeypatch.setattr(search_module, "negligible_gap", lambda _: 0.0)  # no other mode contends
    with pytest.warns(bs.ConvergenceWarning, match="reached from only one of"):
        fit = bs.fit(crowded(20, n), 4, sampler=sampler, seed=0, progress=False, max_sweeps=25)
    assert not fit.converged
    assert "reached from only one of" in fit.verdict()


@may_not_converge
@pytest.mark.slow
def test_select_counts_how_often_each_optimum_was_found():
    options = {"families": ["skew-normal", "skew-t"], "seed": 0, "progress": False, "cores": 1}
    assert (bs.select(crowded(2, 100), 2, **options).table["times_found"] >= 2).all()
    with pytest.warns(bs.ConvergenceWarning, match="found only once"):
        bs.select(np.random.default_rng(0).normal(size=(100, 5)), 5, **options)


@given(st.integers(2, 5), st.integers(0, 99))
def test_regrouping_keeps_every_label_in_use(n_groups, seed):
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.arange(60) % n_groups)
    regrouper = Regrouper(rng.normal(size=(60, 3)), np.eye(3), rng)
    for move, change in ((regrouper.splits, 1), (regrouper.exchanges, 0), (regrouper.merges, -1)):
        assert {tuple(np.unique(new)) for _, new in move(labels)} == {(*range(n_groups + change),)}
    unit = np.eye(n_groups)
    assert disagreement(unit[labels], unit[rng.permutation(n_groups)[labels]]) == 0
