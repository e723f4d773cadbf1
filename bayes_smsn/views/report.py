"""The report, and a fit's display in a notebook."""

import base64
import io
import os
import warnings
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from bayes_smsn import __version__
from bayes_smsn.results import comparison
from bayes_smsn.results.fitted_model import FittedModel
from bayes_smsn.tables.writing import staged_file
from bayes_smsn.views import verdict

_MOST_LINES = 300
_P_VALUE_LIMIT = 0.01


def _table(frame: pd.DataFrame) -> Markup:
    shown = frame.to_html(
        escape=True, border=0, float_format="{:,.5g}".format, na_rep="", max_rows=_MOST_LINES
    )
    return Markup(shown)


def _picture(figure: Any) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():  # the tables still show a name that the font cannot
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _render(template: str, fitted: FittedModel, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(table=_table, picture=_picture)
    return environment.get_template(template).render(
        converged=not fitted.sample.diagnostics.problems,
        sentences=verdict.sentences(fitted),
        assumption=verdict.ASSUMPTION,
        clusters=verdict.cluster_table(fitted.own),
        **values,
    )


def notebook_card(fitted: FittedModel) -> str:
    return _render("card.html", fitted)


def write_report(fitted: FittedModel, path: str | os.PathLike[str]) -> None:
    from bayes_smsn.results.checks import predictive_check
    from bayes_smsn.views.plots import MOST_PAIRED, Plots, offscreen

    spec, sample = fitted.spec, fitted.sample
    check = predictive_check(fitted.own, 200)
    page = _render(
        "report.html",
        fitted,
        plots=Plots(fitted, offscreen),
        structure=spec.structure,
        most_paired=MOST_PAIRED,
        gaps=verdict.gap_table(fitted.own),
        misfits=check[(check["p_value"] - 0.5).abs() > 0.5 - _P_VALUE_LIMIT],
        n_checks=len(check),
        summary=comparison.summary(spec, sample, 0.9),
        notes=[*spec.data.table.describe(), *sample.diagnostics.notes],
        ecm=fitted.ecm,
        seed=fitted.seed,
        version=__version__,
    )
    with staged_file(path) as partial:
        partial.write_text(page, encoding="utf-8")
