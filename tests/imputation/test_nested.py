"""Pupils in classes in schools, from the table to the pooled result."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import bayes_smsn as bs
from bayes_smsn.cli.main import main
from tests.schools import FORMULA, TRAITS, schools
from tests.support import may_not_converge

pytestmark = may_not_converge
TRUTH, GIVEN = schools(24)
GIVEN.loc[(GIVEN["school"] == "S05") & (GIVEN["class"] == 1), "score"] = np.nan
KEYS = {"wealth": ["school"], "years": ["school", "class"]}
BRIEF = {"seed": 0, "progress": False, "chains": 2, "max_sweeps": 25}


@pytest.fixture(scope="module")
def imputer():
    return bs.fit_imputer(GIVEN, group=["school", "class"], seed=0, progress=False, chains=4)


def assert_whole(table, keys=KEYS):
    assert table.notna().all(axis=None)
    for trait, names in keys.items():
        assert table.groupby(names)[trait].nunique().max() == 1


def test_it_says_what_it_took_and_splits_no_trait(imputer):
    assert (imputer.group, imputer.traits) == (["school", "class"], TRAITS)
    assert "72 groups by 'class', within 24 groups by 'school'" in imputer.verdict()
    shift = bs.Shift("wealth", 1.0, where={"class": 1})
    for table in (imputer.impute(), *imputer.imputations(3), *imputer.imputations(1, shift=shift)):
        assert_whole(table)


def test_the_pooled_fit_is_near_the_whole_tables(imputer):
    """The two differ by what the gaps hide, whose variance is the one between the tables."""
    pooled = imputer.analyse(FORMULA, m=20, seed=0, progress=False)
    whole = bs.fit_imputer(TRUTH, group="school/class", **BRIEF).analyse(FORMULA, progress=False)
    lines = pooled.table.dropna(subset="std_error")
    distances = (lines["estimate"] - whole.table["estimate"]).dropna()
    assert len(distances) == 6
    assert (distances.abs() < 3.2 * lines["std_error"] * np.sqrt(lines["fmi"])).all()
    assert "school:class Var" in lines.index


def test_a_new_class_takes_its_schools_trait_and_level(imputer):
    by_school = TRUTH["score"].groupby(TRUTH["school"]).mean()
    known = by_school[GIVEN.dropna(subset="wealth")["school"].unique()]
    new = pd.DataFrame(
        {"school": [known.idxmin(), known.idxmax(), "far", "far"], "class": [9, 9, 1, 2]}
    )
    new = new.reindex(columns=GIVEN.columns)
    filled = imputer.impute(new)
    wealth = TRUTH.groupby("school")["wealth"].first()
    assert filled["wealth"].tolist()[:2] == wealth[new["school"][:2]].tolist()
    assert filled["score"][1] - filled["score"][0] > (known.max() - known.min()) / 2
    assert_whole(imputer.imputations(1, new)[0])


def test_partitions_may_cut_through_a_school(imputer):
    new = GIVEN.iloc[:36].assign(school=lambda table: "new " + table["school"])
    assert_whole(imputer.imputations(1, dd.from_pandas(new, npartitions=3))[0].compute())


def test_it_is_saved_whole(imputer, tmp_path):
    imputer.save(tmp_path / "imputer.nc")
    again = bs.load(tmp_path / "imputer.nc")
    assert (again.group, again.traits, again.verdict()) == (
        imputer.group,
        TRAITS,
        imputer.verdict(),
    )
    new = GIVEN.iloc[:8].assign(score=np.nan)
    pd.testing.assert_frame_equal(*(one.imputations(1, new, seed=0)[0] for one in (again, imputer)))
    assert "outer_1_group_covariance" in again.idata.posterior


def test_an_analysis_and_rules_work_beside_it():
    given = GIVEN.assign(passed=(GIVEN["score"] > 1).where(GIVEN["score"].notna()) * 1.0)
    given = given.drop(columns="score").astype({"passed": float})
    funds = (TRUTH["wealth"] ** 2).round(3)
    given["funds"], given["total"] = (
        funds.mask(given["wealth"].isna()),
        (funds + TRUTH["wealth"]).round(3),
    )
    formula = "passed ~ hours * wealth + years + (1 | school/class)"
    imputer = bs.fit_imputer(given, analysis=formula, **BRIEF)
    (table,) = imputer.imputations(1)
    assert_whole(table, KEYS | {"funds": ["school"]})
    assert np.allclose(table["total"], table["funds"] + table["wealth"])


@pytest.mark.slow
def test_the_command_takes_tiers_and_traits(tmp_path, capsys):
    GIVEN.iloc[:108].to_csv(tmp_path / "pupils.csv", index=False)
    options = ["--group", "school/class", "--traits", "wealth", "--seed", "0"]
    main(["impute", str(tmp_path / "pupils.csv"), "--out", str(tmp_path / "out"), *options])
    assert "filled once for each 'school': wealth" in capsys.readouterr().out
    assert_whole(pd.read_csv(tmp_path / "out" / "imputed.csv"), {"wealth": ["school"]})
