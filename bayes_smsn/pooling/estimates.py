"""What pooling needs of one fitted result, whichever kind of model it is."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_smsn.groups.nests import parents_of
from bayes_smsn.pooling.mixed import MixedFit, MixedModel
from bayes_smsn.regression.likelihood import RegressionFit
from em_reference.arrays import Bools, Floats, Ints
from em_reference.errors import InputError


class AnalysisWarning(UserWarning):
    """A pooled result was computed, but something about it deserves a look."""


class Estimates(NamedTuple):
    values: Any
    """A Series, if the terms have names."""
    variances: Any
    covariance: Floats | None
    n_components: int = 0
    """A mixed model's variances come last. Near zero they may have no standard error."""
    root: Floats | None = None
    """Of the other estimates' covariance, if the fit gave one."""


def _by_term(result: Any, values: Any) -> Any:
    """A result's estimates as a vector, with the names that its model has for them. Those of a
    multinomial model go by outcome, and then by term.
    """
    model = getattr(result, "model", None)
    if np.ndim(values) == 2:
        table = pd.DataFrame(values)
        outcomes = list(getattr(model, "_ynames_map", {}).values())
        if len(outcomes) == table.shape[1] + 1:  # the first is the reference
            table.columns = outcomes[1:]
        return table.rename_axis(index="term", columns="outcome").unstack()
    is_named = isinstance(getattr(getattr(model, "data", None), "orig_exog", None), pd.DataFrame)
    names = getattr(model, "exog_names", ()) if is_named else ()
    is_bare = isinstance(values, np.ndarray) and len(names) == len(values)
    return pd.Series(values, names) if is_bare else values


def is_mixed(result: Any) -> bool:
    return hasattr(result, "k_fe") and hasattr(result, "cov_re")


def _of_mixed_model(result: Any) -> Estimates:
    """statsmodels holds its variances as ratios to the residual one."""
    k = result.k_fe
    covariance = np.array(result.cov_params())
    if not (covariance.diagonal() > 0).all():  # on the boundary: take the variances as known
        fixed = np.linalg.inv(np.linalg.inv(covariance)[:k, :k])
        covariance = np.full_like(covariance, np.nan)
        covariance[:k, :k] = fixed
    units = np.where(np.arange(len(covariance)) < k, 1.0, result.scale)
    values = result.params * units
    covariance = covariance * np.outer(units, units)
    return Estimates(values, 0 * values + covariance.diagonal(), covariance, len(units) - k)


def is_result(result: Any) -> bool:
    return hasattr(result, "params") and hasattr(result, "bse")


def matched_by_name(values: Any, spread: Any) -> Any:
    """Variances or a covariance in the order of the estimates, if both have names."""
    if isinstance(spread, dict):
        spread = pd.Series(spread)
    if not (isinstance(values, pd.Series) and isinstance(spread, pd.Series | pd.DataFrame)):
        return spread
    terms = values.index
    if isinstance(terms, pd.RangeIndex):
        return spread
    for axis, names in enumerate(spread.axes):
        if isinstance(names, pd.RangeIndex) or names.equals(terms):
            continue
        if not (names.is_unique and terms.isin(names).all()):
            raise InputError(
                f"The estimates are named {', '.join(map(str, terms))}, but their variances or "
                f"covariance {', '.join(map(str, names))}."
            )
        has_one_named_side = any(isinstance(one, pd.RangeIndex) for one in spread.axes)
        if has_one_named_side:
            return matched_by_name(values, pd.DataFrame(spread.to_numpy(), names, names))
        spread = spread.reindex(terms, axis=axis)
    return spread


def _of_pair(estimates: Any, spread: Any) -> Estimates:
    values = pd.Series(estimates, dtype=float)
    given = np.asarray(matched_by_name(values, spread), float)
    if given.ndim == 2 or given.size == 1:
        given = np.atleast_2d(given)
        return Estimates(values, given.diagonal(), given)
    return Estimates(values, given, None)


def estimates_of(result: Any) -> Estimates:
    """Of a fitted result, or of a pair of estimates and their variances or covariance."""
    if isinstance(result, MixedFit):
        variances = result.covariance.diagonal()
        count = len(result.params) - result.k_fe
        variances = np.where(variances > 0, variances, np.nan)
        return Estimates(result.params, variances, result.covariance, count, result.covariance_root)
    if isinstance(result, RegressionFit):
        covariance = result.cov_params().to_numpy()
        count = len(result.further_variances)
        return Estimates(result.params, result.bse**2, covariance, count, result.covariance_root)
    if is_mixed(result):
        return _of_mixed_model(result)
    if isinstance(result, tuple) and len(result) == 2:
        return _of_pair(*result)
    if not is_result(result):
        raise InputError(
            "An analysis must return a fitted statsmodels result, or a pair of the estimates and "
            f"their variances or covariance, not {type(result).__name__}."
        )
    values = _by_term(result, result.params)
    variances = _by_term(result, result.bse**2)
    covariance = np.asarray(result.cov_params()) if hasattr(result, "cov_params") else np.zeros(0)
    is_same = covariance.shape == 2 * np.shape(values) and np.allclose(
        covariance.diagonal(), variances, rtol=1e-6, atol=0
    )
    root = getattr(result, "covariance_root", None)
    return Estimates(values, variances, covariance if is_same else None, root=root)


def _is_mimicked(fixed: Floats, random: Floats, members: list[Ints]) -> Bools:
    """Which fixed terms are, within every group, a combination of these random ones."""
    left = np.zeros(fixed.shape[1])
    spread = np.zeros(fixed.shape[1])
    for rows in members:
        own = fixed[rows]
        left += ((own - random[rows] @ np.linalg.lstsq(random[rows], own)[0]) ** 2).sum(axis=0)
        spread += len(rows) * own.var(axis=0)
    rounding = 1e-10 * spread + 1e-26 * (fixed**2).sum(axis=0)
    return np.asarray(left <= rounding)


def between_within_df(model: MixedModel) -> Floats:
    """A term that a random effect could mimic rests on the outermost such groups, less the groups
    around those and all the terms that this effect could mimic. The others rest on the rows. Both
    counts are nlme's, but nlme gives the rows' count to the intercept and to the mean of a random
    slope.
    """
    fixed = model.exog
    df = np.full(fixed.shape[1], np.nan)
    varies = np.ones(fixed.shape[1], bool)
    n_taken = 0
    for k, tier in reversed(list(enumerate(model.tiers))):
        members = list(pd.Series(tier.groups).groupby(tier.groups).indices.values())
        outer = model.tiers[k + 1 :]
        around = [one.n_groups for one in outer if parents_of(tier.groups, one.groups) is not None]
        n_new = tier.n_groups - max(around, default=1 if outer else 0)
        n_free = n_new or tier.n_groups  # two bars may have the same groups
        lines = model.random.lines[:, tier.span]
        for count in range(1, tier.width + 1):
            is_new = np.isnan(df) & _is_mimicked(fixed, lines[:, :count], members)
            df[is_new] = n_free - is_new.sum()
        varies &= ~_is_mimicked(fixed, np.ones((len(fixed), 1)), members)
        n_taken += n_new
    is_within = np.isnan(df)
    df[is_within] = max(len(fixed) - n_taken - varies.sum(), *df[~is_within], 1)
    return np.maximum(df, 1.0)


def _mixed_df(result: Any) -> Floats:
    """A variance rests on its own groups."""
    model = result.model
    if not isinstance(model, MixedModel):
        has_own = model.exog_re is not None and model.exog_re.size
        random = model.exog_re if has_own else np.ones((len(model.exog), 1))
        groups = pd.factorize(np.asarray(model.groups))[0]
        model = MixedModel(model.endog, model.exog, random, groups)
    counts = model.group_counts
    of_variances = np.resize(counts[model.lower[0]], len(result.params) - result.k_fe)
    return np.r_[between_within_df(model), np.maximum(of_variances - 1, 1)]


def _complete_df(result: Any) -> Floats | float:
    model: Any = getattr(result, "model", None)
    if is_mixed(result):
        return _mixed_df(result)
    if type(model).__name__ == "PHReg":  # a Cox model learns from its events
        return max(float(np.sum(model.status)) - len(result.params), 1.0)
    robust = getattr(result, "df_resid_inference", None)
    return float(getattr(result, "df_resid", math.inf) if robust is None else robust)


def least_df(results: list[Any]) -> Floats | float:
    if is_mixed(results[0]):  # its groups and terms are the same in every table
        return _complete_df(results[0])
    return min(map(float, map(_complete_df, results)))
