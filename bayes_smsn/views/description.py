"""A paper's first table, as it is shown."""

import math
from typing import Any

import pandas as pd

from bayes_smsn.pooling.description import QUANTILES, Describer
from bayes_smsn.table.subsets import in_words


def _decimals(spread: float) -> int:
    """Enough for two or three digits of a column's standard deviation."""
    return max(1 - math.floor(math.log10(spread / 3)), 0) if spread > 0 else 1


def _cells(lines: pd.DataFrame, decimals: int) -> dict[str, str]:
    """Of one column in one group."""
    shares = lines[lines["statistic"] == "share"]
    cells = {"n": f"{lines['rows'].iloc[0]:,.0f}"}
    if "mean" in set(lines["statistic"]):
        pairs = zip(lines["statistic"], lines["estimate"], strict=True)
        shown = {name: f"{value:,.{decimals}f}" for name, value in pairs}
        median, lower, upper = (shown[name] for name in QUANTILES)
        cells["mean (SD)"] = f"{shown['mean']} ({shown['sd']})"
        cells["median (quartiles)"] = f"{median} ({lower} to {upper})"
    for level, share in zip(shares["level"], shares["estimate"], strict=True):
        cells[f"= {level}"] = f"{share:.1%}"
    return {name: "" if "nan" in text else text for name, text in cells.items()}


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Text, with a column for each group. A count is shown wherever it changes."""
    parts = {}
    last_counts = None
    for name, own in table.groupby("column", sort=False):
        spreads = own.loc[own["statistic"] == "sd", "estimate"]
        decimals = _decimals(spreads.iloc[-1]) if len(spreads) else 0
        groups = own.groupby("group", sort=False)
        part = pd.DataFrame({group: _cells(lines, decimals) for group, lines in groups})
        counts = part.loc["n"].tolist()
        part = part.drop("n") if counts == last_counts else part
        last_counts = counts
        gaps = pd.Series("", part.index, name="gaps")
        gaps[part.index.drop("n", errors="ignore")[0]] = f"{own['gaps'].iloc[-1]:,.0f}"
        parts[str(name)] = pd.concat([part, gaps], axis=1)
    return pd.concat(parts)


def sentences(describer: Describer, m: int, has_converged: bool) -> list[str]:
    by = "" if describer.by is None else f" by {describer.by}"
    rows = f", where {in_words(describer.subset)}" if describer.subset else ""
    found = [f"The columns{by}{rows}, averaged over {m} completed tables."]
    if describer.survey:
        found.append(
            f"The estimates follow the survey's {describer.survey}. Counts are unweighted."
        )
    elif describer.settled.grouping.traits:
        found.append("A column with one value for a group counts once for each group.")
    if not has_converged:
        found.append("The imputer did NOT converge, so treat this as provisional.")
    return found


def section(
    describer: Describer, table: pd.DataFrame, m: int, has_converged: bool
) -> dict[str, Any]:
    """What a card or a report shows."""
    return {
        "converged": has_converged,
        "sentences": sentences(describer, m, has_converged),
        "table": summary(table),
    }
