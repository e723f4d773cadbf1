"""A large table's mode, and its Laplace approximation."""

import math
from collections.abc import Iterator

import numpy as np

from bayes_smsn.clustering.search import Search
from bayes_smsn.model.posterior import Posterior
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import Sample
from bayes_smsn.sampling.faint_skew import with_faint_skew
from bayes_smsn.sampling.laplace import NormalApproximation, sample_laplace
from bayes_smsn.sampling.mode import ascend
from bayes_smsn.sampling.near_symmetry import proposal_for
from bayes_smsn.sampling.relabel import ReferenceRows
from bayes_smsn.sampling.settings import SamplerSettings
from bayes_smsn.sampling.starts import feasible_start, inside_support
from em_reference.ecm.regrouping import disagreement
from em_reference.ecm.result import ECMResult
from em_reference.kernels.mixture import Mixture

_SAME_MODE = 0.03  # the share of rows on which two climbs to one mode may differ
_MOST_CLIMBED = 4  # each climb passes over all the rows many times
_SAME_HEIGHT = 3.0  # in log density, for two climbs to count as one mode
_SLACK = 0.3  # a gain in log density at which a climb may stop, a tenth of that
_CURVATURE_ROWS = 12.0  # times the root of rows x parameters; an error costs only proposals
_MOST_SAMPLED = 0.6  # of the rows, beyond which a sample saves too little


def _fits_alike(spec: Specification, other: Mixture, best: Mixture) -> bool:
    """Whether it has the same clusters, and is lower only for being off the prior's peak."""
    (own, view), (wanted, best_view) = map(ReferenceRows(spec).observe, (other, best))
    return own > wanted - _SAME_HEIGHT and disagreement(view, best_view) < _SAME_MODE


def best_on_all_rows(posterior: Posterior, ecm: ECMResult, search: Search) -> tuple[Mixture, int]:
    """The highest of the modes that a sample of the rows showed, and how many starts led there."""
    spec = posterior.spec
    modes = search.contenders(2.0)[:_MOST_CLIMBED]
    starts = [mode.best_run.mixture for mode in modes]
    counts = [mode.n_starts for mode in modes]
    estimate = inside_support(spec, spec.mixture(ecm.params))
    view = ReferenceRows(search.spec).observe(estimate)[1]
    distances = [disagreement(view, mode.best_run.memberships) for mode in modes]
    if min(distances) < _SAME_MODE:
        starts[int(np.argmin(distances))] = estimate  # which has the least way to go
    else:
        starts = [*starts, estimate]
        counts = [*counts, 1]
    tops = [ascend(posterior, feasible_start(spec, start), slack=_SLACK) for start in starts]
    heights = np.nan_to_num([top.height for top in tops], nan=-np.inf)
    best = tops[int(heights.argmax())].mixture
    is_best = [
        height > heights.max() - _SAME_HEIGHT or _fits_alike(spec, top.mixture, best)
        for top, height in zip(tops, heights, strict=True)
    ]
    return with_faint_skew(posterior, best, _SLACK), int(np.dot(counts, is_best))


def _guides(posterior: Posterior, rng: np.random.Generator) -> Iterator[Posterior]:
    """Sources of a large table's curvature, cheapest first. An error in it costs proposals, and
    the importance weights correct it. The sample's size balances those two costs.
    """
    n = len(posterior.spec.data.informative)
    size = posterior.spec.structure.n_parameters
    if (count := int(_CURVATURE_ROWS * math.sqrt(n * size))) < _MOST_SAMPLED * n:
        yield posterior.rough(rng.choice(n, count, replace=False))
    yield posterior


def laplace_around(
    posterior: Posterior, mode: Mixture, settings: SamplerSettings, rng: np.random.Generator
) -> tuple[Sample, NormalApproximation]:
    """From the first curvature that passes the check, or else the exact one."""
    for guide in _guides(posterior, rng):
        normal = NormalApproximation.at(posterior, mode, guide)
        sample = sample_laplace(posterior.spec, normal, proposal_for(normal, rng), settings, rng)
        if not sample.diagnostics.problems:
            break
    return sample, normal
