"""Files as people make them: layouts, workbooks, units, compression and statistical formats."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import bayes_smsn as bs
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.files import size_limits

HEADER = ["site", "a", "b"]
BODY = [[f"s{i}", round(1.234 + i, 3), 2.5 * i * i] for i in range(8)]
FRAME = pd.DataFrame(BODY, columns=HEADER)
CSV = FRAME.to_csv(index=False).encode()
SUMS = [round(total, 3) for total in FRAME[["a", "b"]].sum()]


def as_workbook(rows, change=lambda book: None):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save(buffer)
    return buffer.getvalue()


def as_csv(rows):
    return pd.DataFrame(rows, dtype=object).to_csv(index=False, header=False).encode()


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table").write_bytes(content)
        return bs.read_table(tmp_path / "table", **options)

    return read


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_a_native_number_is_never_read_as_text(read, options):
    rows = [["a", "b", "c"], [1.234, "2,5", 1.234], [2.345, "3,5", "2,5"], [3.456, "4,5", 3.456]]
    expected = [[1.234, 2.5, 1.234], [2.345, 3.5, 2.5], [3.456, 4.5, 3.456]]
    assert_array_equal(read(as_workbook(rows), **options), expected)


@pytest.mark.parametrize("form", [as_workbook, as_csv])
@pytest.mark.parametrize(
    ("rows", "what"),
    [
        ([*BODY, [], ["Source: national survey 2020"]], "a note"),
        ([*BODY, ["* provisional"], ["Revised in May"]], "a note"),
        ([*BODY, [], ["Survey"]], "a note"),
        ([[None, "kg", "m/s"], *BODY], "units"),
        ([["name", "(kg)", "-"], *BODY], "units"),
        ([["-", "-", "-"], *BODY], "units"),
        ([*BODY, ["Total", *SUMS]], "a total"),
        ([["TOTAL", *SUMS], *BODY], "a total"),
        ([*BODY, [None, *SUMS]], "a total"),
        ([*BODY, ["Mean", *(total / 8 for total in SUMS)]], "a total"),
        (
            [*BODY[:2], ["Subtotal", 3.468, 2.5], *BODY[2:], ["Total", *SUMS], ["Note: x"]],
            "a total",
        ),
    ],
    ids=range(11),
)
def test_layout_is_left_out_and_named(read, form, rows, what):
    with pytest.warns(bs.TableWarning) as caught:
        assert_frame_equal(read(form([HEADER, *rows])), FRAME)
    assert any(f"it holds {what}" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    "last", [["New York", None, None], ["Total", 3.1, 40.0], ["s8", None, 1.5]]
)
def test_a_record_is_not_taken_for_layout(read, last):
    with warnings.catch_warnings(action="ignore"):
        assert read(as_csv([HEADER, *BODY, last]))["site"].tolist() == [*FRAME["site"], last[0]]


def test_merged_cells_and_uncomputed_formulas_are_named(read):
    rows = [HEADER, ["x", 1.5, 7.25], ["y", 2.5, None], ["z", 3.5, None]]
    with pytest.warns(bs.TableWarning, match="merged cells.*line 2"):
        frame = read(as_workbook(rows, lambda book: book.active.merge_cells("C2:C4")))
    assert frame["b"].tolist() == [7.25] * 3
    with pytest.warns(bs.TableWarning, match="1 formula.*C5.*no stored value"):
        read(as_workbook([*rows, ["w", 1.0, "=B5*2"]]))


@pytest.mark.parametrize(
    ("name", "state"), [("Read me", "visible"), ("Sheet2", "visible"), ("x", "hidden")]
)
def test_the_only_table_of_a_workbook_needs_no_option(read, name, state):
    def add(book):
        sheet = book.create_sheet(name)
        sheet.append(["This workbook holds a survey.", *[1, 2] * (state == "hidden")])
        sheet.sheet_state = state

    assert_frame_equal(read(as_workbook([HEADER, *BODY], add)), FRAME)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.5 kg", "20 kg", "-3 kg"], [1.5, 20, -3]),
        (["1.5kg", "20kg", "0"], [1.5, 20, 0]),
        (["1 year", "2 years", "10 years"], [1, 2, 10]),
        (["12%", "0.5 %", "100%"], [12, 0.5, 100]),
        (["$1,200", "($30)", "-$5"], [1200, -30, -5]),
        (["1.200,50 €", "3,5 €", "7 €"], [1200.5, 3.5, 7]),
        (["1.5", "(2.5)", "3"], [1.5, -2.5, 3]),
        (["4 mg/L", "<0.5 mg/L", "2.5 mg/L"], [4, np.nan, 2.5]),
    ],
)
def test_numbers_with_a_unit_are_modelled(read, cells, values):
    frame = pd.DataFrame({"x": cells, "y": [1.5, 2.5, 4]})
    for given in (frame, read(frame.to_csv(index=False).encode())):
        assert_allclose(as_table(given).raw[:, 0], values)
        assert_allclose(as_whole_table(given).table.values[:, 0], values)


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        (["1 kg", "2 lb", "3 kg"], "several units"),
        (["1A", "2A", "7A"], "text"),
        (["(1.5)", "(2)", "(3)"], "text"),
    ],
)
def test_other_text_with_digits_is_not(cells, reason):
    assert reason in as_table(pd.DataFrame({"x": cells, "y": [1.5, 2.5, 4]})).left_out["x"]


PACKERS = [gzip.compress, bz2.compress, lzma.compress, lambda raw: zipped(README="x", t=raw)]


@pytest.mark.parametrize("pack", PACKERS)
def test_compressed_files_are_read_within_the_limit(read, pack, monkeypatch):
    assert_frame_equal(read(pack(CSV)), FRAME)
    with pytest.raises(bs.InputError, match="cannot be unpacked|not a readable"):
        read(pack(CSV)[:-12])
    monkeypatch.setattr(size_limits, "MOST_BYTES", 10_000)
    with pytest.raises(bs.InputError, match="unpacked.*the limit"):
        read(pack(CSV * 200))


def test_an_archive_of_several_tables_is_refused(read):
    with pytest.raises(bs.InputError, match="'a', 'b'"):
        read(zipped(a=CSV, b=CSV))


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_value_labels_and_declared_gaps_are_kept(tmp_path, kind):
    frame = FRAME.assign(
        sex=[1, 2] * 4, age=[30, 41, 52, 63, 25, 36, 47, 999 if kind == "sav" else "a"]
    )
    options = {"variable_value_labels": {"sex": {1: "male", 2: "female"}}}
    options |= (
        {"missing_ranges": {"age": [999]}}
        if kind == "sav"
        else {"missing_user_values": {"age": ["a"]}}
    )
    getattr(pyreadstat, f"write_{kind}")(frame, str(tmp_path / "table"), **options)
    found = bs.read_table(tmp_path / "table")
    assert found["sex"].tolist() == ["male", "female"] * 4
    assert found["age"].isna().tolist() == [False] * 7 + [True]
    assert_array_equal(found[["a", "b"]], FRAME[["a", "b"]])


def test_sas_transport_and_older_stata_files_are_read(tmp_path):
    pyreadstat.write_xport(FRAME, str(tmp_path / "sas"))
    FRAME.to_stata(tmp_path / "stata", write_index=False)
    for name in ("sas", "stata"):
        assert_allclose(as_table(tmp_path / name).raw, FRAME[["a", "b"]])


@pytest.mark.parametrize("na", [{"b": 10}, "b=10", {"b": ["10.0", "x"]}])
def test_a_code_can_be_declared_for_one_column(read, na):
    frame = FRAME.assign(a=10.0)
    for content in (frame.to_csv(index=False).encode(), frame.to_parquet()):
        assert read(content, na=na).isna().sum().tolist() == [0, 0, 1]
    with pytest.raises(bs.InputError, match="na names 'c'"):
        read(CSV, na="c=1")
