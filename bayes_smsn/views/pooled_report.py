"""A pooled analysis as a page of its own, as a part of the imputer's, and in a notebook."""

import os
from typing import Any

from bayes_smsn.analysis.study import Study
from bayes_smsn.views import pooled_text
from bayes_smsn.views.pages import render, write_page


def _verdict(study: Study) -> dict[str, Any]:
    is_sound = not (study.doubts or study.plan.prediction.fitted.diagnostics.problems)
    table, sentences = pooled_text.brief_table(study), pooled_text.sentences(study)
    return {"converged": is_sound, "sentences": sentences, "table": table}


def section(study: Study) -> dict[str, Any]:
    """What analysis.html shows."""
    from bayes_smsn.views.plots import offscreen
    from bayes_smsn.views.pooled_plots import draw_estimates

    figure, level = offscreen(draw_estimates, study), f"{100 * study.run.prob:g}%"
    return _verdict(study) | {
        "figure": figure,
        "methods": pooled_text.methods(study),
        "level": level,
    }


def notebook_card(study: Study) -> str:
    return render("card.html", caption="", **_verdict(study))


def write_report(study: Study, path: str | os.PathLike[str]) -> None:
    shown = section(study)
    write_page(path, "pooled.html", analysis=shown, seed=study.plan.seed, **shown)
