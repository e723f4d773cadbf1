"""Columns as people type them: NA as a level, ticked lists, codes, dates, times and durations."""

import datetime
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import bayes_smsn as bs
from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.files.writing import write_csv
from bayes_smsn.table.coded_numbers import gap_codes, is_clock_digits
from tests.support import with_gap_values

N = 60
RNG = np.random.default_rng(0)
X = RNG.normal(size=N).round(2)
STAMPS = pd.Timestamp("2022-07-01") + pd.to_timedelta(RNG.integers(0, 200 * 1440, N), "min")
CLOCK = pd.Timestamp("2022-07-01 07:00") + pd.to_timedelta(RNG.permutation(600)[:N], "min")
SPANS = CLOCK - pd.Timestamp("2022-07-01")


@pytest.fixture
def saved(tmp_path):
    def saved(frame, **options):
        frame.to_csv(tmp_path / "table.csv", index=False, **options)
        return tmp_path / "table.csv"

    return saved


def described(data, **options):
    """The table, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = as_whole_table(data, group=False, **options).table
    return table, " ".join(str(one.message) for one in caught)


def with_na(word, labels=("EMEA", "APAC", "LATAM")):
    return pd.DataFrame({"region": np.resize([word, *labels], N), "x": np.r_[np.nan, X[1:]]})


@pytest.mark.parametrize("word", ["NA", "Na", "None"])
def test_a_level_that_looks_like_a_gap_is_kept_where_gaps_are_blank(saved, word):
    table, said = described(saved(with_na(word)))
    assert word in table.columns[0].levels
    assert (f"--na 'region={word}'" in said) == (word != "None")
    declared = bs.read_table(saved(with_na(word)), na=f"region={word}")
    assert described(declared)[0].is_gap[:, 0].sum() == N / 4
    with_no_blank = SettledTable.of(table).like(saved(with_na(word).iloc[4:6]))
    assert not with_no_blank.table.is_gap.any()


def test_na_is_a_gap_where_the_numbers_spell_it_so(saved):
    table, said = described(saved(with_na("NA", ["north", "south"]), na_rep="NA"))
    assert (table.columns[0].levels, said) == (("north", "south"), "")
    assert "'NA', which is read as a gap" in described(saved(with_na("NA"), na_rep="NA"))[1]


@pytest.mark.parametrize(
    "cells",
    [["1", "2", "3", "1,2", "1,3", "2,4"], ["1", "2", "1", "2", "1,2,3"], ["1", "2", "1;2"]],
)
def test_ticked_answers_stay_as_typed(saved, cells):
    frame = pd.DataFrame({"devices": np.resize(cells, N), "x": X})
    for data in (saved(frame), frame):
        assert set(described(data)[0].columns[0].levels) == set(cells)


@pytest.mark.parametrize(
    "cells",
    [["1", "1,5", "2", "2,5", "4"], ["1,2", "1,3", "1,8"], ["1,2", "2,1", "1"], ["0,1", "1"]],
)
def test_decimal_commas_are_not_taken_for_ticks(saved, cells):
    path = saved(pd.DataFrame({"dose": np.resize(cells, N), "count": range(N)}), sep=";")
    assert bs.read_table(path)["dose"][: len(cells)].tolist() == [
        float(cell.replace(",", ".")) for cell in cells
    ]


def test_doubtful_ticks_are_named_and_the_option_settles_them(saved):
    path = saved(pd.DataFrame({"a": np.resize(["1", "2", "1,2"], N), "b": X.round().astype(int)}))
    assert "give --decimal ," in described(path)[1]
    assert bs.read_table(path, decimal=",")["a"][2] == 1.2


@pytest.mark.parametrize(
    ("counts", "codes"),
    [
        ({1: 90, 2: 90, 7: 4, 9: 5}, [9, 7]),
        ({0: 90, 1: 40, -99: 3}, [-99]),
        ({0: 90, 1: 40, 999: 1}, [999]),
        ({1: 20, 2: 40, 3: 60, 4: 40, 5: 20, 7: 5, 9: 5}, [9, 7]),
        ({-1: 9, 1: 40, 2: 40, 3: 40}, [-1]),
        ({0: 608, 1: 209, 2: 28, 3: 16, 4: 18, 5: 5, 8: 7}, []),  # siblings
        ({-1: 20, 0: 40, 1: 20}, []),
        ({1: 20, 3: 20, 5: 20, 7: 20, 9: 20}, []),
        ({-2: 20, -1: 20, 1: 20, 2: 20}, []),
    ],
)
def test_codes_beside_a_scale_are_found(counts, codes):
    assert gap_codes(np.repeat(list(counts), list(counts.values())).astype(float)) == codes


def test_a_small_code_is_to_be_declared_for_its_column_alone():
    said = described(pd.DataFrame({"insured": np.resize([1, 2] * 7 + [9], N), "x": X}))[1]
    assert "give --na 'insured=9'. In Python" in said


@pytest.mark.parametrize("as_text", [False, True])
def test_times_typed_as_digits_are_doubted(as_text):
    cells = pd.Series(CLOCK.strftime("%H%M"), dtype=object if as_text else int)
    frame = pd.DataFrame({"left": cells, "x": X}).mask(np.eye(N, 2, dtype=bool))
    assert "--kind left=date" in described(frame)[1]


@given(st.integers(0, 999), st.sampled_from([1, 5, 50, 100]))
def test_other_whole_numbers_are_not(seed, step):
    assert not is_clock_digits(step * np.random.default_rng(seed).integers(0, 2400 // step, 80))


def unpadded(text):
    return text.str.replace(r"\b0(\d[/:])", r"\1", regex=True, n=2)


TIMES = {
    "Z": STAMPS.strftime("%Y-%m-%dT%H:%M:%SZ"),
    "an offset": STAMPS.strftime("%Y-%m-%dT%H:%M:%S+02:00"),
    "a short offset": STAMPS.strftime("%Y-%m-%d %H:%M:%S -0500"),
    "UTC": STAMPS.strftime("%Y-%m-%d %H:%M:%S UTC"),
    "milliseconds": STAMPS.strftime("%Y-%m-%dT%H:%M:%S.000Z"),
    "a short year": STAMPS.strftime("%d-%b-%y"),
    "capitals": STAMPS.strftime("%d%b%Y").str.upper(),
    "short numbers": STAMPS.strftime("%m/%d/%y %H:%M"),
    "the day first": STAMPS.strftime("%d/%m/%y"),
    "no padding": unpadded(STAMPS.strftime("%m/%d/%Y")),
    "months": pd.period_range("2001-01", periods=N, freq="M").strftime("%Y-%m"),
    "a time": CLOCK.strftime("%H:%M"),
    "with seconds": CLOCK.strftime("%H:%M:07"),
    "afternoons": CLOCK.strftime("%I:%M %p").str.lstrip("0"),
    "bedtimes": (CLOCK + pd.Timedelta(hours=13)).strftime("%H:%M"),
    "time objects": CLOCK.time,
    "durations": SPANS,
    "pandas' durations": (3 * SPANS).map(str),
    "long hours": [f"{k}:{k % 60:02}" for k in range(N)],
    "laps": [f"0:01:{k / 2:05.2f}" for k in range(N)],
}
DIGITS = {"digits": CLOCK.strftime("%H%M"), "whole numbers": CLOCK.strftime("%H%M").astype(float)}


@pytest.mark.parametrize("name", TIMES | DIGITS)
def test_a_gap_given_a_cells_number_is_spelt_as_that_cell(name):
    cells = pd.Series([*(TIMES | DIGITS)[name]] * 2)
    frame = pd.DataFrame({"when": cells.mask(cells.index >= N), "x": np.tile(X, 2)})
    table, said = described(frame, kinds={"when": "date"} if name in DIGITS else None)
    assert (table.columns[0].kind, said) == ("date", "")
    back = with_gap_values(table, table.raw[:N, 0])["when"]
    assert (back.tolist(), back.dtype) == (cells.tolist(), frame["when"].dtype)


@pytest.mark.parametrize(
    ("cells", "steps"),
    [
        (["2022-10-30T02:30:00+02:00", "2022-10-30T02:30:00+01:00"], 3600),
        (["31-Dec-68", "01-Jan-69"], 1),
        (["31-Dec-99", "01-Jan-00"], 1),
        (["2024-01-01", "2024-01-01 00:00:30"], 30),
        (["23:50", "00:10"], 20),
        (["11:59 AM", "12:01 PM"], 2),
    ],
)
def test_neighbours_in_time_are_neighbours_as_numbers(cells, steps):
    table = described(pd.DataFrame({"when": cells, "x": X[:2]}))[0]
    assert np.diff(table.raw[:, 0]) == steps


def test_a_few_times_stay_labels_and_doubtful_dates_stay_out():
    frame = pd.DataFrame({"shift": np.resize(["06:00", "14:00"], N), "x": X})
    table = described(frame.assign(day=np.resize(["01/02/03", "04/05/06"], N)))[0]
    assert table.columns[0].kind == "nominal"
    assert "cannot be told apart" in table.left_out["day"]


def test_times_and_durations_are_filled_from_each_other_saved_and_reported(tmp_path):
    more = (12 * X).round() + np.arange(N) % 7  # so that no rule ties the three
    truth = pd.DataFrame({"woke": TIMES["a time"], "slept": SPANS + pd.to_timedelta(more, "min")})
    frame = truth.assign(x=X).mask(np.arange(N)[:, None] % 10 == [0, 1, 2])
    bs.fit_imputer(frame, seed=0, progress=False).save(tmp_path / "imputer.nc")
    imputer = bs.load(tmp_path / "imputer.nc")
    filled, limit = imputer.impute(), SPANS.std() / 3  # with no predictor, errors would be this x 3
    assert (pd.to_timedelta(filled["woke"] + ":00") - SPANS).abs().max() < limit
    assert (filled["slept"] - truth["slept"]).abs().max() < limit
    plain, later = (
        imputer.imputations(1, seed=0, shift=s)[0] for s in (None, bs.Shift("slept", 9))
    )
    assert set(later["slept"] - plain["slept"]) == {pd.Timedelta(0), pd.Timedelta(minutes=9)}
    imputer.report(tmp_path / "report.html")
    assert "woke" in (tmp_path / "report.html").read_text()


def test_a_gap_that_is_left_is_missing_and_no_empty_text(saved):
    frame = pd.DataFrame({"note": ["", *(f"note {i}" for i in range(1, N))], "x": X})
    table, said = described(saved(frame))
    assert with_gap_values(table, np.zeros(0))["note"].isna().tolist() == [True] + [False] * (N - 1)
    assert "keeps its 1 gap" in said


@pytest.mark.parametrize(("whole", "kind"), [("12", float), ("12345678901234567", Decimal)])
def test_decimals_come_back_as_one_type_that_loses_no_digit(whole, kind):
    cells = [None, *(Decimal(f"{k}{whole}.{k:02}") for k in range(1, N))]
    table = described(pd.DataFrame({"amount": cells, "x": X}))[0]
    back = with_gap_values(table, table.raw[1:2, 0])["amount"].tolist()
    assert set(map(type, back)) == {kind}
    assert [Decimal(str(cell)) for cell in back[1:]] == cells[1:]


@pytest.mark.parametrize("note", ["a\r=1+1", "a\r\nb\r\n", "\r"])
def test_a_carriage_return_cannot_begin_a_row(tmp_path, note):
    write_csv(pd.DataFrame({"x": [1, 2], "note": [note, "b"]}), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes().decode() == f'x,note\n1,"{note}"\n2,b\n'


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_survey_export_needs_no_option(tmp_path, suffix):
    top = [["How old are you?", "I like my work"], ['{"ImportId":"QID1"}', '{"ImportId":"QID2"}']]
    frame, path = (
        pd.DataFrame([*top, [31, 4], [45, 5]], columns=["Q1", "Q2"]),
        tmp_path / f"a.{suffix}",
    )
    (frame.to_csv if suffix == "csv" else frame.to_excel)(path, index=False)
    assert bs.read_table(path).to_dict("list") == {"Q1": [31, 45], "Q2": [4, 5]}


def test_a_workbooks_midnight_and_long_durations_are_spelt_as_their_columns(tmp_path):
    import openpyxl

    book, midnight = openpyxl.Workbook(), datetime.datetime(2024, 2, 1)
    book.active.append(["seen", "day", "took"])
    for hours in (0, 26):
        span = datetime.timedelta(hours=hours, minutes=hours)
        book.active.append([midnight + span, midnight, span + datetime.timedelta(seconds=5)])
    book.save(tmp_path / "a.xlsx")
    assert bs.read_table(tmp_path / "a.xlsx").to_numpy().tolist() == [
        ["2024-02-01 00:00:00", "2024-02-01", "0:00:05"],
        ["2024-02-02 02:26:00", "2024-02-01", "26:26:05"],
    ]


@pytest.mark.parametrize("values", [(0, 0), (6, 0)])
def test_a_zero_that_only_stands_for_a_formula_is_a_gap(tmp_path, values):
    import xlsxwriter

    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([["x", "twice"], [1.5, 3], [3], [0], [0, 0]], 1):
            sheet.write_row(row, 1, cells)
        for row, value in zip((3, 4), values, strict=True):
            sheet.write_formula(row, 2, f"=B{row + 1}*2", None, value)
    with warnings.catch_warnings(record=True, action="always") as caught:
        twice = bs.read_table(tmp_path / "a.xlsx")["twice"]
    assert_array_equal(twice, [3, *(values if any(values) else [np.nan] * 2), 0])
    assert ["open the workbook" in str(one.message) for one in caught] == [True] * (not any(values))
