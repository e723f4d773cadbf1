"""The posterior in a table, alone or beside the ECM and the MAP."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_smsn.blocks.variables import dimensions
from bayes_smsn.model.posterior import curvature
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import Sample, flattened, in_data_units, stack, take
from bayes_smsn.sampling.mixing import mixing
from bayes_smsn.sampling.mode import best_mode, likelihood_problem
from bayes_smsn.sampling.relabel import best_order
from bayes_smsn.sampling.starts import inside_support
from em_reference.arrays import Floats
from em_reference.distribution import responsibilities
from em_reference.ecm.result import ECMResult, skew_at_bound, tail_at_bound
from em_reference.kernels.centred import pull_back
from em_reference.kernels.mixture import Mixture

_FAINT_SKEW = 1.0


def _scalars(spec: Specification, draws: Mixture) -> tuple[list[str], Floats]:
    return flattened(spec, in_data_units(spec, draws))


def summary(spec: Specification, sample: Sample, prob: float) -> pd.DataFrame:
    labels, values = _scalars(spec, sample.draws)
    lower, upper = np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2], axis=(1, 2))
    r_hat, ess = mixing(values)
    columns = {"mean": values.mean(axis=(1, 2)), "sd": values.std(axis=(1, 2), ddof=1)}
    columns |= {"lower": lower, "upper": upper, "ess_bulk": ess, "r_hat": r_hat}
    return pd.DataFrame(columns, index=pd.Index(labels, name="parameter"))


def standard_errors(spec: Specification, estimate: Mixture) -> Floats:
    """From the observed information by the delta method. NaN unless it is positive definite.

    A tail at its bound is held there, and has none.
    """
    problem = likelihood_problem(spec)
    coordinates = problem.coordinates(estimate)

    def gradient(point: Floats) -> Floats:
        mixture = coordinates.mixture(point)
        by_lines = pull_back(
            coordinates.lines(point), coordinates.anchor, mixture, problem.slope(mixture)[1]
        )
        return coordinates.gradient(by_lines)

    free, step = np.ones(coordinates.size, dtype=bool), 1e-4
    if coordinates.is_tail.any():
        free[coordinates.is_tail] = ~tail_at_bound(estimate, problem)
    information = curvature(gradient, np.zeros(coordinates.size))[np.ix_(free, free)]
    nudges = step * np.eye(coordinates.size)[free]
    # Differenced about zero: a large offset in the data would swallow the step in mu.
    scaling = replace(spec.data.scaling, centre=np.zeros(spec.structure.n_columns))
    uncentred = replace(spec, data=replace(spec.data, scaling=scaling))
    above, below = (
        _scalars(uncentred, stack([coordinates.mixture(sign * nudge) for nudge in nudges]))[1]
        for sign in (1, -1)
    )
    try:
        white = np.linalg.solve(np.linalg.cholesky(information), (above - below).T / (2 * step))
    except np.linalg.LinAlgError:
        return np.full(len(above), np.nan)
    errors = np.linalg.norm(white, axis=0)
    return np.where(errors > 0, errors, np.nan)


def _flags(spec: Specification, ecm: ECMResult, errors: Floats) -> list[str]:
    estimate = spec.mixture(ecm.params)
    runaway, pinned = skew_at_bound(estimate), tail_at_bound(estimate, likelihood_problem(spec))
    faint = np.linalg.norm(ecm.params.skew, axis=1) < _FAINT_SKEW
    faint &= spec.structure.family.is_skewed
    axes_of = dimensions(spec)
    labels = _scalars(spec.named(()), estimate)[0]

    def flag(label: str, error: float) -> str:
        name, place = label.split("[", 1)
        g = int(place.split(",")[0].rstrip("]")) if "cluster" in axes_of[name] else slice(None)
        fixed = (
            spec.structure.n_clusters == 1
            if name == "weights"
            else name == "tail" and spec.priors.standard.fixed_tail
        )
        reasons = {
            "fixed": fixed,
            "interval cells drawn once": spec.data.n_intervals > 0,
            "penalised": ecm.penalised,
            "skewness at its bound": runaway[g].any(),
            "tail at its bound": pinned[g].any() and name in ("tail", "sigma"),
            "skewness near zero": faint[g].any() and name in ("mu", "sigma", "skew"),
            "ECM not at an interior maximum": not ecm.converged or np.isnan(error),
        }
        return next((reason for reason, holds in reasons.items() if holds), "")

    return list(map(flag, labels, errors))


def compare(
    spec: Specification, sample: Sample, ecm: ECMResult, membership: Floats, prob: float
) -> pd.DataFrame:
    table = summary(spec, sample, prob)[["mean", "sd", "lower", "upper"]]
    estimate = spec.mixture(ecm.params)
    best = np.unravel_index(sample.log_likelihood.argmax(), sample.log_likelihood.shape)
    mode = best_mode(spec, [take(sample.draws, best), inside_support(spec, estimate)])
    shares = responsibilities(ecm.X, mode.params, covariates=ecm.covariates, known=ecm.known)
    order = best_order(shares, membership, spec.structure.n_classes)
    errors = standard_errors(spec, estimate)
    table.insert(0, "ecm", _scalars(spec, estimate)[1])
    table.insert(1, "ecm_se", errors)
    table.insert(2, "map", _scalars(spec, take(spec.mixture(mode.params), order))[1])
    table["distance"] = (table["mean"] - table["ecm"]) / table["sd"].where(table["sd"] > 0)
    table["ecm_se_flag"] = _flags(spec, ecm, errors)
    table.attrs["problems"] = [*ecm.problems, *mode.problems]
    return table
