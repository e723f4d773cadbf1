"""The clusters' profiles in sentences, and as a paper's table."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_smsn.clustering.profiles import SHARES, Profile
from bayes_smsn.table.cluster_names import title_of
from bayes_smsn.views.text import joined

_MOST_NAMED = 3  # in one sentence
_NOTABLE = 0.3  # standard deviations from the other clusters: between Cohen's small and medium
_SURE = 0.975  # of the direction


def figure_of(value: float, profile: Profile) -> str:
    """To three digits, but to between a tenth and a thousandth of the column's spread."""
    if profile.statistic == SHARES:
        return f"{value:.0%}"
    decimals = 2 - math.floor(math.log10(abs(value) or 1))
    if not profile.column.is_logged:
        coarsest = 1 - math.floor(math.log10(profile.spread))
        decimals = min(max(decimals, coarsest), coarsest + 1)
    return f"{round(value, decimals) + 0.0:,.15g}"


class _Mark(NamedTuple):
    """How a cluster differs from the others in one column."""

    size: float
    kind: str
    words: str


def _mark(profile: Profile, g: int) -> _Mark | None:
    # A cluster's distance from the whole table's figure is 1 - share of that from the others'.
    contrasts = profile.deviations[:, g] / max(1 - profile.weights[g], 1e-9)
    k = int(contrasts.mean(axis=0).argmax())
    size = float(contrasts[:, k].mean())
    if abs(size) < _NOTABLE or (contrasts[:, k] * size > 0).mean() < _SURE:
        return None
    estimates = profile.estimates[:, k]
    is_between = estimates.min() < estimates[g] < estimates.max()
    if is_between and abs(profile.deviations[:, g, k].mean()) < _NOTABLE:
        return None
    name = profile.column.name
    name = name if isinstance(name, str) else f"column {name}"
    figure = figure_of(profile.estimates[g, k], profile)
    if profile.statistic == SHARES:
        return _Mark(size, "more often has", f"{name} = {profile.levels[k]} ({figure})")
    kind = "is high in" if size > 0 else "is low in"
    return _Mark(abs(size), kind, f"{name} ({profile.statistic} {figure})")


def sentences(profiles: list[Profile], names: tuple[Any, ...]) -> list[str]:
    """One for each cluster, on what sets it apart."""
    if len(names) == 1:
        return []
    found = []
    for g, name in enumerate(names):
        marks = [mark for profile in profiles if (mark := _mark(profile, g))]
        by_kind: dict[str, list[str]] = {}
        for mark in sorted(marks, reverse=True)[:_MOST_NAMED]:
            by_kind.setdefault(mark.kind, []).append(mark.words)
        parts = [f"{kind} {joined(words)}" for kind, words in by_kind.items()]
        plain = "is near the average in every column"
        found.append(f"Cluster {name!r} {', and '.join(parts) or plain}.")
    return found


def wide_table(profiles: list[Profile], names: tuple[Any, ...], prob: float) -> pd.DataFrame:
    """A line for each column or level, and each cluster's estimate with its interval."""
    lines = {}
    for profile in profiles:
        figures = np.stack([profile.estimates, *profile.interval(prob)], axis=-1)
        for k, level in enumerate(profile.levels):
            what = f" = {level}" if profile.statistic == SHARES else f", {profile.statistic}"
            lines[f"{profile.column.name}{what}"] = [
                "{} ({} to {})".format(*(figure_of(value, profile) for value in own))
                for own in figures[:, k]
            ]
    return pd.DataFrame(lines, list(map(title_of, names))).T
