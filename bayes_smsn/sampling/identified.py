"""What the data identify when some columns are nothing but intervals.

A yes/no column fixes neither its latent scale nor its skewness, and a grade that is constant in a
cluster not even its location. Such a column is judged by each cluster's share above its cut-offs.
"""

import numpy as np
from scipy.special import ndtr

from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import flattened
from em_reference.arrays import Floats
from em_reference.coordinates import mean_and_root
from em_reference.kernels.mixture import Mixture

_CUT_QUANTILES = (0.1, 0.5, 0.9)
_DECIMALS = 2  # of a share: smaller differences do not matter


def identified(spec: Specification, draws: Mixture) -> tuple[list[str], Floats]:
    """Labels, and values (labels, chain, draw)."""
    data, has_points = spec.data, ~np.isnan(spec.data.points).all(axis=0)
    mean, root = mean_and_root(draws)
    sd, both = np.linalg.norm(root, axis=-1), np.outer(has_points, has_points)
    sigma = draws.omega + draws.delta[..., :, None] * draws.delta[..., None, :]
    named = {"weights": draws.weights, "tail": draws.tail, "sigma": sigma * both}
    named |= {"mu": draws.mu * has_points, "delta": draws.delta * has_points}
    if spec.structure.n_covariates:
        effects = draws.coefficients / np.where(has_points, 1.0, sd)[..., None, :]
        named["coefficients"] = spec.structure.distinct_effects(effects)
    labels, values = flattened(spec, named)
    lines = [values]
    for j in np.flatnonzero(~has_points):
        ends = np.array([side[:, j] for side in data.fitted.limits or ()])
        for cut in np.unique(
            np.quantile(ends[np.isfinite(ends)], _CUT_QUANTILES, method="nearest")
        ):
            labels += [f"cluster {g}'s shares of {data.names[j]}" for g in spec.structure.names]
            lines.append(
                np.moveaxis(ndtr((mean[..., j] - cut) / sd[..., j]), -1, 0).round(_DECIMALS)
            )
    return labels, np.concatenate(lines)
