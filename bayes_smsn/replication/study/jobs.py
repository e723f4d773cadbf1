"""Fitting replications, and scoring each fit against the truth."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.clustering.procedure import find_posterior
from bayes_smsn.model.cluster_model import specify_clusters
from bayes_smsn.replication.study.design import Replicate, Scenario, replicate, true_parameters
from bayes_smsn.sampling.draws import in_data_units
from bayes_smsn.sampling.relabel import best_order
from bayes_smsn.sampling.settings import SamplerSettings
from em_reference.arrays import Floats
from em_reference.ecm.fitting import Options, estimate
from em_reference.parameters import Parameters

QUANTITIES = ("weight", "mu", "skew", "trace", "antitrace")
_ERRORS = (
    "ari",
    *(f"{kind}_{name}_{g}" for name in QUANTITIES for g in (1, 2) for kind in ("abs", "squared")),
)


@dataclass(frozen=True)
class Job:
    method: str
    scenario: Scenario
    replications: range
    fitted: tuple[str, ...]
    mechanism: str
    seed: int
    max_sweeps: int | None
    aitken: float | None

    @property
    def file_name(self) -> str:
        parts = self.method, *self.scenario, self.replications.start, self.replications.stop
        return "_".join(map(str, parts)) + ".csv"


def _quantities(named: dict[str, Any]) -> dict[str, Floats]:
    """Each as (..., cluster, elements)."""
    sigma = named["sigma"]
    traces = (
        np.trace(matrix, axis1=-2, axis2=-1)[..., None] for matrix in (sigma, sigma[..., ::-1])
    )
    return dict(
        zip(
            QUANTITIES,
            (named["weights"][..., None], named["mu"], named["skew"], *traces),
            strict=True,
        )
    )


def _errors(
    estimates: dict[str, Floats], membership: Floats, data: Replicate, truth: Parameters
) -> dict[str, Any]:
    order = best_order(membership, np.eye(2)[data.labels])
    scores = {"ari": adjusted_rand_score(data.labels, membership.argmax(axis=1))}
    for name, value in _quantities(vars(truth)).items():
        for g, error in enumerate(estimates[name][order] - value, 1):
            scores |= {f"abs_{name}_{g}": np.abs(error).sum(), f"squared_{name}_{g}": error @ error}
    return scores


def _ecm(job: Job, family: str, data: Replicate, truth: Parameters) -> dict[str, Any]:
    options = Options(n_starts=1, raw_k_means=True)
    if job.aitken:
        options = replace(options, accelerate=False, tol=job.aitken / len(data.X))
    ecm = estimate(data.X, 2, family, data.seed, options)
    status = "converged" if ecm.converged else "not converged"
    if ecm.at_bound:
        status = "at bound"
    return {"status": status} | _errors(
        _quantities(vars(ecm.params)), ecm.responsibilities, data, truth
    )


def _bayes(job: Job, family: str, data: Replicate, truth: Parameters) -> dict[str, Any]:
    spec = specify_clusters(as_table(data.X, piles="points"), 2, family, None)
    fitted = find_posterior(spec, "gibbs", SamplerSettings(max_sweeps=job.max_sweeps), data.seed)
    draws = _quantities(in_data_units(spec, fitted.own.likeliest.draws))
    membership = fitted.own.membership
    scores = _errors(
        {name: values.mean(axis=0) for name, values in draws.items()}, membership, data, truth
    )
    order = best_order(membership, np.eye(2)[data.labels])
    for name, value in _quantities(vars(truth)).items():
        lower, upper = np.quantile(draws[name][:, order], [0.05, 0.95], axis=0)
        scores[f"covered_{name}"] = ((lower <= value) & (value <= upper)).mean()
    if len(hidden := data.complete[spec.data.table.gaps]):
        _, lower, upper = fitted.prediction.quantiles(0.9)
        scores["covered_cells"] = ((lower <= hidden) & (hidden <= upper)).mean()
    return {
        "status": "not converged" if fitted.sample.diagnostics.problems else "converged"
    } | scores


def run_job(job: Job) -> pd.DataFrame:
    """One line for each fit, failed ones included."""
    truth = true_parameters(job.scenario.generating, job.scenario.overlap)
    lines = []
    for replication in job.replications:
        data = replicate(job.scenario, job.mechanism, job.seed, replication)
        for family in job.fitted:
            try:
                scores = (_ecm if job.method == "ecm" else _bayes)(job, family, data, truth)
            except ValueError:
                scores = {"status": "failed"} | dict.fromkeys(_ERRORS, np.nan)
            place = {"method": job.method, "fitted": family, "replication": replication}
            lines.append(job.scenario._asdict() | place | scores)
    return pd.DataFrame(lines)
