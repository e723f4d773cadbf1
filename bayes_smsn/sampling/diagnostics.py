"""R-hat and effective sample size, and what to say when they fall short."""

import numpy as np
from arviz_stats.base import array_stats

from bayes_smsn.model.free_variables import auxiliary_values
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import Diagnostics, flattened, in_data_units
from bayes_smsn.sampling.identified import identified
from em_reference.arrays import Floats, Ints
from em_reference.kernels.mixture import Mixture

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400.0
_MOST_IN_A_GLANCE = 12


def mixing(values: Floats) -> tuple[Floats, Floats]:
    """R-hat and bulk ESS for (quantities, chain, draw). A constant has nothing to mix."""
    r_hat, ess = np.ones(len(values)), np.full(len(values), float(values[0].size))
    varies = np.ptp(values, axis=(1, 2)) != 0
    if varies.any():
        r_hat[varies], ess[varies] = (
            array_stats.rhat(values[varies]),
            array_stats.ess(values[varies]),
        )
    return np.nan_to_num(r_hat, nan=np.inf), np.nan_to_num(ess, nan=0.0)


def _likely_worst(values: Floats) -> Ints:
    """The few quantities whose eighths of a chain differ most."""
    length = values.shape[2] // 8 * 8
    batches = values[..., :length].reshape(len(values), -1, length // 8).mean(axis=2)
    unevenness = batches.std(axis=1) / (values.std(axis=(1, 2)) + 1e-300)
    return np.argsort(-unevenness)[:_MOST_IN_A_GLANCE]


def _everything(
    spec: Specification, draws: Mixture, log_likelihood: Floats
) -> tuple[list[str], Floats]:
    labels, values = flattened(spec, in_data_units(spec, draws))
    labels, values = ["the log-likelihood", *labels], np.concatenate([log_likelihood[None], values])
    for name, free in auxiliary_values(spec, draws).items():
        if name.startswith(("omega", "delta")):  # the others rank as mu and the tail do
            lines = np.moveaxis(free.reshape(*log_likelihood.shape, -1), -1, 0)
            labels += [f"{name}[{g}, {j}]" for g, j in np.ndindex(free.shape[2:])]
            values = np.concatenate([values, lines])
    return labels, values


def diagnose(
    spec: Specification, draws: Mixture, log_likelihood: Floats, advice: str, glance: bool = False
) -> Diagnostics:
    """Check every parameter and the log-likelihood, which no relabelling can reconcile.

    With `glance`, stop at the first few quantities if they already fail.
    """
    has_points = ~np.isnan(spec.data.points).all(axis=0)
    labels, values = (
        _everything(spec, draws, log_likelihood) if has_points.all() else identified(spec, draws)
    )
    if glance:
        r_hat, ess = mixing(values[_likely_worst(values)])
        if r_hat.max() > HIGHEST_R_HAT or ess.min() < LOWEST_ESS:
            return Diagnostics(float(r_hat.max()), float(ess.min()), ("Not yet converged.",))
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
