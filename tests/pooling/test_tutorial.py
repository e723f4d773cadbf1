"""The tutorial's code runs, and its text says what comes out."""

import re
from pathlib import Path

import pytest

from validation.monte_carlo import z_limit

TEXT = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text()


@pytest.mark.filterwarnings("error::bayes_smsn.AnalysisWarning")
@pytest.mark.slow
def test_the_tutorial_gives_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", TEXT, re.DOTALL)), names := {})
    terms, pooled, tipping = (
        ["arm[T.T]", "arm[T.T]:center(baseline)"],
        names["pooled"],
        names["tipping"],
    )
    found = [*-pooled.table.loc[terms, "estimate"], tipping.shift]
    errors = [*pooled.mc_error[terms], tipping.mc_error]
    for text, value, error in zip(
        re.findall(r"about (\d\.\d+) mm", TEXT), found, errors, strict=True
    ):
        rounding = 0.5 * 10.0 ** -len(text.split(".")[1])
        assert abs(value - float(text)) < rounding + z_limit(3) * error
    assert "Rubin's rules" in (tmp_path / "analysis.html").read_text().replace("&#39;", "'")
