"""A survey's design in the imputer."""

import numpy as np
import pandas as pd
import pytest

import bayes_smsn as bs
from bayes_smsn.api.table_to_impute import as_whole_table
from tests.support import may_not_converge
from validation.monte_carlo import z_limit
from validation.survey_studies import survey

pytestmark = may_not_converge
WHOLE, GIVEN = survey("one slope", 0)
DESIGN = bs.Survey("weight", "stratum", "psu")
BRIEF = {"seed": 0, "progress": False, "chains": 4, "max_sweeps": 100}
QUIET = {"m": 20, "seed": 0, "progress": False}


def distance(pooled):
    """From the whole sample's mean, in standard deviations of what the gaps add."""
    line = pooled.table.iloc[0]
    known = np.average(WHOLE["y"], weights=WHOLE["weight"])
    return abs(line["estimate"] - known) / np.sqrt(line["between"] * (1 + 1 / pooled.m))


@pytest.mark.filterwarnings("error::bayes_smsn.AnalysisWarning")
def test_the_design_informs_the_gaps_even_if_its_columns_are_not_asked_for(tmp_path):
    bs.fit_imputer(GIVEN, columns=["x", "y"], survey=DESIGN, **BRIEF).save(tmp_path / "saved.nc")
    imputer = bs.load(tmp_path / "saved.nc")
    assert imputer.survey == DESIGN
    assert imputer.group == ["stratum", "psu"]
    pooled = imputer.analyse("y ~ 1", **QUIET)
    assert distance(pooled) < z_limit()
    assert pooled.table["df"].iloc[0] < 20
    assert "through weight, stratum and psu" in pooled.methods()
    mean = imputer.describe(seed=0).table.query("column == 'y' and statistic == 'mean'")
    shown = ["estimate", "std_error", "lower"]
    assert mean[shown].to_numpy() == pytest.approx(pooled.table[shown].to_numpy())
    with pytest.raises(bs.InputError, match="survey=False"):
        imputer.analyse("y ~ x + (1 | psu)", **QUIET)
    with pytest.raises(bs.InputError, match="not for a survey"):
        imputer.analyse("y ~ x", **QUIET).test("x", "D3")

    unit = {"psu": GIVEN["psu"].iloc[0]}
    with pytest.raises(bs.InputError, match="rows of one sampling unit"):
        imputer.analyse("y ~ x", subset=unit, **QUIET)
    within = imputer.describe(subset=unit, seed=0).table
    assert within["estimate"].notna().all()
    assert within["std_error"].isna().all()


def test_an_imputer_that_lacked_the_design_is_doubted_and_rightly():
    imputer = bs.fit_imputer(GIVEN, columns=["x", "y"], group=False, **BRIEF)
    with pytest.warns(bs.AnalysisWarning, match="did not use the survey's 'weight', 'stratum'"):
        assert distance(imputer.analyse("y ~ 1", survey=DESIGN, **QUIET)) > z_limit()


def test_the_spelling_of_units_changes_no_group():
    restarting = GIVEN.assign(psu=GIVEN.groupby("stratum")["psu"].rank(method="dense"))
    named = GIVEN.assign(psu="unit " + GIVEN["psu"].astype(str))
    first, *others = (as_whole_table(one, survey=DESIGN).nest for one in (GIVEN, restarting, named))
    assert all(np.array_equal(first, one) for one in others)


def test_households_stay_groups_within_the_units():
    frame = GIVEN.assign(home=GIVEN["psu"] * 100 + GIVEN.groupby("psu").cumcount() // 3)
    settled = as_whole_table(frame, group="home", survey=DESIGN)
    assert settled.grouping.names == ("home", "psu", "stratum")


def changed(name, value):
    frame = GIVEN.astype({name: float})
    frame.loc[3, name] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "design", "reason"),
    [
        (changed("weight", 0), DESIGN, "row 3 has zero or less"),
        (changed("weight", -2), DESIGN, "zero or less"),
        (changed("weight", np.nan), DESIGN, "no number"),
        (changed("psu", np.nan), DESIGN, "a gap"),
        (changed("stratum", 77), DESIGN, "stratum 77.0 of 'stratum' has one sampling unit"),
        (GIVEN.assign(size=1.5), bs.Survey("weight", "stratum", "psu", "size"), "fewer units"),
        (GIVEN, bs.Survey(fpc="weight"), "the rest of its stratum"),
        (GIVEN, bs.Survey("weights"), "not among the columns"),
        (GIVEN, "weight", "must be a Survey"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_design_that_cannot_be_meant_is_refused(frame, design, reason):
    with pytest.raises(bs.InputError, match=reason):
        as_whole_table(frame, survey=design)


def test_the_command_checks_a_design_and_follows_it(tmp_path, capsys):
    from bayes_smsn.cli.main import main

    table = GIVEN.query("stratum < 4").assign(high=lambda own: own["weight"] > 200)
    table.to_csv(tmp_path / "survey.csv", index=False)
    flags = "--survey-weights weight --survey-strata stratum --survey-clusters psu --seed 0"
    command = ["impute", str(tmp_path / "survey.csv"), "--out", str(tmp_path / "out")]
    command += [*flags.split(), "--analysis", "y ~ x + high", "--describe-by", "high"]
    assert main([*command, "--means", "weight"]) == 1
    assert "not among the columns of the formula's terms" in capsys.readouterr().err
    assert main([*command, "--means", "high", "--shift", "y=1:high=True"]) == 0
    paragraph = (tmp_path / "out" / "methods.txt").read_text()
    assert "the design's 4 degrees of freedom" in paragraph
    assert "shifted by +1 units" in paragraph
    means = pd.read_csv(tmp_path / "out" / "means.csv")
    pooled = pd.read_csv(tmp_path / "out" / "pooled.csv").set_index("term")
    assert means["estimate"].iloc[-1] == pytest.approx(pooled.at["high[T.True]", "estimate"])
    assert "share" not in set(pd.read_csv(tmp_path / "out" / "description.csv")["statistic"])
