"""How the number of clusters was chosen, in sentences and in a figure."""

import shlex
from typing import TYPE_CHECKING

import pandas as pd

from bayes_smsn.clustering.counts import CLOSE, CURVED, HALF_BIC
from bayes_smsn.clustering.fitted import FittedModel

if TYPE_CHECKING:
    from bayes_smsn.views.canvas import Canvas

_PROFILES = "normal, "


def _measure(lines: pd.DataFrame) -> tuple[str, pd.Series]:
    """What chose the count, and its figures against the best. It is the evidence only if that
    supports the same counts as the scores do.
    """
    if lines["method"].iloc[0] == HALF_BIC:
        return "half the BIC of a latent class model", lines["score"]
    if lines["overlap"].any():  # as earlier versions saved it
        return "the evidence less a cost for overlap", lines["score"]
    evidence = lines["log_evidence"] - lines["log_evidence"].max()
    has_same_best = evidence.idxmax() == lines["score"].idxmax()
    if has_same_best and (evidence > -CLOSE).equals(lines["score"] > -CLOSE):
        return "the evidence", evidence
    return "the best of three competing models", lines["score"]


def chosen_count(evidence: pd.DataFrame) -> str:
    if len(evidence) == 1:
        return "The table has too few rows to weigh more than one cluster."
    measure, scores = _measure(evidence.set_index("n_clusters"))
    scores = scores.sort_values(ascending=False, kind="stable")
    best, *others = scores.index
    close = [str(count) for count in others if scores[count] > -CLOSE]
    sentence = f"Of 1 to {scores.index.max()} clusters, {measure} favours {best}"
    if close:
        listed = " and ".join(filter(None, [", ".join(close[:-1]), close[-1]]))
        sentence += f", but is close for {listed}: the data hardly tell these apart."
    else:
        sentence += f", by {-scores.iloc[1]:.0f} on the log scale over {others[0]}."
    if best == scores.index.max():
        sentence += " No more were weighed, and more may fit better."
    return sentence


def _of_profiles(fitted: FittedModel, line: pd.Series) -> list[str]:
    structure = fitted.spec.structure
    scale = line["model"].removeprefix(_PROFILES)
    if (structure.family.name, structure.scale) == ("normal", scale):
        return []
    count = structure.n_clusters
    return [
        f"Simpler clusters are enough: half the BIC of normal ones with independent columns is "
        f"{line['profiles'] - line['log_evidence']:.0f} above the log evidence of these. To fit "
        f"them, call fit(data, {count}, 'normal', scale={scale!r}), or give --clusters {count} "
        f"--family normal --scale {scale}."
    ]


def _of_curves(fitted: FittedModel, evidence: pd.DataFrame, line: pd.Series) -> list[str]:
    gain = line[CURVED] - line["log_evidence"]
    leader = evidence["n_clusters"].iloc[int(evidence["log_evidence"].argmax())]
    count = line["n_clusters"]
    is_cut = line["model"] == CURVED and leader > count
    if not (is_cut or fitted.to_log):
        return []
    sentence = f"A smooth curve in each column raises the log evidence by {gain:.0f}."
    if is_cut:
        whole = "one cloud" if count == 1 else f"these {count}"
        sentence += (
            f" Without the curves it favours {leader} clusters, which are pieces of {whole}."
        )
    if not fitted.to_log:
        return [f"{sentence} No curve is close to a log: look for bounds or for very light tails."]
    return [
        f"{sentence} The curves of {', '.join(map(repr, fitted.to_log))} are close to a log, so "
        f"compare a fit with --log {shlex.join(fitted.to_log)} (log=)."
    ]


def sentences(fitted: FittedModel) -> list[str]:
    evidence = fitted.cluster_evidence
    if evidence is None:
        return []
    found = [chosen_count(evidence)]
    if "model" not in evidence:  # as earlier versions saved it
        return found
    line = evidence.iloc[int(evidence["score"].argmax())]
    if line["model"].startswith(_PROFILES):
        found += _of_profiles(fitted, line)
    return found + _of_curves(fitted, evidence, line)


def shown_table(evidence: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that say nothing."""
    lines = evidence.set_index("n_clusters").dropna(axis=1, how="all").drop(columns="method")
    if not lines["overlap"].any():
        lines = lines.drop(columns="overlap")
    return lines.round(dict.fromkeys(lines.columns, 1) | {"entropy": 2, "smallest": 3})


def draw_evidence(figure: "Canvas", evidence: pd.DataFrame) -> None:
    from bayes_smsn.views.style import colour

    lines = evidence.set_index("n_clusters").dropna(axis=1, how="all")
    is_bic = lines["method"].iloc[0] == HALF_BIC
    first = "half BIC of latent classes" if is_bic else "log evidence"
    rivals = {"log_evidence": first, "profiles": "half BIC of profiles", CURVED: "with curves"}
    panels = {"bic": "BIC (larger is better)", "entropy": "entropy", "smallest": "smallest cluster"}
    panels = {name: label for name, label in panels.items() if name in lines}
    figure.set_size_inches(8, 5 if panels else 3)
    main, *others = figure.subplots(2, 2).flat if panels else [figure.subplots()]
    scores = lines[[name for name in rivals if name in lines]]
    for index, name in enumerate(scores):
        main.plot(scores[name].dropna(), "o-", color=colour(index), label=rivals[name])
    # A rival that is far behind would flatten the rest.
    low = lines["log_evidence"].min()
    high = scores.max(axis=None)
    main.set_ylim(low - 0.1 * (high - low) - 1, high + 0.1 * (high - low) + 1)
    main.set_ylabel("against one cluster")
    figure.legend(loc="outside upper center", ncols=3)
    for axes, (name, label) in zip(others, panels.items(), strict=False):
        axes.plot(lines[name], "o-", color=colour(0))
        axes.set_ylabel(label)
    for axes in (main, *others):
        axes.axvline(lines["score"].idxmax(), color="0.8", lw=6, zorder=0)
        axes.set(xticks=lines.index, xlabel="clusters")
