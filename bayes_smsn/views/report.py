"""The report, and a fit's display in a notebook."""

import os
from typing import Any

from bayes_smsn.clustering import comparison
from bayes_smsn.clustering.counts import HALF_BIC
from bayes_smsn.clustering.fitted import FittedModel
from bayes_smsn.sampling.draws import STOPPED_EARLY
from bayes_smsn.views import counts, rivals, verdict
from bayes_smsn.views.pages import render, write_page

_P_VALUE_LIMIT = 0.01


def _shared(fitted: FittedModel) -> dict[str, Any]:
    return {
        "converged": not fitted.sample.diagnostics.problems,
        "sentences": verdict.sentences(fitted),
        "table": verdict.cluster_table(fitted.own),
    }


def notebook_card(fitted: FittedModel) -> str:
    caption = "Weights, and the medians of each cluster's rows:"
    return render("card.html", caption=caption, **_shared(fitted))


def write_report(fitted: FittedModel, path: str | os.PathLike[str]) -> None:
    from bayes_smsn.clustering.checks import predictive_check
    from bayes_smsn.views.plots import MOST_PAIRED, Plots, offscreen

    spec = fitted.spec
    sample = fitted.likeliest.sample
    evidence = fitted.cluster_evidence
    check = predictive_check(fitted.own, 200)
    summary = comparison.summary(spec, sample, 0.9)
    write_page(
        path,
        "report.html",
        plots=Plots(fitted, offscreen),
        structure=spec.structure,
        n_modelled=len(spec.data.table.columns),
        most_paired=MOST_PAIRED,
        gaps=verdict.gap_table(fitted.own),
        misfits=check[(check["p_value"] - 0.5).abs() > 0.5 - _P_VALUE_LIMIT],
        n_checks=len(check),
        summary=summary,
        caveat=STOPPED_EARLY * sample.diagnostics.stopped_early,
        coefficients=summary[summary.index.str.startswith("coefficients")],
        evidence=None if evidence is None else counts.shown_table(evidence),
        is_latent_classes=evidence is not None and evidence["method"].iloc[0] == HALF_BIC,
        solutions=rivals.table(fitted),
        levels=verdict.level_table(fitted.own),
        notes=[*spec.data.table.describe(), *fitted.sample.diagnostics.notes],
        ecm=fitted.ecm,
        seed=fitted.seed,
        **_shared(fitted),
    )
