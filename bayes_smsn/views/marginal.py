"""Marginal means and adjusted survival curves, with a note on how they were found."""

from typing import Any

import pandas as pd

from bayes_smsn.pooling.means import EQUAL, Margins
from bayes_smsn.pooling.study import Study
from bayes_smsn.pooling.survival import Curves
from bayes_smsn.views.pooled_text import shift_sentences
from bayes_smsn.views.text import NotedFrame, joined, with_note


def _weighted(study: Study) -> str:
    model = study.plan.model
    return ", with the survey's weights" if model and model.survey_design else ""


def _closing(study: Study) -> list[str]:
    level = f"{100 * study.run.prob:g}%"
    found = [
        f"They were pooled over {len(study.run.results)} tables by Rubin's rules. Their {level} "
        "intervals come from the delta method, and take the covariates as given.",
        *shift_sentences(study),
    ]
    if study.plan.prediction.source.fitted.diagnostics.problems:
        found.append("The imputer did NOT converge, so treat this as provisional.")
    return found


def means_sentences(margins: Margins, study: Study) -> list[str]:
    model = margins.model
    what = f"means of {model.formula.outcome}"
    if model.family.has_event:
        what = f"risks of {model.formula.outcome} = {model.event}"
    elif model.family.has_levels:
        what = f"chances of each level of {model.formula.outcome}"
    elif model.family.call:
        what = "shares of successes"
    name = margins.compared.name
    by = joined(one.name for one in margins.by)
    if margins.weights == EQUAL:
        within = f" at each {by}" if by else ""
        how = "giving the levels of other labels equal weight, and holding numbers at their means"
        found = [f"Marginal {what} were estimated by {name}{within}, {how}."]
    else:
        rows = f"the rows of each {by}" if by else "all the rows"
        found = [
            f"Standardised {what} were averaged over {rows}{_weighted(study)}, as if they had each "
            f"level of {name} in turn."
        ]
    if model.formula.bars and model.family.has_own_law:
        found.append("They are those of a group whose random effects are zero.")
    return found


def curves_sentences(curves: Curves, study: Study) -> list[str]:
    levels = (
        f", as if they had each level of {curves.compared.name} in turn" if curves.compared else ""
    )
    return [f"Adjusted survival curves were averaged over all the rows{_weighted(study)}{levels}."]


def noted_means(margins: Margins, study: Study) -> pd.DataFrame:
    note = " ".join(means_sentences(margins, study) + _closing(study))
    return with_note(margins.pooled(study), note)


class SurvivalCurves(NotedFrame):
    """A frame whose `plot` draws steps with bands."""

    def plot(self, *, ax: Any = None) -> Any:  # type: ignore[override]
        from bayes_smsn.views.canvas import shown
        from bayes_smsn.views.curve_plot import draw_curves

        return shown(draw_curves, self, ax=ax)


def noted_curves(curves: Curves, study: Study) -> pd.DataFrame:
    frame = SurvivalCurves(curves.pooled(study))
    time = curves.model.formula.outcome_node.arguments[0].bare
    frame.attrs["note"] = " ".join(curves_sentences(curves, study) + _closing(study))
    frame.attrs["time"] = time.value if time.operation == "column" else "time"
    frame.attrs["prob"] = study.run.prob
    return frame


def copied(frame: pd.DataFrame) -> pd.DataFrame:
    """Of the same class and with its note, which pandas's own copy would drop."""
    copy = type(frame)(frame.copy())
    copy.attrs = dict(frame.attrs)
    return copy
