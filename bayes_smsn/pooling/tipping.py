"""The shift of a column's gaps at which a term's interval reaches zero."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from tqdm import tqdm

from bayes_smsn.imputation.shifts import Shift
from bayes_smsn.pooling.runs import attempt_each
from bayes_smsn.pooling.study import Study
from bayes_smsn.table.dates import shift_unit
from bayes_smsn.table.table import Table

_STEPS = 2.0 ** np.arange(-2, 5)  # in standard deviations of the column, or in log odds
_PRECISION = 1e-3  # relative, and far below the Monte Carlo error
_SHOWN = (-0.25, 0.25, 0.5, 0.75, 1.25, 1.5)  # multiples of the tipping point, for its plot


@dataclass(frozen=True, eq=False)
class Tipping:
    study: Study
    """Without the shift that is sought."""
    term: str
    shift: Shift
    """By the tipping point, if `is_found`, and otherwise by the farthest that was tried."""
    is_found: bool
    mc_error: float
    path: pd.DataFrame
    failures: list[str]


def _natural_unit(table: Table, j: int) -> float:
    column = table.columns[j]
    size = shift_unit(column)[1] if column.kind == "date" else 1
    return 1.0 if len(column.levels) == 2 else float(np.nanstd(table.raw[:, j])) / size


def find_tipping(study: Study, place: int, shift: Shift) -> Tipping:
    """The nearest to zero, in either direction. Every shift moves the same completed tables."""
    plan = study.plan
    table = study.plan.prediction.table
    draws = plan.draws(len(study.run.attempts))
    lines = {0.0: study.run.table.iloc[place]}
    failures = []
    first = lines[0.0]
    unit = _natural_unit(table, table.names.index(shift.column))
    bar = tqdm(desc="Searching", unit=" shifts", leave=False, delay=1, disable=not plan.progress)

    def margin(by: float) -> float:
        """Positive until the interval's nearer end has crossed zero."""
        if by not in lines:
            moved = plan.with_shift(replace(shift, by=by)).moved(draws)
            run = plan.pooled(attempt_each(plan.fit, moved, False))
            if run.failures:
                failures.append(f"At a shift of {by:.3g}: {run.failure_sentence}")
            lines[by] = run.table.iloc[place]
            bar.update()
        lower, upper = lines[by][["lower", "upper"]]
        if first["lower"] > 0:
            return float(lower)
        if first["upper"] < 0:
            return float(-upper)
        return float(min(-lower, upper))

    with bar:
        roots = []
        near = 0.0
        for far in (unit * _STEPS).tolist():
            signs = [sign for sign in (1, -1) if margin(sign * far) <= 0]
            if roots := [brentq(margin, s * near, s * far, xtol=_PRECISION * far) for s in signs]:
                break
            near = far
        point = min(roots, key=abs, default=near)
        error = math.nan
        if roots:
            heights = {share: margin(share * point) for share in (*_SHOWN, 1)}
            slope = (heights[1.25] - heights[0.75]) / (0.5 * point) if point else math.inf
            error = math.sqrt(lines[point]["between"] / len(draws)) / max(abs(slope), 1e-300)
            lines = {
                by: one
                for by, one in lines.items()
                if -0.25 * point**2 <= by * point <= 1.5 * point**2
            }
    path = pd.DataFrame(lines).T.sort_index().rename_axis("shift")
    return Tipping(
        study, str(first.name), replace(shift, by=point), bool(roots), error, path, failures
    )
