"""Which rows belong together when groups are nested, and which tier owns a trait."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_smsn as bs
from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.groups.keys import Grouping
from bayes_smsn.prediction.holdout import cells_to_hide
from bayes_smsn.table.cells import level_codes
from tests.schools import FORMULA, TRAITS, schools

pytestmark = pytest.mark.filterwarnings("error::bayes_smsn.TableWarning")
TRUTH, GIVEN = schools()
ROOMS = GIVEN["school"] + GIVEN["class"].astype(str)


def layout(frame=GIVEN, **options):
    settled = as_whole_table(frame, **options)
    grouping, names = settled.grouping, settled.table.names
    traits = {names[j]: grouping.names[h] for j, h in grouping.trait_heights.items()}
    return grouping.names[::-1], grouping.n_known.tolist(), traits


@pytest.mark.parametrize(
    "options",
    [
        {"group": ["school", "class"]},
        {"group": ("school", "class")},
        {"group": "school/class"},
        {"group": "school:class"},
        {"group": "class:school"},
        {"analysis": FORMULA},
        {"analysis": FORMULA, "group": "school"},
        {"analysis": "score ~ hours + (1 | school)", "group": "school/class"},
        {"analysis": "score ~ (1 | school:class) + (hours | school)"},
    ],
)
def test_each_spelling_gives_the_same_tiers_and_traits(options):
    assert layout(**options) == (("school", "class"), [48, 16], TRAITS)


def test_an_outer_group_whose_trait_would_be_split_is_found():
    frame = GIVEN.assign(**{"class": ROOMS})
    assert layout(frame, group="class") == (("school", "class"), [48, 16], TRAITS)
    with pytest.warns(bs.TableWarning, match="'wealth' is empty except where school"):
        assert layout(frame, group=["class"])[0] == ("class",)
    assert layout(frame.assign(wealth=TRUTH["wealth"]), group="class")[0] == ("class",)


def test_traits_can_be_given():
    nested = {"group": ["school", "class"]}
    assert layout(**nested, traits=False)[2] == {}
    assert layout(**nested, traits="wealth")[2] == {"wealth": "school"}
    assert layout(**nested, traits={"wealth": "class"})[2] == {"wealth": "class"}
    with pytest.warns(bs.TableWarning, match="'hours' is taken as a trait.*class S00/1"):
        assert layout(**nested, traits=["hours"])[2] == {"hours": "class"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": ["room", "school"]}, "outermost first"),
        ({"group": ["school", "school"]}, "twice"),
        ({"group": "school/clas"}, "clas"),
        ({"group": {"school", "class"}}, "from the outermost"),
        ({"group": ["school", "class"], "time": "class"}, "both"),
        ({"group": False, "traits": ["wealth"]}, "has none"),
        ({"group": "school", "traits": {"wealth": "class"}}, "'class'"),
        ({"group": "room", "analysis": FORMULA}, "but group is"),
        ({"analysis": "score ~ (1 | school) + (1 | class)"}, "crossed"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bs.InputError, match=message):
        as_whole_table(GIVEN.assign(room=ROOMS), **options)


def same_rows(codes):
    return np.equal.outer(np.asarray(codes), np.asarray(codes))


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_groups_depend_on_neither_order_nor_spelling_nor_other_rows(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.integers(3, size=(40, 3)), columns=[*"abc"])
    grouping = Grouping.by(frame, "abc")
    nest = grouping.nest(frame)
    for height, names in enumerate(("abc", "bc", "c")):
        assert (same_rows(nest[:, height]) == same_rows(frame.groupby([*names]).ngroup())).all()
    some = rng.permutation(40)[:10]
    strangers = pd.DataFrame(rng.integers(2, 6, (5, 3)), columns=[*"abc"])
    new = pd.concat([strangers, frame.iloc[some]]).map("{:03}".format)
    assert (grouping.nest(new)[5:] == nest[some]).all()


def test_a_gap_in_an_outer_label_is_told_by_an_inner_one_that_never_restarts():
    frame = pd.DataFrame({"pupil": [1, 1, 2, 3, 3, 4], "school": ["a", None, "a", None, None, "b"]})
    grouping = Grouping.by(frame, ["pupil", "school"])
    assert grouping.nest(frame).T.tolist() == [[0, 0, 1, 2, 2, 3], [0, 0, 0, 1, 1, 2]]
    assert grouping.nest(pd.DataFrame({"pupil": [4, 3, 9]})).tolist() == [[3, 2], [2, 1], [4, 3]]
    restarting = frame.assign(pupil=[1, 1, 2, 3, 3, 1])
    assert len(set(Grouping.by(restarting, ["pupil", "school"]).nest(restarting)[:, 0])) == 6


def test_a_label_is_known_without_its_leading_zeros_unless_that_is_ambiguous():
    cells = pd.Series([7, 8.0, "007", "7", 9], dtype=object)
    codes = level_codes(cells, ("007", "08", "9", "09"))
    np.testing.assert_array_equal(codes, [0, 1, 0, np.nan, 2])


def test_the_holdout_check_hides_a_trait_for_its_own_tier():
    settled = as_whole_table(TRUTH, group="school/class")
    hidden = pd.DataFrame(cells_to_hide(settled, 0.3, 0), columns=settled.table.names)
    assert set(hidden["wealth"].groupby(TRUTH["school"]).mean()) == {0, 1}
    assert set(hidden["years"].groupby(ROOMS).mean()) == {0, 1}
