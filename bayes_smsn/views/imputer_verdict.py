"""An imputer's result in plain sentences and small tables."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.imputation.diagnostics import LOWEST_ESS
from bayes_smsn.imputation.fitted import FittedImputer
from bayes_smsn.imputation.reach import held_at_reach
from bayes_smsn.imputation.row_draws import ChainPrediction
from bayes_smsn.rules.declared import skip_doubts
from bayes_smsn.rules.finding import describe_rules
from bayes_smsn.table.cells import as_cells
from bayes_smsn.table.column import Column
from bayes_smsn.table.overlap import unmeasured_levels, unobserved_regions
from bayes_smsn.table.table import Table
from bayes_smsn.views.table_text import design_columns, group_doubts, how_grouped, missed_visits
from bayes_smsn.views.text import joined
from em_reference.arrays import Floats

_MOSTLY_MISSING = 0.5  # of a column's cells


def _convergence(fitted: FittedImputer) -> str:
    found = fitted.diagnostics
    if found.problems:
        opening = ["The imputer did NOT converge, so treat its values as provisional."]
        return " ".join([*opening, *found.problems, *found.notes])
    opening = [
        f"The imputer converged. In every column a typical gap rests on at least "
        f"{int(found.ess):,} effective draws from {len(fitted.draws.gaps)} chains; "
        f"{LOWEST_ESS:.0f} are needed."
    ]
    return " ".join([*opening, *found.notes])


def _filled(fitted: FittedImputer) -> str:
    table = fitted.table
    kinds = ", ".join(f"{n} {kind}" for kind, n in Counter(c.kind for c in table.columns).items())
    if not (count := len(table.gaps[0])):
        return f"The {len(table.columns)} modelled columns ({kinds}) have no gaps."
    sentence = (
        f"{count:,} gaps ({table.is_gap.mean():.0%} of the cells) were filled from "
        f"{len(table.columns)} columns ({kinds})."
    )
    shares = zip(table.names, table.is_gap.mean(axis=0), strict=True)
    if sparse := [f"{name} ({share:.0%})" for name, share in shares if share > _MOSTLY_MISSING]:
        sentence += (
            f" Mostly gaps: {', '.join(sparse)}. Their imputations assume that the rows with a "
            "value are like the rest."
        )
    return sentence


def _shown(table: Table, j: int, values: Floats) -> str:
    cells = as_cells(table.columns[j], values)
    return " or ".join(f"{cell:g}" if isinstance(cell, float) else str(cell) for cell in cells)


def _unobserved(table: Table) -> Iterator[tuple[int, str, int]]:
    """For each column, where most of its gaps lie with no value among them, and how many."""
    labels = [j for j, column in enumerate(table.columns) if column.levels]
    regions = {one.column: one for one in unobserved_regions(table)}
    for j, is_gap in enumerate((table.is_gap & ~table.limits.is_censored).T):
        region = regions.get(j)
        levels = unmeasured_levels(table, j, is_gap, labels)
        if levels and not (region and region.n_gaps >= levels.n_gaps):
            shown = _shown(table, levels.label, levels.values)
            yield j, f"{table.names[levels.label]} is {shown}", levels.n_gaps
        elif region:
            side = "above" if region.is_above else "below"
            limit = _shown(table, region.predictor, np.array([region.limit]))
            yield j, f"{table.names[region.predictor]} is {side} {limit}", region.n_gaps


def _extrapolated(settled: SettledTable) -> list[str]:
    """A trait counts once for each group."""
    places: dict[str, list[str]] = {}
    heights = settled.grouping.trait_heights
    for height in sorted({-1, *heights.values()}):
        table = settled.table
        if height >= 0:
            rows = np.unique(settled.nest[:, height], return_index=True)[1]
            values = settled.values[rows, : len(table.columns)]
            reading = table.reading.take(rows)._replace(raw=values, is_empty=np.isnan(values))
            table = settled.with_reading(reading, settled.nest[rows]).table
        unit = "gaps" if height < 0 else "groups"
        for j, place, count in _unobserved(table):
            if heights.get(j, -1) == height:
                places.setdefault(place, []).append(f"{table.names[j]} ({count:,} {unit})")
    listed = "; ".join(f"{', '.join(names)} where {place}" for place, names in places.items())
    sentence = (
        f"Never observed: {listed}. These gaps are extrapolated from the column's ties to the "
        "others in the remaining rows. If the value does not apply to such rows, ignore it there."
    )
    return [sentence] if places else []


def _passed_through(table: Table) -> list[str]:
    passed = "; ".join(f"{name} ({why})" for name, why in table.left_out.items())
    return [f"Passed through: {passed}."] if passed else []


def sentences(fitted: FittedImputer) -> list[str]:
    return [
        _convergence(fitted),
        _filled(fitted),
        *_analysis(fitted.settled),
        *_survey(fitted.settled),
        *how_grouped(fitted.settled),
        *group_doubts(fitted.settled),
        *missed_visits(fitted.settled),
        *_sampled(fitted),
        *describe_rules(fitted.settled.rules),
        *skip_doubts(fitted.table, fitted.settled.grouping.time),
        *fitted.table.doubts,
        *held_at_reach(fitted.spec.data, fitted.draws.gaps),
        *_extrapolated(fitted.settled),
        *_passed_through(fitted.table),
    ]


def _analysis(settled: SettledTable) -> list[str]:
    if not (analysis := settled.roles.analysis):
        return []
    family = analysis.family_name
    sentence = f"The imputations agree with the analysis {analysis.text}, of the {family} family."
    if analysis.group is not None and not analysis.family.has_one_predictor:
        sentence += f" Its outcome follows the terms alone, with no effect of {analysis.group!r}."
    return [sentence]


def _survey(settled: SettledTable) -> list[str]:
    if not (survey := settled.roles.survey):
        return []
    used = joined(design_columns(settled))
    informing = f" The imputations draw on {used}." if used else ""
    return [f"The rows are a survey with {survey}, which analyse and describe follow.{informing}"]


def _sampled(fitted: FittedImputer) -> list[str]:
    n = len(fitted.table.frame)
    n_fitted = len(fitted.rows)
    is_sample = n_fitted < int((~fitted.table.is_gap.all(axis=1)).sum())
    sample = f"The model was fitted to a random {n_fitted:,} of the {n:,} rows, and fills them all."
    return [sample] if is_sample else []


def shown_draws(prediction: ChainPrediction) -> list[Floats]:
    """Each column's imputed values in a few completed tables."""
    table = prediction.table
    draws = np.array([prediction.filled(one)[table.gaps] for one in prediction.source.some_draws])
    is_shown = ~np.isnan(draws)
    return [draws[is_shown & (table.gaps[1] == j)] for j in range(len(table.columns))]


def _in_brief(column: Column, values: Floats) -> str:
    if not len(values):
        return ""
    if column.is_labelled or len(column.levels) == 2:
        shares = pd.Series(values).value_counts(normalize=True).head(3)
        levels = as_cells(column, shares.index.to_numpy())
        texts = [f"{level:g}" if isinstance(level, float) else str(level) for level in levels]
        return ", ".join(f"{text} {share:.0%}" for text, share in zip(texts, shares, strict=True))
    ends = as_cells(column, np.quantile(values, [0.5, 0, 1], method="nearest"))
    median, least, most = (str(end) if column.kind == "date" else f"{end:.6g}" for end in ends)
    return f"{median} ({least} to {most})"


def column_table(prediction: ChainPrediction) -> pd.DataFrame:
    table = prediction.table
    lines = [
        {
            "kind": column.kind,
            "gaps": int(table.is_gap[:, j].sum()),
            "observed": _in_brief(column, table.values[~np.isnan(table.values[:, j]), j]),
            "imputed": _in_brief(column, imputed),
        }
        for j, (column, imputed) in enumerate(
            zip(table.columns, shown_draws(prediction), strict=True)
        )
    ]
    return pd.DataFrame(lines, index=list(map(str, table.names)))
