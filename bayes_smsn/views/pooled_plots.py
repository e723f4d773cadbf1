"""The figures of a pooled analysis."""

import numpy as np

from bayes_smsn.imputation.shifts import unit_of
from bayes_smsn.pooling.tipping import Tipping
from bayes_smsn.table.subsets import in_words
from bayes_smsn.views.accounts import Account
from bayes_smsn.views.canvas import Canvas
from bayes_smsn.views.style import colour, short

_MOST_TERMS = 30  # each has a panel of its own


def draw_estimates(figure: Canvas, account: Account) -> None:
    """Each term has its own axis, since each has its own units."""
    without_thresholds = account.model.n_ratios if account.model else 0
    pooled = account.run.table.iloc[: without_thresholds or account.run.n_fixed]
    simpler = account.simpler()
    terms = [term for term in pooled.index if str(term).split(":")[-1] != "Intercept"] or list(
        pooled.index
    )
    figure.set_size_inches(6.5, 0.8 + 0.62 * len(terms := terms[:_MOST_TERMS]))
    kinds = [
        (simpler.pooled_label, pooled, 0.2, colour(0), "o"),
        (simpler.label, simpler.lines, -0.2, colour(4), "s"),
    ]
    for axes, term in zip(figure.subplots(len(terms), squeeze=False)[:, 0], terms, strict=True):
        axes.axvline(0, color="0.6", lw=0.8)
        for label, lines, height, tint, marker in kinds:
            if lines is not None and term in lines.index:
                estimate, lower, upper = lines.loc[term, ["estimate", "lower", "upper"]]
                spread = [[estimate - lower], [upper - estimate]]
                axes.errorbar(
                    estimate, height, xerr=spread, fmt=marker, color=tint, ms=4, label=label
                )
        axes.set(ylim=(-0.55, 0.55), yticks=[0], yticklabels=[short(str(term), 36)])
        axes.tick_params(left=False)
        axes.spines["left"].set_visible(False)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    lacking = f"; no estimate could be had for {simpler.label}" if simpler.lines is None else ""
    ratio = account.model.ratio if account.model else None
    what = f"log {ratio}" if ratio else "estimate"
    figure.axes[-1].set_xlabel(f"{what} and {100 * account.run.prob:g}% interval{lacking}")


def draw_tipping(figure: Canvas, found: Tipping) -> None:
    figure.set_size_inches(6.5, 3.6)
    axes = figure.subplots()
    path = found.path
    shift = found.shift
    table = found.study.plan.prediction.table
    label = f"{100 * found.study.run.prob:g}% interval"
    axes.fill_between(
        path.index, path["lower"], path["upper"], color=colour(0), alpha=0.2, label=label
    )
    axes.plot(path.index, path["estimate"], color=colour(0), label="estimate")
    start = "no further shift" if found.study.plan.shifts else "missing at random"
    axes.plot(0, path.loc[0.0, "estimate"], "o", color=colour(0), label=start)
    axes.axhline(0, color="0.3", lw=0.8)
    if found.is_found and np.isfinite(shift.by):
        axes.axvline(shift.by, color=colour(4), ls="--", label=f"tipping point, {shift.by:.3g}")
    rows = f" where {in_words(shift.where)}" if shift.where else ""
    unit = unit_of(table.columns[table.names.index(shift.column)])
    axes.set(xlabel=f"shift of imputed {short(str(shift.column))}{short(rows, 50)}, in {unit}")
    axes.set_ylabel(short(found.term, 40))
    figure.legend(loc="outside upper center", ncols=4)
