"""Which sampler runs."""

from dataclasses import replace

import numpy as np

from bayes_smsn.model.data import Data
from bayes_smsn.model.posterior import Posterior
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import Sample
from bayes_smsn.sampling.gibbs.sampler import sample_gibbs
from bayes_smsn.sampling.gibbs.scouts import dispersed_chains
from bayes_smsn.sampling.laplace import NormalApproximation, sample_laplace
from bayes_smsn.sampling.settings import SamplerSettings
from bayes_smsn.sampling.starts import feasible_start, inside_support
from em_reference.ecm.result import ECMResult
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture
from em_reference.parallel import serial_blas

SAMPLERS = ("auto", "gibbs", "nuts", "laplace")
_LARGE_TABLE = 5_000
_ROWS_A_PARAMETER = 40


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
    return NormalApproximation.near(posterior, feasible_start(posterior.spec, start))


def _nuts(
    spec: Specification,
    normals: list[NormalApproximation],
    settings: SamplerSettings,
    rng: np.random.Generator,
) -> Sample:
    from bayes_smsn.sampling.nuts import sample_nuts

    return sample_nuts(spec, normals, settings, rng)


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
    if sampler == "gibbs" or (sampler == "auto" and suits_gibbs):
        return sample_gibbs(spec, ecm, settings, rng)
    if sampler != "laplace" and not is_large:
        chains = dispersed_chains(spec, ecm, settings, rng)
        return _nuts(spec, [_normal_near(posterior, c.mixture) for c in chains], settings, rng)
    normal = _normal_near(posterior, inside_support(spec, spec.mixture(ecm.params)))
    notes = ("Every chain began at the highest mode that the ECM found.",)
    if sampler != "nuts":
        sample = sample_laplace(spec, normal, settings, rng)
        if sampler == "laplace" or not sample.diagnostics.problems:
            return sample
        notes = (f"A Laplace approximation was not accurate enough, so NUTS ran. {notes[0]}",)
    sample = _nuts(spec, [normal] * settings.chains, settings, rng)
    return replace(sample, diagnostics=replace(sample.diagnostics, notes=notes))
