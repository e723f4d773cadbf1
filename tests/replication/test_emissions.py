import numpy as np
import pandas as pd
import pycountry
import pytest
from matplotlib.path import Path

import bayes_smsn as bs
from bayes_smsn.cli.main import main
from bayes_smsn.replication.emissions import analysis, published, world
from bayes_smsn.replication.emissions.edgar import SECTORS
from tests.support import may_not_converge

ROAD, LIME = SECTORS["road_transport"], SECTORS["lime"]


@pytest.fixture
def workbook(tmp_path):
    records = pd.DataFrame(
        [
            ("NAM", "Namibia", ROAD, "fossil", 1.0, 2.0),
            ("NAM", "Namibia", ROAD, "bio", 10.0, 20.0),
            ("NAM", "Namibia", LIME, "fossil", 0.5, None),
            ("NAM", "Namibia", "Civil Aviation", "fossil", 9.0, 9.0),
            ("FRA", "France", ROAD, "fossil", 3.0, 4.0),
            ("FRA", "France", LIME, "fossil", 0.0, 6.0),
            ("SEA", "Int. Shipping", ROAD, "fossil", 7.0, 7.0),
        ],
        columns=[
            "Country_code_A3",
            "Name",
            "ipcc_code_2006_for_standard_report_name",
            "fossil_bio",
            "Y_2021",
            "Y_2022",
        ],
    )
    with pd.ExcelWriter(tmp_path / "EDGAR.xlsx") as writer:
        pd.DataFrame([["Content:", "Emissions"]]).to_excel(
            writer, sheet_name="IPCC 2006", header=False, index=False
        )
        records.to_excel(writer, sheet_name="IPCC 2006", startrow=9, index=False)
        records.head(1).to_excel(writer, sheet_name="TOTALS BY COUNTRY")
    return tmp_path / "EDGAR.xlsx"


@pytest.mark.filterwarnings("ignore:No country has a value")
def test_the_workbook_becomes_the_papers_table(workbook):
    table = bs.read_edgar(workbook).fillna(-1)
    assert table.to_numpy().tolist() == [["FRA", "France", 4, 6], ["NAM", "Namibia", 2, -1]]
    with pytest.warns(bs.TableWarning, match="1 zero"):
        earlier = bs.read_edgar(workbook, 2021, "all").fillna(-1)
    assert earlier[["road_transport", "lime"]].to_numpy().tolist() == [[3, -1], [11, 0.5]]
    with pytest.raises(ValueError, match="no year 1999; it has 2021 to 2022"):
        bs.read_edgar(workbook, 1999)


def table_with_the_papers_margins():
    rng = np.random.default_rng(0)
    values = np.exp(
        rng.normal(size=(208, 7)) + rng.normal(size=(208, 1)) + 5 * (np.arange(208) % 2)[:, None]
    )
    for j, percent in enumerate(published.STATISTICS["missing_percent"]):
        values[np.arange(208) >= 208 - round(2.08 * percent), j] = np.nan
    values *= published.STATISTICS["mean"].to_numpy() / np.nanmean(values, axis=0)
    codes = [country.alpha_3 for country in pycountry.countries][:208]
    return pd.DataFrame(values, columns=list(SECTORS)).assign(iso3=codes, country=codes)


def test_only_the_papers_table_is_taken_for_it():
    values = table_with_the_papers_margins()[list(SECTORS)]
    assert published.is_papers_table(208, analysis._statistics(values))
    assert not published.is_papers_table(208, analysis._statistics(values * 1.01))


def test_the_published_bics_follow_from_their_likelihoods_with_208_rows():
    """Slip 10."""
    ranking = published.RANKING.loc[[1, 2]]
    counts = (2 * ranking["log_likelihood"] - ranking["bic"]) / np.log(208)
    assert counts.to_numpy() == pytest.approx([42, 43, 43, 43, 85, 87, 87, 87], abs=0.01)


def test_outlines_contain_their_capitals():
    rings = world.outlines()
    for code, place in {
        "FRA": (2.35, 48.86),
        "RUS": (37.6, 55.75),
        "USA": (-77.04, 38.9),
        "LSO": (28.2, -29.5),
    }.items():
        assert [name for name, ring in rings if Path(ring).contains_point(place)][-1] == code


@pytest.mark.slow
@may_not_converge
def test_the_command_prints_the_published_figures_beside_its_own(tmp_path, capsys):
    table_with_the_papers_margins().to_csv(tmp_path / "co.csv", index=False)
    out = tmp_path / "out"
    assert (
        main(
            [
                "emissions",
                str(tmp_path / "co.csv"),
                "--max-sweeps",
                "100",
                "--cores",
                "1",
                "--out",
                str(out),
            ]
        )
        == 0
    )
    printed = capsys.readouterr().out
    for expected in ("bic_published", "-4383.660", "skew_published", "no such industry"):
        assert expected in printed
    assert len(pd.read_csv(out / "ranking.csv")) == 12
    assert len(pd.read_csv(out / "membership.csv")) == 208
    assert len(pd.read_csv(out / "intervals.csv")) == 3 + 125 + 115 + 138
    assert {"map.png", "pairs.png"} < {path.name for path in out.iterdir()}
