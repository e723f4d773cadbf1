"""The report, and a fit's display in a notebook."""

import os
import warnings
from typing import Any

from bayes_smsn.clustering import comparison
from bayes_smsn.clustering.classification import classification, entropy
from bayes_smsn.clustering.counts import HALF_BIC
from bayes_smsn.clustering.fitted import FittedModel
from bayes_smsn.clustering.profiles import by_separation
from bayes_smsn.sampling.draws import STOPPED_EARLY
from bayes_smsn.views import counts, profile_text, rivals, verdict
from bayes_smsn.views.pages import render, write_page
from bayes_smsn.views.table_text import describe_table
from em_reference.errors import ConvergenceWarning

_P_VALUE_LIMIT = 0.01  # strict, since there are six checks of each column


def _shared(fitted: FittedModel) -> dict[str, Any]:
    return {
        "converged": not fitted.sample.diagnostics.problems,
        "sentences": verdict.sentences(fitted),
        "table": verdict.cluster_table(fitted.prediction),
    }


def notebook_card(fitted: FittedModel) -> str:
    caption = "Weights, and the medians of each cluster's rows:"
    return render("card.html", caption=caption, **_shared(fitted))


def write_report(
    fitted: FittedModel, path: str | os.PathLike[str], analysis: dict[str, Any] | None = None
) -> None:
    from bayes_smsn.clustering.checks import predictive_check
    from bayes_smsn.views.canvas import offscreen
    from bayes_smsn.views.fit_text import methods
    from bayes_smsn.views.plots import MOST_PAIRED, MOST_PROFILED, Plots

    spec = fitted.spec
    sample = fitted.likeliest.sample
    evidence = fitted.cluster_evidence
    check = predictive_check(fitted.own, 200)
    summary = comparison.summary(spec, sample, 0.9)
    names = spec.structure.names
    own = fitted.own
    plots = Plots(fitted, offscreen)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the page says so
        profile_plot = plots.profiles()
    write_page(
        path,
        "report.html",
        plots=plots,
        profile_plot=profile_plot,
        profiles=profile_text.wide_table(by_separation(fitted.profiles), names, 0.9),
        most_profiled=MOST_PROFILED,
        classification=classification(
            own.membership, own.likeliest.draws.weights, names, 0.9
        ).round(3),
        entropy=entropy(own.membership),
        methods=methods(fitted),
        analysis=analysis,
        structure=spec.structure,
        n_modelled=len(spec.data.table.columns),
        most_paired=MOST_PAIRED,
        gaps=verdict.gap_table(fitted.prediction),
        misfits=check[(check["p_value"] - 0.5).abs() > 0.5 - _P_VALUE_LIMIT],
        n_checks=len(check),
        summary=summary,
        caveat=STOPPED_EARLY if sample.diagnostics.stopped_early else "",
        coefficients=summary[summary.index.str.startswith("coefficients")],
        evidence=None if evidence is None else counts.shown_table(evidence),
        is_latent_classes=evidence is not None and evidence["method"].iloc[0] == HALF_BIC,
        solutions=rivals.table(fitted),
        notes=[*describe_table(spec.data.table), *fitted.sample.diagnostics.notes],
        ecm=fitted.ecm,
        ecm_problems=fitted.in_own_names(fitted.ecm.problems),
        seed=fitted.seed,
        **_shared(fitted),
    )
