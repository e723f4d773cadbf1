"""R-hat and effective sample size, and what to say when they fall short."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from bayes_smsn.blocks.variables import free_values
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import Diagnostics, flattened, in_data_units, take
from bayes_smsn.sampling.mixing import mixing
from em_reference.arrays import Floats, Ints
from em_reference.coordinates import mean_and_root
from em_reference.kernels.mixture import Mixture
from em_reference.parallel import thread_map

_CUT_QUANTILES = (0.1, 0.5, 0.9)  # of a column's limits: both ends and the middle
_DECIMALS = 2  # of a share: smaller differences do not matter
HIGHEST_R_HAT = 1.01  # the usual criterion, as in ArviZ and Stan
LOWEST_ESS = 400.0  # likewise
_MOST_IN_A_GLANCE = 12  # parameters, the likeliest to fail; all are judged before a fit passes
_PIECE = 200  # a wide table has thousands of quantities, so they are made a few draws at a time


def identified(spec: Specification, draws: Mixture) -> tuple[list[str], Floats]:
    """Labels, and values (labels, chain, draw), where some columns are nothing but intervals.

    A yes/no column fixes neither its latent scale nor its skewness, and a grade that is constant in
    a cluster not even its location. It is judged by each cluster's share above its cut-offs.
    """
    data = spec.data
    has_points = ~np.isnan(spec.data.points).all(axis=0)
    mean, root = mean_and_root(draws)
    sd = np.linalg.norm(root, axis=-1)
    both = np.outer(has_points, has_points)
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


def _likely_worst(values: Floats) -> Ints:
    """The few quantities whose eighths of a chain differ most."""
    length = values.shape[2] // 8 * 8
    batches = values[..., :length].reshape(len(values), -1, length // 8).mean(axis=2)
    unevenness = batches.std(axis=1) / (np.array([line.std() for line in values]) + 1e-30)
    return np.argsort(-unevenness)[:_MOST_IN_A_GLANCE]


def _quantities(spec: Specification, draws: Mixture) -> tuple[list[str], Floats]:
    labels, values = flattened(spec, in_data_units(spec, draws))
    lines = [values]
    count = len(draws.weights)
    for name, free in free_values(spec, draws).items():
        if name.startswith(("omega", "delta")):  # the others rank as mu and the tail do
            labels += [f"{name}[{', '.join(map(str, at))}]" for at in np.ndindex(free.shape[1:])]
            lines.append(free.reshape(count, -1).T)
    return labels, np.concatenate(lines)


def _everything(
    spec: Specification, draws: Mixture, log_likelihood: Floats
) -> tuple[list[str], Floats]:
    """As differences from the first draw, for which single precision is enough."""
    labels, origin = _quantities(spec, take(draws, (0, slice(1))))
    values: Any = np.empty((1 + len(labels), *log_likelihood.shape), np.float32)
    values[0] = log_likelihood - log_likelihood[0, 0]
    size = _PIECE**3 // (16 * len(labels)) + 1

    def fill(place: tuple[int, slice]) -> None:
        values[1:, *place] = _quantities(spec, take(draws, place))[1] - origin

    chains, length = log_likelihood.shape
    thread_map(
        fill, [(c, slice(i, i + size)) for c in range(chains) for i in range(0, length, size)]
    )
    return ["the log-likelihood", *labels], values


def _cheapest(draws: Mixture, log_likelihood: Floats) -> Floats:
    """Quantities that need no algebra, and are among those checked or rank as they do."""
    parts = log_likelihood[..., None], draws.weights, draws.tail, draws.mu
    return np.moveaxis(np.dstack([part.reshape(*log_likelihood.shape, -1) for part in parts]), 2, 0)


def _fails_a_glance(values: Floats) -> Diagnostics | None:
    r_hat, ess = mixing(values[_likely_worst(values)])
    if r_hat.max() > HIGHEST_R_HAT or ess.min() < LOWEST_ESS:
        return Diagnostics(float(r_hat.max()), float(ess.min()), ("Not yet converged.",))
    return None


def diagnose(
    spec: Specification, draws: Mixture, log_likelihood: Floats, advice: str, glance: bool = False
) -> Diagnostics:
    """Check every parameter and the log-likelihood, which no relabelling can reconcile.

    With `glance`, stop at the first few quantities if they already fail.
    """
    has_points = ~np.isnan(spec.data.points).all(axis=0)
    is_direct = has_points.all() and not spec.structure.n_covariates
    if glance and is_direct and (failure := _fails_a_glance(_cheapest(draws, log_likelihood))):
        return failure
    labels, values = (
        _everything(spec, draws, log_likelihood) if has_points.all() else identified(spec, draws)
    )
    if glance and (failure := _fails_a_glance(values)):
        return failure
    r_hat, ess = mixing(values)
    findings = []
    if r_hat.max() > HIGHEST_R_HAT:
        worst = [i for i in np.argsort(-r_hat)[:3] if r_hat[i] > HIGHEST_R_HAT]
        listed = ", ".join(f"{labels[i]} (R-hat {r_hat[i]:.3f})" for i in worst)
        findings.append(f"The chains disagree on {listed}; at most {HIGHEST_R_HAT} is wanted.")
    if ess.min() < LOWEST_ESS:
        findings.append(
            f"The effective sample size of {labels[ess.argmin()]} is {ess.min():.0f}; "
            f"at least {LOWEST_ESS:.0f} is wanted."
        )
    if r_hat[0] > 1.1 and has_points.all():
        levels = ", ".join(
            f"{level + spec.data.log_jacobian:.1f}" for level in log_likelihood.mean(1)
        )
        findings.append(f"They sit in different modes, with mean log-likelihoods {levels}.")
    problems = (*findings, advice) if findings else ()
    return Diagnostics(float(r_hat.max()), float(ess.min()), problems)
