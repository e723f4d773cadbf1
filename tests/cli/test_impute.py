"""`bayes-smsn impute`."""

import os
import re
import subprocess

import pandas as pd
import pytest

import bayes_smsn as bs
from bayes_smsn.cli import impute
from bayes_smsn.cli.main import main
from benchmarks.common import has_r_package
from tests.support import survey


def as_text(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("impute")
    survey(80)[1].replace({"region": {"NA": "west"}}).to_csv(folder / "table.csv", index=False)
    options = "--imputations 3 --seed 1 --kind grade=low,mid,high --bounds height=140:"
    assert main(["impute", str(folder / "table.csv"), "--out", str(folder), *options.split()]) == 0
    return folder


def test_the_files_keep_each_cell_and_each_columns_precision(folder):
    assert set(os.listdir(folder)) == {"table.csv", *impute.FILES}
    given, filled = as_text(folder / "table.csv"), as_text(folder / "imputed.csv")
    assert (filled != "").all().all()
    for name in ("grade", "smoker", "region", "seen", "note", "visits"):
        assert ((filled[name] == given[name]) == (given[name] != "")).all()
    for name, pattern in {"height": r"\d+(\.\d)?", "cost": r"\d+(\.\d\d?)?"}.items():
        assert filled[name].str.fullmatch(pattern).all()
    assert bs.load(folder / "imputer.nc").kinds["grade"] == "ordinal"
    shares = pd.read_csv(folder / "probabilities.csv").groupby(["row", "column"])["probability"]
    assert shares.sum().between(0.99, 1.01).all()
    assert len(shares) + len(as_text(folder / "intervals.csv")) == (given == "").sum().sum()


def test_the_long_form_starts_with_the_input(folder):
    long, given = as_text(folder / "imputations.csv"), as_text(folder / "table.csv")
    assert list(long) == [".imp", ".id", *given]
    assert long[".imp"].tolist() == [str(k) for k in range(4) for _ in range(80)]
    assert (long[list(given)][:80] == "").equals(given == "")
    assert (long[80:] != "").all().all()


@pytest.mark.skipif(not has_r_package("mice"), reason="needs R's mice")
def test_mice_reads_the_long_form(folder):
    script = (
        "library(mice); d <- read.csv('imputations.csv', na.strings = '', stringsAsFactors = TRUE);"
        "cat('=', summary(pool(with(as.mids(d), lm(height ~ cost))))$estimate[2])"
    )
    printed = subprocess.check_output(["Rscript", "-e", script], cwd=folder, text=True)
    tables = pd.read_csv(folder / "imputations.csv").groupby(".imp")
    slopes = [t["height"].cov(t["cost"]) / t["cost"].var() for k, t in tables if k]
    assert float(printed.split("=")[-1]) == pytest.approx(sum(slopes) / 3, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--kind height", "NAME=VALUE"),
        ("--bounds height=1", "LOW:HIGH"),
        ("--exclude weight", "weight"),
        ("--imputations 0", "--imputations"),
    ],
)
def test_an_error_is_one_line(folder, tmp_path, capsys, options, message):
    arguments = ["impute", str(folder / "table.csv"), "--out", str(tmp_path / "out")]
    assert main([*arguments, *options.split()]) == 1
    assert re.fullmatch(f"error: .*{message}.*\n", capsys.readouterr().err)
    assert not (tmp_path / "out").exists()
