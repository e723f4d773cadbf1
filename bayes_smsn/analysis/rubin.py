"""Rubin's rules for analyses of multiply imputed tables."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats

from em_reference.arrays import Floats
from em_reference.checks import check_probability
from em_reference.errors import InputError


def _as_lines(name: str, values: list[Any]) -> tuple[Floats, pd.Index | None]:
    labels = values[0].index if isinstance(values[0], pd.Series | pd.DataFrame) else None
    if labels is not None and not all(labels.equals(getattr(v, "index", None)) for v in values):
        raise InputError(f"The {name} do not all have the same terms, in the same order.")
    try:
        lines = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The {name} must be numbers of one shape in every analysis.") from None
    if not np.isfinite(lines).all():
        raise InputError(f"The {name} must be finite.")
    return (lines[:, None] if lines.ndim == 1 else lines), labels


def _analyses(values: Any) -> list[Any]:
    return (
        [line for _, line in values.iterrows()]
        if isinstance(values, pd.DataFrame)
        else list(values)
    )


def _by_term(result: Any, values: Any) -> Any:
    """A result's estimates as a vector, with the names that its model has for them. Those of a
    multinomial model go by outcome, and then by term.
    """
    model = getattr(result, "model", None)
    if np.ndim(values) == 2:
        table, outcomes = pd.DataFrame(values), list(getattr(model, "_ynames_map", {}).values())
        if len(outcomes) == table.shape[1] + 1:  # the first is the reference
            table.columns = outcomes[1:]
        return table.rename_axis(index="term", columns="outcome").unstack()
    is_named = isinstance(getattr(getattr(model, "data", None), "orig_exog", None), pd.DataFrame)
    names = getattr(model, "exog_names", ()) if is_named else ()
    return (
        pd.Series(values, names)
        if isinstance(values, np.ndarray) and len(names) == len(values)
        else values
    )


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
        own, and otherwise infinite.
    prob : the level of the interval.

    Returns
    -------
    A frame with one line for each term. `riv` is the relative increase in variance that the gaps
    cause, and `fmi` the fraction of missing information.

    Examples
    --------
    >>> pooled = bs.pool([1.0, 1.4, 0.9], [0.2, 0.3, 0.25])
    >>> pooled[["estimate", "std_error"]].round(3).to_numpy().tolist()
    [[1.1, 0.586]]
    """
    prob, analyses = check_probability("prob", prob), _analyses(estimates)
    if (m := len(analyses)) < 2:
        raise InputError(f"Pooling needs at least 2 analyses, not {m}.")
    if variances is None:
        if not all(hasattr(result, "params") and hasattr(result, "bse") for result in analyses):
            raise InputError("Give statsmodels results, or estimates with their variances.")
        variances = [_by_term(result, result.bse**2) for result in analyses]
        if df_complete is None:
            df_complete = min(getattr(result, "df_resid", math.inf) for result in analyses)
        analyses = [_by_term(result, result.params) for result in analyses]
    values, terms = _as_lines("estimates", analyses)
    squared_errors, other_terms = _as_lines("variances", _analyses(variances) or [[]])
    if squared_errors.ndim == 3:
        squared_errors = squared_errors.diagonal(axis1=1, axis2=2)
    same_terms = terms is None or other_terms is None or terms.equals(other_terms)
    if values.ndim != 2 or values.shape != squared_errors.shape or not same_terms:
        raise InputError("There must be one variance for each estimate, in the same order.")
    if (squared_errors <= 0).any() or not (df_complete is None or df_complete > 0):
        raise InputError("The variances and df_complete must be positive.")

    estimate, within = values.mean(axis=0), squared_errors.mean(axis=0)
    between = values.var(axis=0, ddof=1)
    total = within + (1 + 1 / m) * between
    missing_share = 1 - within / total
    inverse_df = missing_share**2 / (m - 1)
    if df_complete is not None and math.isfinite(df_complete):
        inverse_df += (df_complete + 3) / ((df_complete + 1) * df_complete * (1 - missing_share))
    df = np.divide(1, inverse_df, out=np.full_like(total, np.inf), where=inverse_df > 0)
    error, riv = np.sqrt(total), total / within - 1
    margin = scipy.stats.t.ppf((1 + prob) / 2, df) * error
    columns = {"estimate": estimate, "std_error": error, "df": df}
    columns |= {"lower": estimate - margin, "upper": estimate + margin}
    columns["p_value"] = 2 * scipy.stats.t.sf(np.abs(estimate / error), df)
    columns |= {"within": within, "between": between, "riv": riv}
    return pd.DataFrame(columns | {"fmi": (riv + 2 / (df + 3)) / (riv + 1)}, index=terms)
