"""An imputer's report, and its display in a notebook."""

import os
from typing import Any

from bayes_smsn.imputation.checks import Holdout
from bayes_smsn.imputation.row_draws import ChainPrediction
from bayes_smsn.pooling.description import Describer
from bayes_smsn.views import description, imputer_verdict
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


def first_table(own: ChainPrediction, by: Any) -> dict[str, Any] | None:
    """From the few tables that the figures use. None if no column can be described."""
    source = own.source
    describer = Describer(source.settled, by, survey=source.settled.roles.survey)
    if not describer.places:
        return None
    table = describer.pooled(map(own.filled, source.some_draws), 0.95)
    has_converged = not source.fitted.diagnostics.problems
    return description.section(describer, table, len(source.some_draws), has_converged)


def write_report(
    own: ChainPrediction,
    holdout: Holdout | None,
    path: str | os.PathLike[str],
    analysis: dict[str, Any] | None,
    described: dict[str, Any] | None,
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
        described=described,
        notes=describe_table(own.table, settled.grouping.time),
        seed=own.source.fitted.seed,
        **_shared(own),
    )
