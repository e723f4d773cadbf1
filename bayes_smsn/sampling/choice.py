"""Which sampler runs."""

from dataclasses import replace

import numpy as np

from bayes_smsn.model.posterior import Posterior
from bayes_smsn.model.setup import Setup
from bayes_smsn.sampling.control import Control
from bayes_smsn.sampling.draws import Sample
from bayes_smsn.sampling.gibbs import sample_gibbs
from bayes_smsn.sampling.laplace import Normal, sample_laplace
from bayes_smsn.sampling.scouts import dispersed_chains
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


def feasible_start(setup: Setup, start: Mixture) -> Mixture:
    if not setup.priors.custom:
        return start
    from bayes_smsn.model.custom import inside_custom_support

    return inside_custom_support(setup, start)


def _normal_near(posterior: Posterior, start: Mixture) -> Normal:
    return Normal.near(posterior, feasible_start(posterior.setup, start))


def _nuts(
    setup: Setup, normals: list[Normal], control: Control, rng: np.random.Generator
) -> Sample:
    from bayes_smsn.sampling.nuts import sample_nuts

    return sample_nuts(setup, normals, control, rng)


@serial_blas()
def draw_posterior(
    setup: Setup, ecm: ECMResult, sampler: str, control: Control, rng: np.random.Generator
) -> Sample:
    n, posterior = len(setup.informative), Posterior(setup)
    is_large = n >= max(_LARGE_TABLE, _ROWS_A_PARAMETER * setup.n_parameters)
    if sampler == "gibbs" or (sampler == "auto" and not (is_large or setup.priors.custom)):
        return sample_gibbs(setup, ecm, control, rng)
    if sampler != "laplace" and not is_large:
        chains = dispersed_chains(setup, ecm, control, rng)
        return _nuts(setup, [_normal_near(posterior, c.mixture) for c in chains], control, rng)
    normal = _normal_near(posterior, setup.inside_support(setup.mixture(ecm.params)))
    notes = ("Every chain began at the highest mode that the ECM found.",)
    if sampler != "nuts":
        sample = sample_laplace(setup, normal, control, rng)
        if sampler == "laplace" or not sample.diagnostics.problems:
            return sample
        notes = (f"A Laplace approximation was not accurate enough, so NUTS ran. {notes[0]}",)
    sample = _nuts(setup, [normal] * control.chains, control, rng)
    return replace(sample, diagnostics=replace(sample.diagnostics, notes=notes))
