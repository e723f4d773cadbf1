"""Rubin's rules for analyses of multiply imputed tables."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats

from bayes_smsn.pooling.estimates import (
    AnalysisWarning,
    estimates_of,
    is_mixed,
    is_result,
    least_df,
    matched_by_name,
)
from bayes_smsn.pooling.foreign_fits import has_diverged, scaling_doubts
from bayes_smsn.regression.likelihood import SEPARATED
from em_reference.arrays import Floats
from em_reference.checks import check_probability
from em_reference.errors import InputError


def _as_lines(name: str, values: list[Any], n_spared: int = 0) -> tuple[Floats, pd.Index | None]:
    """The last `n_spared` of each may be NaN."""
    labels = values[0].index if isinstance(values[0], pd.Series | pd.DataFrame) else None
    if labels is not None and not all(labels.equals(getattr(v, "index", None)) for v in values):
        raise InputError(f"The {name} do not all have the same terms, in the same order.")
    try:
        lines = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The {name} must be numbers of one shape in every analysis.") from None
    if not np.isfinite(lines[..., : -n_spared or None]).all():
        raise InputError(f"The {name} must be finite.")
    return (lines[:, None] if lines.ndim == 1 else lines), labels


def _analyses(values: Any) -> list[Any]:
    if isinstance(values, pd.DataFrame):
        return [line for _, line in values.iterrows()]
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(
            "pool takes a list with one fitted result for each completed table, not "
            f"{type(values).__name__}. An imputer's analyse(formula) fits and pools in one step, "
            "and the table of its result is already pooled."
        )
    return list(values)


def combine(
    values: Floats, squared_errors: Floats, df_complete: Floats | float, prob: float
) -> pd.DataFrame:
    """For (m, k) estimates. A term with a NaN among its errors gets its estimate alone."""
    m = len(values)
    estimate = values.mean(axis=0)
    within = squared_errors.mean(axis=0)
    between = (values - values[0]).var(axis=0, ddof=1)  # exactly zero if they are all the same
    total = within + (1 + 1 / m) * between
    missing_share = 1 - within / total
    inverse = 1 / df_complete
    inverse_df = missing_share**2 / (m - 1)
    inverse_df += inverse * (1 + 3 * inverse) / ((1 + inverse) * (within / total))
    df = np.divide(1, inverse_df, out=np.full_like(total, np.inf), where=inverse_df != 0)
    error = np.sqrt(total)
    riv = total / within - 1
    margin = scipy.stats.t.ppf((1 + prob) / 2, df) * error
    columns = {"estimate": estimate, "std_error": error, "df": df}
    columns |= {"lower": estimate - margin, "upper": estimate + margin}
    columns["p_value"] = 2 * scipy.stats.t.sf(np.abs(estimate / error), df)
    columns |= {"within": within, "between": between, "riv": riv}
    return pd.DataFrame(columns | {"fmi": (riv + 2 / (df + 3)) / (riv + 1)})


def pooled_lines(
    estimates: list[Any],
    variances: list[Any],
    df_complete: Floats | float,
    prob: float,
    n_components: int = 0,
) -> pd.DataFrame:
    values, terms = _as_lines("estimates", estimates)
    squared_errors, other_terms = _as_lines("variances", variances or [[]], n_components)
    if squared_errors.ndim == 3:
        squared_errors = squared_errors.diagonal(axis1=1, axis2=2)
    same_terms = terms is None or other_terms is None or terms.equals(other_terms)
    if values.ndim != 2 or values.shape != squared_errors.shape or not same_terms:
        raise InputError("There must be one variance for each estimate, in the same order.")
    if (squared_errors <= 0).any() or not np.all(df_complete > 0):
        raise InputError("The variances and df_complete must be positive.")
    lines = combine(values, squared_errors, df_complete, prob)
    return lines if terms is None else lines.set_axis(terms)


def lacking_errors(lines: pd.DataFrame) -> list[str]:
    names = ", ".join(map(str, lines.index[lines["std_error"].isna()]))
    sentence = (
        f"No standard error is given for {names}: in some tables the random effects' covariance "
        "lies on or near its boundary. The fixed effects are sound."
    )
    return [sentence] if names else []


def pool(
    estimates: Iterable[Any],
    variances: Iterable[Any] | None = None,
    *,
    df_complete: float | None = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Combine one analysis of each completed table, with Barnard and Rubin's degrees of freedom.

    Parameters
    ----------
    estimates : fitted statsmodels results; or estimates, (m,) or (m, k).
    variances : with estimates, their squared standard errors, or (m, k, k) covariances.
    df_complete : the residual degrees of freedom of one analysis. By default the results'
        own, and otherwise infinite. A cluster-robust fit has its clusters', a Cox model its
        events', and a mixed model its groups' for the terms that rest on them.
    prob : the level of the interval.

    Returns
    -------
    A frame with one line for each term. `riv` is the relative increase in variance that the gaps
    cause, and `fmi` the fraction of missing information. A mixed model's variances are in
    the outcome's squared units.

    Examples
    --------
    >>> pooled = bs.pool([1.0, 1.4, 0.9], [0.2, 0.3, 0.25])
    >>> pooled[["estimate", "std_error"]].round(3).to_numpy().tolist()
    [[1.1, 0.586]]
    """
    prob = check_probability("prob", prob)
    analyses = _analyses(estimates)
    if (m := len(analyses)) < 2:
        raise InputError(f"Pooling needs at least 2 analyses, not {m}.")
    df: Floats | float = math.inf if df_complete is None else df_complete
    if variances is not None:
        spreads = [matched_by_name(analyses[0], one) for one in _analyses(variances)]
        return pooled_lines(analyses, spreads, df, prob)
    if not all(is_mixed(result) or is_result(result) for result in analyses):
        raise InputError("Give statsmodels results, or estimates with their variances.")
    found = list(map(estimates_of, analyses))
    values = [one.values for one in found]
    errors = [one.variances for one in found]
    df = least_df(analyses) if df_complete is None else df
    lines = pooled_lines(values, errors, df, prob, found[0].n_components)
    doubts = lacking_errors(lines) + scaling_doubts(analyses[0])
    if count := sum(map(has_diverged, analyses)):
        doubts.append(f"In {count} of {m} analyses {SEPARATED}, so some estimates are not finite.")
    for sentence in doubts:
        warnings.warn(sentence, AnalysisWarning, stacklevel=2)
    return lines
