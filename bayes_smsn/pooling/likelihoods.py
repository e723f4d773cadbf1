"""Likelihood ratios of a fitted model to the same one without some terms, for D3."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from statsmodels.discrete.discrete_model import Logit, Poisson, Probit
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS
from statsmodels.regression.mixed_linear_model import MixedLM

from bayes_smsn.pooling.general_mixed import GeneralMixedModel
from bayes_smsn.pooling.linear_mixed import LinearMixedModel
from bayes_smsn.pooling.mixed import MixedFit
from bayes_smsn.pooling.regression import least_squares
from bayes_smsn.regression.conditioning import Conditioned
from bayes_smsn.regression.likelihood import Likelihood
from em_reference.arrays import Floats, Ints
from em_reference.errors import InputError


class Maximum(NamedTuple):
    parameters: Floats
    log_likelihood: Callable[[Floats], float]


def _linear(model: Any, X: Floats) -> Maximum:
    def log_likelihood(at: Floats) -> float:
        return float(
            -0.5 * (len(X) * np.log(at[-1]) + ((model.endog - X @ at[:-1]) ** 2).sum() / at[-1])
        )

    coefficients = least_squares(X, model.endog)
    return Maximum(
        np.r_[coefficients, ((model.endog - X @ coefficients) ** 2).mean()], log_likelihood
    )


def _mixed(fit: MixedFit) -> Maximum:
    k = fit.k_fe

    def log_likelihood(at: Floats) -> float:
        sizes, axes = np.linalg.eigh(at[k:-1].reshape(fit.cov_re.shape))
        return fit.model.log_likelihood(at[:k], axes * np.sqrt(sizes.clip(0)) @ axes.T, at[-1])

    return Maximum(np.r_[fit.params.iloc[:k], fit.cov_re.ravel(), fit.scale], log_likelihood)


def _in_basis_of(first: Floats, design: Floats) -> Floats:
    """Every table is conditioned as the first is, so that their estimates can be averaged."""
    return design @ Conditioned.of(first).to_terms


def _maximum(result: Any, kept: Ints, first: Any) -> Maximum:
    model: Any = getattr(result, "model", None)
    if isinstance(model, Likelihood) and np.isfinite(result.llf):
        zero = np.delete(np.arange(len(model.to_terms)), kept)
        return Maximum(model.estimates_without(zero), model.log_likelihood)
    kind = type(model) if getattr(result, "cov_type", "nonrobust") == "nonrobust" else None
    is_linear_mixed = kind is LinearMixedModel or (
        kind is MixedLM and not model.k_vc and result.freepat is None
    )
    is_general_mixed = kind is GeneralMixedModel and result.scale == 1
    is_general = kind is GLM and isinstance(model.family, families.Binomial | families.Poisson)
    is_plain = kind in (OLS, Logit, Poisson, Probit)
    if not (is_plain or is_general or is_linear_mixed or is_general_mixed):
        raise InputError(
            "D3 needs a likelihood, so it is not for a survey, robust errors, unstructured "
            "residuals, a mixed model with a dispersion, or most functions' fits. Use D1."
        )
    fixed = _in_basis_of(first.model.exog[:, kept], model.exog[:, kept])
    if kind is OLS:
        return _linear(model, fixed)
    if is_linear_mixed or is_general_mixed:
        if kind is MixedLM:
            bars = None
            random = _in_basis_of(first.model.exog_re, model.exog_re)
        else:
            bars = model.bars
            random = model.exog_re @ first.model.random.to_terms
        parts = model.endog, fixed, random, np.unique(model.groups, return_inverse=True)[1]
        if is_linear_mixed:
            return _mixed(LinearMixedModel(*parts, bars=bars).fit(reml=False))
        return _mixed(GeneralMixedModel(*parts, model.offset, model.family, bars=bars).fit())
    options = model._get_init_kwds()
    if options.get("exposure") is not None and not is_general:
        options["exposure"] = np.exp(model.exposure)
    own = type(model)(model.endog, fixed, **options)
    return Maximum((own.fit(tol=1e-12) if is_general else own.fit(disp=0)).params, own.loglike)


def _dispersion(results: list[Any]) -> float:
    """Of a quasi-likelihood, whose ratios are divided by it as in an analysis of deviance."""
    if not isinstance(results[0].model, GLM):
        return 1.0
    return float(np.mean([one.scale for one in results]))


def likelihood_ratios(results: list[Any], kept: Ints, n_fixed: int) -> tuple[Floats, Floats]:
    """Each table's statistic at its own estimates, and at their means."""
    if not len(kept):
        raise InputError("D3 needs a term to remain in the model. Use D1.")
    heights = []
    for columns in (np.arange(n_fixed), kept):
        maxima = [_maximum(result, columns, results[0]) for result in results]
        mean = np.mean([one.parameters for one in maxima], axis=0)
        heights.append(
            [[one.log_likelihood(at) for at in (one.parameters, mean)] for one in maxima]
        )
    own, at_pooled = 2 * (np.array(heights[0]) - heights[1]).T / _dispersion(results)
    return own, at_pooled
