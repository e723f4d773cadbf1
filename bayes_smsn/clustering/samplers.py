"""Which sampler runs."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bayes_smsn.clustering.count_search import FRESH_STARTS
from bayes_smsn.clustering.gibbs import sample_gibbs
from bayes_smsn.clustering.large import best_on_all_rows, laplace_around
from bayes_smsn.clustering.search import Search, doubt_of_search
from bayes_smsn.clustering.settling import judged
from bayes_smsn.model.posterior import Posterior
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import Sample
from bayes_smsn.sampling.laplace import NormalApproximation
from bayes_smsn.sampling.mode import ascend
from bayes_smsn.sampling.settings import SamplerSettings
from bayes_smsn.sampling.starts import candidate_starts, feasible_start, fresh_starts
from em_reference.ecm.result import ECMResult
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture
from em_reference.parallel import serial_blas

SAMPLERS = ("auto", "gibbs", "nuts", "laplace")
_LARGE_TABLE = 5_000  # rows, from which a normal approximation is worth trying
_ROWS_A_PARAMETER = 40  # likewise
_SEARCH_SHARE = 2  # the search may cost as much as so many chains
_MOST_SEARCH_SWEEPS = 25_000  # of each of those
_SEARCH_ROWS = 2500  # of a large table, enough to tell good modes from bad
_NOT_NORMAL = "A Laplace approximation was not accurate enough, so {}."


def check_sampler(sampler: str, has_custom_priors: bool) -> None:
    if sampler not in SAMPLERS:
        raise InputError(f"Unknown sampler {sampler!r}. Choose one of: {', '.join(SAMPLERS)}.")
    if sampler == "gibbs" and has_custom_priors:
        raise InputError("The Gibbs sampler takes no PyMC priors. Use sampler='nuts' or 'auto'.")


def _normal_near(posterior: Posterior, start: Mixture) -> NormalApproximation:
    mode = ascend(posterior, feasible_start(posterior.spec, start)).mixture
    return NormalApproximation.at(posterior, mode)


def _nuts(
    spec: Specification,
    normals: list[NormalApproximation],
    settings: SamplerSettings,
    rng: np.random.Generator,
    is_near_normal: bool = False,
) -> Sample:
    from bayes_smsn.sampling.nuts import sample_nuts

    judge = partial(judged, spec, until=settings.until)
    return sample_nuts(spec, normals, settings, judge, rng, is_near_normal)


def _is_large(spec: Specification) -> bool:
    n = len(spec.data.informative)
    return n >= max(_LARGE_TABLE, _ROWS_A_PARAMETER * spec.structure.n_parameters)


def is_searched_on_a_sample(spec: Specification, sampler: str) -> bool:
    return _is_large(spec) or sampler == "laplace"


def _search(
    spec: Specification,
    ecm: ECMResult | None,
    leads: Sequence[Mixture],
    settings: SamplerSettings,
    rng: np.random.Generator,
) -> Search:
    budget = min(settings.budget.sweeps(spec).most, _MOST_SEARCH_SWEEPS) * _SEARCH_SHARE
    if ecm is None:  # the count has used the first starts, which hardly depend on the seed
        others: Iterator[Mixture] = itertools.islice(fresh_starts(spec, rng), FRESH_STARTS, None)
    else:
        others = candidate_starts(spec, ecm, rng)
    starts = itertools.chain(leads, others)
    return Search(spec, rng, budget).run(starts, is_led=bool(leads))


def _with_remarks(sample: Sample, doubts: tuple[str, ...] = (), note: str = "") -> Sample:
    found = sample.diagnostics
    problems = tuple(dict.fromkeys((*found.problems, *doubts)))
    notes = (note, *found.notes) if note else found.notes
    return replace(sample, diagnostics=replace(found, problems=problems, notes=notes))


@serial_blas()
def draw_posterior(
    spec: Specification,
    ecm: ECMResult | None,
    leads: Sequence[Mixture],
    sampler: str,
    settings: SamplerSettings,
    rng: np.random.Generator,
) -> Sample:
    """A search on a sample of the rows needs the `ecm`."""
    posterior = Posterior(spec)
    is_large = _is_large(spec)
    suits_gibbs = not spec.priors.custom and (spec.data.n_intervals or not is_large)
    searched = spec
    if is_searched_on_a_sample(spec, sampler):
        searched = replace(
            spec, data=spec.data.sampled(spec.structure.n_clusters, rng, _SEARCH_ROWS)
        )
    search = _search(searched, ecm, leads, settings, rng)
    starts = search.dispersed(settings.chains)
    doubts = doubt_of_search(search.n_found, search.n_starts)
    if sampler == "gibbs" or (sampler == "auto" and suits_gibbs):
        return _with_remarks(sample_gibbs(spec, starts, search.n_starts, settings, rng), doubts)
    if searched is spec or ecm is None:
        normals = [_normal_near(posterior, start) for start in starts]
        return _with_remarks(_nuts(spec, normals, settings, rng), doubts)
    best, n_found = best_on_all_rows(posterior, ecm, search)
    doubts = doubt_of_search(n_found, search.n_starts)
    note = "Every chain began at the highest mode that the search found."
    if sampler == "nuts":
        normal = NormalApproximation.at(posterior, best)
    else:
        sample, normal = laplace_around(posterior, best, settings, rng)
        if sampler == "laplace" or not sample.diagnostics.problems:
            return _with_remarks(sample, doubts)
        settings.say(_NOT_NORMAL.format("NUTS runs" if spec.priors.custom else "Gibbs runs"))
        if not spec.priors.custom:
            starts = [best] * settings.chains
            rough = normal.draws(rng, settings.chains)
            sample = sample_gibbs(spec, starts, search.n_starts, settings, rng, rough)
            return _with_remarks(sample, doubts, f"{_NOT_NORMAL.format('Gibbs ran')} {note}")
        note = f"{_NOT_NORMAL.format('NUTS ran')} {note}"
    return _with_remarks(
        _nuts(spec, [normal] * settings.chains, settings, rng, is_large), doubts, note
    )
