"""Which sampler runs."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_smsn.model.data import Data
from bayes_smsn.model.posterior import Posterior
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import Sample
from bayes_smsn.sampling.faint_skew import with_faint_skew
from bayes_smsn.sampling.gibbs.budget import default_budget
from bayes_smsn.sampling.gibbs.sampler import sample_gibbs
from bayes_smsn.sampling.gibbs.search import SAME_MODE, Search, doubt_of_search
from bayes_smsn.sampling.laplace import NormalApproximation, sample_laplace
from bayes_smsn.sampling.mode import ascend
from bayes_smsn.sampling.near_symmetry import proposal_for
from bayes_smsn.sampling.relabel import ReferenceRows
from bayes_smsn.sampling.settings import SamplerSettings
from bayes_smsn.sampling.starts import candidate_starts, feasible_start, inside_support
from em_reference.ecm.regrouping import disagreement
from em_reference.ecm.result import ECMResult
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture
from em_reference.parallel import serial_blas

SAMPLERS = ("auto", "gibbs", "nuts", "laplace")
_LARGE_TABLE = 5_000
_ROWS_A_PARAMETER = 40
_SEARCH_SHARE, _MOST_SEARCH_SWEEPS = 2, 25_000  # the search may cost as much as two such chains
_SEARCH_ROWS = 2500
_MOST_CLIMBED, _SAME_HEIGHT, _SLACK = 4, 3.0, 0.3
_CURVATURE_ROWS, _MOST_SAMPLED = 12.0, 0.6


def check_sampler(sampler: str, has_custom_priors: bool) -> None:
    if sampler not in SAMPLERS:
        raise InputError(f"Unknown sampler {sampler!r}. Choose one of: {', '.join(SAMPLERS)}.")
    if sampler == "gibbs" and has_custom_priors:
        raise InputError("The Gibbs sampler takes no PyMC priors. Use sampler='nuts' or 'auto'.")


def check_takes_intervals(data: Data, what: str) -> None:
    """Refuse interval cells on behalf of a method that has none."""
    if data.cells and data.n_intervals:
        name = data.names[int(data.cells.is_interval.any(axis=0).argmax())]
        raise InputError(
            f"{what} cannot take censored cells, counts, labels or values on a bound, such as "
            f"those of {name!r}. The Gibbs sampler can, with conjugate priors."
        )


def _normal_near(posterior: Posterior, start: Mixture) -> NormalApproximation:
    mode = ascend(posterior, feasible_start(posterior.spec, start)).mixture
    return NormalApproximation.at(posterior, mode)


def _guides(posterior: Posterior, rng: np.random.Generator) -> Iterator[Posterior]:
    """Sources of a large table's curvature, cheapest first. An error in it costs proposals, and
    the importance weights correct it. The sample's size balances those two costs.
    """
    n, size = len(posterior.spec.data.informative), posterior.spec.structure.n_parameters
    if (count := int(_CURVATURE_ROWS * math.sqrt(n * size))) < _MOST_SAMPLED * n:
        yield posterior.rough(rng.choice(n, count, replace=False))
    yield posterior


def _nuts(
    spec: Specification,
    normals: list[NormalApproximation],
    settings: SamplerSettings,
    rng: np.random.Generator,
    is_near_normal: bool = False,
) -> Sample:
    from bayes_smsn.sampling.nuts import sample_nuts

    return sample_nuts(spec, normals, settings, rng, is_near_normal)


def _search(
    spec: Specification, ecm: ECMResult, settings: SamplerSettings, rng: np.random.Generator
) -> Search:
    budget = settings.max_sweeps or default_budget(spec)
    return Search(spec, rng, min(budget, _MOST_SEARCH_SWEEPS) * _SEARCH_SHARE).run(
        candidate_starts(spec, ecm, rng)
    )


def _best_on_all_rows(posterior: Posterior, ecm: ECMResult, search: Search) -> tuple[Mixture, int]:
    """The highest of the modes that a sample of the rows showed, and how many starts led there."""
    spec, modes = posterior.spec, search.contenders(2.0)[:_MOST_CLIMBED]
    starts = [mode.scouts[-1].mixture for mode in modes]
    counts = [mode.n_starts for mode in modes]
    estimate = inside_support(spec, spec.mixture(ecm.params))
    view = ReferenceRows(search.spec).observe(estimate)[1]
    distances = [disagreement(view, mode.scouts[-1].memberships) for mode in modes]
    if min(distances) < SAME_MODE:
        starts[int(np.argmin(distances))] = estimate  # which has the least way to go
    else:
        starts, counts = [*starts, estimate], [*counts, 1]
    tops = [ascend(posterior, feasible_start(spec, start), slack=_SLACK) for start in starts]
    heights = np.nan_to_num([top.height for top in tops], nan=-np.inf)
    is_best = heights > heights.max() - _SAME_HEIGHT
    best = with_faint_skew(posterior, tops[int(heights.argmax())].mixture, _SLACK)
    return best, int(np.dot(counts, is_best))


def _with_doubts(sample: Sample, doubts: tuple[str, ...]) -> Sample:
    found = sample.diagnostics
    problems = tuple(dict.fromkeys((*found.problems, *doubts)))
    return replace(sample, diagnostics=replace(found, problems=problems))


@serial_blas()
def draw_posterior(
    spec: Specification,
    ecm: ECMResult,
    sampler: str,
    settings: SamplerSettings,
    rng: np.random.Generator,
) -> Sample:
    n, posterior = len(spec.data.informative), Posterior(spec)
    is_large = n >= max(_LARGE_TABLE, _ROWS_A_PARAMETER * spec.structure.n_parameters)
    suits_gibbs = not spec.priors.custom and (spec.data.n_intervals or not is_large)
    is_gibbs = sampler == "gibbs" or (sampler == "auto" and suits_gibbs)
    if is_gibbs or (sampler != "laplace" and not is_large):
        search = _search(spec, ecm, settings, rng)
        if is_gibbs:
            sample = sample_gibbs(spec, search, settings, rng)
        else:
            normals = [_normal_near(posterior, one) for one in search.dispersed(settings.chains)]
            sample = _nuts(spec, normals, settings, rng)
        return _with_doubts(sample, doubt_of_search(search.n_found, search.n_starts))
    smaller = replace(spec, data=spec.data.sampled(spec.structure.n_clusters, rng, _SEARCH_ROWS))
    search = _search(smaller, ecm, settings, rng)
    best, n_found = _best_on_all_rows(posterior, ecm, search)
    doubts = doubt_of_search(n_found, search.n_starts)
    notes = ("Every chain began at the highest mode that the search found.",)
    if sampler == "nuts":
        normal = NormalApproximation.at(posterior, best)
    else:
        for guide in _guides(posterior, rng):
            normal = NormalApproximation.at(posterior, best, guide)
            sample = sample_laplace(spec, normal, proposal_for(normal, rng), settings, rng)
            if not sample.diagnostics.problems:
                break
        if sampler == "laplace" or not sample.diagnostics.problems:
            return _with_doubts(sample, doubts)
        notes = (f"A Laplace approximation was not accurate enough, so NUTS ran. {notes[0]}",)
    sample = _nuts(spec, [normal] * settings.chains, settings, rng, is_large)
    return _with_doubts(
        replace(sample, diagnostics=replace(sample.diagnostics, notes=notes)), doubts
    )
