import os
import re
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import bayes_smsn as bs
from bayes_smsn.cli.main import main
from tests.support import may_not_converge, mixed_frame

pytestmark = may_not_converge
COMMAND = [sys.executable, "-m", "bayes_smsn"]


@pytest.fixture
def source(tmp_path):
    mixed_frame().to_csv(tmp_path / "table.csv", index=False)
    return tmp_path / "table.csv"


def run(*arguments):
    return main([str(argument) for argument in arguments])


def test_fit_writes_everything_and_a_later_run_leaves_nothing_stale(source, tmp_path, capsys):
    out = tmp_path / "out"
    assert (
        run(
            "fit",
            source,
            "--clusters",
            2,
            "--log",
            "mass",
            "--max-sweeps",
            200,
            "--imputations",
            2,
            "--out",
            out,
        )
        == 0
    )
    assert "Left out code: an identifier" in capsys.readouterr().out
    given, filled = (
        pd.read_csv(path, dtype=str, keep_default_na=False)
        for path in (source, out / "imputed.csv")
    )
    assert ((filled == given) == (given != "")).all().all()
    fit = bs.load(out / "fit.nc")
    assert pd.read_csv(out / "clusters.csv")["cluster"].tolist() == fit.labels.tolist()
    assert len(pd.read_csv(out / "intervals.csv")) == (given == "").sum().sum()
    assert len(pd.read_csv(out / "imputations.csv")) == 2 * len(given)
    assert {"parameters.csv", "report.html"} < set(os.listdir(out))
    assert run("fit", source, "--method", "ecm", "--seed", 0, "--log", "mass", "--out", out) == 0
    assert sorted(os.listdir(out)) == ["clusters.csv", "imputed.csv"]


def test_select_prints_and_writes_the_ranking(source, tmp_path, capsys):
    assert (
        run(
            "select",
            source,
            "--clusters",
            1,
            2,
            "--families",
            "skew-t",
            "--cores",
            1,
            "--out",
            tmp_path / "s",
        )
        == 0
    )
    assert "larger is better" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "s" / "selection.csv")["n_clusters"].tolist() == [2, 1]


def test_the_demo_recovers_the_species(capsys):
    assert run("demo") == 0
    printed = capsys.readouterr().out
    assert "The imputer converged" in printed
    assert "The fit converged" in printed
    assert float(re.search(r"against the species: (\S+)", printed)[1]) > 0.75


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--family", "cauchy"], "Unknown family"),
        (["--clusters", 0], "--clusters"),
        (["--clusters", 99], "Too few rows"),
        (["--columns", "length,country"], "'country' holds text"),
        (["--log", "length"], "'length' cannot be logged.*line"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(source, tmp_path, capsys, options, message):
    assert run("fit", source, *options, "--out", tmp_path / "out") == 1
    assert re.fullmatch(f"error: .*{message}.*\n", capsys.readouterr().err)
    assert not (tmp_path / "out").exists()


def test_the_input_is_never_overwritten(source, tmp_path, capsys):
    source = source.rename(tmp_path / "imputed.csv")
    assert run("fit", source, "--out", tmp_path) == 1
    assert "is the input" in capsys.readouterr().err
    assert run("fit", tmp_path / "absent.csv", "--out", tmp_path / "out") == 1


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    assert "select" in done.stdout
    assert "numpy" not in done.stderr


def test_ctrl_c_stops_cleanly_and_keeps_earlier_results(source, tmp_path):
    (tmp_path / "clusters.csv").write_text("earlier")
    command = [*COMMAND, "fit", source, "--clusters", "8", "--out", tmp_path]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONUNBUFFERED": "1"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert "Modelling" in process.stdout.readline()
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        errors = process.communicate()[1]
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert (tmp_path / "clusters.csv").read_text() == "earlier"
