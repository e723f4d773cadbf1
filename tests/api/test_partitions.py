"""Tables that come in partitions: Dask frames, and folders of Parquet files."""

import os
import pickle
import signal
import threading
import time

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal, assert_series_equal

import bayes_smsn as bs
from bayes_smsn.cli.main import main
from bayes_smsn.files import folders
from tests.support import lab_results, may_not_converge, mixed_frame, survey

GIVEN = survey()[1]


def lazy(frame, count=3):
    return dd.from_pandas(frame, npartitions=count, sort=False)


def by_partition(frame, answer):
    return pd.concat([answer(part.compute()) for part in frame.partitions])


def test_dates_and_categories_keep_one_spelling_and_type_in_every_partition(survey_imputer):
    frame = GIVEN[:40].assign(seen=GIVEN["seen"][:40].dt.date)  # which Dask turns into text
    filled = survey_imputer.impute(lazy(frame, 20).astype({"region": "category"})).compute()
    assert filled["seen"].str.fullmatch(r"\d{4}-\d\d-\d\d").all()
    assert set(filled["region"]) == {"é", "NA", "south"}


def test_intervals_can_be_written_to_parquet(survey_imputer, frame_fit, tmp_path):
    for name, result, frame in (("a", frame_fit, mixed_frame()), ("b", survey_imputer, GIVEN)):
        lines = result.intervals(new=lazy(frame[:30]))
        lines = lines.astype("string") if result is survey_imputer else lines  # dates among numbers
        lines.to_parquet(tmp_path / name, write_index=False)
        back, lines = pd.read_parquet(tmp_path / name), lines.compute()
        assert back.astype(str).to_numpy().tolist() == lines.astype(str).to_numpy().tolist()


def test_an_imputer_answers_each_partition_as_a_batch(survey_imputer):
    frame = lazy(GIVEN[:45])
    for answer in (
        survey_imputer.impute,
        lambda new: survey_imputer.probabilities("region", new),
        lambda new: survey_imputer.imputations(3, new, seed=4)[2],
    ):
        result = answer(frame)
        assert_frame_equal(result.compute(), by_partition(frame, answer), check_exact=True)
        assert result.dtypes.equals(result.compute().dtypes)
    lines = survey_imputer.intervals(0.8, frame).compute()
    expected = by_partition(frame, lambda new: survey_imputer.intervals(0.8, new))
    assert_frame_equal(lines, expected, check_dtype=False, check_exact=True)


def test_a_fit_answers_each_partition_as_a_batch(frame_fit):
    frame = lazy(mixed_frame(60))
    for answer in (frame_fit.impute, frame_fit.predict_proba):
        assert_frame_equal(answer(frame).compute(), by_partition(frame, answer), check_exact=True)
    scores = frame_fit.outlier_score
    assert_series_equal(scores(frame).compute(), by_partition(frame, scores))
    expected = by_partition(frame, lambda new: frame_fit.intervals(0.5, new))
    assert_frame_equal(frame_fit.intervals(0.5, frame).compute(), expected, check_dtype=False)
    with pytest.warns(bs.TableWarning, match="imputed without 'country'"):
        first, second = dask.compute(*frame_fit.imputations(2, frame))
    assert (first != second).astype(bool).equals(frame.compute().isna())


def test_nothing_is_read_until_it_is_asked_for_and_then_once(survey_imputer):
    read = []

    def partition(start):
        read.append(start)
        return GIVEN[start : start + 5 * (start < 10)]

    frame = dd.from_map(partition, [0, 5, 10], meta=GIVEN[:0])
    tables = survey_imputer.imputations(2, frame)
    assert not read
    for table in dask.compute(*tables):
        assert table.index.tolist() == GIVEN.index[:10].tolist()
        assert table.notna().all().all()
    assert sorted(read) == [0, 5, 10]
    with pytest.raises(bs.InputError, match="lack the modelled column.*height"):
        survey_imputer.impute(frame.drop(columns="height"))
    with pytest.raises(bs.InputError, match="Fit a sample of a Dask"):
        bs.fit_imputer(frame)


@may_not_converge
def test_partitions_agree_in_dtype_whichever_have_gaps(frame_fit):
    new = mixed_frame(8).assign(depth=pd.array([1, 2, 3, 4, 5, None, 7, 8], "Int64"))
    filled = frame_fit.impute(lazy(new, 2))
    assert {str(one.compute()["depth"].dtype) for one in (filled, *filled.partitions)} == {
        "Float64"
    }
    assert filled.compute()["depth"].iloc[5] % 1
    table = lab_results(60)[1].sort_values("lead")
    filled = bs.fit_imputer(table, seed=0, progress=False).impute(lazy(table, 4))
    assert {one.compute()["lead"].dtype for one in (filled, *filled.partitions)} == {
        np.dtype(float)
    }
    assert (filled.compute()["lead"] < 0.8).equals(table["lead"].str.startswith("<"))


def test_workers_are_not_sent_the_fitted_rows(survey_imputer, frame_fit):
    assert b"note 77" in pickle.dumps(survey_imputer._fitted)
    assert b"note 77" not in pickle.dumps(survey_imputer._own.without_rows())
    label = b"r117"  # three bytes would turn up among the draws by chance
    assert label in pickle.dumps(frame_fit._own)
    assert label not in pickle.dumps(frame_fit._own.without_rows())


@given(sizes=st.lists(st.integers(0, 40), min_size=1, max_size=12), group=st.integers(1, 30))
def test_pieces_hold_every_row_once_and_in_order(sizes, group, tmp_path_factory):
    folder, ends = tmp_path_factory.mktemp("pieces"), np.cumsum([0, 1, *sizes])
    for index in range(len(ends) - 1):
        rows = pd.DataFrame({"row": np.arange(ends[index], ends[index + 1])})
        rows.to_parquet(folder / f"part.{index}.parquet", row_group_size=group)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folders, "_PIECE_CELLS", 7)
        opened = folders.ParquetFolder.open(folder)
    rows = [piece.read()["row"].to_pylist() for piece in opened.pieces]
    assert np.concatenate(rows).tolist() == list(range(ends[-1]))
    assert max(map(len, rows)) <= 7
    sample = opened.sample(9, np.random.default_rng(0))
    assert sample["row"].tolist() == sample.index.tolist()
    assert sample.index.nunique() == min(9, ends[-1])


def write_folder(folder):
    """Files that differ as real ones do: in their folders' keys, and in a column's type."""
    table = survey(240)[1].reset_index(drop=True).assign(rare="a")
    table.loc[239, "rare"] = None
    table.loc[232:, "region"] = list("ABCDEFGH")
    table.loc[:59, "income"] = np.nan
    for index, start in enumerate(range(0, 240, 60)):
        part = table[start : start + 60]
        (path := folder / f"wave={index // 2}" / f"{index}.parquet").parent.mkdir(
            parents=True, exist_ok=True
        )
        (part if index else part.assign(income=None)).to_parquet(path)
    (folder / "_SUCCESS").touch()
    return table.assign(wave=np.arange(240, dtype=np.int32) // 120)


def impute(source, out, *more):
    options = ["--sample", "100", "--imputations", "2", "--seed", "3"]
    return main(["impute", str(source), "--out", str(out), *options, *more])


def test_a_folder_past_the_row_limit_is_filled_from_a_sample(tmp_path, capsys, monkeypatch):
    table, out = write_folder(tmp_path / "in"), tmp_path / "out"
    monkeypatch.setattr("bayes_smsn.files.size_limits.MOST_ROWS", 100)
    (out / "imputations" / "9").mkdir(parents=True)
    (out / "imputations" / "9" / "part-000000.parquet").touch()
    assert impute(tmp_path / "in", out, "--cores", "1") == 0
    printed = capsys.readouterr()
    assert "fitted to a random 100 of the 240 rows in 4 file(s)" in printed.out
    assert "'rare' keeps 1 gap(s) in all" in printed.err
    assert sorted(os.listdir(out / "imputations")) == ["1", "2"]
    assert len(os.listdir(out)) == 5
    imputer = bs.load(out / "imputer.nc")
    assert "wave" in imputer.kinds
    unseen = 8 - (imputer._fitted.table.frame.index >= 232).sum()
    assert f"'region' has {unseen} cell(s) with a level that the sample lacked" in printed.err
    tables = [pd.read_parquet(out / name) for name in ("imputed", "imputations/1", "imputations/2")]
    for filled in tables:
        assert_frame_equal(filled.mask(table.isna()), table, check_exact=True)
        assert filled.isna().sum().sum() == 1
    assert (tables[1] != tables[2])["income"][:60].all()
    assert_frame_equal(tables[0][60:120], imputer.impute(table[60:120]), check_exact=True)
    lines = pd.concat(map(pd.read_csv, sorted((out / "intervals").iterdir())))
    lines = lines.query("column == 'income'").set_index("row")["median"].astype(float)
    assert lines.tolist() == tables[0]["income"][table["income"].isna()].tolist()
    first, *others = map(pq.read_schema, (out / "imputed").iterdir())
    assert all(first.equals(one) for one in others)


def test_a_bad_folder_is_refused_before_any_work(tmp_path, capsys):
    def refusal(out="out"):
        assert impute(source, tmp_path / out) == 1
        return capsys.readouterr().err

    (source := tmp_path / "in").mkdir()
    assert "no Parquet file" in refusal()
    GIVEN.to_parquet(source / "a.parquet")
    assert "would mix with the input" in refusal("in/out")
    (tmp_path / "mine" / "imputed").mkdir(parents=True)
    (tmp_path / "mine" / "imputed" / "thesis.txt").touch()
    assert "would be lost" in refusal("mine")
    for other, message in [
        (GIVEN.drop(columns="cost"), "has the column 'cost'"),
        (GIVEN.assign(height="tall"), "do not agree on a column's type"),
    ]:
        other.to_parquet(source / "b.parquet")
        assert message in refusal()
    (source / "b.parquet").write_bytes(b"PAR1 and no more")
    assert "b.parquet is not readable Parquet" in refusal()
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_partitions(tmp_path, monkeypatch):
    write_folder(source := tmp_path / "in")
    monkeypatch.setattr(folders, "_PIECE_CELLS", 110)
    assert impute(source, tmp_path / "local", "--cores", "1") == 0
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        victim, killed = next(iter(client.run(os.getpid).values())), []

        def kill_a_worker_partway():
            for _ in range(60_000):
                if written := len(list(tmp_path.glob("spread/.partial*/new/imputed/*"))):
                    os.kill(victim, signal.SIGKILL)
                    return killed.append(written)
                time.sleep(0.005)

        threading.Thread(target=kill_a_worker_partway, daemon=True).start()
        assert impute(source, tmp_path / "spread", "--scheduler", cluster.scheduler_address) == 0
        filled = bs.load(tmp_path / "local" / "imputer.nc").impute(lazy(GIVEN[:30].assign(wave=0)))
        assert_frame_equal(filled.compute(scheduler=client), filled.compute(scheduler="sync"))
    local, spread = (
        {path.relative_to(out): path.read_bytes() for path in out.rglob("part-*")}
        for out in (tmp_path / "local", tmp_path / "spread")
    )
    assert 0 < killed[0] < len(local) / 4
    assert local == spread
