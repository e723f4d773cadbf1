"""What has settled, and fits that stop at the clusters."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_smsn as bs
from bayes_smsn.cli.main import main
from bayes_smsn.clustering import progress
from bayes_smsn.clustering.procedure import refit_posterior
from bayes_smsn.clustering.settling import judged
from bayes_smsn.sampling.budget import Budget, Sweeps
from tests.support import may_not_converge
from validation.simulated import simulated

X = simulated("skew-t", 3, 120, apart=12)[0]
# So few draws cannot give any parameter an effective sample size of 400.
FEW = {"seed": 0, "progress": False, "chains": 2, "draws": 80, "max_sweeps": 3000}
DISTRUST = "intervals are not to be trusted"


@pytest.fixture(scope="module")
def early():
    return bs.fit(X, 2, until="clusters", **FEW)


def test_a_full_fit_says_that_everything_settled(paper_fit):
    fit = paper_fit("skew-t")
    assert "The clusters, the gaps and the parameters have settled." in fit.verdict()
    assert fit.diagnostics.unsettled == ()


def test_stopping_at_the_clusters_is_sooner_and_gives_the_same_ones(early):
    with pytest.warns(bs.ConvergenceWarning, match="did not converge"):
        full = bs.fit(X, 2, **FEW)
    assert (early.converged, full.converged) == (True, False)
    assert early.diagnostics.unsettled == full.diagnostics.unsettled == ("parameters",)
    assert "The clusters and the gaps have settled, but the parameters have not." in full.verdict()
    assert early.diagnostics.iterations < full.diagnostics.iterations
    assert np.array_equal(early.labels, full.labels)
    assert DISTRUST in early.verdict()
    assert "but for its parameters" in repr(early)


@pytest.mark.parametrize(
    "show",
    [
        lambda fit: fit.summary(),
        lambda fit: fit.compare(),
        lambda fit: fit.parameter_draws(),
        lambda fit: fit.idata,
        lambda fit: fit.to_idata(5),
        lambda fit: fit.plot.comparison(),
    ],
)
def test_whatever_shows_its_parameters_warns_even_after_saving(early, show, tmp_path):
    early.save(tmp_path / "fit.nc")
    with pytest.warns(bs.ConvergenceWarning, match=DISTRUST) as caught:
        show(bs.load(tmp_path / "fit.nc"))
    assert caught[0].filename == __file__


def test_a_refit_stops_as_the_saved_fit_did(early, tmp_path):
    early.save(tmp_path / "fit.nc")
    fitted = bs.load(tmp_path / "fit.nc")._fitted
    assert refit_posterior(fitted, fitted.own.table, False).sample.diagnostics.stopped_early


def test_chains_that_differ_are_found_out_by_what_they_differ_on(early):
    spec, sample = early._spec, early._sample
    failed = replace(sample.diagnostics, problems=("Not yet.",))

    def unsettled(**changes):
        changed = replace(sample, draws=sample.draws._replace(**changes), diagnostics=failed)
        found = judged(spec, changed, "clusters").diagnostics
        assert bool(found.problems) == (found.unsettled != ("parameters",))
        return found.unsettled

    swapped = {
        name: np.stack([values[0], values[1, :, ::-1]])
        for name, values in sample.draws._asdict().items()
    }
    assert unsettled() == ("parameters",)
    assert unsettled(**swapped) == ("clusters", "parameters")
    assert "gaps" in unsettled(
        mu=sample.draws.mu + np.array([0, 3])[:, None, None, None] * [1, 0, 0]
    )


@may_not_converge
def test_the_command_marks_its_files(tmp_path, monkeypatch, capsys):
    pd.DataFrame(X, columns=list("abc")).to_csv(source := tmp_path / "in.csv", index=False)
    monkeypatch.setattr("bayes_smsn.sampling.diagnostics.LOWEST_ESS", 1e9)
    options = ["--clusters", "2", "--until", "clusters", "--seed", "0"]
    assert main(["fit", str(source), "--out", str(out := tmp_path / "out"), *options]) == 0
    assert DISTRUST in capsys.readouterr().out
    assert pd.read_csv(out / "parameters.csv")["warning"].str.contains("not to be trusted").all()
    assert (out / "report.html").read_text().count(DISTRUST) == 3  # verdict and two tables


@pytest.mark.parametrize("until", ["gaps", None, ["clusters"]])
def test_another_until_is_refused(until):
    with pytest.raises(bs.InputError, match="until must be 'parameters' or 'clusters'"):
        bs.fit(X, 2, until=until)


@may_not_converge
@pytest.mark.parametrize("until", ["parameters", "clusters"])
def test_a_long_run_gives_its_time_and_the_way_to_stop_sooner(until, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LONG", 0.0)
    monkeypatch.setattr(progress, "_ENOUGH_TO_TIME", 0.0)
    bs.fit(X, 2, until=until, **FEW | {"progress": True, "max_sweeps": 200})
    said = capsys.readouterr().err
    assert said.count("Sampling will take at least") == 1
    assert ("--until clusters" in said) == (until == "parameters")


def test_only_chains_that_are_on_course_get_more_sweeps(early):
    budget = Sweeps(1000, 6000)
    assert [budget.allowed(1000, ess) for ess in (66, 67)] == [1000, 6000]
    assert budget.allowed(100, 50) == 1000  # too soon to tell
    assert Budget(max_sweeps=500).sweeps(early._spec).allowed(500, 399) == 500
