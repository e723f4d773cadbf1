"""Draws of the parameters: a `Mixture` whose arrays have leading axes, in standard units."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_smsn.model.specification import Specification
from em_reference.arrays import Floats, Ints
from em_reference.errors import ConvergenceWarning
from em_reference.kernels.mixture import Mixture
from em_reference.skewness import delta_to_skew


def stack(mixtures: Sequence[Mixture]) -> Mixture:
    return Mixture(*map(np.stack, zip(*mixtures, strict=True)))


def copied(mixture: Mixture) -> Mixture:
    return Mixture(*(values.copy() for values in mixture))


def take(draws: Mixture, index: Any) -> Mixture:
    return Mixture(*(values[index] for values in draws))


def each(draws: Mixture) -> Iterator[Mixture]:
    return map(Mixture._make, zip(*draws, strict=True))


def pooled(draws: Mixture) -> Mixture:
    """(chain, draw, ...) as (sample, ...)."""
    return Mixture(*(values.reshape(-1, *values.shape[2:]) for values in draws))


def evenly(total: int, count: int) -> Ints:
    """At most `count` indices below `total`, evenly spaced."""
    count = min(count, total)
    return (np.arange(count) * 2 + 1) * total // (2 * count)


def in_data_units(spec: Specification, draws: Mixture) -> dict[str, Floats]:
    """The paper's parameters, for any leading axes."""
    own = spec.data.scaling.restore_mixture(draws)
    sigma = own.omega + own.delta[..., :, None] * own.delta[..., None, :]
    skew = delta_to_skew(sigma, own.delta)
    named = {"weights": own.weights, "mu": own.mu, "sigma": sigma, "skew": skew}
    return named if spec.structure.family.tail is None else named | {"tail": own.tail}


def flattened(spec: Specification, named: dict[str, Floats]) -> tuple[list[str], Floats]:
    """Labels, and the values (labels, ...) of each distinct scalar in `named`."""
    names, n_clusters, p = (
        spec.data.table.names,
        spec.structure.n_clusters,
        spec.structure.n_columns,
    )
    upper = np.triu_indices(p)
    pairs = [f", {names[a]}, {names[b]}" for a, b in zip(*upper, strict=True)]
    labels: list[str] = []
    lines = []
    for name, values in named.items():
        if name == "sigma":
            values, entries = values[..., *upper], pairs
        elif name in ("mu", "skew"):
            entries = [f", {column}" for column in names]
        else:
            values, entries = values[..., None], [""]
        labels += [f"{name}[{g}{entry}]" for g in range(n_clusters) for entry in entries]
        lines.append(values.reshape(*values.shape[:-2], -1))
    return labels, np.moveaxis(np.concatenate(lines, axis=-1), -1, 0)


@dataclass(frozen=True)
class Diagnostics:
    """How far the draws can be trusted.

    Attributes
    ----------
    r_hat, ess : the worst rank-normalised R-hat and bulk effective sample size over the
        parameters and the log-likelihood, after relabelling. For an imputer, those of a typical
        gap in the worst column.
    problems : a sentence for each reason to doubt the draws; empty when they converged.
    notes : what else the sampler did that a reader should know.
    iterations : sweeps or NUTS iterations for each chain, or proposals in all.
    divergences : of NUTS.
    pareto_k : of the importance weights, for the Laplace method.
    """

    r_hat: float
    ess: float
    problems: tuple[str, ...]
    notes: tuple[str, ...] = ()
    iterations: int = 0
    divergences: int = 0
    pareto_k: float | None = None


def warn_of_problems(diagnostics: Diagnostics, subject: str) -> None:
    """To the caller of the public function that calls this."""
    if diagnostics.problems:
        message = " ".join([f"{subject} did not converge.", *diagnostics.problems])
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


@dataclass(frozen=True, eq=False)
class Sample:
    sampler: str
    draws: Mixture
    log_likelihood: Floats
    """(chain, draw) in standard units."""
    diagnostics: Diagnostics
    stats: dict[str, np.ndarray] = field(default_factory=dict)
