"""How unusual each row is among rows with the same gaps."""

from collections.abc import Iterator

import numpy as np

from bayes_smsn.clustering.row_draws import MixtureRows
from bayes_smsn.sampling.draws import each, evenly, take
from bayes_smsn.sampling.streams import Stream, stream
from em_reference.arrays import Floats, Ints
from em_reference.distribution import simulate
from em_reference.kernels.mixture import no_coefficients
from em_reference.kernels.rows import group_rows
from em_reference.parameters import from_mixture
from em_reference.passes import weigh_rows

_DRAWS = 40  # of the parameters
_REFERENCE_ROWS = 25  # under each, so that 1,000 give a pattern's mean and spread


def _log_densities(source: MixtureRows, picks: Ints) -> Iterator[Floats]:
    """With a draw in each interval cell, so that the row compares with rows of points."""
    seen = source.seen
    law = source.spec.structure.family.law
    rows = [seen.rows] * len(picks)
    if seen.limits:
        completed = seen.points.copy()
        is_hidden = np.isnan(seen.points)
        rows = []
        for values in source.standard_latents(seen, picks).gaps:
            completed[is_hidden] = np.where(seen.is_interval[is_hidden], values, np.nan)
            rows.append(group_rows(completed, seen.design, seen.classes))
    return (weigh_rows(*pair, law)[0] for pair in zip(rows, source.factors(picks), strict=True))


def outlier_scores(source: MixtureRows) -> Floats:
    """Standard deviations by which a row's log density lies below that of simulated rows
    with its pattern. A density alone would depend on the units, and on which cells are seen.
    """
    spec = source.spec
    seen = source.seen
    missing = np.isnan(seen.points) & ~seen.is_interval
    patterns, pattern_of = np.unique(missing, axis=0, return_inverse=True)
    picks = evenly(source.n_draws, _DRAWS)
    rng = stream(source.seed, Stream.OUTLIERS)
    own = sum(_log_densities(source, picks)) / len(picks)
    sums = np.zeros((2, len(patterns)))
    for mixture in each(take(source.draws, picks)):
        mixture = mixture._replace(
            coefficients=no_coefficients(mixture.mu)
        )  # at the covariates' mean
        rows = simulate(from_mixture(spec.structure.family.name, mixture), _REFERENCE_ROWS, rng)[0]
        masked = np.where(patterns[:, None], np.nan, rows).reshape(-1, spec.structure.n_columns)
        reference = weigh_rows(
            group_rows(masked), spec.structure.factors(mixture), spec.structure.family.law
        )[0]
        reference = reference.reshape(len(patterns), -1)
        sums += reference.mean(axis=1), (reference**2).mean(axis=1)
    mean, square = sums[:, pattern_of.ravel()] / len(picks)
    spread = np.sqrt(np.maximum(square - mean**2, 1e-300))
    return np.where(missing.all(axis=1), 0.0, (mean - own) / spread)
