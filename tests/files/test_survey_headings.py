"""A second line of headings is left out or named, and a record is neither."""

import pandas as pd
import pytest

import bayes_smsn as bs

pytestmark = pytest.mark.filterwarnings("error::bayes_smsn.TableWarning")
ANSWERS = [f"{700 + k},{['Yes', 'No', ''][k % 3]},{'FM'[k % 2]}" for k in range(30)]


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "survey.csv").write_text("\n".join(lines) + "\n")
        return bs.read_table(tmp_path / "survey.csv", **options)

    return read


@pytest.mark.parametrize("header", [None, 1])
@pytest.mark.parametrize("key", ["RespondentID", "id"])
@pytest.mark.parametrize("headings", [",Response,Response", ",Open-Ended Response,"])
def test_the_word_response_is_no_answer(read, header, key, headings):
    names = f"{key},smokes,gender"
    with pytest.warns(bs.TableWarning, match="Left out line 2"):
        frame = read(names, headings, *ANSWERS, header=header)
    pd.testing.assert_frame_equal(frame, read(names, *ANSWERS))


@pytest.mark.parametrize("heading", ["Response", ""])
def test_a_questions_options_name_its_columns(read, heading):
    top = ["Respondent ID,Age,Pets,,", f",{heading},Cat,Dog,Fish"]
    with pytest.warns(bs.TableWarning, match="Left out line 2"):
        frame = read(*top, "71,30,Cat,Dog,Fish", "72,41,,Dog,")
    assert list(frame) == ["Respondent ID", "Age", "Pets: Cat", "Pets: Dog", "Pets: Fish"]
    assert frame.count().tolist() == [2, 2, 1, 2, 1]


@pytest.mark.parametrize("headings", [",Antwort,Antwort", "Number,Do you smoke?,Your gender?"])
def test_other_headings_are_named(read, headings):
    answers = [f"P{line}" for line in ANSWERS]
    with pytest.warns(bs.TableWarning, match="Line 2 looks like a second line of headings"):
        assert len(read("id,smokes,gender", headings, *answers)) == 31


@pytest.mark.parametrize(
    "records",
    [
        [",Response,Response", "2,Stable,Response", "3,Response,Stable"],
        ["1,Response,Stable", "2,Stable,Stable", "3,Stable,Stable"],
        [",Yes,F", *ANSWERS],
        ["699,Unsure,X", *ANSWERS],
    ],
)
def test_an_odd_first_record_stays(read, records):
    assert len(read("id,first,second", *records)) == len(records)


def test_a_column_may_be_named_response(read):
    frame = read("A trial,,", ",Response,dose", "0,1.5,2", "1,2.5,3")
    assert frame["Response"].tolist() == [1.5, 2.5]
