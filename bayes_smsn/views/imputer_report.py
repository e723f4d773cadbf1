"""An imputer's report, and its display in a notebook."""

import os
from typing import Any

from bayes_smsn.imputation.checks import Holdout
from bayes_smsn.imputation.row_draws import ChainPrediction
from bayes_smsn.views import imputer_verdict
from bayes_smsn.views.pages import render, write_page
from bayes_smsn.views.table_text import describe_table


def _shared(own: ChainPrediction) -> dict[str, Any]:
    return {
        "converged": not own.source.fitted.diagnostics.problems,
        "sentences": imputer_verdict.sentences(own.source.fitted),
        "table": imputer_verdict.column_table(own),
    }


def notebook_card(own: ChainPrediction) -> str:
    caption = "Each column's median and range, or its commonest levels:"
    return render("card.html", caption=caption, **_shared(own))


def write_report(
    own: ChainPrediction,
    holdout: Holdout | None,
    path: str | os.PathLike[str],
    analysis: dict[str, Any] | None,
) -> None:
    from bayes_smsn.views.canvas import offscreen
    from bayes_smsn.views.imputer_plots import ImputerPlots
    from bayes_smsn.views.trajectories import usual_columns

    settled = own.source.settled
    write_page(
        path,
        "imputer.html",
        plots=ImputerPlots(own, offscreen),
        has_gaps=own.table.is_gap.any(),
        has_paths=bool(settled.grouping.time is not None and usual_columns(settled)),
        holdout=holdout,
        analysis=analysis,
        notes=describe_table(own.table, settled.grouping.time),
        seed=own.source.fitted.seed,
        **_shared(own),
    )
