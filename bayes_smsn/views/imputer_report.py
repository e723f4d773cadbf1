"""An imputer's report, and its display in a notebook."""

import os
from typing import Any

from bayes_smsn.results.fitted_imputer import FittedImputer
from bayes_smsn.views import imputer_verdict
from bayes_smsn.views.pages import render, write_page


def _shared(fitted: FittedImputer) -> dict[str, Any]:
    return {
        "converged": not fitted.sample.diagnostics.problems,
        "sentences": imputer_verdict.sentences(fitted),
        "table": imputer_verdict.column_table(fitted.own),
    }


def notebook_card(fitted: FittedImputer) -> str:
    caption = "Each column's median and range, or its commonest levels:"
    return render("card.html", caption=caption, **_shared(fitted))


def write_report(fitted: FittedImputer, path: str | os.PathLike[str]) -> None:
    from bayes_smsn.views.imputer_plots import ImputerPlots
    from bayes_smsn.views.plots import offscreen

    write_page(
        path,
        "imputer.html",
        plots=ImputerPlots(fitted.own, offscreen),
        has_gaps=fitted.table.is_gap.any(),
        notes=[*imputer_verdict.notes(fitted), *fitted.table.describe()],
        seed=fitted.seed,
        **_shared(fitted),
    )
