"""Stata, SPSS, SAS and Parquet files, and folders: what they hold must come back as it was."""

import datetime
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

import bayes_smsn as bs
from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.cli.files import _with_index_as_columns
from bayes_smsn.files.folders import ParquetFolder, with_columns
from bayes_smsn.files.writing import write_csv

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(8, 2)), columns=["x", "y"])
DAY, STAMP = datetime.date(2020, 1, 2), pd.Timestamp("2020-01-02 03:04:05")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def test_stata_numbers_keep_a_numeric_type_and_their_digits(path):
    columns = {"age": pd.array([31, None, 45], "Int8"), "dose": np.float32([0.13, np.nan, -9.9])}
    pd.DataFrame(columns | {"note": ["a", "", "b"]}).to_stata(path, write_index=False)
    frame = bs.read_table(path)
    assert frame.dtypes.tolist()[:2] == [np.float64, np.float32]
    assert frame.iloc[1].isna().all()
    write_csv(frame, path.with_suffix(".csv"))
    assert path.with_suffix(".csv").read_text() == "age,dose,note\n31,0.13,a\n,,\n45,-9.9,b\n"
    assert bs.read_table(path, na="-9.9")["dose"].isna().tolist() == [False, True, True]


@pytest.mark.parametrize("na", ["-9", {"with_gap": -9, "labelled": "Refused"}])
def test_na_makes_gaps_of_codes_and_leaves_no_empty_category(path, na):
    columns = {"with_gap": pd.array([31, None, -9], "Int16"), "labelled": np.int8([2, 1, -9])}
    labels = {"labelled": {1: "yes", 2: "no", -9: "Refused"}}
    pd.DataFrame(columns).to_stata(path, write_index=False, value_labels=labels)
    frame = bs.read_table(path, na=na)
    assert frame.iloc[2].isna().all()
    assert frame["labelled"].cat.categories.tolist() == ["yes", "no"]


def test_na_reaches_every_type_of_a_parquet_file(path):
    columns = {
        "price": [Decimal("1.10"), Decimal("-999.00")],
        "answer": pd.Categorical(["yes", "Refused"]),
        "until": [DAY, datetime.date(9999, 12, 31)],
    }
    pd.DataFrame(columns).to_parquet(path)
    frame = bs.read_table(path, na=["-999", "Refused", "9999-12-31"])
    assert frame.iloc[0].tolist() == [1.1, "yes", DAY]
    assert frame.iloc[1].isna().all()
    assert frame["answer"].cat.categories.tolist() == ["yes"]


@pytest.mark.parametrize(
    ("write", "display", "count", "expected"),
    [
        ("write_dta", "%td", 21916, DAY),
        ("write_dta", "%tdnn/dd/CCYY", 21916, DAY),
        ("write_dta", "%-tdDay_Mon", 21916, DAY),
        ("write_dta", "%tcCCYY.NN.DD_HH:MM", (21916 * 86_400 + 11_045) * 1000, STAMP),
        ("write_dta", "%tcHH:MM", 11_045_000, STAMP.time()),
        ("write_dta", "%tm", 721, "2020-02"),
        ("write_dta", "%9.0g", 21916, 21916),
        ("write_xport", "WORDDATE18.", 21916, DAY),
        ("write_xport", "DDMMYYS10.", 21916, DAY),
        ("write_xport", "E8601DT19.", 21916 * 86_400 + 11_045, STAMP),
        ("write_xport", "TIME8.", 11_045, STAMP.time()),
        ("write_xport", "TIME8.", 93_600, pd.Timedelta(hours=26)),
        ("write_xport", "BEST12.", 21916, 21916),
        ("write_sav", "ADATE10", (DAY - datetime.date(1582, 10, 14)).days * 86_400, DAY),
    ],
)
def test_a_count_is_a_date_in_any_display_format(path, write, display, count, expected):
    frame = pd.DataFrame({"when": [count, np.nan]})
    getattr(pyreadstat, write)(frame, str(path), variable_format={"when": display})
    cells = bs.read_table(path)["when"]
    assert (cells[0], pd.isna(cells[1])) == (expected, True)


def test_a_date_beyond_9999_is_named_with_its_remedy(path):
    frame = pd.DataFrame({"left": [21916.0, 9999999.0]})
    pyreadstat.write_dta(frame, str(path), variable_format={"left": "%td"})
    with pytest.warns(bs.TableWarning, match="--na 'left=9999999'"):
        assert_array_equal(bs.read_table(path), frame)
    assert bs.read_table(path, na="left=9999999")["left"].dropna().tolist() == [DAY]


@pytest.mark.parametrize("encoding", ["latin-1", "latin_1", "ISO-8859-15", "windows-1252"])
def test_pythons_names_of_encodings_work(path, encoding):
    pd.DataFrame({"town": ["Zürich"]}).to_stata(path, version=114, write_index=False)
    assert bs.read_table(path, encoding=encoding)["town"][0] == "Zürich"


def test_an_unknown_encoding_is_blamed_and_a_cut_file_is_too(path):
    pd.DataFrame({"town": ["Zürich"]}).to_stata(path, version=114)
    with pytest.raises(bs.InputError, match="cannot be read as klingon"):
        bs.read_table(path, encoding="klingon")
    FRAME.to_stata(path, version=118)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(bs.InputError, match="not a readable Stata file"):
        bs.read_table(path)


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_of_two_members_is_refused(path, version):
    pyreadstat.write_xport(FRAME, str(path), file_format_version=version)
    assert bs.read_table(path).shape == FRAME.shape
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(bs.InputError, match="holds 2 data sets.*by itself"):
        bs.read_table(path)


@pytest.mark.parametrize(
    ("last", "unit"), [("9999-12-31T00:00:00", "us"), ("2021-01-01T00:00:00.000000001", "ns")]
)
def test_sparks_timestamps_neither_wrap_nor_lose_digits(tmp_path, last, unit):
    stamps = np.array(["2020-01-02", last], f"datetime64[{unit}]")
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    pq.write_table(pa.table({"until": stamps}), path := tmp_path / "a.parquet", **options)
    for frame in (bs.read_table(path), ParquetFolder.open(tmp_path).pieces[0].frame()):
        assert_array_equal(frame["until"].to_numpy(), stamps)


def test_the_last_date_is_doubted_and_no_draw_goes_beyond_it():
    days = [DAY + datetime.timedelta(k) for k in range(7)] + [datetime.date.max]
    with pytest.warns(bs.TableWarning, match="--na 'until=9999-12-31'"):
        table = as_whole_table(FRAME.assign(until=np.array(days, "datetime64[s]"))).table
    assert table.columns[2].drawn_range[1] == table.raw[-1, 2]


@pytest.mark.parametrize(
    ("index", "added"),
    [
        (pd.RangeIndex(8), {}),
        (pd.Index(list("abcdefgh")), {"index": list("abcdefgh")}),
        (pd.RangeIndex(8, 16), {"index": [*range(8, 16)]}),
        (pd.Index(FRAME["x"]), {}),
        (pd.RangeIndex(8, name="x"), {"x_id": [*range(8)]}),
    ],
)
def test_the_command_keeps_an_index_that_tells_anything(index, added):
    frame = _with_index_as_columns(FRAME.set_axis(index))
    assert frame.drop(columns=["x", "y"]).to_dict("list") == added
    assert frame[["x", "y"]].equals(FRAME)


def rewritten(folder):
    """Each piece, as the command would write it and pandas read it back."""
    for piece in ParquetFolder.open(folder).pieces:
        yield with_columns(piece.read(), piece.frame()[["y"]]).to_pandas()


@pytest.mark.parametrize(
    "indices",
    [
        [pd.RangeIndex(1000, 1008, name="patient"), pd.RangeIndex(1008, 1024, 2, name="patient")],
        [pd.RangeIndex(8, name="patient"), pd.Index([9, 8, *range(20, 26)], name="patient")],
        [pd.RangeIndex(8), pd.RangeIndex(8, 16)],
        [pd.RangeIndex(8), pd.Index([0, 1, 3, 4, 5, 7, 8, 9])],
        [pd.RangeIndex(8), pd.RangeIndex(8)],
    ],
)
def test_each_part_of_a_folder_keeps_its_own_index(tmp_path, indices):
    for k, index in enumerate(indices):
        FRAME.set_axis(index).to_parquet(tmp_path / f"{k}.parquet")
    for part, index in zip(rewritten(tmp_path), indices, strict=True):
        pd.testing.assert_frame_equal(part, FRAME.set_axis(index))


@pytest.mark.parametrize("keys", [["02134", "10001"], [2020, 2021], ["a/b c", None], ["1", "1e3"]])
@pytest.mark.parametrize("writer", ["pandas", "polars"])
def test_hive_keys_come_back_as_they_were(path, keys, writer):
    frame = FRAME.assign(key=keys * 4)
    if writer == "pandas":
        frame.to_parquet(path, partition_cols=["key"], index=False)
    else:
        pl.from_pandas(frame).write_parquet(path, partition_by="key")
    found = pd.concat(rewritten(path)).set_index("x").loc[frame["x"], "key"]
    assert [None if pd.isna(key) else key for key in found] == keys * 4


@pytest.mark.parametrize("log", ["_delta_log/0.json", "metadata/v1.metadata.json", ".hoodie/a"])
@pytest.mark.parametrize("given", ["", "data"])
def test_a_table_with_versions_is_refused(tmp_path, log, given):
    for place in (log, "data/0.parquet"):
        (tmp_path / place).parent.mkdir()
    (tmp_path / log).write_text(json.dumps({}))
    FRAME.to_parquet(tmp_path / "data/0.parquet")
    with pytest.raises(bs.InputError, match="rows that were removed.*Export its current rows"):
        ParquetFolder.open(tmp_path / given)
