import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import bayes_smsn as bs
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.files import size_limits
from bayes_smsn.files.writing import staged, write_csv
from tests.support import with_gap_values

CLEAN = "code,land,x,y\n007,NA,1234.5,2\n010,Côte,,-3.25\n200,ZA,0.5,\n"
VALUES = [[1234.5, 2], [np.nan, -3.25], [0.5, np.nan]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, columns=None, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return as_table(bs.read_table(path, **options), columns)

    return read


def assert_clean(table):
    assert_array_equal(table.values, VALUES)
    assert table.frame[["code", "land"]].to_numpy().tolist() == [
        ["007", "NA"],
        ["010", "Côte"],
        ["200", "ZA"],
    ]


def workbook(**sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2)
    return buffer.getvalue()


FRAME = pd.DataFrame({"code": ["007", "010", "200"], "land": ["NA", "Côte", "ZA"]})
FRAME[["x", "y"]] = VALUES
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "padded": CLEAN.replace(",", ", "),
    "european": EUROPEAN,
    "declared": "sep=;\n" + EUROPEAN,
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "european thousands": EUROPEAN.replace("1234,5", "1.234,5"),
    "spaced thousands": EUROPEAN.replace("1234,5", "1\u00a0234,5"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "title": "Survey of 2020\n\n" + CLEAN,
    "padded title": "Survey,,,\nYear,2020,,\n,,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "footnote": CLEAN + "\nSource: a survey\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "xlsx": workbook(data=FRAME),
    "parquet": FRAME.to_parquet(),
    **{
        f"gap {word}": CLEAN.replace(",,", f",{word},")
        for word in ("NA", "N/A", "NaN", "null", "?", ".", "-", "#N/A", " ")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(read, form):
    assert_clean(read(FORMS[form]))


def test_a_code_page_is_never_guessed_in_silence(read):
    with pytest.warns(bs.TableWarning, match="--encoding"):
        assert_clean(read(CLEAN.encode("cp1252")))
    assert_clean(read(CLEAN.encode("mac-roman"), encoding="mac-roman"))


@pytest.mark.parametrize(
    ("content", "message", "option", "values"),
    [
        ("a;b\n1.234;1\n2.500;2\n", "--decimal", {"decimal": ","}, [[1234, 1], [2500, 2]]),
        ('a,b\n"1,234",1\n"2,500",2\n', "--decimal", {"decimal": "."}, [[1234, 1], [2500, 2]]),
        ("1.5,2\n3,4\n", "--header", {"header": 0}, [[1.5, 2], [3, 4]]),
        ("a b\n1 2\n3 4\n", "--sep", {"sep": "space"}, [[1, 2], [3, 4]]),
        (
            "a\n1\nlost\n3\n",
            r"'a'.*row 1 \(line 3.*'lost'.*--na",
            {"na": "lost"},
            [[1], [np.nan], [3]],
        ),
        (workbook(a=FRAME, b=FRAME), "'a', 'b'.*--sheet", {"sheet": "b"}, VALUES),
    ],
    ids=range(6),
)
def test_an_ambiguity_names_the_option_that_settles_it(read, content, message, option, values):
    with pytest.raises(ValueError, match=message):
        _ = read(content).values
    assert_array_equal(read(content, **option).values, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("a,a\n1,2\n", "Two columns are named 'a'"),
        ("a,b\n1,2\n3\n4,5\n", "Line 3 has 1 cells"),
        ("a,b\n1,2\n3,4,5\n4,5\n", "Line 3 has 3 cells"),
        ('a,b\n1,2\n"3,4\n5,6\n', "Line 3.*quotes"),
        ("a;b\n1,5;1\n2.5;2\n3,5;3\n", "'2.5'"),
        ("a,b\n1,inf\n2,3\n", r"'b' has an infinite value in row 0 \(line 2"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 256)), "not .*text"),
        ("a,é é é\n1,2".encode() + b"\xff", "not UTF-8 text"),
        (b"PK\x03\x04broken", "not a readable workbook"),
        (b"PAR1broken", "not readable Parquet"),
    ],
    ids=range(12),
)
def test_a_broken_file_names_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        _ = read(content).values


def test_a_stray_word_matters_only_in_a_modelled_column(read):
    assert read("a,b\n1,1\noops,2.5\n3,4\n", "b").frame["a"].tolist() == ["1", "oops", "3"]
    with pytest.raises(ValueError, match="'a' holds numbers, but row q has 'oops'"):
        as_table(pd.DataFrame({"a": [1.5, "oops", 3]}, index=list("pqr")))


def test_a_row_of_gaps_is_kept_and_a_code_can_mean_a_gap(read):
    table = read("a,b\n1,2\n,\n-999.0,5\n,\n", na="-999")
    assert_array_equal(table.values, [[1, 2], [np.nan] * 2, [np.nan, 5], [np.nan] * 2])


@given(st.lists(st.floats(-1e90, 1e90), min_size=2, max_size=8), st.sampled_from([",", ";", "\t"]))
def test_numbers_survive_a_file_exactly(tmp_path, values, sep):
    decimal = "," if sep == ";" else "."
    pd.DataFrame({"a": values, "b": 0.5}).to_csv(
        tmp_path / "t.csv", sep=sep, decimal=decimal, index=False
    )
    assert bs.read_table(tmp_path / "t.csv")["a"].tolist() == values


def test_columns_left_out_have_reasons():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "patientID": rng.integers(10**6, size=30),
            "n": np.arange(30),
            "sex": rng.integers(2, size=30),
            "when": pd.date_range("2020", periods=30),
            "share": "12%",
            "acid": rng.integers(100, size=30),
        }
    )
    table = as_table(frame)
    assert table.names == ["acid"]
    assert [why.split()[:2] for why in table.left_out.values()] == [
        ["an", "identifier"], ["a", "row"], ["a", "code,"], ["not", "numbers"], ["constant"],
    ]  # fmt: skip
    with pytest.warns(bs.TableWarning, match="'sex' keeps its gaps"):
        as_table(frame.assign(sex=frame["sex"].mask(frame["n"] == 3)))


def test_other_kinds_of_table_come_back_in_kind():
    nullable = pd.DataFrame(
        {"a": pd.array([1, None, 7], "Int64"), "b": pd.array([None, 2.5, 1], "Float32")}
    )
    filled = with_gap_values(as_table(nullable), np.array([0.5, 1.5]))
    assert filled.dtypes.astype(str).tolist() == ["Float64", "Float32"]
    assert filled.to_numpy(float).tolist() == [[1, 0.5], [1.5, 2.5], [7, 1]]
    polar = pl.DataFrame({"k": ["x", None, "z"], "a": [1, None, 7], "b": [np.nan, 2.5, 1]})
    assert with_gap_values(as_table(polar), np.array([0.5, 1.5])).rows() == [
        ("x", 1, 0.5),
        (None, 1.5, 2.5),
        ("z", 7, 1),
    ]
    masked = np.ma.masked_equal([[1, -9], [3, 4]], -9)
    assert with_gap_values(as_table(masked), np.array([0.5])).tolist() == [[1, 0.5], [3, 4]]


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("MOST_BYTES", "MB"),
        ("MOST_ROWS", "rows"),
        ("MOST_COLUMNS", "columns"),
        ("MOST_MODELLED_COLUMNS", "--columns"),
    ],
)
def test_limits_are_enforced(read, monkeypatch, limit, message):
    monkeypatch.setattr(size_limits, limit, 1)
    with pytest.raises(ValueError, match=message):
        read(CLEAN)


def test_formulas_are_written_as_text_and_other_text_as_it_is(tmp_path):
    cells = ["=1+1", "@SUM(A1)", "-2+cmd|x", "-", "-1e5", "+44 20", "007", None]
    assert write_csv(pd.DataFrame({"=a": cells, "b": -1.5}), tmp_path / "t.csv") == 4
    written = pd.read_csv(tmp_path / "t.csv", dtype=str, keep_default_na=False)
    assert written["'=a"].tolist() == ["'=1+1", "'@SUM(A1)", "'-2+cmd|x", *cells[3:-1], ""]


def test_an_interrupted_write_leaves_earlier_results(tmp_path):
    (tmp_path / "a").write_text("old")

    def write_and_stop():
        with staged(tmp_path, ["a"]) as stage:
            (stage / "a").write_text("new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_and_stop()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]
