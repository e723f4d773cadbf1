import numpy as np
import pytest
from scipy import optimize, special

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.clustering.stacking import stacking_weights
from tests.support import may_not_converge
from validation.simulated import simulated

X = simulated("skew-t", 2, 200, apart=9)[0]
SETTINGS = {"seed": 0, "progress": False}


def test_the_grid_is_ranked_by_bic_and_a_failed_cell_is_reported():
    selection = bs.select(X, [1, 2, 3, 60], ["skew-normal", "skew-t"], cores=1, **SETTINGS)
    table, best = selection.table, selection.best
    assert table["bic"].dropna().is_monotonic_decreasing
    assert list(table["status"].tail(2)) == ["failed", "failed"]
    assert "Too few rows" in table["note"].iloc[-1]
    assert (best.family, best.n_clusters) == (table["family"][0], 2)
    assert table["bic"][0] == pytest.approx(
        2 * em.logpdf(X, best.ecm.params).sum() - table["n_parameters"][0] * np.log(200)
    )
    assert len(selection.plot().axes[0].lines) == 3
    with pytest.raises(ValueError, match="loo=True"):
        selection.stacked.impute()


@pytest.mark.slow
def test_processes_give_the_serial_result():
    serial, parallel = (
        bs.select(X, [1, 2], "skew-t", cores=cores, **SETTINGS).table for cores in (1, 2)
    )
    assert serial.equals(parallel)


@may_not_converge
def test_leaving_out_the_clusters_selects_them():
    assert bs.fit(X, max_sweeps=50, **SETTINGS).n_clusters == 2


@may_not_converge
def test_loo_ranks_and_stacks():
    selection = bs.select(X, [1, 2], "skew-t", loo=True, cores=1, max_sweeps=1300, **SETTINGS)
    table = selection.table
    assert list(table["n_clusters"]) == [2, 1]
    assert table["stacking_weight"][0] > 0.9
    assert 0 < table["p_loo"][0] < 2 * table["n_parameters"][0]
    stacked, best = selection.stacked.intervals(), selection.best.intervals()
    assert ((stacked["median"] > best["lower"]) & (stacked["median"] < best["upper"])).all()
    first, second = selection.stacked.imputations(2)
    assert ((first == second) == ~np.isnan(X)).all()


def test_stacking_weights_maximise_the_log_score():
    pointwise = np.random.default_rng(0).normal(size=(3, 200)) + np.array([[0], [0.2], [-0.3]])
    best = optimize.minimize(
        lambda x: -np.log(special.softmax(x) @ np.exp(pointwise)).sum(), np.zeros(3)
    )
    assert stacking_weights(pointwise) == pytest.approx(special.softmax(best.x), abs=1e-4)
