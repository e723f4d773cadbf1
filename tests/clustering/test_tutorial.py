"""The tutorial on clusters runs, and its text says what comes out."""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

from validation.monte_carlo import z_limit

TEXT = (Path(__file__).parents[2] / "docs" / "clusters-tutorial.md").read_text()


@pytest.mark.filterwarnings("error::bayes_smsn.AnalysisWarning")
@pytest.mark.slow
def test_the_tutorial_gives_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", TEXT, re.DOTALL))
    assert len([line for line in code.split("\n") if line]) < 15
    exec(code, names := {})
    pyplot.close("all")
    (entropy,) = re.findall(r"`fit.entropy` is about (\d\.\d+)", TEXT)
    assert names["fit"].entropy == pytest.approx(float(entropy), abs=0.01)
    (ratio,) = re.findall(r"about (\d+) times as high", TEXT)
    pooled = names["pooled"]
    distance = pooled.table.at["cluster[T.severe]", "estimate"] - np.log(float(ratio))
    rounding = 0.5 / float(ratio)
    assert abs(distance) < rounding + z_limit() * pooled.mc_error["cluster[T.severe]"]
    assert "Bolck, Croon and Hagenaars" in (tmp_path / "clusters.html").read_text()
