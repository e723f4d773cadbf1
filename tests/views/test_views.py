import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import bayes_smsn as bs
from tests.support import may_not_converge, mixed_frame
from validation.simulated import simulated


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_the_pair_plot_marks_what_was_imputed(frame_fit):
    panel = frame_fit.plot.pairs(["length", "depth"]).axes[1]
    gaps = mixed_frame()[["length", "depth"]].isna().sum(axis=1)
    for count, corners in enumerate((26, 4, 5)):  # the paths of a circle, a triangle and a square
        marks = [c for c in panel.collections if len(c.get_paths()[0].vertices) == corners]
        assert sum(len(c.get_offsets()) for c in marks) == (gaps == count).sum()
        assert all((c.get_linewidths()[0] > 0) == (count > 0) for c in marks)


@pytest.mark.parametrize(
    "name", ["contours", "intervals", "missingness", "membership", "comparison"]
)
def test_each_plot_draws_data(frame_fit, name):
    figure = getattr(frame_fit.plot, name)()
    figure.canvas.draw()
    assert all(axes.has_data() for axes in figure.axes)


@may_not_converge
def test_the_report_is_offline_plain_about_failure_and_keeps_text_as_text(tmp_path):
    frame = pd.DataFrame(
        simulated("skew-t", 2, 60)[0], columns=["<script>alert(1)</script>", r"$\bad{$ 重"]
    )
    fit = bs.fit(frame, 2, seed=0, progress=False, max_sweeps=40)
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for html in (page, fit._repr_html_()):
        assert "<script" not in html
        assert "&lt;script&gt;" in html
        assert html.index("did NOT converge") < html.index("missing at random")
    assert {source[:5] for source in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:"}


@may_not_converge
def test_one_column_with_no_gaps_has_a_report(tmp_path):
    fit = bs.fit(np.random.default_rng(0).normal(size=30), 1, progress=False, max_sweeps=40)
    fit.report(tmp_path / "report.html")
    assert "have no gaps" in (tmp_path / "report.html").read_text(encoding="utf-8")
