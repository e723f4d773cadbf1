"""A column that one wave, or one end of the ages, never measured."""

import numpy as np
import pandas as pd
import pytest

import bayes_smsn as bs
from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.encoding.link_choice import first_encoding
from bayes_smsn.encoding.sites import find_sites
from tests.support import may_not_converge

pytestmark = may_not_converge
OPTIONS = {"seed": 0, "progress": False, "chains": 4, "max_sweeps": 250}


def survey(n=400):
    """A hormone differs by sex, and the wave 2009 lacks it."""
    rng = np.random.default_rng(0)
    is_male, age, noise = rng.random(n) < 0.5, *rng.normal(size=(2, n))
    truth = pd.DataFrame({"cycle": rng.choice([2009, 2011], n), "sex": np.where(is_male, "M", "F")})
    truth["age"], truth["hormone"] = age.round(2), (5 * is_male - age / 2 + noise).round(2)
    return truth, truth.assign(hormone=truth["hormone"].mask(truth["cycle"] == 2009))


TRUTH, GIVEN = survey()


@pytest.fixture(scope="module")
def imputer():
    return bs.fit_imputer(GIVEN, **OPTIONS)


def sites(frame, **options):
    settled = as_whole_table(frame, **options)
    found = find_sites(settled, first_encoding(settled.values, settled.roles))
    return [one.column.name for one in found]


def test_only_a_label_that_accounts_for_the_gaps_is_a_site():
    assert sites(GIVEN) == ["cycle"]
    assert sites(TRUTH.assign(hormone=TRUTH["hormone"].mask(TRUTH.index % 2 == 0))) == []
    assert sites(GIVEN, asked_if={"hormone": {"cycle": [2011]}}) == []
    assert sites(GIVEN, analysis="age ~ cycle + sex") == []
    assert sites(GIVEN, analysis="age ~ cycle + hormone") == ["cycle"]


def test_the_measured_waves_ties_carry_over_and_the_verdict_says_so(imputer):
    tables = pd.concat(imputer.imputations(40))
    means = tables.groupby(["cycle", "sex"])["hormone"].mean().unstack()
    differences = means["M"] - means["F"]
    error = np.sqrt(1.25 * 2 / 100)  # of either wave's difference, with 100 rows of each sex
    assert abs(differences[2009] - differences[2011]) < 3 * error
    assert abs(means.diff().iloc[1]).max() < 3 * error
    assert f"hormone ({GIVEN['hormone'].isna().sum()} gaps) where cycle is" in imputer.verdict()


def test_a_new_rows_site_is_drawn_and_the_imputer_is_saved(imputer, tmp_path):
    imputer.save(tmp_path / "imputer.nc")
    new = TRUTH.iloc[:30].assign(cycle=np.nan)
    shares = bs.load(tmp_path / "imputer.nc").probabilities("cycle", new)
    assert list(shares.columns) == [2009, 2011]
    assert shares.mean().between(0.3, 0.7).all()


def test_growth_that_was_seen_in_the_old_is_carried_to_the_young():
    rng = np.random.default_rng(0)
    age = np.r_[rng.exponential(1.5, 250), rng.uniform(8, 20, 250)].round(2)
    frame = pd.DataFrame({"age": age, "height": 50 + 30 * age**0.5 + rng.normal(0, 4, 500)})
    growth = np.exp((age - 8) / 4 + rng.normal(0, 0.3, (2, 500)))
    frame["volume"], frame["width"] = np.where(age < 8, np.nan, growth.round(2))
    tables = pd.concat(bs.fit_imputer(frame, **OPTIONS).imputations(20))
    at_ten = frame["volume"][frame["age"].between(9, 11)].median()
    assert (tables["volume"][tables["age"] < 5] < at_ten).mean() > 0.9
