"""Likelihood ratios of a fitted model to the same one without some terms, for D3."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from statsmodels.discrete.discrete_model import Logit, Poisson, Probit
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS
from statsmodels.regression.mixed_linear_model import MixedLM

from bayes_smsn.analysis.general_mixed import GeneralMixedModel
from bayes_smsn.analysis.linear_mixed import LinearMixedModel
from bayes_smsn.analysis.mixed import MixedFit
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

    coefficients = np.linalg.lstsq(X, model.endog)[0]
    return Maximum(
        np.r_[coefficients, ((model.endog - X @ coefficients) ** 2).mean()], log_likelihood
    )


def _mixed(fit: MixedFit) -> Maximum:
    k = fit.k_fe

    def log_likelihood(at: Floats) -> float:
        sizes, axes = np.linalg.eigh(at[k:-1].reshape(fit.cov_re.shape))
        return fit.model.log_likelihood(at[:k], axes * np.sqrt(sizes.clip(0)), at[-1])

    return Maximum(np.r_[fit.params.iloc[:k], fit.cov_re.ravel(), fit.scale], log_likelihood)


def _maximum(result: Any, kept: Ints) -> Maximum:
    model: Any = getattr(result, "model", None)
    kind = type(model) if getattr(result, "cov_type", "nonrobust") == "nonrobust" else None
    if kind is OLS:
        return _linear(model, model.exog[:, kept])
    if kind is LinearMixedModel or (kind is MixedLM and not model.k_vc and result.freepat is None):
        rest = model.exog_re, np.unique(model.groups, return_inverse=True)[1]
        return _mixed(LinearMixedModel(model.endog, model.exog[:, kept], *rest).fit(reml=False))
    if kind is GeneralMixedModel:
        return _mixed(replace(model, exog=model.exog[:, kept]).fit())
    is_general = kind is GLM and isinstance(model.family, families.Binomial | families.Poisson)
    if not (is_general or kind in (Logit, Poisson, Probit)):
        raise InputError(
            "D3 needs the likelihood of a linear, logistic, Poisson or mixed model, with no robust "
            "errors. Use D1."
        )
    options = model._get_init_kwds()
    if options.get("exposure") is not None and not is_general:
        options["exposure"] = np.exp(model.exposure)
    own = type(model)(model.endog, model.exog[:, kept], **options)
    return Maximum((own.fit(tol=1e-12) if is_general else own.fit(disp=0)).params, own.loglike)


def likelihood_ratios(results: list[Any], kept: Ints, n_fixed: int) -> tuple[Floats, Floats]:
    """Each table's statistic at its own estimates, and at their means."""
    if not len(kept):
        raise InputError("D3 needs a term to remain in the model. Use D1.")
    heights = []
    for columns in (np.arange(n_fixed), kept):
        maxima = [_maximum(result, columns) for result in results]
        mean = np.mean([one.parameters for one in maxima], axis=0)
        heights.append(
            [[one.log_likelihood(at) for at in (one.parameters, mean)] for one in maxima]
        )
    own, at_pooled = 2 * (np.array(heights[0]) - heights[1]).T
    return own, at_pooled
