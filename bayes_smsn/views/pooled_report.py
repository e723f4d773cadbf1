"""A pooled analysis as a page of its own, as a part of another, and in a notebook."""

import os
from typing import Any

from bayes_smsn.views.accounts import Account
from bayes_smsn.views.marginal import SurvivalCurves
from bayes_smsn.views.pages import render, write_page


def _verdict(account: Account) -> dict[str, Any]:
    return {
        "converged": account.is_sound,
        "sentences": account.sentences(),
        "table": account.table(),
    }


def section(account: Account) -> dict[str, Any]:
    """What analysis.html shows."""
    from bayes_smsn.views.canvas import offscreen
    from bayes_smsn.views.curve_plot import draw_curves
    from bayes_smsn.views.pooled_plots import draw_estimates

    computed = [
        (
            sentence,
            lines,
            offscreen(draw_curves, lines) if isinstance(lines, SurvivalCurves) else None,
        )
        for sentence, lines in account.computed().items()
    ]
    return _verdict(account) | {
        "figure": offscreen(draw_estimates, account),
        "caption": account.simpler().caption,
        "computed": computed,
        "methods": account.methods(),
        "level": f"{100 * account.run.prob:g}%",
    }


def notebook_card(account: Account) -> str:
    return render("card.html", caption="", **_verdict(account))


def write_report(account: Account, path: str | os.PathLike[str]) -> None:
    shown = section(account)
    write_page(path, "pooled.html", analysis=shown, seed=account.seed, **shown)
