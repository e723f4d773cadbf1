"""Draws of the parameters: a `Mixture` whose arrays have leading axes, in standard units."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_smsn.blocks.variables import dimensions
from bayes_smsn.model.specification import Specification
from em_reference.arrays import Floats, Ints
from em_reference.display import card
from em_reference.errors import ConvergenceWarning
from em_reference.kernels.mixture import Mixture
from em_reference.skewness import delta_to_skew

CLUSTERS = "clusters"
GAPS = "gaps"
PARAMETERS = "parameters"
STOPPED_EARLY = (
    "The chains were stopped once the clusters and the gaps had settled, so the parameters' "
    "intervals are not to be trusted. For those, fit again without until='clusters' (--until)."
)


def stack(mixtures: Sequence[Mixture]) -> Mixture:
    return Mixture(*map(np.stack, zip(*mixtures, strict=True)))


def copied(mixture: Mixture) -> Mixture:
    return Mixture(*(values.copy() for values in mixture))


def take(draws: Mixture, index: Any) -> Mixture:
    return Mixture(*(values[index] for values in draws))


def each(draws: Mixture) -> Iterator[Mixture]:
    return map(Mixture._make, zip(*draws, strict=True))


def joined(draws: Mixture) -> Mixture:
    """(chain, draw, ...) as (sample, ...)."""
    count = draws.weights[..., 0].size
    return Mixture(*(values.reshape(count, *values.shape[2:]) for values in draws))


def evenly(total: int, count: int) -> Ints:
    """At most `count` indices below `total`, evenly spaced."""
    count = min(count, total)
    return (np.arange(count) * 2 + 1) * total // (2 * count)


def in_data_units(spec: Specification, draws: Mixture) -> dict[str, Floats]:
    """The paper's parameters, for any leading axes."""
    own = spec.data.scaling.restore_mixture(draws)
    sigma = own.omega + own.delta[..., :, None] * own.delta[..., None, :]
    named = {"weights": own.weights, "mu": own.mu, "sigma": sigma}
    if spec.structure.family.is_skewed:
        named["skew"] = delta_to_skew(sigma, own.delta)
    if spec.structure.family.tail is not None:
        named["tail"] = own.tail
    if spec.structure.n_covariates:
        named["coefficients"] = spec.structure.distinct_effects(own.coefficients)
    return named


def flattened(spec: Specification, named: dict[str, Floats]) -> tuple[list[str], Floats]:
    """Labels, and the values (labels, ...) of each distinct scalar in `named`."""
    axes: dict[str, Any] = {
        "cluster": spec.structure.names,
        "covariate": spec.data.table.terms,
        "column": spec.data.names,
        "other_column": spec.data.names,
    }
    labels: list[str] = []
    lines = []
    axes_of = dimensions(spec)
    for name, values in named.items():
        dims = axes_of[name]
        is_distinct = np.ones(values.shape[values.ndim - len(dims) :], bool)
        is_distinct = np.triu(is_distinct) if name == "sigma" else is_distinct
        entries = itertools.compress(
            itertools.product(*map(axes.__getitem__, dims)), is_distinct.flat
        )
        labels += [f"{name}[{', '.join(map(str, entry))}]" for entry in entries]
        lines.append(values[..., is_distinct])
    return labels, np.moveaxis(np.concatenate(lines, axis=-1), -1, 0)


@dataclass(frozen=True)
class Diagnostics:
    """How far the draws can be trusted.

    Attributes
    ----------
    r_hat, ess : the worst rank-normalised R-hat and bulk effective sample size over the
        parameters and the log-likelihood, after relabelling. If the fit `stopped_early`, they
        are of the first parameters that failed. For an imputer, they are those of a typical gap in
        the worst column.
    problems : a sentence for each reason to doubt the draws; empty when they converged.
    notes : what else the sampler did that a reader should know.
    iterations : sweeps or NUTS iterations for each chain, or proposals in all.
    divergences : of NUTS.
    pareto_k : of the importance weights, for the Laplace method.
    unsettled : for a fit, which of "clusters", "gaps" and "parameters" had not settled when the
        chains stopped.
    """

    r_hat: float
    ess: float
    problems: tuple[str, ...]
    notes: tuple[str, ...] = ()
    iterations: int = 0
    divergences: int = 0
    pareto_k: float | None = None
    unsettled: tuple[str, ...] = field(default=(), repr=False)

    @property
    def stopped_early(self) -> bool:
        """Whether `until="clusters"` ended the chains before the parameters had settled."""
        return PARAMETERS in self.unsettled and not self.problems

    def _repr_html_(self) -> str:
        lines = {"R-hat": self.r_hat, "effective sample size": self.ess}
        lines["iterations"] = self.iterations
        if self.divergences:
            lines["divergences"] = self.divergences
        if self.pareto_k is not None:
            lines["Pareto k"] = self.pareto_k
        title = "NOT converged" if self.problems else "Converged"
        early = [STOPPED_EARLY] if self.stopped_early else []
        return card(title, lines, sentences=[*self.problems, *early, *self.notes])


def warn_of_problems(diagnostics: Diagnostics, subject: str, depth: int = 1) -> None:
    """To the caller of the public function that is `depth` calls up."""
    if diagnostics.problems:
        message = " ".join([f"{subject} did not converge.", *diagnostics.problems])
        warnings.warn(message, ConvergenceWarning, stacklevel=depth + 2)


def warn_if_stopped_early(diagnostics: Diagnostics, depth: int = 1) -> None:
    """For whatever shows the parameters."""
    if diagnostics.stopped_early:
        warnings.warn(STOPPED_EARLY, ConvergenceWarning, stacklevel=depth + 2)


@dataclass(frozen=True, eq=False)
class Sample:
    sampler: str
    draws: Mixture
    log_likelihood: Floats
    """(chain, draw) in standard units."""
    diagnostics: Diagnostics
    stats: dict[str, np.ndarray] = field(default_factory=dict)
