"""Random mixed tables in every format, filled by the command: nothing observed may change."""

import csv
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import bayes_smsn as bs
from bayes_smsn.cli.main import main

N = 36


def random_table(rng):
    """With a level NA, ticked lists, four-byte floats, codes with zeros and a carriage return."""
    minutes = pd.to_timedelta(rng.permutation(900)[:N], "min")
    columns = {
        "dose": rng.gamma(4, size=N).round(rng.integers(1, 4)).astype(np.float32),
        "age": pd.array(rng.integers(18, 90, N), "Int16"),
        "region": rng.choice([rng.choice(["NA", "Na", "None"]), "EMEA", "APAC"], N),
        "devices": rng.choice(["1", "2", "3", "1,2", "1,3"], N),
        "seen": (pd.Timestamp("2022-07-01") + 90 * minutes).strftime(
            str(rng.choice(["%d-%b-%y", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d"]))
        ),
        "woke": (pd.Timestamp(0) + minutes).strftime("%H:%M"),
    }
    frame = pd.DataFrame({name: columns[name] for name in rng.permutation(list(columns)).tolist()})
    frame = frame.mask(rng.random(frame.shape) < 0.1)
    pids = [f"{k:05}" for k in rng.permutation(900)[:N]]
    return frame.assign(pid=pids, site=rng.choice(["02134", "00501"], N))


def to_parts(frame, path):
    path.mkdir()
    for k, rows in enumerate(np.array_split(np.arange(N), 3)):
        frame.iloc[rows].to_parquet(path / f"{k}.parquet")


def to_stata(frame, path):
    text = frame.select_dtypes(exclude="number").astype(object).fillna("")
    frame.assign(**text).to_stata(path, write_index=False, version=118)


def in_doubles(frame):
    return frame.assign(
        dose=frame["dose"].astype(str).astype(float), age=frame["age"].astype(float)
    )


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "gzipped tsv": lambda frame, path: frame.to_csv(
        path, sep="\t", index=False, compression="gzip"
    ),
    "xlsx": lambda frame, path: in_doubles(frame).to_excel(path, index=False),
    "parquet": lambda frame, path: frame.set_index("pid").to_parquet(path),
    "stata": to_stata,
    "spss": lambda frame, path: pyreadstat.write_sav(in_doubles(frame), str(path)),
    "sas transport": lambda frame, path: pyreadstat.write_xport(in_doubles(frame), str(path)),
    "parts": lambda frame, path: to_parts(frame.set_axis(pd.RangeIndex(100, 100 + N)), path),
    "hive": lambda frame, path: frame.to_parquet(path, partition_cols=["site"], index=False),
    "polars": lambda frame, path: pl.from_pandas(frame).write_parquet(path, partition_by="site"),
}


def filled_by_the_command(path, out, monkeypatch):
    monkeypatch.setattr(bs.Imputer, "report", lambda *_, **__: None)
    options = ["--seed", "0", "--imputations", "1", "--no-group", "--cores", "1"]
    assert main(["impute", str(path), "--out", str(out), *options]) == 0
    if path.is_dir():
        return pd.concat(map(pd.read_parquet, sorted((out / "imputed").iterdir())))
    with (out / "imputed.csv").open(newline="", encoding="utf-8") as stream:
        return pd.DataFrame(csv.DictReader(stream))


@pytest.mark.parametrize(("seed", "writer"), list(enumerate(WRITERS)))
def test_every_observed_cell_identifier_and_type_is_unchanged(seed, writer, tmp_path, monkeypatch):
    frame = random_table(np.random.default_rng(seed))
    frame["note"] = [f"line {k}" + "\r=1" * (writer == "parquet") for k in range(N)]
    WRITERS[writer](frame, path := tmp_path / ("in.xlsx" if writer == "xlsx" else "in"))
    back = filled_by_the_command(path, tmp_path / "out", monkeypatch)
    if writer == "parts":
        assert back.index.tolist() == [*range(100, 100 + N)]
    back = back.set_index("pid", drop=False).loc[frame["pid"]]
    assert set(back.columns) == set(frame.columns)
    for name, cells in frame.items():
        is_seen, is_number = cells.notna().to_numpy(), name in ("dose", "age")
        given, found = (
            [Decimal(str(cell)) if is_number else cell for cell in one.array]
            for one in (cells[is_seen], back[name])
        )
        assert np.array(found, object)[is_seen].tolist() == given, name
        assert not any(pd.isna(cell) or cell == "" for cell in found), name
        assert not path.is_dir() or back[name].dtype.kind == cells.dtype.kind, name
