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

from bayes_smsn.outcomes.base import GeneralFamily
from bayes_smsn.pooling.conditioning import Conditioned
from bayes_smsn.pooling.misfit import SEPARATED, is_separated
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


def fit_general(
    y: pd.Series,
    design: pd.DataFrame,
    offset: Floats,
    family: GeneralFamily,
    is_dispersed: bool = False,
) -> Any:
    """If the outcome `is_dispersed`, the covariance is scaled by Pearson's statistic."""
    lines, to_terms = Conditioned.of(design.to_numpy())
    law = family.for_statsmodels(families)
    inner = GLM(y.to_numpy(), lines, law, offset=offset).fit(rtol=_DEVIANCE_ROUNDING)
    if is_separated(lines, y.to_numpy(), inner.mu, top=family.largest):
        raise ValueError(SEPARATED)
    model = GLM(y, design, law, offset=offset)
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
