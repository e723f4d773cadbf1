"""Linear, logistic and Poisson regression, as statsmodels results in the terms' own units.

statsmodels solves by a pseudo-inverse, which silently drops terms that are small beside others.
So each model is fitted to conditioned columns, and the answer is put into the result. The result
also gets a `covariance_root`, from which contrasts are computed without cancellation.
"""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS, OLSResults, RegressionResultsWrapper

from bayes_smsn.outcomes.base import OutcomeFamily
from bayes_smsn.outcomes.general import GeneralFamily
from bayes_smsn.pooling.misfit import is_separated
from bayes_smsn.regression.conditioning import Conditioned
from bayes_smsn.regression.likelihood import SEPARATED, RegressionFit, Sample
from em_reference.arrays import Floats

_DEVIANCE_ROUNDING = 1e-12  # of large counts, whose deviance never settles to an absolute 1e-8


def least_squares(lines: Floats, y: Floats) -> Floats:
    """The second pass recovers the digits that an outcome far from zero costs the first."""
    first = np.linalg.lstsq(lines, y)[0]
    return np.asarray(first + np.linalg.lstsq(lines, y - lines @ first)[0])


def fit_linear(y: pd.Series, design: pd.DataFrame) -> Any:
    lines, to_terms = Conditioned.of(design.to_numpy())
    inverse = to_terms @ np.linalg.pinv(lines)
    model = OLS(y, design)
    model.rank = design.shape[1]
    model.pinv_wexog = inverse
    model.normalized_cov_params = inverse @ inverse.T
    coefficients = to_terms @ least_squares(lines, y.to_numpy())
    result = OLSResults(model, coefficients, model.normalized_cov_params)
    root = np.linalg.cholesky(np.linalg.inv(lines.T @ lines))
    result.covariance_root = np.sqrt(result.scale) * to_terms @ root
    return RegressionResultsWrapper(result)


def _fit_conditioned(
    y: Floats, lines: Floats, offset: Floats, family: GeneralFamily, weights: Floats
) -> Any:
    law = family.for_statsmodels(families)
    found = GLM(y, lines, law, offset=offset, var_weights=weights).fit(rtol=_DEVIANCE_ROUNDING)
    if is_separated(lines, y, found.mu, top=family.largest):
        raise ValueError(SEPARATED)
    return found


def fit_weighted(sample: Sample, family: OutcomeFamily) -> RegressionFit:
    """With each row's influence, and the covariance of independent rows that follows from it."""
    lines, to_terms = Conditioned.of(sample.design.to_numpy())
    weights = sample.weights
    information: Floats = weights
    if isinstance(family, GeneralFamily):
        family, y = family.for_rows(sample.y)
        inner = _fit_conditioned(y, lines, sample.offset, family, weights * family.sizes)
        if not inner.converged:
            raise ValueError("the fit did not converge")
        place = inner.params
        scores = weights * family.score(y, inner.mu)
        information = np.asarray(weights * family.information(inner.mu))
    else:
        y = sample.y - sample.offset
        place = least_squares(np.sqrt(weights)[:, None] * lines, np.sqrt(weights) * y)
        scores = weights * (y - lines @ place)
    covariance = np.linalg.inv((lines.T * information) @ lines)
    influence = (scores[:, None] * lines) @ covariance @ to_terms.T
    params = pd.Series(to_terms @ place, sample.design.columns)
    root = np.asarray(np.linalg.qr(influence, mode="r")).T
    return RegressionFit(None, params, root, len(y) - len(place), influence=influence)


def fit_general(
    y: pd.Series,
    design: pd.DataFrame,
    offset: Floats,
    family: GeneralFamily,
    is_dispersed: bool = False,
) -> Any:
    """If the outcome `is_dispersed`, the covariance is scaled by Pearson's statistic."""
    lines, to_terms = Conditioned.of(design.to_numpy())
    sizes = np.zeros(len(y)) + family.sizes
    inner = _fit_conditioned(y.to_numpy(), lines, offset, family, sizes)
    model = GLM(y, design, family.for_statsmodels(families), offset=offset, var_weights=sizes)
    model.df_model = inner.df_model
    model.df_resid = inner.df_resid
    scale = "X2" if is_dispersed else None
    wrapped = model.fit(start_params=to_terms @ inner.params, maxiter=0, scale=scale)
    root = to_terms @ np.linalg.cholesky(inner.normalized_cov_params)
    result = wrapped._results
    result.normalized_cov_params = root @ root.T
    result.covariance_root = np.sqrt(result.scale) * root
    result.converged = inner.converged
    result.fit_history = inner.fit_history
    return wrapped
