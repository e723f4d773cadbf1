"""Rival solutions: found, kept apart, and told."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from sklearn.metrics import adjusted_rand_score

import bayes_smsn as bs
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.clustering import effort
from bayes_smsn.clustering.search import Search
from bayes_smsn.model.cluster_model import specify_clusters
from bayes_smsn.sampling.solutions import group_draws, shares_of
from bayes_smsn.sampling.starts import fresh_starts
from em_reference.ecm.regrouping import Regrouper
from tests.support import DATA, may_not_converge
from validation import designs
from validation.monte_carlo import z_limit

N_ROWS = 60
# The default prior follows the spread within one partition, which would break a symmetry.
NEUTRAL = {"priors": bs.Priors(omega_scale=1.0), "seed": 0, "progress": False}
EVEN = np.full(N_ROWS, 1 / N_ROWS)


def draws_around(labels, count, rng, sharpness=6.0):
    """Memberships with noise, and with their clusters in any order."""
    odds = sharpness * np.eye(3)[labels] + rng.normal(size=(count, N_ROWS, 3))
    orders = rng.permuted(np.tile(np.arange(3), (count, 1)), axis=1)
    return np.take_along_axis(softmax(odds, axis=2), orders[:, None], 2)


@given(st.integers(0, 99), st.integers(1, 3))
def test_draws_are_grouped_by_their_partition_whatever_its_labels(seed, n_solutions):
    rng = np.random.default_rng(seed)
    partitions = rng.integers(3, size=(n_solutions, N_ROWS))
    sizes = [240, 120, 40][:n_solutions]
    draws = np.concatenate(list(map(draws_around, partitions, sizes, [rng] * n_solutions)))
    order = rng.permutation(len(draws))
    groups = group_draws(draws[order], EVEN, rng.normal(size=len(draws)))
    truth = np.repeat(np.arange(n_solutions), sizes)[order]
    assert [sorted(set(truth[group])) for group in groups] == [[k] for k in range(n_solutions)]


def test_partitions_that_differ_in_a_row_or_in_doubtful_rows_are_one_solution():
    rng = np.random.default_rng(0)
    labels = np.arange(N_ROWS) % 3
    one_moved = np.r_[1, labels[1:]]
    for other, sharpness in ((one_moved, 20.0), (labels, 1.5)):
        draws = [draws_around(labels, 200, rng, 20.0), draws_around(other, 200, rng, sharpness)]
        assert len(group_draws(np.concatenate(draws), EVEN, np.zeros(400))) == 1


def test_a_share_is_known_only_if_the_chains_cross_often():
    crossing = 1 * (np.random.default_rng(0).random((4, 500)) < 0.3)
    assert shares_of(crossing)[1] == crossing.mean()
    assert np.isnan(shares_of(np.sort(crossing, axis=1))).all()
    assert np.isnan(shares_of(np.repeat([[0], [0], [1], [1]], 500, axis=1))).all()


def test_each_block_of_a_cluster_may_move_to_another():
    rng = np.random.default_rng(0)
    groups = np.arange(120) % 4
    X = 15 * np.eye(4)[groups] + rng.normal(size=(120, 4))
    moved = Regrouper(X, np.eye(4), rng).transfers(1 * (groups == 3))
    assert {tuple(labels[:4]) for _, labels in moved} == {(1, 0, 0, 1), (0, 1, 0, 1), (0, 0, 1, 1)}
    assert all((labels == labels[groups]).all() for _, labels in moved)


def square():
    """Four groups, each a quarter turn of the last. Two clusters part them by either column, and
    by symmetry those two solutions have the same mass.
    """
    corner = 8 + np.random.default_rng(0).normal(size=(25, 2))
    turn = np.array([[0, 1], [-1, 0]])
    X = np.vstack([corner @ np.linalg.matrix_power(turn, k) for k in range(4)])
    return pd.DataFrame(X, columns=["east", "north"])


@pytest.fixture(scope="module")
def rivals():
    with pytest.warns(UserWarning, match="2 rival solutions"):
        return bs.fit(square(), 2, "normal", **NEUTRAL)


def parting_column(fit):
    sides = square() > 0
    (name,) = (name for name in sides if adjusted_rand_score(sides[name], fit.labels) == 1)
    return name


def test_both_solutions_of_a_symmetric_table_have_half_of_the_mass(rivals):
    assert rivals.converged
    assert {parting_column(one) for one in rivals.solutions} == {"east", "north"}
    error = 0.5 / np.sqrt(rivals.diagnostics.ess)
    assert 0.5 <= rivals.solutions[0].share < 0.5 + z_limit() * error
    assert sum(one.share for one in rivals.solutions) == pytest.approx(1)
    assert rivals.share == 1


def test_the_clusters_are_those_of_the_likeliest_solution(rivals):
    first = rivals.solutions[0]
    assert first.solutions == [first]
    pd.testing.assert_frame_equal(rivals.membership, first.membership)
    pd.testing.assert_frame_equal(rivals.summary(), first.summary())
    new = square() + 0.5
    pd.testing.assert_frame_equal(rivals.predict_proba(new), first.predict_proba(new))
    for one in rivals.solutions:
        assert adjusted_rand_score(one.ecm.labels, one.labels) == 1


def test_imputations_draw_on_every_solution(rivals):
    """Parted by north, the clusters leave east normal. Parted by east, they keep it from zero."""
    new = pd.DataFrame({"east": [np.nan], "north": [8.0]})
    count = 1000

    def near_zero(fit):
        return np.mean([abs(one["east"][0]) < 4 for one in fit.imputations(count, new, seed=0)])

    each = [near_zero(one) for one in rivals.solutions]
    expected = np.dot(each, [one.share for one in rivals.solutions])
    allowed = z_limit() * np.sqrt(2 * expected * (1 - expected) / count)
    assert abs(near_zero(rivals) - expected) < allowed < np.ptp(each) / 2


def test_rivals_are_told_reported_and_saved(rivals, tmp_path):
    first, second = map(parting_column, rivals.solutions)
    told = f"50 of the 100 rows in other clusters, which differ more in '{second}', and less in "
    assert f"{told}'{first}'" in rivals.verdict()
    rivals.report(tmp_path / "report.html")
    assert "Rival solutions" in (tmp_path / "report.html").read_text()
    for fit in (rivals, rivals.solutions[1]):
        fit.save(tmp_path / "fit.nc")
        loaded = bs.load(tmp_path / "fit.nc")
        assert loaded.verdict() == fit.verdict()
        assert [one.share for one in loaded.solutions] == [one.share for one in fit.solutions]


def test_a_saved_file_of_format_4_keeps_its_solutions():
    loaded = bs.load(DATA / "fit_format_4.nc")
    assert {parting_column(one) for one in loaded.solutions} == {"east", "north"}


def test_chains_that_cannot_cross_are_stopped_once_each_solution_has_settled(monkeypatch):
    monkeypatch.setattr(effort, "_MOST_FOR_JUMPS", 0)
    with pytest.warns(bs.ConvergenceWarning, match="more would not help"):
        fit = bs.fit(square(), 2, "normal", max_sweeps=100_000, until="clusters", **NEUTRAL)
    assert not fit.converged
    assert fit.diagnostics.iterations < 10_000
    assert {parting_column(one) for one in fit.solutions} == {"east", "north"}
    assert all(np.isnan(one.share) and one.converged for one in fit.solutions)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_search_finds_both_modes_of_seven_groups(seed):
    spec = specify_clusters(as_table(designs.crowded(7, 4, np.random.default_rng(2))), 3, "skew-t")
    rng = np.random.default_rng(seed)
    modes = Search(spec, rng, 50_000).run(fresh_starts(spec, rng)).contenders()
    n_groups = {tuple(sorted((np.bincount(one.best_run.labels) / 40).round())) for one in modes}
    assert n_groups >= {(1, 2, 4), (1, 3, 3)}


@pytest.mark.slow
@may_not_converge
def test_clusters_that_overlap_are_one_solution():
    X = designs.close_design(500, np.random.default_rng(0))
    fit = bs.fit(X, 2, seed=0, progress=False, until="clusters")
    assert fit.solutions == [fit]
