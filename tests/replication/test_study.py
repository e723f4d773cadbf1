import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.cli.main import main
from bayes_smsn.replication.study import design, jobs
from validation.monte_carlo import assert_mean
from validation.simulated import simulated

SMALL = {
    "replications": 12,
    "families": ["skew-normal"],
    "sizes": [60],
    "percents": [0, 40],
    "progress": False,
}


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, bs.run_study(folder, cores=1, **SMALL)


def test_the_whole_design_has_64000_fits():
    assert len(design.scenarios(em.FAMILIES, design.SIZES, design.PERCENTS)) * 4 * 200 == 64_000


def test_the_close_design_overlaps_more():
    """Slip 9."""

    def certainty(overlap):
        truth = design.true_parameters("skew-t", overlap)
        return truth.mu[1, 0], em.responsibilities(em.simulate(truth, 2000, 0)[0], truth).max(
            axis=1
        ).mean()

    close, separated = certainty("close"), certainty("separated")
    assert (close[0], separated[0]) == (-3, -1)
    assert close[1] < separated[1]


@pytest.mark.parametrize("mechanism", design.MECHANISMS)
def test_cells_are_hidden_as_stated(mechanism):
    data = design.replicate(design.Scenario("skew-t", "close", 40, 20_000), mechanism, 0, 0)
    hidden = np.isnan(data.X)
    assert hidden.sum(axis=1).max() == 1
    assert_mean(hidden.any(axis=1), 0.4)
    tilt = hidden[:, 1] * np.sign(data.complete[:, 0] - np.median(data.complete[:, 0]))
    assert_mean(tilt, 0 if mechanism == "mcar" else 0.8 * 0.4 / 4)


def test_errors_are_the_papers_whichever_way_the_labels_fall():
    truth = design.true_parameters("skew-normal", "separated")
    data = design.replicate(design.Scenario("skew-normal", "separated", 0, 100), "mcar", 0, 0)
    swapped = {name: getattr(truth, name)[::-1] for name in ("weights", "mu", "sigma", "skew")}
    swapped["mu"], swapped["sigma"] = (
        swapped["mu"] + [[0, 0], [3, -4]],
        swapped["sigma"] + [[1, 2], [2, 0]],
    )
    scores = jobs._errors(jobs._quantities(swapped), np.eye(2)[1 - data.labels], data, truth)
    names = (
        "ari",
        "abs_mu_1",
        "squared_mu_1",
        "abs_mu_2",
        "abs_trace_2",
        "abs_antitrace_2",
        "abs_weight_1",
    )
    assert [scores[name] for name in names] == [1, 7, 25, 0, 1, 4, 0]


def test_the_summary_follows_the_runs(local):
    folder, study = local
    line = study.summary.iloc[0]
    runs = study.runs.query("overlap == @line.overlap and percent == @line.percent")
    assert (line["fits"], line["failed"]) == (12, (runs["status"] == "failed").sum())
    assert line["rmse_mu_1"] == pytest.approx(np.sqrt(runs["squared_mu_1"].mean()))
    assert len(list(folder.glob("*.png"))) == 6


def test_a_stopped_study_resumes_without_loss(local, monkeypatch):
    folder, whole = local
    lost, done = sorted((folder / "runs").iterdir())[:2], []
    for path in lost:
        path.unlink()
    monkeypatch.setattr(
        "bayes_smsn.replication.study.runner.run_job",
        lambda job: done.append(job) or jobs.run_job(job),
    )
    pd.testing.assert_frame_equal(bs.run_study(folder, cores=1, **SMALL).runs, whole.runs)
    assert len(done) == 2
    with pytest.raises(ValueError, match="other settings"):
        bs.run_study(folder, seed=1, **SMALL)


@pytest.mark.slow
def test_dask_with_a_killed_worker_gives_the_local_results(local, tmp_path):
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        victims, killed = list(client.run(os.getpid).values()), []

        def kill_a_worker_partway():
            for _ in range(60_000):
                if finished := len(list(tmp_path.glob("runs/*.csv"))):
                    os.kill(victims[0], signal.SIGKILL)
                    return killed.append(finished)
                time.sleep(0.005)

        threading.Thread(target=kill_a_worker_partway, daemon=True).start()
        spread = bs.run_study(tmp_path, scheduler=cluster.scheduler_address, **SMALL)
        X, settings = simulated("skew-t", 2, 80)[0], {"seed": 0, "progress": False}
        ranked = bs.select(X, [1, 2], "skew-t", scheduler=cluster.scheduler_address, **settings)
    assert 0 < killed[0] < 8
    pd.testing.assert_frame_equal(spread.runs, local[1].runs, check_exact=True)
    assert_allclose(
        ranked.table["bic"], bs.select(X, [1, 2], "skew-t", cores=1, **settings).table["bic"], 0
    )


def test_the_command_adds_the_bayesian_fit_and_counts_failures(tmp_path, capsys, monkeypatch):
    def collapse(*_):
        raise em.CollapseError

    monkeypatch.setattr(jobs, "estimate", collapse)
    options = "--replications 1 --bayes 1 --families skew-t --sizes 60 --percents 40"
    options += " --max-sweeps 50 --cores 1"
    assert main(["study", "--out", str(tmp_path), *options.split()]) == 0
    assert "4 fits, of which 2 failed" in capsys.readouterr().out
    assert (
        pd.read_csv(tmp_path / "bayes.csv")
        .query("method == 'bayes'")["covered_cells"]
        .between(0.5, 1)
        .all()
    )


def test_algorithm_1_alone_stops_sooner_with_a_looser_criterion(tmp_path):
    small = SMALL | {"replications": 2, "percents": [40], "cores": 1}
    loose, tight = (
        bs.run_study(tmp_path / str(aitken), aitken=aitken, **small).runs for aitken in (1, 1e-2)
    )
    assert (loose["status"] == "converged").all()
    assert (loose["abs_skew_1"] < tight["abs_skew_1"]).all()  # which is on its way to infinity
    with pytest.raises(ValueError, match="aitken must be a positive"):
        bs.run_study(tmp_path, aitken=0, **small)
